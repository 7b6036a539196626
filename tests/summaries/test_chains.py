"""Chain diagnostics, against ArviZ's own methods and the closed forms of an AR(1) process."""

import math
import threading
import warnings

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal, stats

from bayesgum.methods.execution import Workers
from bayesgum.summaries import chains


def statistics_of(draws):
    return dict(zip(chains.COLUMNS, chains.chain_statistics(draws[None])[0], strict=True))


def autoregression(memory, shape=(4, 4000)):
    return signal.lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=shape))


def assert_rank_statistics_equal_arviz_own(x):
    found = statistics_of(x)
    own = [
        array_stats.rhat(x.copy()),
        array_stats.ess(x.copy(), method="bulk"),
        array_stats.ess(x.copy(), method="tail", prob=(0.05, 0.95)),
        *(array_stats.mcse(x.copy(), method="quantile", prob=p) for p in (0.025, 0.975)),
    ]
    keys = [*chains.COLUMNS[:3], "mcse_low", "mcse_high"]
    np.testing.assert_allclose([found[key] for key in keys], own, rtol=1e-9)


@pytest.mark.parametrize("memory", [-0.5, 0, 0.9, 0.995])
def test_rank_statistics_equal_arviz_own_at_any_autocorrelation(memory):
    assert_rank_statistics_equal_arviz_own(autoregression(memory))


@pytest.mark.parametrize("length", [9, 1000, 1001])
@pytest.mark.parametrize("form", [lambda x: np.exp(80 * x), np.rint, lambda x: 1e15 + x])
def test_rank_statistics_equal_arviz_own_over_many_decades_and_with_ties(form, length):
    x = np.random.default_rng(0).normal(size=(4, length))
    x[0, x[0] < -0.5] -= 3
    assert_rank_statistics_equal_arviz_own(form(x))


@pytest.mark.parametrize(("centre", "scale"), [(0, 1e-19), (0, 1e-200), (0, 1e200), (1e8, 0.03)])
def test_statistics_do_not_depend_on_offset_or_scale(centre, scale):
    x = autoregression(0.8)
    plain, moved = statistics_of(x), statistics_of(centre + scale * x)
    for key in chains.COLUMNS[:-1]:
        unit = scale if key.startswith("mcse") else 1
        assert moved[key] / unit == pytest.approx(plain[key], rel=1e-4), key


def test_errors_match_the_closed_forms_of_an_autoregression():
    memory, x = 0.8, autoregression(0.8, (4, 25_000))
    found, u = statistics_of(x), 1 / math.sqrt(1 - memory**2)
    of_mean = u * math.sqrt((1 + memory) / (1 - memory) / x.size)
    of_u = u * math.sqrt((1 + memory**2) / (1 - memory**2) / (2 * x.size))
    # An ESS from 10⁵ such draws is uncertain by about 3 %, and so its root by half that.
    assert found["mcse_mean"] == pytest.approx(of_mean, rel=0.07)
    assert found["mcse_u"] == pytest.approx(of_u, rel=0.07)
    # u = 1.7: twice the ends' error, of about 0.03, exceeds 0.05 but not 0.5.
    assert found["digits"] == 1


def test_the_errors_of_independent_ends_match_the_binomial_formula():
    x = np.random.default_rng(0).normal(size=(4, 25_000))
    exact = math.sqrt(0.025 * 0.975 / x.size) / stats.norm.pdf(1.96)
    found = statistics_of(x)
    # Each is half the distance across about 100 order statistics, so it is uncertain by 10 %.
    assert [found["mcse_low"], found["mcse_high"]] == pytest.approx([exact] * 2, rel=0.45)


def test_chains_that_never_moved_get_no_good_marks():
    constant = statistics_of(np.ones((4, 1000)))
    assert [key for key, x in constant.items() if x == 0] == list(chains.COLUMNS[3:7])
    assert np.isnan([constant[key] for key in ("rhat", "ess_bulk", "ess_tail", "digits")]).all()
    assert not statistics_of(np.repeat(np.arange(4.0)[:, None], 1000, axis=1))["rhat"] <= 1.01


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_draw_that_is_not_finite_spoils_only_its_own_element(bad):
    x = np.random.default_rng(0).normal(size=(2, 4, 100))
    x[0, 1, 5] = bad
    spoilt, sound = chains.chain_statistics(x)
    assert np.isnan(spoilt).all() and np.isfinite(sound).all()


@pytest.mark.parametrize("length", [100, 5000])
def test_threads_change_neither_the_statistics_nor_the_warning_filters(length):
    x, filters, threads = autoregression(0.5, (6, 4, length)), list(warnings.filters), set()

    def each(function, items):
        def noting_the_thread(item):
            threads.add(threading.current_thread())
            return function(item)

        return Workers(workers=3).map(noting_the_thread, items)

    np.testing.assert_array_equal(chains.chain_statistics(x, each), chains.chain_statistics(x))
    assert bool(threads) == (length == 5000) and warnings.filters == filters


@pytest.mark.parametrize("size", [100, 1000, 100_000])
def test_pareto_k_equals_arviz_own(size):
    weights = stats.genpareto(0.2).rvs(size, random_state=0)
    own = array_stats.pareto_khat(weights[None, :], r_eff=1.0, tail="right")
    assert chains.pareto_k(np.log(weights)) == pytest.approx(own, rel=1e-9)


@pytest.mark.parametrize("k", [0.2, 0.9])
def test_pareto_k_recovers_the_shape_of_pareto_weights(k):
    weights = stats.genpareto(k).rvs(100_000, random_state=0)
    assert chains.pareto_k(np.log(weights)) == pytest.approx(k, abs=4 * (1 + k) / math.sqrt(948))
    assert chains.pareto_k(np.where(weights > 0.1, 0, -np.inf)) is None
