"""`characterise` against estimators whose bias and coverage have closed forms."""

import math
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats

import bayesgum as bg
from bayesgum.analysis.characterisation.batch import BatchedGum
from bayesgum.analysis.characterisation.experiment import Experiment
from support.checks import Z, quiet


def assert_within_errors(row, **expected):
    for key, value in expected.items():
        assert abs(row[key] - value) <= Z * row[f"{key}_error"], key


def repeats():
    mu, sigma = bg.unknown("mu", unit="g"), bg.unknown_scale("sigma", unit="g")
    return bg.Model(observations=[bg.observe(mu, [10.1, 9.9, 10.3, 10.0], u=sigma, unit="g")])


def test_four_readings_have_the_bias_c4_and_exact_coverage():
    truth = {"mu": bg.constant(0.01, "kg"), "sigma": 2}
    table = bg.characterise(repeats(), truth, runs=20_000, p=0.9, seed=1)
    c4 = math.sqrt(2 / 3) / math.gamma(1.5)
    assert_within_errors(table.loc["mu"], mean=10, bias=0, sd=1, coverage=0.9)
    assert_within_errors(
        table.loc["sigma"], bias=2 * c4 - 2, sd=2 * math.sqrt(1 - c4**2), coverage=0.9
    )
    # The errors are those of 20,000 normal estimates, and of a binomial share.
    errors = table.loc["mu", ["bias_error", "sd_error", "coverage_error"]].astype(float)
    assert list(errors * math.sqrt(20_000)) == pytest.approx([1, 0.5**0.5, 0.3], rel=0.06)
    assert (table.loc["mu", "truth"], table.loc["mu", "unit"]) == (10, "g")


def test_a_square_has_the_bias_of_npl_example_4_and_its_closed_form_coverage():
    table = bg.characterise(
        bg.Model({"y": bg.normal("x", 5, 1) ** 2}), {"x": 1}, runs=20_000, seed=1
    )
    # x² ± 2k|x| holds 1 if |x| is within k of √(k² + 1).
    k = stats.norm.ppf(0.975)
    ends = math.hypot(k, 1) + np.array([-k, k])
    coverage = np.diff(stats.foldnorm(1).cdf(ends))[0]
    assert_within_errors(table.loc["y"], bias=1, sd=math.sqrt(6), coverage=coverage)


def test_a_rectangular_input_is_overcovered_by_gum_and_not_by_its_distribution():
    model = bg.Model({"y": 2 * bg.rectangular("x", 0, 1)})
    assert bg.characterise(model, {}, p=0.95, seed=1).loc["y", "coverage"] == 1
    for method, options in [("convolution", None), ("monte_carlo", {"trials": 500})]:
        table = bg.characterise(model, {}, method=method, runs=60, p=0.5, seed=1, options=options)
        assert_within_errors(table.loc["y"], mean=1, sd=3**-0.5, coverage=0.5)


def test_type_a_inputs_get_new_means_and_new_uncertainties():
    table = bg.characterise(bg.Model({"y": bg.readings("x", [1, 2, 3])}), {}, runs=10_000, seed=1)
    assert_within_errors(table.loc["y"], mean=2, sd=3**-0.5, coverage=0.95)


def models():
    t = np.linspace(0, 2, 6)
    a, k, sigma = bg.unknown("a", 1), bg.unknown("k", 1), bg.unknown_scale("sigma", 0.1)
    gain, shift = bg.readings("gain", [0.98, 1, 1.03, 1.01]), bg.rectangular("shift", -0.1, 0.1)
    line = {"b": a * shift + sigma}
    yield bg.Model(line, observations=[bg.observe(a * np.exp(-k * t), t, u=sigma * (1 + t))])
    yield bg.Model(observations=[bg.observe(gain * a * np.exp(-k * t) + shift, t, u=0.02)])
    yield bg.Model({"y": a * gain}, observations=[bg.observe(gain * a + shift, 1, u=0.02)])
    x = bg.normal("x", 1, 0.1)
    yield bg.Model({"y": x * gain + shift}, correlations={(x, shift): 0.5})


@pytest.mark.parametrize("model", list(models()))
def test_a_batch_gives_what_gum_gives_for_each_data_set(model):
    truth = {name: x for name, x in {"a": 2, "k": 1, "sigma": 0.03}.items() if name in model.inputs}
    experiment = Experiment(model, truth)
    data = experiment.simulate(np.random.default_rng(1), 3)
    figures = BatchedGum(experiment, 0.95)(data)
    for run in range(3):
        own = experiment.build_model(data.select([run]))
        table = quiet(bg.gum, own).summary().loc[list(own.outputs), ["value", "u", "low", "high"]]
        assert (np.abs(figures[..., run] - table.to_numpy().T) < 1e-4 * figures[1, :, run]).all()


def test_any_workers_and_either_path_give_the_same_table():
    truth, options = {"mu": 1, "sigma": 1}, {"runs": 12, "seed": 1}
    batched = bg.characterise(repeats(), truth, **options)
    with ThreadPoolExecutor(2) as pool:
        assert bg.characterise(repeats(), truth, executor=pool, **options).equals(batched)
    single = bg.characterise(repeats(), truth, options={"order": 1}, **options)
    assert single.drop(columns="unit").to_numpy() == pytest.approx(
        batched.drop(columns="unit").to_numpy(), abs=1e-4
    )


@pytest.mark.slow
def test_a_posterior_in_other_processes_has_the_shrinkage_of_its_prior():
    mu = bg.normal("mu", 0, 1, prior=True)
    model = bg.Model(observations=[bg.observe(mu, 0, u=1)])
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        table = bg.characterise(
            model,
            {"mu": 3},
            method="posterior",
            runs=30,
            seed=1,
            executor=pool,
            options={"draws": 500},
        )
    # The posterior is N(y / 2, √½), for y ~ N(3, 1).
    coverage = stats.norm(3, 1).sf(2 * (3 - stats.norm.ppf(0.975) * 0.5**0.5))
    assert_within_errors(table.loc["mu"], bias=-1.5, sd=0.5, coverage=coverage)


def test_runs_that_fail_are_counted_and_warned_of():
    model = bg.Model({"y": np.sqrt(bg.normal("x", 1, 1))})
    with pytest.warns(bg.BayesGumWarning, match="failed_runs"):
        table = bg.characterise(model, {"x": 1.5}, runs=400, seed=1)
    share = stats.norm.cdf(-1.5)
    assert table.attrs["failed"] == pytest.approx(400 * share, abs=Z * math.sqrt(400 * share))


@pytest.mark.parametrize(
    ("truth", "options", "message"),
    [
        ({"mu": 1}, {}, "no value for sigma"),
        ({"mu": 1, "sigmaa": 1}, {}, "Did you mean 'sigma'"),
        ({"mu": [1, 2], "sigma": 1}, {}, "shape"),
        ({"mu": 1, "sigma": -1}, {}, "sigma"),
        ([1, 1], {}, "must map"),
        ({"mu": 1, "sigma": 1}, {"method": "convolution"}, "has observations"),
        ({"mu": 1, "sigma": 1}, {"options": {"ordre": 2}}, "Did you mean 'order'"),
    ],
)
def test_slips_are_named(truth, options, message):
    with pytest.raises(bg.BayesGumError, match=message):
        bg.characterise(repeats(), truth, **options)
