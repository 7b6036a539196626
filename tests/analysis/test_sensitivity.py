import math

import pytest

import bayesgum as bg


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
