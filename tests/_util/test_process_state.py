"""Calls that overlap on threads leave the process as they found it."""

import contextlib
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

import bayesgum as bg
from bayesgum._util.process_state import filter_warnings, keep_warning_filters, one_blas_thread
from support.problems import ROOT


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    import scipy.linalg  # noqa: F401  It brings a BLAS of its own.

    with threadpool_limits(2, "blas"):
        yield


def test_blas_is_restored_by_the_last_to_leave(two_blas_threads):
    first, second = contextlib.ExitStack(), contextlib.ExitStack()
    first.enter_context(one_blas_thread())
    second.enter_context(one_blas_thread())
    first.close()
    assert blas_threads() == {1}
    second.close()
    assert blas_threads() == {2}


def test_blas_is_restored_by_another_thread_than_the_one_that_limited_it(two_blas_threads):
    first, second = contextlib.ExitStack(), contextlib.ExitStack()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        one.submit(first.enter_context, one_blas_thread()).result()
        other.submit(second.enter_context, one_blas_thread()).result()
        one.submit(first.close).result()
        assert blas_threads() == {1}
        other.submit(second.close).result()
        assert blas_threads() == {2}


@given(st.permutations([0, 0, 1, 1, 2, 2, 3, 3]))
def test_filters_are_restored_in_any_order_of_entering_and_leaving(order):
    contexts = [
        keep_warning_filters(),
        filter_warnings("ignore"),
        filter_warnings("error", UserWarning),
        keep_warning_filters(),
    ]
    before, entered = list(warnings.filters), set()
    for index in order:
        if index in entered:
            contexts[index].__exit__(None, None, None)
        else:
            contexts[index].__enter__()
            entered.add(index)
    assert warnings.filters == before


@pytest.mark.parametrize("ours_first", [True, False])
def test_an_overlapping_catch_warnings_of_another_library_is_not_made_permanent(ours_first):
    before = list(warnings.filters)
    contexts = [warnings.catch_warnings(action="ignore"), filter_warnings("ignore")]
    for step in ("__enter__", "__exit__"):
        for context in contexts[:: -1 if ours_first else 1]:
            getattr(context, step)(*[None] * 3 * (step == "__exit__"))
    assert warnings.filters == before


def test_a_filter_holds_for_its_own_thread_category_and_time_only():
    with warnings.catch_warnings(record=True, action="always") as seen, keep_warning_filters():
        with filter_warnings("ignore", UserWarning), ThreadPoolExecutor(1) as pool:
            warnings.warn("chosen", stacklevel=1)
            warnings.warn("another category", RuntimeWarning, stacklevel=1)
            pool.submit(warnings.warn, "another thread").result()
        warnings.warn("later", stacklevel=1)
    assert [str(w.message) for w in seen] == ["another category", "another thread", "later"]


@pytest.mark.slow
def test_overlapping_plots_and_runs_change_nothing(two_blas_threads):
    posterior = bg.load(ROOT / "tests/results/frozen/1/posterior.nc")
    model = bg.Model({"y": bg.external(np.exp, bg.normal("x", 0, 0.01))})
    together = threading.Barrier(2)

    def work(wait=together.wait):
        wait(20)
        bg.plots.trace(posterior, "a1")
        bg.monte_carlo(model, trials=200, seed=1)
        bg.gum(model)

    def state():
        return list(warnings.filters), dict(matplotlib.rcParams), blas_threads()

    work(wait=int)  # Libraries set filters of their own when they are first imported.
    before = state()
    with ThreadPoolExecutor(2) as pool:
        for future in [pool.submit(work) for _ in range(2)]:
            future.result()
    assert state() == before


def test_monte_carlo_limits_blas_here_as_it_does_on_a_worker(two_blas_threads):
    seen = []

    def note(*_):
        seen.append(blas_threads())

    bg.monte_carlo(bg.Model({"y": bg.normal("x", 0, 1)}), trials=2000, workers=1, progress=note)
    assert seen == [{1}] and blas_threads() == {2}
