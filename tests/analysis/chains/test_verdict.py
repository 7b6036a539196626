"""The verdict on other samplers' chains, against planted faults and the theory of AR(1) chains."""

import re

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import stats

import bayesgum as bg
from bayesgum.analysis.chains import mixing
from support.chains import Ensemble, autoregression, funnel, plant
from support.checks import codes, quiet

NAMED = {
    "stuck": "Chain 2 is stuck in bad,",
    "apart": "Chain 2 lies apart from the rest in bad, by 1.",
    "drift": "The draws of bad drift",
    "spread": "unequal variances in bad: the spread of chain 2 is",
    "walk": "The draws of bad wander like a random walk",
    "start": "draws of bad drift in from a far start",
}


def judge(chains, **options):
    return quiet(bg.diagnose, chains, **options).diagnostics


def outcomes(diagnostics):
    return {check.name: check.outcome for check in diagnostics.checks}


def number_after(words, text):
    return int(re.search(rf"{words} ([\d,]+)", text)[1].replace(",", ""))


@pytest.mark.parametrize("fault", NAMED)
def test_a_planted_fault_is_caught_and_named(fault):
    with pytest.warns(bg.BayesGumWarning, match="not_converged"):
        result = bg.diagnose(plant(fault))
    assert not result.trusted and result.diagnostics.at_fault == ("bad",)
    assert NAMED[fault] in result.diagnostics.reasons[0]
    assert "good" not in " ".join(result.diagnostics.reasons)


@pytest.mark.slow
@pytest.mark.parametrize("fault", NAMED)
def test_a_planted_fault_is_always_caught_and_nearly_always_named(fault):
    reasons = [judge(plant(fault, seed)).reasons for seed in range(40)]
    assert all(reasons) and sum(NAMED[fault] in x[0] for x in reasons) >= 38


@pytest.mark.slow
@pytest.mark.parametrize(("size", "memory"), [(2, 0.5), (6, 0.6)])
def test_sound_chains_pass_in_95_of_100_seeds(size, memory):
    runs = (judge({"x": autoregression(seed, memory, (4, 1000, size))}) for seed in range(100))
    assert sum(run.converged for run in runs) >= 95


def test_each_reason_names_the_chains_that_it_is_true_of():
    offsets = {"pair": [0, 0, 9, 9], "first": [5, 0, 0, 0], "last": [0, 0, 0, 5]}
    draws = {name: autoregression(len(name)) + np.c_[x] for name, x in offsets.items()}
    text = " ".join(judge(draws).reasons)
    assert re.search("Chains (0 and 1|2 and 3) lie apart from the rest in pair, by (9|8.9)", text)
    assert "Chain 0 lies apart from the rest in first," in text
    assert "Chain 3 lies apart from the rest in last," in text


def test_short_chains_of_a_skewed_quantity_are_not_said_to_have_unequal_variances():
    runs = [judge({"x": np.exp(1.5 * autoregression(seed, 0.9))}) for seed in range(20)]
    assert not [x for run in runs for x in run.reasons if "unequal variances" in x]


@pytest.mark.parametrize(("offset", "outcome"), [(0, "passed"), (30, "failed")])
def test_the_log_density_shows_a_mode_that_the_given_quantities_do_not(offset, outcome):
    density = autoregression(1) - np.c_[[0, 0, 0, offset]]
    found = judge({"x": autoregression(), "lp__": density})
    assert outcomes(found)["Log density"] == outcome and found.converged == (offset == 0)


def test_divergences_of_early_versions_of_stan_are_counted():
    flags = autoregression(1) > 2
    assert judge({"x": autoregression(), "n_divergent__": flags}).divergences == flags.sum()


def test_an_ensemble_that_starts_within_the_range_of_its_draws_needs_warmup():
    # These steps raise u by 9 %: the mean square of the approach is 25 × 25 / 3000.
    walkers = autoregression(0, 0.9, (32, 3000, 1)) + np.c_[5 * 0.98 ** np.arange(3000)]
    warmup = number_after("Set warmup to", judge(Ensemble(walkers)).reasons[0])
    result = bg.diagnose(Ensemble(walkers), names=["a"], warmup=warmup)
    assert result["a"].u == pytest.approx(1, abs=0.025)  # Over three standard errors.


def test_a_funnel_is_located():
    found = judge(funnel())
    assert found.at_fault[0] == "tau" and found.divergences > 0
    assert re.search(
        r"gather where tau is low: 9\d % of them lie at 0.1.* funnel", found.reasons[0]
    )


def test_divergences_at_random_are_not_said_to_gather():
    groups = funnel()
    groups["sample_stats"]["diverging"] = np.random.default_rng(5).random((4, 1000)) < 0.01
    assert "too scattered" in judge(groups).reasons[0]


def test_chance_among_many_quantities_is_no_fault_and_hides_none():
    x = autoregression(1, 0.65, (4, 1000, 150))
    sound = judge({"x": x})
    assert sound.table["rhat"].max() > 1.01 and sound.converged
    assert "chance" in " ".join(sound.history)
    x[1, :, 40] = 1.6 * autoregression(2, 0)[0]
    x[[0, 2, 3], :, 40] = autoregression(3, 0)[:3]
    assert judge({"x": x}).at_fault == ("x[40]",)


@pytest.mark.parametrize("size", [5, 6])
def test_a_few_quantities_are_held_to_the_plain_limit(size):
    x = autoregression(1, 0.7, (4, 1000, 60))
    rhat, ess = array_stats.rhat(x, 0, 1), array_stats.ess(x, 0, 1)
    chosen = [np.flatnonzero((rhat > 1.01) & (ess > 450))[0], *np.argsort(rhat)[: size - 1]]
    assert judge({"x": x[..., chosen]}).converged == (size == 6)


def test_rhat_by_chance_is_exceeded_as_often_as_stated():
    runs = np.moveaxis(autoregression(0, 0.6, (4, 400, 300)), 2, 0)
    limit = np.median([mixing.compute_chance_rhat(x, 0.2) for x in runs[:40]])
    exceeded = (array_stats.rhat(runs, method="z_scale") > limit).sum()
    assert stats.binomtest(exceeded, 300, 0.2).pvalue > 0.001


def test_the_advised_number_of_draws_is_enough():
    x = autoregression(0, 0.85, (4, 20_000))
    (reason,) = judge({"x": x[:, :600]}).reasons
    needed = number_after("Run about", reason)
    # 1,200 effective draws of this process take 300 (1 + 0.85) / (1 − 0.85) = 3,700 in each chain.
    assert 3700 / 2 < needed < 3700 * 2 and judge({"x": x[:, :needed]}).converged


def test_the_advised_warmup_is_enough():
    draws = plant("start")
    warmup = number_after("Set warmup to", judge(draws).reasons[0])
    result = bg.diagnose(draws, warmup=warmup)
    assert result.draws == 1000 - warmup and result["bad"].u == pytest.approx(1, abs=0.06)


def test_what_was_not_recorded_is_not_checked():
    found = judge(plant(None))
    assert found.converged and found.divergences is None and found.acceptance_rate is None
    assert [outcomes(found)[x] for x in ("Divergences", "Tree depth", "E-BFMI")] == [
        "not checked"
    ] * 3
    assert re.search("Not checked: divergences.* mode", " ".join(repr(found).split()))


@pytest.mark.parametrize(
    ("statistics", "name", "outcome"),
    [
        ({"energy": autoregression(memory=0.95)}, "E-BFMI", "failed"),  # It is 2 (1 − memory).
        ({"energy": autoregression(memory=0.7)}, "E-BFMI", "passed"),
        ({"energy": np.full((4, 1000), np.nan)}, "E-BFMI", "not checked"),
        ({"maxdepth_reached": autoregression() > 0}, "Tree depth", "failed"),
        ({"maxdepth_reached": autoregression() > 2}, "Tree depth", "passed"),
        ({"tree_depth": np.full((4, 1000), 10)}, "Tree depth", "not checked"),
    ],
)
def test_trajectories_are_judged_where_they_were_recorded(statistics, name, outcome):
    found = judge({"posterior": plant(None), "sample_stats": statistics})
    assert outcomes(found)[name] == outcome and found.converged == (outcome != "failed")


def test_constants_and_discrete_and_derived_quantities_raise_no_alarm():
    rng, x = np.random.default_rng(0), autoregression()
    simplex = rng.dirichlet([1, 2, 3], (4, 1000))
    draws = {"x": x, "twice": 2 * x, "one": np.ones_like(x), "total": simplex.sum(axis=-1)}
    draws |= {"positive": x > 0, "count": rng.poisson(0.2, x.shape), "rare": x > 2.6}
    result = bg.diagnose(draws)
    assert result.trusted and result["one"].u == 0
    assert "not checked: one and total." in " ".join(result.diagnostics.history)


@pytest.mark.parametrize("values", [np.ones((4, 1)), np.arange(4.0)[:, None]])
def test_chains_that_never_move_have_not_converged(values):
    found = judge({"x": values + np.zeros(500)})
    assert "never move" in found.reasons[0] and not re.search(r"\d{9}", repr(found))


def test_a_single_chain_is_compared_with_itself():
    x = autoregression(shape=(1, 4000))[0]
    found = judge({"x": x})
    assert found.converged and outcomes(found)["Agreement between chains"] == "not checked"
    assert "drift" in judge({"x": x + np.linspace(0, 1, 4000)}).reasons[0]


def test_heavy_tails_and_lost_digits_are_warned_of():
    cauchy = quiet(bg.diagnose, {"x": np.random.default_rng(0).standard_cauchy((4, 1000))})
    assert cauchy.trusted and cauchy.unsettled == ("x",)
    assert not bg.diagnose({"skewed": np.exp(autoregression())}).warnings
    mass = 1000.0012 + 0.004 * autoregression()
    assert codes(quiet(bg.diagnose, {"m": mass.round(2)})) == {"resolution"}
    assert not bg.diagnose({"m": mass.round(4)}).warnings


def test_an_ensemble_is_judged_by_its_autocorrelation_time():
    walkers = autoregression(0, 0.9, (32, 3000, 2))  # τ = (1 + 0.9) / (1 − 0.9) = 19.
    found = judge(Ensemble(walkers), names=["a", "b"])
    # Sokal's variance of τ is 2 (2 M + 1) τ² / N, with the window M = 5 τ.
    error = 19 * np.sqrt(2 * 191 / walkers[..., 0].size)
    assert found.table["autocorrelation_time"].to_numpy() == pytest.approx(19, abs=3 * error)
    assert found.converged and outcomes(found)["R-hat"] == "not checked"
    short = judge(Ensemble(walkers[:, :500]))
    assert outcomes(short)["Autocorrelation time"] == "failed"
    assert outcomes(short)["Odd walkers"] == "not checked"
    assert judge(Ensemble(walkers[:, : number_after("Run about", short.reasons[-1])])).converged
    walkers[5] *= 5
    assert "the spread of walker 5 is" in judge(Ensemble(walkers)).reasons[0]
    walkers[7, 1000:1800] = 0.1
    assert "Walker 7 is stuck" in judge(Ensemble(walkers)).reasons[0]
