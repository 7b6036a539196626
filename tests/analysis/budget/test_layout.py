import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesgum as bg
from bayesgum.cli import main
from support import problems
from support.checks import quiet


def lines(table):
    return [" ".join(line.split()) for line in repr(table).splitlines()]


def weight():
    """EA-4/02, S2, with the pooled standard deviation already divided by the root of three."""
    terms = [
        bg.certificate("m_s", 5, U=45, k=2, unit="mg", source="reference"),
        bg.rectangular("drift", -15, 15, unit="mg", source="reference"),
        bg.normal("dm", 20, 25 / math.sqrt(3), unit="mg", source="comparator"),
        bg.rectangular("eccentricity", -10, 10, unit="mg", source="comparator"),
        bg.rectangular("buoyancy", -10, 10, unit="mg"),
    ]
    return bg.Model({"m": sum(terms[1:], terms[0])})


def test_the_budget_of_a_weight_is_laid_out_and_closed_as_ea_4_02_s2():
    table = bg.budget(weight(), sampled=False, k=2)
    assert table["divisor"].tolist() == pytest.approx([2, 3**0.5, 1, 3**0.5, 3**0.5])
    assert [table.attrs[key] for key in ("value", "u", "U")] == pytest.approx(
        [25, 29.26, 58.5], abs=0.03
    )
    assert lines(table)[:4] == [
        "Budget of m, with contributions in mg",
        "input estimate u unit distribution divisor type sensitivity contribution share",
        "m_s 5 23 mg normal 2 B 1 23 59.1 %",
        "drift 0.0 8.7 mg rectangular 1.732 B 1 8.7 8.8 %",
    ]
    assert lines(table)[-5:] == ["m 25 mg", "u_c 29", "effective dof ∞", "k for 95.45 % 2", "U 59"]


def test_released_columns_keep_their_places_and_sampling_can_be_left_out():
    released = "estimate u unit distribution dof sensitivity contribution share".split()
    sampled = "nonlinear_sensitivity nonlinear_contribution sobol_first sobol_total sobol_error"
    assert list(bg.budget(weight(), trials=64))[:13] == released + sampled.split()
    assert not set(bg.budget(weight(), sampled=False)) & set(sampled.split())


def test_subtotals_by_source_and_type_add_variances():
    table = bg.budget(weight(), by="source", sampled=False)
    variances = {"reference": 22.5**2 + 75, "comparator": 625 / 3 + 100 / 3, "buoyancy": 100 / 3}
    assert (table["contribution"] ** 2).to_dict() == pytest.approx(variances)
    y = bg.normal("b", 0, 2) + bg.readings("a", [1, 3]) + bg.normal("c", 0, 2)
    table = bg.budget(y, by="type", sampled=False)
    assert table["share"].to_dict() == pytest.approx({"A": 1 / 9, "B": 8 / 9})
    assert table.attrs["dof"] == pytest.approx(81)


def test_counts_are_of_type_b_however_they_are_stated_unless_their_scatter_gives_u():
    rate, counts = bg.unknown("rate", 100), [96, 108, 101]
    models = [
        bg.Model({"y": bg.counts("n", 305) / 3}),
        bg.Model(
            {"y": rate},
            observations=[bg.observe(rate, counts, noise="poisson", truncated=(1, None))],
        ),
        bg.Model({"y": bg.readings("n", counts)}),
    ]
    types = [bg.budget(model, "y", by="type", sampled=False).index.tolist() for model in models]
    assert types == [["B"], ["B"], ["A"]]


def test_a_correlated_block_is_never_split():
    a, b, c = bg.readings("a", [1, 3]), bg.normal("b", 0, 1), bg.normal("c", 0, 1, shape=4)
    model = bg.Model({"y": a + b + c.sum()}, correlations={(a, b): 0.5})
    for by, labels in {"input": ["a and b", "c"], "type": ["A and B", "B"]}.items():
        table = bg.budget(model, by=by, sampled=False)
        assert table["share"].to_dict() == pytest.approx(
            dict(zip(labels, [3 / 7, 4 / 7], strict=True))
        )
    assert "Welch-Satterthwaite" in repr(table)


@pytest.mark.parametrize(
    ("count", "last"),
    [(4, "r(x2, x3) 0.5 correlation 10.0 %"), (5, "10 correlated pairs correlation 66.7 %")],
)
def test_more_than_six_correlated_pairs_print_as_one_row(count, last):
    x = bg.multivariate_normal(
        [f"x{i}" for i in range(count)], [0] * count, (1 + np.eye(count)) / 2
    )
    assert lines(bg.budget(sum(x.values()), sampled=False))[-7] == last


def test_a_sensitivity_has_its_unit():
    m, V = bg.normal("m", 8, 0.1, unit="g"), bg.normal("V", 2, 0.1, unit="cm^3")
    table = bg.budget({"rho": m / V}, sampled=False)
    assert table["sensitivity_unit"].tolist() == ["1/cm^3", "g/cm^6"]
    assert "-2 g/cm⁶ 0.20" in lines(table)[3]


def test_idle_rows_are_folded_and_rounding_noise_prints_as_zero():
    a, g, b = bg.normal("a", 0.7, 0.1), bg.normal("g", 0.3, 0.1), bg.normal("b", 0, 0.1, shape=50)
    y = a * g / g + (0.1 * 3 - 0.3 + b[0]) * bg.normal("c", 1, 1)
    table = bg.budget(y, trials=1024)
    assert 0 < table.loc["c", "contribution"] < 1e-15 and len(table) == 53
    shown = {line.split()[0]: line for line in lines(table)}
    assert "g" not in shown and " B 0 0 0.0 % " in shown["c"]  # Its interaction keeps it in view.
    assert shown["No"] == "No contribution from g and 49 elements of b."


def test_a_vector_has_a_row_for_each_point_under_its_label():
    p = bg.constant([0, 100, 400], "kPa")
    reading = bg.normal("reading", p, 0.3, coords={"p": p})
    model = bg.Model(
        {"e": reading - p * bg.normal("scale", 1, 1e-3), "other": bg.normal("z", 0, 1)}
    )
    table = bg.budget(model, "e", by="input", k=2)
    assert list(table) == ["reading", "scale"] and list(table.index) == ["e[0]", "e[1]", "e[2]"]
    np.testing.assert_allclose(table, [[0.3, 0], [0.3, 0.1], [0.3, 0.4]])
    assert lines(table)[4] == "e[400 kPa] 0.00 0.30 0.40 0.50 ∞ 2 1.0"
    assert "reading[400 kPa]" in repr(bg.budget(model, "e[2]", sampled=False))
    with pytest.raises(bg.BayesGumError, match='give by="input"'):
        bg.budget(model, "e")


@pytest.mark.parametrize("size", [5, 3000])  # The second has a sparse Jacobian.
def test_the_points_of_a_normalised_spectrum_match_their_closed_form(size):
    x = bg.normal("x", np.ones(size), 0.1) * bg.normal("gain", 2, 0.1)
    table = bg.budget(x / x.mean() + bg.normal("dark", 0, 0.2), by="input")
    expected = [0.1 * math.sqrt(1 - 1 / size), 0, 0.2]
    np.testing.assert_allclose(table, np.tile(expected, (size, 1)), atol=1e-12)
    assert "No contribution at first order from gain." in lines(table)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.floats(-3, 3), min_size=3, max_size=3), st.floats(-0.9, 0.9))
def test_every_grouping_adds_up_to_the_variance_of_a_linear_model(c, r):
    a, b = bg.normal("a", 0, 1, source="s"), bg.rectangular("b", value=0, u=1)
    y = c[0] * a + c[1] * b + c[2] * bg.readings("x", [1, 3], source="s")
    model = bg.Model({"y": y}, correlations={(a, b): r})
    variance = np.dot(c, c) + 2 * r * c[0] * c[1]
    for by in ("input", "source", "type"):
        table = bg.budget(model, by=by, sampled=False)
        assert (table["contribution"] ** 2).sum() == pytest.approx(variance, abs=1e-12)


def test_the_budget_of_a_result_follows_its_options():
    a, b, x = bg.normal("a", 0, 2), bg.normal("b", 0, 1), bg.student_t("x", 0, 1, 4)
    second = bg.budget(quiet(bg.gum, a * b + bg.normal("c", 0, 1), order=2), sampled=False)
    assert second["share"].to_dict() == pytest.approx(
        {"a": 0, "b": 0, "c": 0.2, "higher-order terms": 0.8}
    )
    assert second.attrs["u"] == pytest.approx(math.sqrt(5))
    moments = bg.budget(bg.gum(3 * x, moments=True), sampled=False)
    assert moments.loc["x", ["u", "sensitivity"]].tolist() == pytest.approx([math.sqrt(2), 3])
    sampled = bg.budget(bg.monte_carlo(3 * b, trials=20_000, seed=1), sampled=False)
    assert lines(sampled)[-1] == "This budget is of first order. The u from Monte Carlo is 3.0."


def test_a_budget_says_when_its_closing_rows_cannot_be_trusted_or_found():
    x = bg.normal("x", 0, 1)
    assert "[nonlinear]" in repr(bg.budget(x**2 + bg.normal("b", 0, 0.1), sampled=False))
    text = repr(bg.budget(np.hypot(x, bg.normal("b", 0, 1)), trials=64))
    assert "There is no u_c: the derivative" in text and "effective dof" not in text


def test_a_notebook_shows_it_rounded_with_its_text_escaped():
    table = bg.budget(bg.normal("<b>x", 1 / 3, 0.0123), sampled=False)
    html = table._repr_html_()
    assert "&lt;b&gt;x" in html and "<b>x" not in html and ">0.333<" in html and ">u_c<" in html
    del table["share"]
    assert "u_c" not in table._repr_html_()


@pytest.mark.parametrize("options", [{"by": "lab"}, {"k": 0}, {"p": 95}, {"sampled": "no"}])
def test_a_bad_option_is_named(options):
    with pytest.raises(bg.BayesGumError, match=f"{next(iter(options))}"):
        bg.budget(weight(), **options)


def test_the_command_prints_budgets_as_text_and_json(capsys):
    run = ["run", str(problems.EXAMPLES / "gauge_block.toml"), "--method", "gum", "--budget"]
    assert main(run) == 0
    assert "Budget of dl, with contributions in nm" in capsys.readouterr().out
    assert main([*run, "--json", "--k", "3"]) == 0
    found = json.loads(capsys.readouterr().out)["budgets"]["dl"]
    assert found["rows"]["l_s"]["contribution"] == pytest.approx(25)
    assert found["rows"]["l_s"]["divisor"] == 3 and found["U"] == pytest.approx(3 * found["u"])
