"""Formats such as .2u. The expected texts are those that uncertainties 3.2.3 prints."""

import pytest

from bayesgum.errors import BayesGumError
from bayesgum.summaries.format_spec import format_by_spec


@pytest.mark.parametrize(
    ("value", "u", "specification", "expected"),
    [
        (12.3456, 0.0234, ".2u", "12.346+/-0.023"),
        (12.3456, 0.0234, "10.2u", "    12.346+/-     0.023"),
        (12.3456, 0.0234, "+.1uS", "+12.35(2)"),
        (20.0, 1.0, ".2uS", "20.0(1.0)"),
        (1234567.8, 4321.0, ".2u", "(1.2346+/-0.0043)e+06"),
        (1234567.8, 4321.0, ",.2uf", "1,234,568+/-4,321"),
        (1.23e-9, 3.6e-12, "P", "(1.230±0.004)×10⁻⁹"),
        (1.23e-9, 3.6e-12, ".2uL", r"\left(1.2300 \pm 0.0036\right) \times 10^{-9}"),
        (9.9996, 0.0097, "u", "10.000+/-0.010"),
        (0.0123, 0.0005, ".1u%", "(1.23+/-0.05)%"),
        (100.0213, 0.0291, ".3f", "100.021+/-0.029"),
        (3.14159, 0.0, ".2u", "3.14159+/-0"),
    ],
)
def test_formats_match_the_package_uncertainties(value, u, specification, expected):
    assert format_by_spec(value, u, specification) == expected


def test_an_unknown_format_is_refused():
    with pytest.raises(BayesGumError, match="Write .2u"):
        format_by_spec(1.0, 0.1, "2d")
