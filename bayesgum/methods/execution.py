"""Run independent tasks on threads, processes or a Dask cluster, and return results in order."""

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
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from bayesgum._util.arguments import whole_number
from bayesgum._util.cancellation import run_cancellable
from bayesgum.errors import BayesGumError
from bayesgum.graph.node import Node, walk

T = TypeVar("T")
R = TypeVar("R")

#: Enough tasks in flight that no worker waits, and few enough that their results fit in memory.
_TASKS_PER_WORKER = 3
#: Sending a task to another process costs milliseconds, so quick items are grouped to last so long.
_TASK_SECONDS = 0.2
_MAX_ITEMS_PER_TASK = 8
#: How often to count the running tasks of an executor whose size is not known.
_POLL_SECONDS = 0.05
#: The memory in bytes to assume where the system does not tell.
_DEFAULT_MEMORY = 2**34
_CRASH_ADVICE = (
    "an external function may crash or exhaust the memory. Let it log its arguments, to see for "
    "which."
)


def choose_seed(seed: Any) -> int:
    """Return the seed as an int; for None, a new one that JSON's floats hold exactly."""
    return secrets.randbits(48) if seed is None else whole_number(seed, "seed", 0)


def cores() -> int:
    """Return the number of processor cores that this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


@functools.cache
def memory() -> int:
    """Return the bytes that this process may use: the least of the machine's and any limit."""
    limits = [_DEFAULT_MEMORY]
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
def _thread_pool_controller() -> Any:
    import scipy.linalg  # noqa: F401  Its BLAS must be loaded to be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> Any:
    """Return a context that limits BLAS to one thread.

    The cores are then left to our own threads, and rounding does not depend on their number.
    """
    return _thread_pool_controller().limit(limits=1, user_api="blas")


def keep_warning_filters() -> Any:
    """Return a context that restores the warning filters after work on threads.

    `warnings.catch_warnings` is not thread-safe. Where ArviZ or a user's function enters it on two
    threads at once, warnings can stay silenced for good, ours among them.
    """
    return warnings.catch_warnings()


@contextlib.contextmanager
def connect_dask(address: str | None) -> Iterator[Any]:
    """Connect to the Dask scheduler at `address` and yield the client; None without an address."""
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
    """Where tasks run: on the user's `executor`, or else on `workers` threads of our own."""

    def __init__(self, executor: Any = None, workers: Any = None) -> None:
        _check_executor(executor)
        self._executor, self._is_dask = executor, hasattr(executor, "nthreads")
        self._shares_memory = executor is None or isinstance(executor, ThreadPoolExecutor)
        # `concurrent.futures` has no public way to ask an executor for its size.
        self._size_is_known = workers is not None or executor is None or self._is_dask
        if workers is not None:
            self.count = whole_number(workers, "workers", 1)
        elif self._is_dask:
            self.count = max(sum(executor.nthreads().values()), 2)
        else:
            self.count = cores()

    def local(self) -> Workers:
        """Return workers in this process, for data that are not worth sending elsewhere."""
        return self if self._executor is None else Workers()

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Generator[R, None, None]:
        """Yield `function(item)` for each item in order, with a bounded number in flight.

        An exception is raised when its item's turn comes, so any workers raise the same one.
        """
        items = iter(items)
        if self._executor is not None:
            with self._explain_lost_workers():
                yield from self._map_on(self._executor, function, items)
            return
        first = list(itertools.islice(items, 2))
        items = itertools.chain(first, items)
        if self.count == 1 or len(first) < 2:
            yield from map(function, items)
            return
        pool = ThreadPoolExecutor(self.count)
        try:
            yield from self._map_on(pool, function, items)
        finally:
            pool.shutdown(wait=False)

    def _map_on(self, pool: Any, function: Callable[[T], R], items: Iterator[T]) -> Iterator[R]:
        stop = threading.Event()
        call: tuple[Any, ...] = (
            (run_cancellable, stop, _run_task, function)
            if self._shares_memory
            else (_run_pickled_task, _pickle_function(function))
        )
        options = {"pure": False} if self._is_dask else {}
        pending: deque[Any] = deque()
        group_size = 1
        try:
            while (group := list(itertools.islice(items, group_size))) or pending:
                if group:
                    pending.append(_submit(pool, *call, group, **options))
                    if self._has_room(pending):
                        continue
                results, seconds = pending.popleft().result()
                if not self._shares_memory:
                    fitting = int(_TASK_SECONDS * len(results) / max(seconds, 1e-6))
                    group_size = max(min(fitting, 2 * group_size, _MAX_ITEMS_PER_TASK), 1)
                yield from results
        finally:
            stop.set()
            for future in pending:
                with contextlib.suppress(Exception):  # An interrupt may have closed the client.
                    future.cancel()

    def _has_room(self, pending: deque[Any]) -> bool:
        """Tell whether to submit another task before taking the oldest one's result.

        An executor of unknown size has at least as many workers as it has tasks running, so those
        are counted while the oldest task runs.
        """
        while len(pending) > _TASKS_PER_WORKER * self.count:
            if self._size_is_known or not isinstance(pending[0], Future) or pending[0].done():
                return False
            wait([pending[0]], timeout=_POLL_SECONDS)
            # Newest first, so that a worker which moves on meanwhile is not counted twice.
            self.count = max(self.count, sum(future.running() for future in reversed(pending)))
        return True

    @contextlib.contextmanager
    def _explain_lost_workers(self) -> Iterator[None]:
        try:
            yield
        except BrokenExecutor as error:
            raise BayesGumError(
                f"executor: a worker process died ({error}). If it was killed from outside, use a "
                "Dask client, which reruns lost work, or give a checkpoint. If not, "
                f"{_CRASH_ADVICE}"
            ) from error
        except Exception as error:
            if not self._is_dask or type(error).__name__ != "KilledWorker":
                raise
            raise BayesGumError(
                "executor: the same trials killed one Dask worker after another, so "
                f"{_CRASH_ADVICE}"
            ) from error


def _check_executor(executor: Any) -> None:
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


def _submit(pool: Any, *call: Any, **options: Any) -> Any:
    try:
        return pool.submit(*call, **options)
    except BrokenExecutor:
        raise
    except RuntimeError as error:
        raise BayesGumError(
            f"executor: it takes no work ({error}). Give one that has not been shut down."
        ) from error


def _pickle_function(function: Callable[..., Any]) -> bytes:
    """Pickle a function for another process, with the expression graphs that it holds."""
    import cloudpickle

    seen: set[Node] = set()

    class GraphPickler(cloudpickle.Pickler):
        """Pickles each node after its operands, so that a deep graph does not recurse."""

        def reducer_override(self, item: Any) -> Any:
            if not isinstance(item, Node) or item in seen:
                return super().reducer_override(item)
            nodes = walk([item], parameters=True, stop=seen)
            seen.update(nodes)
            return operator.getitem, (nodes, -1)

    file = io.BytesIO()
    try:
        GraphPickler(file).dump(function)
    except Exception as error:  # Any object can refuse to be pickled, in its own way.
        raise BayesGumError(
            f"executor: the model cannot be sent to other processes ({error}). Let an external "
            "function open its files and connections itself, or use threads."
        ) from error
    return file.getvalue()


@functools.lru_cache(maxsize=2)
def _unpickle_function(payload: bytes) -> Any:
    return pickle.loads(payload)


def _run_pickled_task(payload: bytes, items: list[Any]) -> tuple[list[Any], float]:
    with one_blas_thread():
        return _run_task(_unpickle_function(payload), items)


def _run_task(function: Callable[[T], R], items: list[T]) -> tuple[list[R], float]:
    """Return the function's result for each item, and the seconds that they took in all."""
    began = time.perf_counter()
    return [function(item) for item in items], time.perf_counter() - began
