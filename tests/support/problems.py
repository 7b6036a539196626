"""The reference problems, stated through the Python API."""

from pathlib import Path

import numpy as np

import bayesgum as bg

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"

CADMIUM_X = np.repeat([0.1, 0.3, 0.5, 0.7, 0.9], 3)
CADMIUM_Y = np.array([28, 29, 29, 84, 83, 81, 135, 131, 133, 180, 181, 183, 215, 230, 216]) / 1000
CADMIUM_NEW = [0.0712, 0.0716]
THERMOMETER_T = np.array(
    [21.521, 22.012, 22.512, 23.003, 23.507, 23.999, 24.513, 25.002, 25.503, 26.010, 26.511]
)
THERMOMETER_B = -np.array([171, 169, 166, 159, 164, 165, 156, 157, 159, 161, 160]) / 1000
LINE_X = np.array([0.5, 1.0, 1.5, 2.0, 2.5, 3.0])
LINE_Y = np.array([1.047, 2.012, 3.095, 4.061, 5.118, 6.073])
# NIST StRD Misra1a (Misra, 1978).
MISRA_X = np.array(
    [
        77.6,
        114.9,
        141.1,
        190.8,
        239.9,
        289.0,
        332.8,
        378.4,
        434.8,
        477.3,
        536.8,
        593.1,
        689.1,
        760.0,
    ]
)
MISRA_Y = np.array(
    [
        10.07,
        14.73,
        17.94,
        23.93,
        29.61,
        35.18,
        40.02,
        44.82,
        50.76,
        55.05,
        61.01,
        66.40,
        75.47,
        81.78,
    ]
)


def example(name):
    return bg.load_model(EXAMPLES / f"{name}.toml")


def observed(*observations, **outputs):
    return bg.Model(outputs, observations=observations)


def mass():
    m_R, dm_R = bg.normal("m_R", 100_000, 0.050), bg.normal("dm_R", 1.234, 0.020)
    rho_a = bg.rectangular("rho_a", 1.1, 1.3)
    rho_W, rho_R = bg.rectangular("rho_W", 7000, 9000), bg.rectangular("rho_R", 7950, 8050)
    return bg.Model({"dm": (m_R + dm_R) * (1 + (rho_a - 1.2) * (1 / rho_W - 1 / rho_R)) - 100_000})


def decay(u=0.025):
    a1, a2 = bg.unknown("a1", start=1, low=0), bg.unknown("a2", start=1, low=0)
    a3, t = bg.unknown("a3", start=0.4, low=0, high=1), np.arange(3)
    return observed(bg.observe(a1 * a3**t + a2, 1 + np.exp(-t), u=u))


def two_roots(low=-3, high=3):
    return observed(bg.observe(bg.rectangular("a", low, high, prior=True) ** 2, 4, u=0.2))


def repeated(values):
    return observed(bg.observe(bg.unknown("mu"), values, u=bg.unknown_scale("sigma")))


def line(x=LINE_X, y=LINE_Y):
    return observed(
        bg.observe(bg.unknown("a") + bg.unknown("b") * x, y, u=bg.unknown_scale("sigma"))
    )


def thermometer_line():
    y1, y2, t = bg.unknown("y1"), bg.unknown("y2"), THERMOMETER_T
    return observed(
        bg.observe(y1 + y2 * (t - 20), THERMOMETER_B, u=bg.unknown_scale("s")), b30=y1 + 10 * y2
    )


def errors_in_both():
    x = bg.normal("x", [1.2, 1.9, 2.9, 4.0, 4.7, 5.9], 0.2)
    y, u = [3.4, 4.4, 7.2, 8.5, 10.8, 13.5], [0.2] * 3 + [0.4] * 3
    return observed(bg.observe(bg.unknown("a") + bg.unknown("b") * x, y, u=u))


def misra1a():
    b1, b2 = bg.unknown("b1", start=250), bg.unknown("b2", start=5e-4)
    return observed(
        bg.observe(b1 * (1 - np.exp(-b2 * MISRA_X)), MISRA_Y, u=bg.unknown_scale("sigma"))
    )


def comparison_loss(x1, r):
    a, b = bg.normal("x1", x1, 0.005), bg.normal("x2", 0, 0.005)
    return bg.Model({"loss": 1e6 * (a**2 + b**2)}, correlations={(a, b): r})


def logarithm():
    return bg.Model({"y": np.log(bg.rectangular("x", 0.1, 1.1))})
