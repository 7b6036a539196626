"""What a referee needs of a posterior's report: ours, and that on another sampler's chains."""

import dataclasses
import re

import numpy as np
import pytest

import bayesgum as bg
from bayesgum import distributions
from bayesgum.analysis.evaluation import Evaluation
from bayesgum.analysis.focus import choose_focus
from bayesgum.model.likelihoods import LIKELIHOODS
from bayesgum.reporting.report import assumptions
from bayesgum.reporting.report.budgets import render_budgets
from bayesgum.reporting.report.comparison import render_comparison
from bayesgum.reporting.report.markup import Appendix, Gallery
from support.chains import autoregression, plant, write_stan_chains
from support.checks import quiet
from support.reports import words

X = np.array([0.5, 1.25, 2.0, 3.5, 4.75, 6.0, 7.125, 8.5])
Y = np.array([1.9, 3.6, 4.9, 8.2, 10.3, 13.1, 15.0, 18.4])


def fit(prediction, u):
    model = bg.Model(observations=[bg.observe(prediction, Y, u=u, name="y")])
    return quiet(bg.posterior, model, draws=1000, seed=1)


def plain(html):
    return re.sub("<[^>]*>", "", html).replace("&#x27;", "'")


def in_order(expected, text):
    return re.search(".*".join(map(re.escape, expected)), text)


@pytest.mark.slow
def test_a_fit_can_be_repeated_and_judged_from_its_report(tmp_path):
    a, b = bg.unknown("a"), bg.normal("b", 1.9, 0.05, prior=True)
    line, sigma = a + b * X, bg.unknown_scale("sigma")
    result = fit(line, sigma)
    rivals = quiet(bg.compare, {"line": result, "flat <b>": fit(a, sigma)})
    bg.report(None, [result, rivals, bg.prior_sensitivity(result)], path := tmp_path / "r.html")
    text, worst = words(path), result.residuals()["normalised"].abs().idxmax()
    assert in_order(
        [
            "y (8 readings): each normal, with the prediction as its mean",
            "a : flat without limits (improper)",
            "b : normal, with mean 1.9 and standard deviation 0.05",
            "sigma : 1/σ",
            "0.5, 1.25, 2, 3.5, 4.75, 6, 7.125, 8.5",
            "4 chains of 1,000 draws, after 100 steps of warm-up",
            "The traces of each quantity",
            "Posterior predictive check",
            f"normalised {worst}",
            "prior and readings may conflict",
            "flat <b>",
            f"{rivals.loc['flat <b>', 'difference']:.1f}",
            "arviz-stats",
        ],
        text,
    )
    assert all(f" {y:g} " in text for y in Y) and "All the uncertainty" not in text


@pytest.mark.parametrize(
    ("prior", "offset", "expected"),
    [
        (None, 0, "All the uncertainty comes from the readings"),
        (0.2, 0, "There is none. The posterior rests on the readings and on the prior of mu"),
        (0.2, bg.normal("offset", 0, 1), "These budgets leave out the prior of mu"),
    ],
)
def test_the_budget_says_what_the_priors_add(prior, offset, expected):
    mu = bg.normal("mu", 9, prior, prior=True) if prior else bg.unknown("mu")
    model = bg.Model(observations=[bg.observe(mu + offset, [9.5, 9.1], u=1)])
    result = quiet(bg.posterior, model, draws=200, seed=1)
    evaluation = Evaluation(model, results={"posterior": result})
    html = render_budgets(evaluation, choose_focus(evaluation, {}), Gallery(), Appendix())
    assert plain(html).startswith(expected)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: bg.unknown("x", low=0, unit="g"), " (in g): flat from 0 upwards (improper)"),
        (lambda: bg.unknown("x", low=-1, high=2), ": flat from −1 to 2"),
        (lambda: bg.gamma("x", 2, 3), ": gamma, with shape 2 and rate 3"),
        (
            lambda: bg.normal("x", bg.unknown("m"), 2 * bg.half_normal("s", 1), shape=3),
            " (3 values): each normal, with mean m and standard deviation 2 ⋅s",
        ),
        (lambda: bg.from_samples("x", np.arange(200)), ": the distribution of 200 given samples"),
    ],
)
def test_priors_in_words(make, expected):
    assert plain(assumptions.describe_prior(make())) == expected


@pytest.mark.slow
def test_the_effects_of_a_hierarchy_are_listed():
    effects = bg.normal("effect", bg.unknown("mu"), 1000, shape=4)
    model = bg.Model(observations=[bg.observe(effects, [1, 2, 3, 4], u=0.5)])
    evaluation = Evaluation(model, results={"posterior": quiet(bg.posterior, model, seed=1)})
    html = render_comparison(evaluation, choose_focus(evaluation, {}), Gallery())
    # So wide a spread does not shrink them, and each keeps its reading and u.
    assert in_order(
        ["effect[0]", "1.00", "0.50", "effect[3]", "4.00", "0.50"], plain(html).replace("\n", "")
    )


def test_the_words_of_every_prior_and_likelihood_use_all_its_parameters():
    for name, template in assumptions._PRIORS.items():
        fields = {field.name for field in dataclasses.fields(getattr(distributions, name))}
        assert set(re.findall(r"{(\w+)}", template)) == fields - {
            "gum_u",
            "gum_dof",
            "a",
            "b",
            "c",
        }, name
    for name, template in assumptions._LIKELIHOODS.items():
        assert ("{spread}" in template) == bool(LIKELIHOODS[name].spread_keys), name
        assert ("{dof}" in template) == LIKELIHOODS[name].has_dof, name


def test_how_readings_were_recorded_is_stated():
    cells, options = ["<0.5", 0.8, np.nan, 1.1], {"resolution": 0.1, "truncated": (0, 5)}
    o = bg.observe(bg.unknown("m"), cells, u=0.3, missing="drop", **options)
    expected = ["3 readings", "1 is censored", "steps of 0.1", "from 0 to 5", "left out: 1"]
    assert in_order(expected, plain(assumptions.describe_likelihood(o)))


def test_tables_of_another_posterior_are_refused(tmp_path):
    first, second = (fit(bg.unknown(name), 5) for name in "ab")
    for results, message in [
        ([first, bg.prior_sensitivity(second)], "other quantities"),
        ([bg.gum(first.model), bg.prior_sensitivity(first)], "needs the result of posterior"),
    ]:
        with pytest.raises(bg.BayesGumError, match=message):
            bg.report(None, results, tmp_path / "r.html")


@pytest.mark.slow
def test_the_worst_of_many_quantities_come_first_and_names_stay_text(tmp_path):
    odd = r"<script>alert(1)</script> $\alpha$"
    columns = {f"x.{i + 1}": autoregression(i + 1, 0, (4, 200)) for i in range(110)}
    paths = write_stan_chains(tmp_path, {**columns, odd: plant("apart")["bad"][:, :200]})
    bg.report(None, quiet(bg.diagnose, paths), path := tmp_path / "r.html")
    expected = [
        f"Chain 3 lies apart from the rest in {odd}",
        "a mode that every chain missed",
        "NUTS in Stan 2.36.0: 4 chains of 200 draws, after 1,000 steps of warm-up",
        "R-hat FAILED",
        "The worst 25 of the 111 quantities",
        f"digits {odd}",
        "100 of the 111 quantities are shown",
        "SHA-256 of out_4.csv",
    ]
    assert in_order(expected, words(path)) and "<script" not in path.read_text(encoding="utf-8")
