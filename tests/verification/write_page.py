"""`make verification`: write the page that sets published and computed figures side by side."""

import sys
from decimal import Decimal
from pathlib import Path

sys.path[:1] = [str(Path(__file__).parents[1]), str(Path(__file__).parents[2])]

HEAD = """# Verification

`make verification` writes this page, and the tests assert every row of it: {held} of {count} hold.
The tolerance is half a unit in the last published digit, plus 4.5 Monte Carlo standard errors.
Those are capped by the number of draws, so that an overstated error cannot pass a wrong figure.
Where a source gives few digits, a misprint or no inputs, the reference is a closed form, quadrature
or an independent run of 8 million draws. Intervals are 95 % unless a heading says otherwise.
Posteriors are by the default sampler; `make test-slow` repeats each with NUTS.

"NPL" is NPL Report DEM-ES-011 (Cox and Harris, 2006). "Forbes" is his *Approaches to evaluating
measurement uncertainty* (2012).

## Further checks in the tests

- NIST StRD, nonlinear: `gum` on all 27 sets from the near start and at least 24 from the far one,
  values to 6 digits and u to 4 (Lanczos1's u aside). A failure is an error, never a wrong answer.
- NIST StRD, linear: `gum` on all 11 sets to 5 digits; `posterior` on Norris, Pontius and Longley
  against the exact t.
- NIST StRD, univariate: `readings` on every set.
- Simulation-based calibration of each sampler on three models. A chain without the Jacobian fails.
- Every distribution's draws, density, quantiles and moments, against SciPy.

The StRD files are not in the repository. Those tests look for them in `../shared/strd`, and are
skipped without them.
"""


def row(check):
    if isinstance(check.computed, bool):
        computed, tolerance = ("yes" if check.computed else "no"), ""
    else:
        places = max(1 - Decimal(check.published).as_tuple().exponent, 0)
        computed, tolerance = f"{check.computed:z.{places}f}", f"{check.tolerance:.1g}"
    cells = check.label, check.published, computed, tolerance + " **MISSED**" * (not check.holds)
    return f"| {' | '.join(cells)} |"


def page():
    from published import certificates, illustrations, inverse, jcgm, npl

    found = {
        case: list(case())
        for case in [*npl.CASES, *jcgm.CASES, *certificates.CASES, *illustrations.CASES]
    }
    found.update({case: list(case("auto")) for case in inverse.CASES})
    checks = [check for own in found.values() for check in own]
    parts = [HEAD.format(held=sum(bool(check.holds) for check in checks), count=len(checks))]
    for case, own in found.items():
        title, _, remark = " ".join(case.__doc__.split()).rstrip(".").partition(". ")
        parts += [f"## {title}\n", *[f"{remark}.\n"] * bool(remark)]
        parts += [
            "| Figure | Reference | Computed | Tolerance |\n|---|---|---|---|",
            *map(row, own),
            "",
        ]
    return "\n".join(parts)


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(page(), encoding="utf-8")
