"""Worked examples of JCGM 102 and 106. Each function yields the checks of one."""

import math

import numpy as np

import bayesgum as bg
from published.runs import TRIALS, correlation, gum, sampled
from support import problems
from support.checks import Check, figures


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
    coverage_factors,
    region_areas,
    additive_model,
    polar_form,
    impedance,
    resistance_thermometer,
    conformity,
]
