"""A sum of normal inputs is drawn as one, and no distribution changes."""

import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesgum as bg
from bayesgum.engine.evaluation import Program
from bayesgum.errors import InvalidTrialsError
from bayesgum.methods.monte_carlo.merge_normals import merge_normals
from bayesgum.model.canonical import canonicalise
from support import problems
from support.checks import Z, codes, quiet

TRIALS = 2**17
CLOCK = 429228004229873.0
FACTORS = st.sampled_from([-3.0, -0.5, 0.0, 0.25, 2.0, 1e3])
STEPS = {
    "add": lambda a, b, c: a + b,
    "subtract": lambda a, b, c: a - b,
    "negate": lambda a, b, c: -a + b,
    "left": lambda a, b, c: c * a + b,
    "right": lambda a, b, c: (a - b) * c,
    "divide": lambda a, b, c: a / (c or 1.0) - b,
    "shift": lambda a, b, c: c - (a + b),
}


def drawn(model):
    return [item.name for item in merge_normals(canonicalise(model))[0].inputs]


def abc():
    return bg.normal("a", 1, 0.3), bg.normal("b", 2, 0.4), bg.normal("c", -1, 1.2)


@given(
    st.lists(st.sampled_from([0.01, 0.3, 1.0, 7.0]), min_size=2, max_size=8),
    st.lists(
        st.tuples(st.sampled_from(list(STEPS)), FACTORS, st.integers(0, 99), st.integers(0, 5)),
        min_size=1,
        max_size=9,
    ),
)
def test_linear_outputs_keep_their_means_and_covariances(us, steps):
    """The same steps on rows of coefficients give the answer. Some terms are used again."""
    live = [
        (bg.normal(f"x{at}", at, u), np.array([at, *(u * np.eye(len(us))[at])]))
        for at, u in enumerate(us)
    ]
    for name, factor, at, again in steps:
        if len(live) > 1:
            a, first = live[at % len(live)] if again == 0 else live.pop(at % len(live))
            b, second = live[-1] if again == 1 else live.pop()
            row = STEPS[name](first, second, factor)
            row[1:] -= STEPS[name](0.0, 0.0, factor)
            live.append((STEPS[name](a, b, factor), row))
    model, _ = merge_normals(
        canonicalise(bg.Model({f"y{at}": q for at, (q, _) in enumerate(live)}))
    )
    laws, rows = [item.distribution for item in model.inputs], np.array([row for _, row in live])
    moves = np.eye(len(laws) + 1)[1:]
    feed = {
        item: law.mu + law.sigma * move
        for item, law, move in zip(model.inputs, laws, moves, strict=True)
    }
    values = np.array(Program(list(model.reported.values()))(feed))
    parts, scale = values[:, 1:] - values[:, :1], np.abs(rows).sum(axis=1) + 1
    assert np.all(np.abs(values[:, 0] - rows[:, 0]) <= 1e-10 * scale)
    error = parts @ parts.T - rows[:, 1:] @ rows[:, 1:].T
    assert np.all(np.abs(error) <= 1e-10 * np.outer(scale, scale))


@pytest.mark.parametrize(
    ("outputs", "expected"),
    [
        (lambda a, b, c: [a + b + c], "c"),
        (lambda a, b, c: [10 * a - b / 2 + c], "a"),
        (lambda a, b, c: [np.exp(a + b) + c], "bc"),
        (lambda a, b, c: [a + np.exp(c) - b], "bc"),
        (lambda a, b, c: [(s := a + b) * s + c], "bc"),
        (lambda a, b, c: [a + b + c, c], "bc"),
        (lambda a, b, c: [a + b, b + c], "abc"),
        (lambda a, b, c: [(s := a + b), s + c], "bc"),
        (lambda a, b, c: [a + a + b], "ab"),
        (lambda a, b, c: [a * b + c], "abc"),
        (lambda a, b, c: [1 / a + b], "ab"),
        (lambda a, b, c: [a * np.ones(2) + b], "ab"),
        (lambda a, b, c: [a + bg.rectangular("d", 0, 1)], "ad"),
        (lambda a, b, c: [a + b, bg.normal("d", a, 1)], "abd"),
        (lambda a, b, c: [c + bg.normal("d", a + b, 1)], "bcd"),
    ],
)
def test_only_inputs_that_nothing_else_reads_are_merged(outputs, expected):
    model = bg.Model({f"y{at}": q for at, q in enumerate(outputs(*abc()))})
    assert "".join(drawn(model)) == expected


def test_the_mass_model_draws_four_of_its_five_inputs():
    assert drawn(problems.mass()) == ["m_R", "rho_a", "rho_W", "rho_R"]


@pytest.mark.parametrize("design", ["random", "lhs", "sobol"])
def test_a_function_of_a_sum_in_mixed_units_has_its_closed_form(design):
    a, b = bg.normal("a", 1, 0.3, unit="m"), bg.normal("b", 500, 400, unit="mm")
    model = bg.Model({"y": np.exp((a - b) / bg.normal("l", 2, 0, unit="m"))})
    assert len(drawn(model)) == 1
    y = bg.monte_carlo(model, trials=TRIALS, seed=1, design=design)["y"]
    assert stats.kstest(y.samples, stats.lognorm(0.25, scale=math.exp(0.25)).cdf).pvalue > 1e-4


def test_a_sum_that_is_also_a_parameter_stays_one_quantity():
    a, b, _ = abc()
    total = a + b
    model = bg.Model({"total": total, "rest": bg.normal("d", total, 0.1) - total})
    result = bg.monte_carlo(model, trials=TRIALS, seed=1)
    found = [result["total"].u, result["rest"].u]
    np.testing.assert_allclose(found, [0.5, 0.1], rtol=Z / math.sqrt(2 * TRIALS))


def test_correlated_inputs_and_inputs_with_one_id_keep_their_dependence():
    a, b, c = abc()
    twice = bg.normal("d", 0, 1, id="d") + bg.normal("d", 0, 1, id="d")
    model = bg.Model({"y": a + b + c + twice}, correlations={(a, b): -0.5})
    u = math.sqrt(0.3**2 + 0.4**2 - 0.3 * 0.4 + 1.2**2 + 2**2)
    found = bg.monte_carlo(model, trials=TRIALS, seed=1)["y"].u
    assert found == pytest.approx(u, rel=Z / math.sqrt(2 * TRIALS))


def test_an_invalid_trial_is_shown_with_values_of_every_member_that_give_it():
    a, b, c = abc()
    with pytest.raises(InvalidTrialsError) as caught:
        bg.monte_carlo(bg.Model({"y": np.log(2 * a + b - c / -0.5)}), trials=1000, seed=1)
    shown = {name: float(x) for name, x in re.findall(r"(\w) = (-?[\d.]*\d)", str(caught.value))}
    argument = float(re.search(r"log\((.*?)\)", str(caught.value))[1])
    assert 2 * shown["a"] + shown["b"] + 2 * shown["c"] == pytest.approx(argument, abs=1e-5)


def test_a_negative_u_is_not_hidden_in_a_sum():
    a, b, _ = abc()
    model = bg.Model({"y": a + b + bg.normal("d", 0, bg.normal("s", 1, 0) - 1.1)})
    with pytest.raises(InvalidTrialsError, match="distribution of d"):
        bg.monte_carlo(model, trials=100, seed=1)


def test_an_external_function_is_called_with_every_input_drawn():
    a, b, _ = abc()
    outputs = {"y": bg.external(np.exp, a + b)}
    alone, beside = (
        bg.monte_carlo(bg.Model(reported), trials=100, seed=1)["y"].samples
        for reported in (outputs, {**outputs, "first": a})
    )
    np.testing.assert_array_equal(alone, beside)


@pytest.mark.parametrize("nominal", [CLOCK, bg.rectangular("f", CLOCK - 1e6, CLOCK + 1e6)])
def test_small_terms_do_not_go_through_the_rounding_of_a_large_one(nominal):
    shifts = sum(bg.normal(f"b{at}", 0, 0.004) for at in range(9))
    model = bg.Model({"y": (nominal + bg.normal("d", 0, 0.005)) - nominal + shifts})
    result = quiet(bg.monte_carlo, model, trials=TRIALS, seed=1)
    # Floats are 0.0625 apart there, so d is lost, and the warning is for that.
    assert result["y"].u == pytest.approx(0.012, rel=Z / math.sqrt(2 * TRIALS))
    assert "resolution" in codes(result)
