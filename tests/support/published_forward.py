"""Published results of forward propagation. Each function yields the checks of one source."""

import math

import numpy as np
from scipy import stats

import bayesgum as bg
from support import problems
from support.checks import Check, by_batches, figures, quiet

TRIALS = 10**6


def gum(model, **options):
    return quiet(bg.gum, model, **options)


def sampled(model, **options):
    return quiet(bg.monte_carlo, model, trials=TRIALS, seed=1, **options)


def correlation(result, a, b, published, label="", trials=math.inf):
    if result.method == "gum":
        return Check(f"{label}GUM r({a}, {b})", published, float(result.correlation().loc[a, b]))
    r, error = by_batches(
        lambda x, y: np.corrcoef(x, y)[0, 1], result[a].samples, result[b].samples
    )
    return Check(
        f"{label}Monte Carlo r({a}, {b})", published, r, error * math.sqrt(1 + TRIALS / trials)
    )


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


def fourier():
    """NPL 9.9: Fourier coefficients, against the closed forms. We chose N = 7 and σ = 0.1."""
    theta = 2 * np.pi * np.arange(7) / 7

    def basis(angle):
        return np.column_stack(
            [np.ones_like(angle), *(f(k * angle) for k in (1, 2, 3) for f in (np.cos, np.sin))]
        )

    Y = np.linalg.solve(basis(theta), bg.normal("x", np.sin(theta), 0.1))
    result = gum(bg.Model({"Y": Y, "h": (basis(np.array([0.4])) @ Y)[0]}))
    yield from figures(result, "Y[0]", f"0.0000000 {0.1 / 7**0.5:.7f}")
    yield from figures(result, "Y[2]", f"1.0000000 {0.1 * (2 / 7) ** 0.5:.7f}")
    yield from figures(result, "h", f"{math.sin(0.4):.7f} 0.1000000")
    yield correlation(result, "Y[1]", "Y[2]", "0.0000000")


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
        yield from figures(sampled(model), "loss", by_sampling, label, trials=1e6, kind="shortest")


def normalisation():
    """NPL 9.12: amount fractions that sum to one, against equations 9.24 and 9.25. We chose the
    data.
    """
    x, u = np.array([0.88, 0.07, 0.04]), np.array([0.006, 0.003, 0.002])
    free = bg.unknown("free", shape=2)
    y = np.concatenate([free, np.stack([1 - free.sum()])])
    fitted = gum(problems.observed(bg.observe(y, x, u=u), y=y))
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


def coverage_factors():
    """JCGM 102, tables 1 and 2, and 6.5.4: coverage factors."""
    for m, k_p, k_q in [
        (1, "1.96", "1.96"),
        (2, "2.45", "2.24"),
        (3, "2.80", "2.39"),
        (10, "4.28", "2.81"),
        (50, "8.22", "3.29"),
    ]:
        result = gum(bg.Model({"y": bg.normal("x", 0, 1, shape=m)}))
        yield Check(f"ellipsoid of {m}", k_p, result.region().k)
        yield Check(f"rectangle of {m}", k_q, result.region(kind="rectangle").k)
    pairs = bg.joint_readings(
        dict(zip("ab", np.random.default_rng(0).normal(size=(2, 12)), strict=True))
    )
    yield Check(
        "F for 12 pairs, from k", "4.10", gum(bg.Model(pairs)).region().k ** 2 * 10 / (2 * 11)
    )


def additive(u, third):
    common = (
        bg.normal("X3", 0, u)
        if third == "normal"
        else bg.rectangular("X3", value=0, half_width=u * 3**0.5)
    )
    return common, bg.normal("X", 0, 1, shape=2)


def region_areas():
    """JCGM 102, 7.7: the areas of coverage regions."""
    common, own = additive(1.9**0.5, "rectangular")
    model = bg.Model({"Y": own * 0.1**0.5 + common})
    yield Check("Gaussian ellipse", "11.8", gum(model).region().volume)
    rectangle = gum(model).region(kind="rectangle")
    yield Check(
        "Gaussian rectangle, with k rounded as there",
        "40.1",
        rectangle.volume * (2.24 / rectangle.k) ** 2,
    )
    result = sampled(model)
    # A 100 by 100 mesh has cells of 0.006, and about 25 of them are in doubt along its edge.
    yield Check(
        "smallest region, by mesh",
        "9.4",
        result.region(kind="smallest", smoothed=False).volume,
        0.03,
    )
    yield Check("smallest region, smoothed", "9.4", result.region(kind="smallest").volume, 0.03)


def additive_model():
    """JCGM 102, 9.2, tables 3 to 5: an additive model, with the verdicts of its validation."""
    for case, u, third, u_y, r, k_p, k_q, verdict in [
        (1, 1, "normal", "1.414", "0.500", "2.45", "2.21", "yes"),
        (2, 1, "rectangular", "1.414", "0.500", "2.38", "2.15", "no"),
        (3, 3, "rectangular", "3.162", "0.900", "2.28", "1.87", "no"),
    ]:
        common, own = additive(u, third)
        model, label = bg.Model({"Y1": own[0] + common, "Y2": own[1] + common}), f"case {case}, "
        for result in (gum(model), sampled(model)):
            yield from figures(result, "Y1", f"0.000 {u_y}", label)
            yield correlation(result, "Y1", "Y2", r, label)
        # The radius has a density of 0.12 or more at its 95 % point.
        error = math.sqrt(0.95 * 0.05 / TRIALS) / 0.12
        yield Check(label + "Monte Carlo k_p", k_p, result.region().k, error)
        yield Check(label + "Monte Carlo k_q", k_q, result.region(kind="rectangle").k, error)
        yield Check(label + "validated", verdict, bg.validate(model, seed=1).passed)


def polar_form():
    """JCGM 102, 9.3, tables 6 and 7: from Cartesian to polar form."""
    for x1, r, magnitude, phase, r_y in [
        ("0.001", 0, "0.013 0.007", "0.000 1.744", "0.000"),
        ("0.010", 0, "0.015 0.008", "0.000 1.118", "0.000"),
        ("0.100", 0, "0.101 0.010", "0.000 0.101", "0.000"),
        ("0.001", 0.9, "0.012 0.008", "-0.556 1.599", "-0.070"),
        ("0.010", 0.9, "0.015 0.008", "-0.343 0.903", "0.352"),
        ("0.100", 0.9, "0.101 0.010", "-0.009 0.102", "0.882"),
    ]:
        a, b = bg.normal("X1", float(x1), 0.01), bg.normal("X2", 0, 0.01)
        model = bg.Model(
            {"R": np.abs(a + 1j * b), "theta": np.angle(a + 1j * b)}, correlations={(a, b): r}
        )
        label, first, result = f"x1 = {x1}, r = {r}, ", gum(model), sampled(model)
        yield from figures(first, "R", f"{x1} 0.010", label) + figures(
            first, "theta", f"0.000 {0.01 / float(x1):.3f}", label
        )
        yield correlation(first, "R", "theta", f"{r:.3f}", label)
        yield from figures(result, "R", magnitude, label) + figures(
            result, "theta", phase, label, trials=1e7
        )
        yield correlation(result, "R", "theta", r_y, label, trials=1e7)


def impedance():
    """JCGM 102, 9.4, table 11: resistance and reactance. With 3 degrees of freedom a sampled u
    converges slowly, so Monte Carlo is judged by its values and its interval."""
    V, current = [5.007, 4.994, 5.005, 4.990, 4.999], [19.663, 19.639, 19.640, 19.685, 19.678]
    five = {"V": V, "I": current, "phi": [1.0456, 1.0438, 1.0468, 1.0428, 1.0433]}
    x = bg.joint_readings(
        {name: [*five[name], np.mean(five[name])] for name in five}, unit=["V", "mA", "rad"]
    )
    Z = (x["V"] / x["I"]).to("ohm")
    model = bg.Model({"R": Z * np.cos(x["phi"]), "X": Z * np.sin(x["phi"]), "Z": Z})
    for label, result, u in [
        ("", gum(model), "0.058 0.241 0.193"),
        ("by moments, ", gum(model, moments=True), "0.130 0.540 0.431"),
    ]:
        for name, value, spread in zip(
            "RXZ", ("127.732", "219.847", "254.260"), u.split(), strict=True
        ):
            yield from figures(result, name, f"{value} {spread}", label)
        yield from (
            correlation(result, *pair, r, label)
            for pair, r in {"RX": "-0.588", "RZ": "-0.485", "XZ": "0.99251"}.items()
        )
    result = sampled(model)
    yield from figures(result, "R", "127.732", trials=1e6) + figures(
        result, "X", "219.847", trials=1e6
    )
    yield from figures(result, "Z", "254.260 - 253.468 255.053", trials=8e6)


def resistance_thermometer():
    """JCGM 102, 9.5, tables 15 and 16: ten temperatures from an implicit model, from its model
    file.
    """
    result = gum(problems.example("thermometer"))
    values = [
        "0.0100",
        "3.8491",
        "7.6928",
        "11.5410",
        "15.3938",
        "20.0232",
        "23.1131",
        "26.9797",
        "30.8509",
        "20.0232",
    ]
    for j, (value, u) in enumerate(
        zip(values, ["18", "27", "40", "46", "47", "45", "46", "60", "89", "45"], strict=True)
    ):
        yield from figures(result, f"theta[{j}]", f"{value} 0.00{u}")
    for j, r in enumerate(
        ["0.054", "0.580", "0.691", "0.766", "0.847", "0.918", "0.841", "0.549", "0.264"]
    ):
        yield correlation(result, f"theta[{j}]", "theta[9]", r)
    yield from (
        correlation(result, "theta[1]", "theta[8]", "-0.358"),
        correlation(result, "theta[0]", "theta[1]", "0.252"),
    )


def conformity():
    """JCGM 106: probabilities of conformity, and global risks."""
    found = bg.risks(bg.normal("R", 1500, 0.12), 0.04, (1499.8, 1500.2), (1499.82, 1500.18))
    yield Check("resistors conforming", "0.904419", found.conforming)
    yield Check("consumer's risk", "0.009878", found.consumer)
    yield Check("producer's risk", "0.069027", found.producer)
    for label, value, u, limits, expected in [
        ("diode", -5.47, 0.05, (None, -5.40), "0.919243"),
        ("oil", 13.6, 1.8, (12.5, 16.3), "0.662630"),
    ]:
        model = bg.Model({"y": bg.normal("x", value, u)}, limits={"y": limits})
        for method, result in {"GUM": gum(model), "Monte Carlo": sampled(model)}.items():
            answer = bg.conformity(result)
            yield Check(f"{label}, {method}", expected, answer.probability, answer.error)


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
    coverage_factors,
    region_areas,
    additive_model,
    polar_form,
    impedance,
    resistance_thermometer,
    conformity,
]
