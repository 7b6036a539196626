"""The command's text, JSON, report and exit status must give one and the same advice."""

import json
import re

import pytest

import bayesgum as bg
from bayesgum.cli import main
from support.checks import codes, quiet
from support.problems import EXAMPLES


@pytest.fixture
def run(capsys, tmp_path):
    def run(model, *options):
        """Run a model file, or the sum of some inputs, and return the status and all output."""
        if isinstance(model, list):
            inputs = "\n".join(f"x{i} = {{ distribution = {x} }}" for i, x in enumerate(model))
            total = " + ".join(f"x{i}" for i in range(len(model)))
            model = tmp_path / "sum.toml"
            model.write_text(f'[inputs]\n{inputs}\n[equations]\ny = "{total}"\n')
        status = main(["run", str(model), "--seed", "1", *map(str, options)])
        return status, *capsys.readouterr()

    return run


def normal(u):
    return f'"normal", value = 0, u = {u}'


def rectangular(half_width):
    return f'"rectangular", value = 0, half_width = {half_width}'


def readings(*values):
    return f'"readings", values = {list(values)}'


def test_three_readings_give_status_0_a_stable_interval_and_one_piece_of_advice(run, tmp_path):
    budget, page = [readings(1.0, 1.1, 1.2), normal(0.196)], tmp_path / "r.html"
    status, output, errors = run(budget, "--report", page)
    report = re.sub(r"<[^>]*>", "", page.read_text(encoding="utf-8"))
    advice = "Quote the interval from Monte Carlo: the u of y does not exist"
    assert status == 0 and output.startswith(advice) and advice in report and "y lies in" in report
    for text in (output + errors, report):
        assert not re.search("do not use|not stabilised|Report the result", text, re.IGNORECASE)
    data = json.loads(run(budget, "--json")[1])
    assert data["advice"].startswith(advice) and data["validation"]["advice"].startswith(advice)
    assert data["lead"] == "monte_carlo" and data["validation"]["digits_held"] == 0


def test_a_result_that_must_not_be_used_is_recommended_nowhere(run, monkeypatch):
    monkeypatch.setattr("bayesgum.methods.monte_carlo.adaptive._MAX_TRIALS", 200_000)
    for options in ([], ["--json"]):
        status, output, errors = run(
            [readings(1.0, 1.1, 1.2), normal(0.1)], "--digits", 4, *options
        )
        assert status == 3 and "Do not use this result" in output
        assert not re.search("Quote|Report the", output + errors)


def test_monte_carlo_at_its_cap_does_not_spoil_a_posterior_that_converged(run, monkeypatch):
    monkeypatch.setattr("bayesgum.methods.monte_carlo.adaptive._MAX_OPERATIONS", 1)
    status, output, _ = run(EXAMPLES / "detection_limit.toml", "--digits", 3)
    assert "NOT STABILISED" in output and "Report the result from the posterior." in output
    assert status == 0


def test_the_gauge_block_holds_at_one_digit(run):
    """NPL table 9.11: the half-widths are 92.8 nm and 93.5 nm."""
    data = json.loads(run(EXAMPLES / "gauge_block.toml", "--json", "--digits", 1)[1])
    assert data["validation"]["passed"] and data["validation"]["digits_held"] == 1


def test_equal_readings_need_no_warning_once_their_resolution_is_added():
    x, step = bg.readings("x", [1.0] * 4, unit="V"), bg.rectangular("d", -5, 5, unit="mV")
    gain, other = bg.normal("g", 1, 0.01), bg.rectangular("e", 1, 2, unit="mV")
    for method in (bg.gum, lambda model: bg.monte_carlo(model, trials=1000, seed=1)):
        assert not codes(method(bg.Model({"y": gain * (x - other + step)})))
        for outputs in ({"y": gain * x}, {"y": x + other}, {"y": gain * x, "z": step}):
            assert codes(quiet(method, bg.Model(outputs))) == {"identical_readings"}


#: The inputs of published budgets that are plain sums, and their u.
BUDGETS = {
    "EA-4/02 S2": ([normal(22.5), normal(25 / 3**0.5), *map(rectangular, (15, 10, 10))], 29.26),
    "EA-4/02 S7": (
        [
            readings(30.033, 30.058, 30.018, 30.052),
            *map(normal, (0.0025, 0.019788, 0.002, 0.002)),
            *map(rectangular, (0.002, 0.003, 0.0005, 0.0005)),
        ],
        0.0222,
    ),
    "EA-4/02 S10": (list(map(rectangular, (0.8, 3.45, 25, 50))), 32.3),
    "JCGM 101, 9.2.2": ([normal(1)] * 4, 2),
    "JCGM 101, 9.2.3": ([rectangular(3**0.5)] * 4, 2),
    "JCGM 101, 9.2.4": ([rectangular(3**0.5)] * 3 + [rectangular(300**0.5)], 103**0.5),
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", BUDGETS)
def test_published_budgets_give_status_0_and_no_warning(name, seed, run):
    inputs, u = BUDGETS[name]
    status, output, errors = run(inputs, "--json", "--seed", seed)
    assert (status, errors) == (0, "")
    assert json.loads(output)["results"]["gum"]["quantities"]["y"]["u"] == pytest.approx(
        u, rel=5e-3
    )


def test_the_points_of_a_certificate_are_also_judged_one_at_a_time():
    def advise(points):
        return bg.validate(bg.Model({"e": points}), seed=1).advice

    # At 95 %, a rectangular interval is 0.315 u shorter at each end than a normal one.
    flat = advise(bg.rectangular("x", value=0, u=[3, 3, 0] * 2) + bg.normal("z", 0, 1.1, shape=6))
    assert "the intervals of 4 of 6 differ (e[0], e[1], e[3] and 1 more)" in flat
    assert "may be used" not in flat
    # A common normal effect makes each point normal, but leaves their differences rectangular.
    common = advise(bg.normal("gain", 0, 1.1) + bg.resolution("digit", 1, shape=12))
    assert "the coverage factor differs" in common and "the intervals of all 12 hold" in common
    assert "Point by point, the GUM intervals may be used" in common
