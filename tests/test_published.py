"""Every figure on docs/verification.md."""

import pytest

from published import certificates, illustrations, inverse, jcgm, npl


def assert_all_hold(checks):
    checks = list(checks)
    assert checks
    assert [check for check in checks if not check.holds] == []


@pytest.mark.parametrize(
    "case", [*npl.CASES, *jcgm.CASES, *certificates.CASES, *illustrations.CASES]
)
def test_forward_propagation_matches_its_source(case):
    assert_all_hold(case())


@pytest.mark.parametrize("sampler", ["auto", pytest.param("nuts", marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", inverse.CASES)
def test_observation_equation_matches_its_reference(case, sampler):
    assert_all_hold(case(sampler))
