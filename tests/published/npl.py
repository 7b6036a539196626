"""Worked examples of the NPL guide. Each function yields the checks of one."""

import math

import numpy as np
from scipy import stats

import bayesgum as bg
from published.runs import correlation, gum, sampled
from support import problems
from support.checks import Check, by_batches, figures


def square():
    """NPL 7.3: the square of a Gaussian. The GUM interval is corrected from a misprint."""
    model = bg.Model({"y": bg.normal("x", 1.2, 0.5) ** 2})
    yield from figures(gum(model), "y", "1.44 1.20 -0.91 3.79")
    yield from figures(sampled(model), "y", "1.691 1.252 0.056 4.758", trials=8e6)


def inexact_limits():
    """NPL 4.8.4: inexact limits, independent (printed there as 0.625) and moving together."""
    x = bg.rectangular("x", bg.rectangular("a", -1.5, -0.5), bg.rectangular("b", 0.5, 1.5))
    result = sampled(
        bg.Model({"independent": x, "together": bg.curvilinear_trapezoid("c", -1, 1, 0.5)})
    )
    yield from figures(result, "independent", "- 0.6236")
    yield from figures(result, "together", "- 0.6009")


def summation():
    """NPL 9.1, table 9.1: the sum of two rectangular quantities."""
    model = bg.Model({"y": bg.rectangular("a", 0, 1) + bg.rectangular("b", 0, 10)})
    yield from figures(gum(model), "y", "5.50 2.90 -0.19 11.19")
    yield from figures(sampled(model), "y", "5.50 2.90 0.71 10.29")


def logarithm():
    """NPL 9.2, table 9.2: a logarithm."""
    yield from figures(gum(problems.logarithm()), "y", "-0.511 0.481 -1.454 0.432")
    yield from figures(
        sampled(problems.logarithm()), "y", "-0.665 0.606 -1.897 0.095", kind="shortest"
    )


def channel_flow():
    """NPL 9.3: flow in a channel, with an implicit stage. We chose u as 0.2 % of each input."""
    B, p, h, b, L = (
        bg.normal(n, x, 0.002 * x) for n, x in zip("BphbL", (2, 0.25, 1, 1, 3), strict=True)
    )
    C_v = bg.solve(
        lambda c: 4 * b**2 * h**2 * c**2 - 27 * B**2 * (h + p) ** 2 * (c ** (2 / 3) - 1), 1
    )
    Q = (
        (2 / 3) ** 1.5
        * 9.812**0.5
        * C_v
        * (1 - 0.006 * L / b)
        * (1 - 0.003 * L / h) ** 1.5
        * b
        * h**1.5
    )
    cubic = np.roots([4, 0, -27 * 6.25, 27 * 6.25])
    yield from figures(
        gum(bg.Model({"C_v": C_v})), "C_v", f"{np.sort(cubic)[1] ** 1.5:.9f}", "root of the cubic, "
    )
    yield Check("validated at two digits", "yes", bg.validate(bg.Model({"Q": Q}), seed=1).passed)


def graded_resistors():
    """NPL 9.4, table 9.3: graded resistors in series."""
    table = {
        1: ("0.91 1.09", "0.87 1.13"),
        3: ("2.78 3.22", "2.77 3.23"),
        6: ("5.69 6.31", "5.68 6.32"),
    }
    table |= {10: ("9.58 10.42", "9.58 10.42"), 20: ("19.41 20.59", "19.41 20.59")}
    upper = stats.truncnorm(1.25, 2.5, 0, 0.04).ppf((np.arange(10**5) + 0.5) / 10**5)
    for count, (by_sampling, by_gum) in table.items():
        model = bg.Model(
            {"R": bg.from_samples("r", 1 + np.append(upper, -upper), shape=count).sum()}
        )
        yield from figures(gum(model), "R", f"- - {by_gum}", f"{count} resistors, ")
        yield from figures(
            sampled(model), "R", f"- - {by_sampling}", f"{count} resistors, ", trials=1e5
        )


def multimeter():
    """NPL 9.5: a digital multimeter."""
    yield from figures(
        sampled(problems.example("multimeter")), "E_X", "0.100 0.02958 0.0494 0.1506"
    )


def triangle():
    """NPL 9.6: a right-angled triangle with a common offset, against equations 9.7. We chose the
    readings.
    """
    H, theta, offset = bg.unknown("H", 5), bg.unknown("theta", 0.9), bg.unknown("offset", 0)
    readings = {"a": [3.11, 3.09, 3.10], "b": [4.08, 4.12], "h": [5.09, 5.12, 5.09, 5.10]}
    sides = H * np.cos(theta), H * np.sin(theta), H
    observations = [
        bg.observe(s + offset, x, u=0.02) for s, x in zip(sides, readings.values(), strict=True)
    ]
    result = gum(problems.observed(*observations, A=sides[0]))
    # With the means 3.1, 4.1 and 5.1, the offset is v1 + v2 - v3 - sqrt(2 (v3 - v1)(v3 - v2)).
    u = 0.02 * math.sqrt(1.5**2 / 3 + 2**2 / 2 + 2.5**2 / 4)
    yield from figures(result, "offset", f"0.1000000 {u:.7f}")
    yield from figures(result, "A", "3.0000000")


def detection_limit():
    """NPL 9.7: the limit of detection."""
    model = bg.Model({"y": np.maximum(bg.normal("x", 1, 1), 0)})
    yield from figures(gum(model), "y", "1.0 1.0 -1.0 3.0")
    yield from figures(sampled(model), "y", "1.083 0.866 0.000 2.645", kind="shortest", trials=8e6)


def constrained_line():
    """NPL 9.8: a slope that cannot be negative, against the censored normal. We chose u = 3."""
    t, length = np.arange(-2.0, 3), bg.normal("length", [23, 24, 26, 27, 28], 3)
    result = sampled(bg.Model({"slope": np.maximum(t @ length / (t @ t), 0)}))
    free = stats.norm(1.3, 3 / math.sqrt(10))
    yield from figures(
        result, "slope", f"{free.expect(lb=0):.5f} - 0.00000 {free.ppf(0.95):.5f}", kind="shortest"
    )
    share, error = by_batches(lambda x: np.mean(x == 0), result["slope"].samples)
    yield Check("probability of a zero slope", f"{free.cdf(0):.5f}", share, error)
    line = bg.unknown("a") + bg.unknown("slope", low=0) * (t + 20)
    model = problems.observed(bg.observe(line, [23, 24, 26, 27, 28], u=3))
    result = bg.monte_carlo(model, trials=200_000, seed=1, constrained=True)
    yield from figures(result, "slope", "1.337 - 0.00 3.16", "constrained fit, ")
    yield from figures(result, "slope", "- - 0.00 2.86", "constrained fit, ", kind="shortest")
    share, error = by_batches(lambda x: np.mean(x == 0), result["slope"].samples)
    yield Check("constrained fit, probability of a zero slope", "0.085", share, error)


def fourier():
    """NPL 9.9: Fourier coefficients, against the closed forms. We chose N = 7 and σ = 0.1."""
    theta = 2 * np.pi * np.arange(7) / 7

    def basis(angle):
        return np.column_stack(
            [np.ones_like(angle), *(f(k * angle) for k in (1, 2, 3) for f in (np.cos, np.sin))]
        )

    Y = np.linalg.solve(basis(theta), x := bg.normal("x", np.sin(theta), 0.1))
    result = gum(bg.Model({"Y": Y, "h": (basis(np.array([0.4])) @ Y)[0]}))
    yield from figures(result, "Y[0]", f"0.0000000 {0.1 / 7**0.5:.7f}")
    yield from figures(result, "Y[2]", f"1.0000000 {0.1 * (2 / 7) ** 0.5:.7f}")
    yield from figures(result, "h", f"{math.sin(0.4):.7f} 0.1000000")
    yield correlation(result, "Y[1]", "Y[2]", "0.0000000")
    z = np.fft.rfft(x, norm="forward")
    result = gum(bg.Model({"a0": z.real[0], "a": 2 * z.real[1:], "b": -2 * z.imag[1:]}))
    yield from figures(result, "a0", f"0.0000000 {0.1 / 7**0.5:.7f}", "by the FFT, ")
    yield from figures(result, "a[2]", f"0.0000000 {0.1 * (2 / 7) ** 0.5:.7f}", "by the FFT, ")
    yield from figures(result, "b[0]", f"1.0000000 {0.1 * (2 / 7) ** 0.5:.7f}", "by the FFT, ")
    yield correlation(result, "a[0]", "b[0]", "0.0000000")


def mass():
    """NPL 9.10, table 9.5: mass calibration, from its model file."""
    model = problems.example("mass")
    yield from figures(gum(model), "dm", "1.2340 0.0539 1.128 1.340")
    yield from figures(gum(model, order=2), "dm", "1.2340 0.0750 1.087 1.381", "second order, ")
    yield from figures(result := sampled(model), "dm", "1.2340 0.0755 1.0845 1.3835", trials=8e6)
    yield from figures(result, "dm", "- - 1.0831 1.3822", trials=0.72e6, kind="shortest")
    yield Check(
        "first order validated at one digit", "no", bg.validate(model, digits=1, seed=1).passed
    )
    yield Check(
        "second order validated at one digit",
        "yes",
        bg.validate(model, digits=1, order=2, seed=1).passed,
    )


def comparison_loss():
    """NPL 9.11, tables 9.7 to 9.10: comparison loss, in parts per million."""
    for x1, r, first, second, by_sampling in [
        (0, 0, "0 0 0 0", "0 50 -98 98", "50 50 0 150"),
        (0.01, 0, "100 100 -96 296", "100 112 -119 319", "150 112 0 366"),
        (0.05, 0, "2500 500 1520 3480", "2500 502 1515 3485", "2550 502 1597 3551"),
        (0, 0.9, "0 0 0 0", "- 67", "50 67 0 185"),
        (0.01, 0.9, "100 100 -96 296", "- 121", "150 121 13 397"),
        (0.05, 0.9, "2500 500 1520 3480", "- 505", "2550 505 1627 3559"),
    ]:
        model, label = problems.comparison_loss(x1, r), f"x1 = {x1}, r = {r}, "
        yield from figures(gum(model), "loss", first, label)
        yield from figures(gum(model, order=2), "loss", second, label + "second order, ")
        expectation = gum(model, order=2)["loss"].expectation
        yield Check(f"{label}second order, expectation", by_sampling.split()[0], expectation)
        yield from figures(sampled(model), "loss", by_sampling, label, trials=1e6, kind="shortest")


def normalisation():
    """NPL 9.12: amount fractions that sum to one, against equations 9.24 and 9.25. We chose the
    data.
    """
    x, u = np.array([0.88, 0.07, 0.04]), np.array([0.006, 0.003, 0.002])
    y = bg.unknown("y", shape=3)
    fitted = gum(problems.observed(bg.observe(y, x, u=u), bg.observe(y.sum(), 1, u=0)))
    w, X = u**2, bg.normal("x", x, u)
    explicit = gum(bg.Model({"y": X + w / w.sum() * (1 - X.sum())}))
    for i in range(3):
        expected = f"{x[i] + w[i] / w.sum() * 0.01:.8f} {math.sqrt(w[i] - w[i] ** 2 / w.sum()):.8f}"
        yield from figures(fitted, f"y[{i}]", expected, "fitted, ")
        yield from figures(explicit, f"y[{i}]", expected, "explicit, ")


def quadrature():
    """NPL 9.13: the trapezoidal rule, against the closed form. We chose t² at 21 points with u =
    0.01.
    """
    x = bg.normal("x", np.linspace(0, 2, 21) ** 2, 0.01)
    result = gum(bg.Model({"area": 0.1 * np.sum(x[1:] + x[:-1]) / 2}))
    yield from figures(
        result, "area", f"{8 / 3 + 2 * 0.01 / 6:.8f} {2 * math.sqrt(19.5) / 20 * 0.01:.8f}"
    )


def reference_data():
    """NPL 9.14: a fit with uncertain reference data, against closed forms. We chose the data."""
    d, n, u_d, u_n = (
        np.array([2.1, 4.9, 9.2]),
        np.array([1.0, 4.0, 8.0]),
        0.1,
        np.array([0.1, 0.2, 0.4]),
    )
    model = problems.observed(bg.observe(bg.unknown("B") + bg.normal("N", n, u_n), d, u=u_d))
    weights = 1 / (u_d**2 + u_n**2)
    yield from figures(
        gum(model),
        "B",
        f"{np.average(d - n, weights=weights):.8f} {weights.sum() ** -0.5:.8f}",
        "9.28, ",
    )
    held = f"{np.mean(d - n):.8f} {math.sqrt((1 / weights).sum()) / 3:.8f}"
    yield from figures(gum(model, adjust=False), "B", held, "9.29, ")
    yield from figures(sampled(model, adjust=False), "B", held, "9.29, ")


def gauge_block():
    """NPL 9.15, table 9.11: a gauge block, at 99 %."""
    result = gum(model := problems.example("gauge_block"))
    yield from figures(result, "dl", "838 31.8")
    yield Check("GUM degrees of freedom, truncated", "16", math.floor(result["dl"].dof))
    yield Check("GUM half-width", "92.8", np.ptp(result["dl"].interval(0.99)) / 2)
    yield from figures(sampled(model, p=0.99), "dl", "838 35.8 744.4 931.5", p=0.99, trials=8e6)


CASES = [
    square,
    inexact_limits,
    summation,
    logarithm,
    channel_flow,
    graded_resistors,
    multimeter,
    triangle,
    detection_limit,
    constrained_line,
    fourier,
    mass,
    comparison_loss,
    normalisation,
    quadrature,
    reference_data,
    gauge_block,
]
