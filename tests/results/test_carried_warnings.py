"""Whatever is made from a result keeps its warnings."""

import numpy as np
import pytest

import bayesgum as bg
from support.checks import codes, quiet


def test_risks_and_regions_keep_the_warnings_of_their_result():
    x = bg.normal("x", 1, 1)
    result = quiet(bg.gum, bg.Model({"y": x**2}))
    for arguments in ((result["y"], 0.1), (x, result["y"])):
        with pytest.warns(bg.BayesGumWarning, match="These risks may be wrong.*nonlinear"):
            assert codes(bg.risks(*arguments, (0, 3))) == {"nonlinear"}
    assert codes(result.region()) == {"nonlinear"}
    assert codes(quiet(bg.risks, bg.from_samples("s", [1, 2, 3]), 0.1, (0, 3))) == {"few_samples"}
    assert not bg.risks(bg.gum(bg.Model({"y": x}))["y"], 0.1, (0, 3)).warnings


def test_conformity_repeats_any_warning_about_the_distribution():
    result = quiet(bg.gum, bg.Model(observations=bg.observe(bg.unknown("m"), [1, 2, 3], u=0.01)))
    with pytest.warns(bg.BayesGumWarning, match="poor_fit"):
        bg.conformity(result, {"m": (0, 2)})


def test_a_compact_form_keeps_them_through_its_text():
    model = bg.Model({"y": np.sqrt(bg.normal("x", 2, 1))})
    result = quiet(bg.monte_carlo, model, trials=2000, seed=1, on_invalid="drop")
    with pytest.warns(bg.BayesGumWarning, match="invalid_trials"):
        text = bg.compact(result["y"]).to_json()
    assert "invalid_trials" in codes(quiet(bg.gum, bg.Model({"z": bg.from_compact("y", text)})))


def test_a_later_stage_repeats_what_it_cannot_detect():
    x = bg.normal("x", 1, 1, id="shared")
    linearised = quiet(bg.gum, bg.Model({"y": bg.external(np.square, x)})).as_inputs()["y"]
    fit = bg.Model(observations=bg.observe(bg.unknown("c", low=0), 1, u=1))
    for y in (linearised, linearised + x, quiet(bg.gum, fit).as_inputs()["c"]):
        assert codes(quiet(bg.gum, bg.Model({"z": y}))) == {"earlier_stage"}
