"""Run independent pieces of work on threads, processes or a Dask cluster, and take them in
order.
"""

from __future__ import annotations

import contextlib
import functools
import io
import itertools
import operator
import os
import pickle
import secrets
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from bayesgum._util.arguments import whole_number
from bayesgum._util.cancellation import until
from bayesgum.errors import BayesGumError
from bayesgum.graph.node import Node, walk
from bayesgum.methods.helpers import with_helpers

T = TypeVar("T")
R = TypeVar("R")

# A task for another process costs some milliseconds, so quick items travel together.
_TASK_SECONDS = 0.2
_MOST_IN_A_TASK = 8
_CRASH = (
    "an external function may crash or exhaust the memory. Let it log its arguments, to see for "
    "which."
)


def checked_seed(seed: Any) -> int:
    """The seed, or a new one that the result will carry."""
    return secrets.randbits(48) if seed is None else whole_number(seed, "seed", 0)


def cores() -> int:
    usable = getattr(os, "sched_getaffinity", None)
    return len(usable(0)) if usable else os.cpu_count() or 1


@functools.cache
def memory() -> int:
    """The bytes that this process may use."""
    limits = [2**34]
    try:
        limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        with open("/sys/fs/cgroup/memory.max") as file:
            limits.append(int(file.read()))
    except (AttributeError, ImportError, OSError, ValueError):
        pass  # Each source exists on some systems only.
    return min(limit for limit in limits if limit > 0)


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  Its BLAS must be loaded to be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> Any:
    """A context in which BLAS leaves the cores to our threads; its rounding then ignores their
    number.
    """
    return _thread_pools().limit(limits=1, user_api="blas")


def _reuse_freed_memory() -> None:
    """Have glibc keep freed blocks of trials, and not fault their pages in again each time.

    It keeps up to twice the largest array that it has seen freed, if that was under 32 MB. This one
    is never touched, so it costs nothing, here or with any other allocator.
    """
    np.empty(2**24, dtype=np.uint8)


def kept_warning_filters() -> Any:
    """A context for work on threads. Those that silence warnings at once, as ArviZ's and users'
    functions may, can leave them silenced for good, and ours with them.
    """
    return warnings.catch_warnings()


@contextlib.contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A client of the Dask scheduler at `address`; None without one."""
    if address is None:
        yield None
        return
    try:
        from dask.distributed import Client

        client = Client(address, timeout=10, set_as_default=False)
    except ImportError:
        raise BayesGumError(
            "--scheduler needs Dask. Install bayesgum with its extra: pip install '.[dask]'."
        ) from None
    except (OSError, ValueError) as error:
        raise BayesGumError(
            f"--scheduler: cannot reach {address} ({error}). Start `dask scheduler`, and check "
            "the address."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=30)
        except TimeoutError:
            raise BayesGumError(
                f"--scheduler: {address} has no workers. Start `dask worker {address}`."
            ) from None
        yield client


class Workers:
    """Where work runs: on `workers` threads of our own, or on the user's `executor`."""

    def __init__(self, executor: Any = None, workers: Any = None) -> None:
        if isinstance(executor, type):
            raise BayesGumError(
                f"executor: got the class {executor.__name__}. Give an instance of it, such as "
                f"{executor.__name__}()."
            )
        if getattr(executor, "status", None) in ("closing", "closed"):
            raise BayesGumError("executor: the Dask client is closed. Give one that is connected.")
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise BayesGumError(
                f"executor: got {type(executor).__name__}. Give a concurrent.futures executor or a "
                "dask.distributed.Client."
            )
        _reuse_freed_memory()
        self._executor, self._is_dask = executor, hasattr(executor, "nthreads")
        self.shares_memory = executor is None or isinstance(executor, ThreadPoolExecutor)
        if workers is not None:
            self.count = whole_number(workers, "workers", 1)
        elif self._is_dask:
            self.count = max(sum(executor.nthreads().values()), 2)
        else:
            self.count = getattr(executor, "_max_workers", None) or cores()

    def local(self) -> Workers:
        """For work on data that are here already, and not worth sending."""
        return self if self._executor is None else Workers()

    def map(
        self, function: Callable[[T], R], items: Iterable[T], quick: bool = False
    ) -> Generator[R, None, None]:
        """The results in order, with a bounded number of items in flight.

        For `quick` items the caller is one of our own threads, which spares it many wakings. A slow
        one would keep it from reporting and storing what the others finish.
        """
        items = iter(items)
        if self._executor is None:
            first = list(itertools.islice(items, 2))
            items = itertools.chain(first, items)
            if self.count == 1 or len(first) < 2:
                yield from map(function, items)
                return
            if quick:
                yield from with_helpers(function, items, self.count - 1)
                return
        pool = ThreadPoolExecutor(self.count) if self._executor is None else self._executor
        stop = threading.Event()
        call = (until, stop, _timed, function) if self.shares_memory else (_call, _packed(function))
        options = {"pure": False} if self._is_dask else {}
        pending: deque[Any] = deque()
        size = 1
        try:
            while (group := list(itertools.islice(items, size))) or pending:
                if group:
                    pending.append(_submitted(pool, *call, group, **options))
                if not group or len(pending) > 3 * self.count:
                    results, seconds = pending.popleft().result()
                    if not self.shares_memory:
                        fitting = int(_TASK_SECONDS * len(results) / max(seconds, 1e-6))
                        size = max(min(fitting, 2 * size, _MOST_IN_A_TASK), 1)
                    yield from results
        except BrokenExecutor as error:
            raise BayesGumError(
                f"executor: a worker process died ({error}). If it was killed from outside, use a "
                f"Dask client, which reruns lost work, or give a checkpoint. If not, {_CRASH}"
            ) from error
        except Exception as error:
            if not self._is_dask or type(error).__name__ != "KilledWorker":
                raise
            raise BayesGumError(
                f"executor: the same trials killed one Dask worker after another, so {_CRASH}"
            ) from error
        finally:
            stop.set()
            for future in pending:
                with contextlib.suppress(Exception):  # An interrupt may have closed the client.
                    future.cancel()
            if self._executor is None:
                pool.shutdown(wait=False)


def _submitted(pool: Any, *call: Any, **options: Any) -> Any:
    try:
        return pool.submit(*call, **options)
    except BrokenExecutor:
        raise
    except RuntimeError as error:
        raise BayesGumError(
            f"executor: it takes no work ({error}). Give one that has not been shut down."
        ) from error


def _packed(function: Callable[..., Any]) -> bytes:
    import cloudpickle

    met: set[Node] = set()

    class InOrder(cloudpickle.Pickler):
        """Meets each node after its operands, so that a deep graph does not recurse."""

        def reducer_override(self, item: Any) -> Any:
            if not isinstance(item, Node) or item in met:
                return super().reducer_override(item)
            met.update(nodes := walk([item], parameters=True, stop=met))
            return operator.getitem, (nodes, -1)

    try:
        InOrder(file := io.BytesIO()).dump(function)
        return file.getvalue()
    except Exception as error:  # Any object can refuse to be pickled, in its own way.
        raise BayesGumError(
            f"executor: the model cannot be sent to other processes ({error}). Let an external "
            "function open its files and connections itself, or use threads."
        ) from error


@functools.lru_cache(maxsize=2)
def _unpacked(payload: bytes) -> Any:
    return pickle.loads(payload)


def _call(payload: bytes, items: list[Any]) -> tuple[list[Any], float]:
    with one_blas_thread():
        return _timed(_unpacked(payload), items)


def _timed(function: Callable[[T], R], items: list[T]) -> tuple[list[R], float]:
    began = time.perf_counter()
    return [function(item) for item in items], time.perf_counter() - began
