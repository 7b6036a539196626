import math

import numpy as np
import pytest

import bayesgum as bg
from support.checks import Z


def sensitivities(y):
    return bg.budget(bg.Model({"y": y}), trials=1024)["nonlinear_sensitivity"].tolist()


@pytest.mark.parametrize("size", [1, 1e-200, 1e200])
@pytest.mark.parametrize("values", [[1, 2], [1, 2, 4], [1, 2, 4, 3]])
def test_a_linear_model_has_its_own_coefficients_as_nonlinear_sensitivities(values, size):
    x, b = bg.readings("x", [size * value for value in values]), bg.normal("b", 0, size)
    assert sensitivities(x - 3 * b) == pytest.approx([1, -3])


def test_the_far_tail_of_three_readings_does_not_decide_their_sensitivity():
    assert sensitivities(bg.readings("x", [10, 10.1, 9.9]) ** 2) == pytest.approx([20], rel=1e-3)


def test_a_symmetric_response_has_the_size_of_npl_appendix_d():
    assert sensitivities(-(bg.normal("x", 0, 1) ** 2)) == pytest.approx([math.sqrt(2)], rel=0.05)


def test_a_point_samples_only_its_own_elements_and_the_others_count_for_nothing():
    # 12,000 elements are more than Sobol points have dimensions for.
    x, g = bg.rectangular("x", value=np.arange(12_000.0), u=2), bg.normal("g", 0, 1)
    table = bg.budget(bg.Model({"y": x * g}), "y[2]", trials=2048)
    # The variance is 2² + 2², of which the first part is g's alone and the second an interaction.
    for name, exact in {"g": [0.5, 1], "x[2]": [0, 0.5]}.items():
        row = table.loc[name]
        assert abs(row[["sobol_first", "sobol_total"]] - exact).max() < Z * row["sobol_error"]
    assert len(table) == 12_001 and not table["sobol_total"].drop(["g", "x[2]"]).any()


def test_a_subtotal_has_the_indices_of_all_its_inputs_together():
    a, b = bg.normal("a", 0, 1, source="room"), bg.normal("b", 0, 2, source="room")
    table = bg.budget(a * b + bg.normal("c", 0, 1, shape=4).sum(), by="source", trials=4096)
    assert table["share"].to_dict() == {"room": 0, "c": 1}
    for column in ("sobol_first", "sobol_total"):
        assert (abs(table[column] - 0.5) < Z * table["sobol_error"]).all()
