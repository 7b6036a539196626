"""Each sampler's settings, statistics and progress, and the time limit."""

import json
import signal
import threading

import numpy as np
import pytest
from scipy import stats

import bayesgum as bg
from bayesgum import cli
from bayesgum.methods.posterior.monitor import Monitor
from bayesgum.methods.posterior.pymc import compilation
from bayesgum.methods.posterior.samplers import SAMPLERS
from bayesgum.methods.posterior.samplers.nuts import _check_trajectories
from support import problems
from support.checks import assert_moments, grid_moments, midpoints, quiet
from support.problems import observed

one_worker = pytest.mark.xdist_group("nuts")


def test_smc_weighs_both_roots_and_survives_saving_and_reporting(tmp_path):
    model = problems.two_roots(low=-2.02, high=3)
    result = quiet(bg.posterior, model, sampler="smc", seed=1)
    assert result.diagnostics.converged
    assert "sequential Monte Carlo" in repr(result)
    exact = grid_moments(lambda a: stats.norm.logpdf(4, a**2, 0.2), midpoints(-2.02, 3, 10**5))
    assert_moments(result, "a", *exact[0])
    result.save(tmp_path / "smc.nc")
    assert bg.load(tmp_path / "smc.nc").diagnostics.sampler == "smc"
    bg.report(model, [result], tmp_path / "smc.html")
    assert "Pareto k" not in (tmp_path / "smc.html").read_text(encoding="utf-8")


def test_warmup_sets_the_steps_that_the_chain_discards():
    totals = {}
    bg.posterior(
        problems.decay(),
        draws=5000,
        warmup=123,
        seed=1,
        progress=lambda stage, done, total: totals.update({stage: (done, total)}),
    )
    assert totals["Independence chain"] == (4 * 5123,) * 2
    assert totals["Exploring"][0] > 0
    assert totals["Diagnostics"] == (3, 3)


@pytest.mark.slow
def test_auto_goes_on_to_smc_if_nuts_cannot_start(monkeypatch):
    def refuse(*arguments, **options):
        raise RuntimeError("All initialization points failed")

    monkeypatch.setattr("bayesgum.methods.posterior.samplers.nuts.compile_target", lambda *_: None)
    monkeypatch.setattr("nutpie.sample", refuse)
    monkeypatch.setitem(SAMPLERS, "independence", lambda job: iter(()))
    model = observed(bg.observe(bg.gamma("rate", 2, 1), 5, noise="poisson"))
    result = quiet(bg.posterior, model, draws=500, seed=1)
    assert result.diagnostics.sampler == "smc"
    assert "NUTS could not run" in result.diagnostics.history[0]
    assert_moments(result, "rate", 7 / 2, 7**0.5 / 2)
    with pytest.raises(bg.BayesGumError, match="NUTS could not run"):
        bg.posterior(model, sampler="nuts", seed=1)


def late_from(monkeypatch, first_late_stage):
    """Return a progress function that lets the time run out when this stage first reports."""
    stages = []
    monkeypatch.setattr(Monitor, "is_late", property(lambda _: first_late_stage in stages))
    return lambda stage, done, total: stages.append(stage)


@pytest.mark.parametrize("sampler", ["auto", "nuts", "smc"])
def test_a_time_limit_in_the_exploration_gives_draws_that_are_not_converged(monkeypatch, sampler):
    progress = late_from(monkeypatch, "Exploring")
    result = quiet(
        bg.posterior, problems.decay(), sampler=sampler, time_limit=5, progress=progress, seed=1
    )
    assert "time limit" in result.diagnostics.reasons[0]
    assert result.diagnostics.history[-1] == "Stopped at the time limit of 5 s."


def test_a_time_limit_in_the_chain_keeps_the_draws_so_far(monkeypatch):
    progress = late_from(monkeypatch, "Independence chain")
    result = bg.posterior(problems.example("gain"), time_limit=5, progress=progress, seed=1)
    assert result.diagnostics.converged
    assert result.draws < 25_000 / 4
    assert_moments(result, "b", 1 / np.log(3), np.sqrt(1 / np.log(3) - np.log(3) ** -2))


def test_particles_that_the_time_limit_stops_are_not_converged(monkeypatch):
    progress = late_from(monkeypatch, "SMC run 4 of 4")
    options = {"sampler": "smc", "time_limit": 5, "progress": progress, "draws": 500, "seed": 1}
    result = quiet(bg.posterior, problems.decay(), **options)
    assert "still moving" in result.diagnostics.reasons[0], result.diagnostics.history


def test_the_command_takes_a_time_limit_and_prints_the_evidence(capsys):
    path = str(problems.EXAMPLES / "eight_schools.toml")
    options = ["--method", "posterior", "--json", "--draws", "1000", "--warmup", "50"]
    assert cli.main(["run", path, *options, "--time-limit", "1e-9"]) == 3
    assert json.loads(capsys.readouterr().out)["results"]["posterior"]["log_evidence"] is None
    assert cli.main(["run", path, *options, "--target-accept", "0.9"]) == 0
    value, error = json.loads(capsys.readouterr().out)["results"]["posterior"]["log_evidence"]
    y, u = np.array([[28, 8, -3, 7, -1, 1, 18, 12], [15, 10, 16, 11, 9, 11, 10, 18]])
    taus = stats.halfcauchy(scale=5).ppf(midpoints(0, 1, 300))
    exact = np.mean([stats.multivariate_normal(cov=25 + np.diag(u**2 + t**2)).pdf(y) for t in taus])
    assert abs(value - np.log(exact)) < 4.5 * error < 0.05


def test_short_trajectories_and_a_slow_energy_are_faults():
    energy = np.random.default_rng(0).normal(size=(2, 2000))
    sound = {"energy": energy, "reached_max_treedepth": energy > 3}
    assert not _check_trajectories(sound)
    assert "tree depth" in _check_trajectories({**sound, "reached_max_treedepth": energy > 0})[0]
    assert "E-BFMI" in _check_trajectories({**sound, "energy": energy.cumsum(axis=1)})[0]


def power_law():
    x, y = np.array([0, 1, 2, 4, 8, 16.0]), np.array([0.02, 1.41, 2.03, 2.80, 4.02, 5.63])
    k, n = bg.unknown("k", start=1, low=0), bg.unknown("n", start=0.6)
    exact = grid_moments(
        lambda k, n: stats.norm.logpdf(y, (k[..., None] * x) ** n[..., None], 0.03).sum(axis=-1),
        midpoints(1.6, 2.5, 300),
        midpoints(0.45, 0.54, 300),
    )
    return observed(bg.observe((k * x) ** n, y, u=0.03)), exact[0]


@pytest.mark.slow
@one_worker
def test_nuts_takes_a_power_of_an_exact_zero_and_keeps_arviz_names():
    model, exact = power_law()
    result = bg.posterior(model, sampler="nuts", seed=1, warmup=300, target_accept=0.8)
    assert_moments(result, "k", *exact)
    assert "target acceptance of 0.8" in result.diagnostics.history[0]
    names = set(result.to_datatree()["sample_stats"].data_vars)
    assert {"lp", "n_steps", "reached_max_treedepth", "energy", "diverging"} <= names


@pytest.mark.slow
@one_worker
def test_nuts_counts_its_draws_and_an_interrupt_stays_an_interrupt(request):
    # A shell starts its background jobs with Ctrl-C ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    counts = []

    def progress(stage, done, total):
        if stage == "NUTS" and done:
            counts.append((done, total))
            threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()

    with pytest.raises(KeyboardInterrupt):
        bg.posterior(power_law()[0], sampler="nuts", draws=10**6, warmup=100, progress=progress)
    assert 0 < counts[0][0] < counts[0][1] == 4 * (10**6 + 100)


@pytest.mark.slow
@pytest.mark.parametrize("parallel", [False, True])
def test_many_effects_that_cannot_be_integrated_go_to_nuts(monkeypatch, parallel):
    """The counts are so high that each gives its effect, whose sd then has a closed form."""
    monkeypatch.setattr(compilation, "_PARALLEL_COST", 0 if parallel else 10**9)
    rng = np.random.default_rng(0)
    y = rng.poisson(np.exp(12 + rng.normal(size=40 + parallel)))
    effects = bg.unknown("mu") + bg.unknown("tau", low=0) * bg.normal("z", 0, 1, shape=len(y))
    result = bg.posterior(observed(bg.observe(np.exp(effects), y, noise="poisson")), seed=1)
    assert result.diagnostics.sampler == "nuts"
    variance = np.log(y).var() / (len(y) - 4)
    assert_moments(result, "mu", np.log(y).mean(), variance**0.5)


@pytest.mark.slow
def test_nutpies_threads_keep_their_state_between_gradients(monkeypatch):
    keep, is_new = compilation._keep_thread_state, []

    def spy():
        is_new.append(not hasattr(compilation._THREAD, "state"))
        keep()

    monkeypatch.setattr(compilation, "_keep_thread_state", spy)
    counts = np.random.default_rng(1).poisson(20, 30)
    model = observed(bg.observe(np.exp(bg.unknown("b", shape=30)), counts, noise="poisson"))
    quiet(bg.posterior, model, sampler="nuts", draws=50, seed=1)
    assert 0 < sum(is_new) < len(is_new) / 100


@pytest.mark.slow
def test_a_long_flat_vector_needs_no_start():
    counts = np.random.default_rng(1).poisson(20, 30)
    model = observed(bg.observe(np.exp(bg.unknown("b", shape=30)), counts, noise="poisson"))
    exact = stats.loggamma(counts[7])
    assert_moments(bg.posterior(model, seed=1), "b[7]", exact.mean(), exact.std())
