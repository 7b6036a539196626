"""Change settings of the whole process for a while, safely on threads that overlap.

A context that saves a setting and restores it is not thread-safe: the second thread to enter saves
the first one's change, and restores it for good if it leaves last. Use these contexts in place of
`warnings.catch_warnings` and `threadpoolctl`, and hold `MATPLOTLIB_LOCK` around `rc_context`.
"""

from __future__ import annotations

import contextlib
import functools
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any, Literal

#: Matplotlib has one set of rcParams, so threads take turns to change it.
MATPLOTLIB_LOCK = threading.RLock()
#: `functools.cache` alone would let two threads each make a limit for one library.
_BLAS_LOCK = threading.Lock()
_SETTING_LOCK = threading.Lock()


def _shared_context(
    function: Callable[[], Iterator[None]],
) -> Callable[[], AbstractContextManager[None]]:
    """Like `contextmanager`, but the first thread to enter sets up, and the last cleans up."""
    lock, stack, users = threading.Lock(), contextlib.ExitStack(), 0

    @contextlib.contextmanager
    @functools.wraps(function)
    def shared() -> Iterator[None]:
        nonlocal users
        with lock:
            if not users:
                stack.enter_context(contextlib.contextmanager(function)())
            users += 1
        try:
            yield
        finally:
            with lock:
                users -= 1
                if not users:
                    stack.close()

    return shared


@functools.cache
def _find_blas(with_scipy: bool) -> list[str]:
    """Return the files of the BLAS libraries that are loaded, before or after SciPy's own is."""
    from threadpoolctl import threadpool_info

    return [pool["filepath"] for pool in threadpool_info() if pool["user_api"] == "blas"]


@functools.cache
def _make_blas_limit(file: str) -> Callable[[], AbstractContextManager[None]]:
    from threadpoolctl import ThreadpoolController

    libraries = ThreadpoolController().select(filepath=file).lib_controllers

    @_shared_context
    def limit() -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            for library in libraries:
                stack.callback(_set_blas_threads, library, library.num_threads)
                _set_blas_threads(library, 1)
            yield

    return limit


def _set_blas_threads(library: Any, count: int) -> None:
    """Set a library's number of threads, from whichever thread this is."""
    # threadpoolctl 3.8 ignores every thread but the first to set OpenBLAS, until that is cleared.
    # Here the last thread to leave must undo what the first one set.
    clear = getattr(library, "clear_controlling_thread", lambda force: None)
    with _SETTING_LOCK:
        clear(force=True)
        library.set_num_threads(count)
        clear(force=True)


@contextlib.contextmanager
def one_blas_thread(load_scipy: bool = True) -> Iterator[None]:
    """Limit BLAS to one thread.

    The cores are then left to our own threads, and rounding does not depend on their number. Only
    a loaded library can be limited, and work that never calls SciPy's need not wait to load it.
    """
    if load_scipy:
        import scipy.linalg  # noqa: F401
    with contextlib.ExitStack() as stack:
        with _BLAS_LOCK:
            for file in _find_blas("scipy.linalg" in sys.modules):
                stack.enter_context(_make_blas_limit(file)())
        yield


class _Marker(Warning):
    """Never raised. A filter for it marks the lists of filters that derive from our copy."""


@_shared_context
def keep_warning_filters() -> Iterator[None]:
    """Restore the warning filters afterwards.

    Where ArviZ or a user's function enters `catch_warnings` on two threads at once, warnings could
    otherwise stay silenced for good, ours among them.
    """
    original = warnings.filters
    warnings.filters = copy = list(original)
    warnings.simplefilter("default", _Marker, append=True)
    try:
        yield
    finally:
        # Without the marker, another thread's `catch_warnings` has ended, and `original` with it.
        if warnings.filters is copy or any(entry[2] is _Marker for entry in warnings.filters):
            warnings.filters = original
        copy[:] = original  # One that began meanwhile will put the copy back.


@contextlib.contextmanager
def filter_warnings(
    action: Literal["ignore", "error"],
    category: type[Warning] | tuple[type[Warning], ...] = Warning,
    *,
    message: str = "",
    module: str = "",
) -> Iterator[None]:
    """Apply `warnings.filterwarnings` for a while, to the warnings of this thread only."""
    thread: int | None = threading.get_ident()

    class OnThisThread(type):
        def __subclasscheck__(cls, raised: type) -> bool:
            return threading.get_ident() == thread and issubclass(raised, category)

    with keep_warning_filters():
        chosen: Any = OnThisThread("Chosen", (Warning,), {})
        warnings.filterwarnings(action, message, chosen, module)
        try:
            yield
        finally:
            thread = None  # The filter now matches nothing, whichever lists still hold it.
