"""Send work to other processes, and wait for a Dask cluster that may lose workers or scheduler."""

from __future__ import annotations

import contextlib
import functools
import io
import logging
import operator
import pickle
import time
import warnings
import weakref
from collections.abc import Callable, Iterator
from typing import Any

from bayesgum._util.process_state import filter_warnings, one_blas_thread
from bayesgum.errors import BayesGumError, BayesGumWarning
from bayesgum.graph.node import Node, walk
from bayesgum.version import __version__

#: A smaller function goes with each Dask task, which leaves the scheduler free to place the tasks.
_MAX_BYTES_WITH_TASK = 2**18
#: How often to ask whether a cluster that has not answered still has workers.
_POLL_SECONDS = 2.0
#: How long a cluster may have no workers before the user is told. Dask restarts one sooner.
_SECONDS_WITHOUT_WORKERS = 30.0
#: The clients that the command made. It may run unattended, so it does not wait without end.
_COMMAND_CLIENTS: weakref.WeakSet[Any] = weakref.WeakSet()


def pickle_function(function: Callable[..., Any]) -> bytes:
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
    """Unpickle a function, only once for all its tasks in this process."""
    return pickle.loads(payload)


def run_pickled_task(payload: bytes, items: list[Any]) -> tuple[list[Any], float]:
    """Run a task on a worker, with the same rounding as in the process that sent it."""
    with one_blas_thread():
        return run_task(_unpickle_function(payload), items)


def run_task(function: Callable[[Any], Any], items: list[Any]) -> tuple[list[Any], float]:
    """Return the function's result for each item, and the seconds that they took in all."""
    began = time.perf_counter()
    return [function(item) for item in items], time.perf_counter() - began


class VersionedTask:
    """Calls `run_pickled_task`, or raises `ImportError` on a worker with another bayesgum.

    The check is pickled by value, since that worker may lack this module.
    """

    def __init__(self) -> None:
        import cloudpickle

        expected = __version__

        def run(payload: bytes, items: list[Any]) -> Any:
            from bayesgum.version import __version__ as found

            if found != expected:
                raise ImportError(f"it has bayesgum {found}, and this process has {expected}")
            from bayesgum.methods.remote import run_pickled_task

            return run_pickled_task(payload, items)

        self._run, self._pickled = run, cloudpickle.dumps(run)

    def __call__(self, payload: bytes, items: list[Any]) -> Any:
        return self._run(payload, items)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._pickled,)


class Cluster:
    """One run's use of a Dask client."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._payload, self._sent = b"", None

    def share(self, payload: bytes) -> Any:
        """Return what tasks should carry: a small payload itself, or a future for a large one."""
        if len(payload) <= _MAX_BYTES_WITH_TASK:
            return payload
        if payload != self._payload:
            # Scattered data would be lost with its workers, but the scheduler can repeat a task.
            with filter_warnings("ignore", message="Sending large graph"):
                self._sent = self._client.submit(bytes, payload, pure=False)
            self._payload = payload
        return self._sent

    def wait_for(self, future: Any) -> Any:
        """Return the future's result, and tell the user if no worker is left to compute it."""
        last_seen, warned, timeout = time.monotonic(), False, _POLL_SECONDS
        while True:
            # Even a finished task needs a timeout: its result can be lost with its worker.
            try:
                return future.result(timeout=timeout)
            except TimeoutError:
                if future.status == "error":  # The task's own.
                    raise
                if future.status == "finished":  # The result needs longer to arrive.
                    timeout *= 2
            if self._client.nthreads():
                last_seen = time.monotonic()
            elif not warned and time.monotonic() - last_seen > _SECONDS_WITHOUT_WORKERS:
                self._report_no_workers()
                warned = True

    def _report_no_workers(self) -> None:
        address = self._client.scheduler.address
        message = f"{address} has no workers left. Start `dask worker {address}`"
        if self._client in _COMMAND_CLIENTS:
            raise BayesGumError(f"--scheduler: {message}, and run again.")
        # A batch queue or an adaptive cluster may yet supply workers, so the run is kept.
        message = f"executor: {message}; the run waits for it. [no_workers]"
        warnings.warn(message, BayesGumWarning, stacklevel=1)


@contextlib.contextmanager
def _quiet_dask() -> Iterator[None]:
    """Keep Dask from logging the tracebacks of failures for which we have a message."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(level)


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
    _COMMAND_CLIENTS.add(client)
    with _quiet_dask(), client:
        try:
            client.wait_for_workers(1, timeout=_SECONDS_WITHOUT_WORKERS)
        except OSError:  # A timeout is one too.
            raise BayesGumError(
                f"--scheduler: {address} has no workers. Start `dask worker {address}`."
            ) from None
        yield client
