"""Run independent tasks on threads, processes or a Dask cluster, and return results in order."""

from __future__ import annotations

import contextlib
import itertools
import secrets
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from bayesgum._util.arguments import whole_number
from bayesgum._util.cancellation import run_cancellable
from bayesgum._util.process_state import keep_warning_filters, one_blas_thread
from bayesgum._util.resources import cores, memory
from bayesgum.errors import BayesGumError
from bayesgum.methods import remote

__all__ = ["Workers", "choose_seed", "cores", "keep_warning_filters", "memory", "one_blas_thread"]

T = TypeVar("T")
R = TypeVar("R")

#: Enough tasks in flight that no worker waits, and few enough that their results fit in memory.
_TASKS_PER_WORKER = 3
#: Sending a task to another process costs milliseconds, so quick items are grouped to last so long.
_TASK_SECONDS = 0.2
_MAX_ITEMS_PER_TASK = 8
#: How often to count the running tasks of an executor whose size is not known.
_POLL_SECONDS = 0.05
_CRASH_ADVICE = (
    "an external function may crash or exhaust the memory. Let it log its arguments, to see for "
    "which."
)


def choose_seed(seed: Any) -> int:
    """Return the seed as an int; for None, a new one that JSON's floats hold exactly."""
    return secrets.randbits(48) if seed is None else whole_number(seed, "seed", 0)


class Workers:
    """Where tasks run: on the user's `executor`, or else on `workers` threads of our own."""

    def __init__(self, executor: Any = None, workers: Any = None) -> None:
        _check_executor(executor)
        self._executor = executor
        self._cluster = remote.Cluster(executor) if hasattr(executor, "nthreads") else None
        self._shares_memory = executor is None or isinstance(executor, ThreadPoolExecutor)
        # `concurrent.futures` has no public way to ask an executor for its size.
        self._size_is_known = workers is not None or executor is None or bool(self._cluster)
        if workers is not None:
            self.count = whole_number(workers, "workers", 1)
        elif self._cluster:
            with self._explain_failures():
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
            with self._explain_failures():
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
        stop, cluster = threading.Event(), self._cluster
        call: tuple[Any, ...] = (run_cancellable, stop, remote.run_task, function)
        if not self._shares_memory:
            payload = remote.pickle_function(function)
            call = (remote.VersionedTask(), cluster.share(payload) if cluster else payload)
        options = {"pure": False} if cluster else {}
        pending: deque[Any] = deque()
        group_size = 1
        try:
            while (group := list(itertools.islice(items, group_size))) or pending:
                if group:
                    pending.append(_submit(pool, *call, group, **options))
                    if self._has_room(pending):
                        continue
                oldest = pending[0]
                results, seconds = cluster.wait_for(oldest) if cluster else oldest.result()
                pending.popleft()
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
    def _explain_failures(self) -> Iterator[None]:
        """Turn the failures of an executor into messages. Those of a model pass unchanged."""
        try:
            yield
        except BrokenExecutor as error:
            raise BayesGumError(
                f"executor: a worker process died ({error}). If it was killed from outside, use a "
                "Dask client, which reruns lost work, or give a checkpoint. If not, "
                f"{_CRASH_ADVICE}"
            ) from error
        except ImportError as error:
            raise BayesGumError(
                f"executor: a worker cannot run the model ({error}). Install the same versions of "
                "bayesgum and of the model's modules for every worker, and restart them."
            ) from error
        except Exception as error:
            if not self._cluster or isinstance(error, BayesGumError):
                raise
            if type(error).__name__ == "KilledWorker":
                raise BayesGumError(
                    "executor: the same trials killed one Dask worker after another, so "
                    f"{_CRASH_ADVICE}"
                ) from error
            if self._executor.status == "running" and not isinstance(
                error, CancelledError | OSError
            ):
                raise
            raise BayesGumError(
                "executor: the Dask scheduler was lost, or it cancelled the work. Check that it "
                "is running, connect again and repeat the run."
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
