"""Examples that the sources describe without figures, against closed forms; and convolutions."""

import math

import numpy as np
from scipy import integrate, optimize, stats

import bayesgum as bg
from published.runs import correlation, gum
from support import problems
from support.checks import Check, figures, quiet


def compare(result, names, values, covariance, places, label=""):
    """Check each value and u, and the correlation of the first element with the last."""
    u = np.sqrt(np.diag(covariance))
    for name, value, own in zip(names, values, u, strict=True):
        yield from figures(result, name, f"{value:.{places}f} {own:.{places}f}", label)
    yield correlation(result, names[0], names[-1], f"{covariance[0, -1] / u[0] / u[-1]:.6f}", label)


def half_width(characteristic):
    """Invert the characteristic function of a symmetric sum of u = 1, for its 95 % half-width."""
    t = np.linspace(0, 300, 60_001)
    values = characteristic(t)

    def held(x):
        return 2 / math.pi * integrate.simpson(x * np.sinc(t * x / math.pi) * values, x=t)

    return optimize.brentq(lambda x: held(x) - 0.95, 1, 3)


def single_inputs():
    """NPL examples 2, 3 and 23 to 26: the intervals of one input, against their closed forms. We
    chose the numbers.
    """
    flat = bg.rectangular("x", -1, 1)
    yield from figures(bg.convolution(flat), "y", "0.00000 0.57735 -0.95000 0.95000")
    yield from figures(gum(flat), "y", "0.00000 0.57735 -1.13159 1.13159")
    yield from figures(bg.convolution(bg.normal("x", 0, 1)), "y", "- - -1.9600 1.9600", "normal, ")
    # With the estimate 0.3 between the limits 0 and 1, the density is a truncated exponential.
    rate = optimize.brentq(lambda k: 1 / k - 1 / math.expm1(k) - 0.3, 0.1, 50)
    exact = stats.truncexpon(rate, scale=1 / rate)
    expected = " ".join(f"{x:.4f}" for x in (0.3, exact.std(), *exact.interval(0.95)))
    result = bg.convolution(bg.max_entropy("x", 0, 1, 0.3))
    yield from figures(result, "y", expected, "maximum entropy, ")


def linear_sums():
    """NPL 9.1 and JCGM 101, 9.2: sums by convolution, and the validation of the GUM result."""
    pair = bg.rectangular("a", 0, 1) + bg.rectangular("b", 0, 10)
    yield from figures(bg.convolution(pair), "y", "5.50 2.90 0.71 10.29")
    wide = math.sqrt(3) * np.array([1, 1, 1, 10])
    for label, x, end in [
        ("normal, ", bg.normal("x", 0, 1, shape=4), "3.9199"),
        ("rectangular, ", bg.rectangular("x", -wide[0], wide[0], shape=4), "3.8794"),
        ("one dominant, ", bg.rectangular("x", -wide, wide), "17.016"),
    ]:
        yield from figures(bg.convolution(x.sum()), "y", f"- - -{end} {end}", label)
        is_valid = bg.validate(bg.Model({"y": x.sum()}), seed=1).passed
        yield Check(f"{label}validated", "no" if "dominant" in label else "yes", is_valid)


def caliper():
    """NPL 5.2.2: a vernier caliper, with the inputs of EA-4/02 S10, in µm."""
    widths = np.array([0.8, 3.45, 25, 50])
    result = bg.convolution(100 + bg.rectangular("x", -widths, widths).sum())
    yield from figures(result, "y", "100.0 32.3")
    yield Check("k for 95 %", "1.83", result["y"].expanded().k)


def block_calibrator():
    """NPL 5.2.2: a temperature block calibrator, against its characteristic function. We chose the
    inputs, in mK.
    """
    widths, normal = np.array([30, 40, 50, 50, 100, 250]), 18
    result = bg.convolution(bg.normal("t", 0, normal) + bg.rectangular("x", -widths, widths).sum())
    u = math.sqrt(normal**2 + widths @ widths / 3)
    k = half_width(
        lambda t: (
            np.exp(-((normal / u * t) ** 2) / 2)
            * np.sinc(np.outer(widths / u / math.pi, t)).prod(axis=0)
        )
    )
    yield from figures(result, "y", f"- {u:.6f}")
    yield Check("k for 95 %", f"{k:.4f}", result["y"].expanded().k)


def string():
    """NPL 4.3, example 6: a piece of string, against the moments of its terms. We chose them, in
    mm, with a χ² distribution for the bending of the tape.
    """
    lengths = [5017, 5019, 5015, 5018, 5016, 5017]
    tape = bg.normal("calibration", 0, 2.5) - 0.5 * bg.from_scipy("bending", stats.chi2(2))
    process = bg.rectangular("ends", -2, 2) + bg.resolution("scale", 1)
    length = bg.readings("read", lengths) + tape + bg.rectangular("slack", 0, 10) + process
    type_a, type_b = np.var(lengths, ddof=1) / 6, 2.5**2 + 1 + (10**2 + 4**2 + 1) / 12
    yield from figures(gum(length), "y", f"5021.000000 {math.sqrt(type_a + type_b):.6f}")
    whole = math.sqrt(type_a * 5 / 3 + type_b)  # The variance of a t with 5 degrees of freedom.
    yield from figures(bg.convolution(length), "y", f"5021.000000 {whole:.6f}")


def steel_rule():
    """NPL 4.4: two lengths by one steel rule, modelled both ways, against equation 4.5. We chose
    0.3 mm for the rule and 0.1 mm for the operator.
    """
    L, rule = bg.unknown("L", shape=2), bg.normal("rule", 0, 0.3)
    statistical = problems.observed(bg.observe(L + rule, [100.2, 99.9], u=0.1), y=L[0] - L[1])
    lengths = bg.multivariate_normal(["a", "b"], [100.2, 99.9], 0.09 + 0.01 * np.eye(2))
    for label, model in [
        ("statistical, ", statistical),
        ("input-output, ", lengths["a"] - lengths["b"]),
    ]:
        yield from figures(gum(model), "y", f"0.3000000 {0.1 * math.sqrt(2):.7f}", label)


def pressure_balance():
    """NPL examples 16 and 17, and JCGM 102, 6.3.2: pressures in Pa from a pressure balance, against
    JCGM's formula 8 with derivatives by hand. We chose the inputs.
    """
    names = ["A", "lam", "alpha", "rho_a", "rho_w", "g"]
    x = np.array([9.8e-6, 8e-13, 9e-6, 1.2, 7900, 9.8118])
    u = np.array([1e-10, 1e-13, 5e-7, 0.01, 50, 1e-5])
    loads, warmth = np.array([10.0, 50, 100]), np.array([0.5, 0.8, 1.1])
    A, lam, alpha, rho_a, rho_w, g = map(bg.normal, names, x, u)
    M, dT = bg.normal("M", loads, 2e-6 * loads), bg.normal("dT", warmth, 0.1)
    force = M * (1 - rho_a / rho_w) * g
    p = bg.solve(lambda p: A * p * (1 + lam * p) * (1 + alpha * dT) - force, start=1e7)
    result = gum({"p": p})

    A, lam, alpha, rho_a, rho_w, g = x
    heat, force = 1 + alpha * warmth, loads * (1 - rho_a / rho_w) * g
    plain = force / A / heat
    p = 2 * plain / (1 + np.sqrt(1 + 4 * lam * plain))
    weight = loads * g / rho_w
    common = [force / A, A * p**2 * heat, force * warmth / heat, weight, -weight * rho_a / rho_w]
    C_x = np.hstack(
        [
            np.transpose([*common, -force / g]),
            np.diag(-force / loads),
            np.diag(force * alpha / heat),
        ]
    )
    C = -C_x / (A * heat * (1 + 2 * lam * p))[:, None]
    parts = C * np.concatenate([u, 2e-6 * loads, [0.1] * 3])
    yield from compare(result, ["p[0]", "p[1]", "p[2]"], p, parts @ parts.T, 3)


def as_real(derivatives):
    """Restate complex derivatives for the real and imaginary parts (JCGM 102, annex A)."""
    return np.block([[derivatives.real, -derivatives.imag], [derivatives.imag, derivatives.real]])


def reflectometer():
    """NPL examples 18 to 20, and JCGM 102, 6.2.2, 6.3.2 and 6.4: two reflection coefficients,
    explicit and implicit, against annex A. We chose the inputs.
    """
    x = np.array([0.95 + 0.1j, 0.02 - 0.01j, 0.05 + 0.03j, 0.3 + 0.4j, -0.6 + 0.1j])
    u = np.array([0.004, 0.002, 0.003, 0.001, 0.001])
    (a, b, c), W = map(bg.normal, "abc", x, u), bg.normal("W", x[3:], 0.001)
    explicit = (a * W + b) / (c * W + 1)
    implicit = bg.solve(lambda G: G * (c * W + 1) - (a * W + b), start=x[3:])

    (a, b, c), W = x[:3], x[3:]
    G = (a * W + b) / (c * W + 1)
    numerators = np.column_stack([W, [1, 1], -G * W, np.diag(a - c * G)])
    parts = as_real(numerators / (c * W + 1)[:, None]) * np.tile(u, 2)
    names = ["G.real[0]", "G.real[1]", "G.imag[0]", "G.imag[1]"]
    for label, y in [("explicit, ", explicit), ("implicit, ", implicit)]:
        yield from compare(gum({"G": y}), names, [*G.real, *G.imag], parts @ parts.T, 8, label)


def reflectometer_calibration():
    """NPL example 21, and JCGM 102, 6.3.2: a reflectometer's coefficients from a short, an open and
    a load, against formula 8. We chose the inputs.
    """
    standards, read = np.array([-1, 1, 0.01j]), np.array([-0.98 - 0.13j, 0.93 + 0.06j, 0.02 + 0j])
    G, W = bg.normal("G", standards, 0.003), bg.normal("W", read, 0.001)
    y = bg.solve(lambda y: G * (y[2] * W + 1) - (y[0] * W + y[1]), start=[1 + 0j, 0, 0])

    C_y = np.column_stack([-read, -np.ones(3), standards * read])
    a, _, c = abc = np.linalg.solve(C_y, -standards)
    C_x = np.hstack([np.diag(0.003 * (c * read + 1)), np.diag(0.001 * (c * standards - a))])
    parts = as_real(np.linalg.solve(C_y, C_x))
    names = [f"abc.{part}[{i}]" for part in ("real", "imag") for i in range(3)]
    yield from compare(gum({"abc": y}), names, [*abc.real, *abc.imag], parts @ parts.T, 8)


def mass_standards():
    """JCGM 102, 6.2.2: a set of mass standards in two stages, against formula 6. We chose the
    design of 500, 500, 200, 200 and 100 g, and the deviations in mg.
    """
    design = np.array(
        [
            [1, 1, 0, 0, 0],
            [1, 0, 1, 1, 1],
            [1, -1, 0, 0, 0],
            [1, 0, -1, -1, -1],
            [0, 1, -1, -1, -1],
            [0, 0, 1, -1, 0],
            [0, 0, 1, 0, -2],
        ]
    )
    against_kilogram = np.array([1, 1, 0, 0, 0, 0, 0])
    read = np.array([0.31, 0.12, -0.08, 0.10, 0.21, 0.03, 0.05])
    volumes = np.array([0.4, 0.3, 0.1, 0.2, 0.1, 0, 0.05])
    reference, sensitivity = bg.normal("m_R", 0.05, 0.02), bg.normal("m_S", 1, 0.002)
    air = bg.normal("air", -0.03, 0.002)
    in_vacuo = against_kilogram * reference + sensitivity * bg.normal("delta", read, 0.01)
    first = gum({"X": in_vacuo + volumes * air})
    m = bg.unknown("m", shape=5)
    second = problems.observed(
        bg.observe(design @ m, first["X"].value, cov=first.covariance().values)
    )

    shared = np.column_stack([0.02 * against_kilogram, 0.002 * read, 0.002 * volumes])
    weights = np.linalg.inv(shared @ shared.T + 0.01**2 * np.eye(7))
    U_y = np.linalg.inv(design.T @ weights @ design)
    y = U_y @ design.T @ weights @ (0.05 * against_kilogram + read - 0.03 * volumes)
    yield from compare(gum(second), [f"m[{i}]" for i in range(5)], y, U_y, 7)


def rice():
    """JCGM 102, annex C: a magnitude has the Rice distribution."""
    radius = np.hypot(bg.normal("x1", 0.01, 0.01), bg.normal("x2", 0, 0.01))
    exact = stats.rice(1, scale=0.01)
    expected = " ".join(f"{x:.6f}" for x in (exact.mean(), exact.std(), *exact.interval(0.95)))
    yield from figures(bg.monte_carlo(radius, trials=200_000, seed=1), "y", expected)


def decay_estimator():
    """Forbes (2012), 5.2: the decay's estimator at its true values, against a ratio of normals."""
    truth = {"a1": 1, "a2": 1, "a3": math.exp(-1)}
    runs = 10_000
    table = quiet(bg.characterise, problems.decay(), truth, runs=runs, seed=1)
    yield Check("mean of a1", "1.013", table.loc["a1", "mean"], table.loc["a1", "mean_error"])
    steps = -np.diff(np.exp(-np.arange(3)))
    for column, q in {"low": 0.025, "median": 0.5, "high": 0.975}.items():
        # The estimate of a3 is below t if (y2 − y3) − t (y1 − y2), which is normal, is negative.
        t = table.loc["a3", column]
        below = stats.norm.cdf((t * steps[0] - steps[1]) / 0.025 / math.hypot(t, 1 + t, 1))
        error = math.sqrt(q * (1 - q) / runs)
        yield Check(f"probability below the {column} of a3", f"{q:.4f}", below, error)


def two_densities():
    """Cox and others (2011): deciding between two densities of greatest entropy, against the
    densities that the data follow. We chose them, and a prior probability of 0.02 for doping.
    """
    levels = (np.arange(4000) + 0.5) / 4000
    clean, doped = stats.norm(30.5, 2), stats.skewnorm(2, 34, 3)
    fitted = [bg.compact(group.ppf(levels), "max_entropy") for group in (clean, doped)]
    for x, verdict in [(33, "no"), (35, "no"), (37, "yes")]:
        odds = 0.02 / 0.98 * fitted[1].density(x) / fitted[0].density(x)
        exact = 0.02 / 0.98 * doped.pdf(x) / clean.pdf(x)
        yield Check(
            f"probability of doping at {x}", f"{exact / (1 + exact):.1f}", odds / (1 + odds)
        )
        yield Check(f"more likely doped than not at {x}", verdict, bool(odds > 1))


CASES = [
    single_inputs,
    linear_sums,
    caliper,
    block_calibrator,
    string,
    steel_rule,
    pressure_balance,
    reflectometer,
    reflectometer_calibration,
    mass_standards,
    rice,
    decay_estimator,
    two_densities,
]
