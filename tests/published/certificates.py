"""Budgets and decisions of calibration laboratories. Each function yields the checks of one."""

import math

import bayesgum as bg
from published.runs import TRIALS, gum, sampled
from support.checks import Check, figures


def sum_of_rectangular(*half_widths):
    return sum(bg.rectangular(f"r{i}", value=0, half_width=a) for i, a in enumerate(half_widths))


def weight():
    """EA-4/02 S2: a 10 kg weight, in mg."""
    difference = bg.readings("dm", [10, 30, 20], pooled_s=25)
    m = bg.certificate("m_s", 5, U=45, k=2) + difference + sum_of_rectangular(15, 10, 10)
    result = gum(bg.Model({"m": m}))
    yield from figures(result, "m", "25 29.26")
    yield Check("GUM U at k = 2", "58.5", result["m"].expanded(k=2).U)


def attenuator():
    """EA-4/02 S7: a step attenuator, in dB."""
    measured = bg.readings("L_s", [30.033, 30.058, 30.018, 30.052])
    normal = bg.certificate("dL_s", 0.003, U=0.005, k=2)
    normal += bg.normal("dL", 0, [0.019788, 0.002, 0.002]).sum()
    shown = bg.resolution("dL_i", 0.001, shape=2).sum()
    result = gum(bg.Model({"L": measured + normal + shown + sum_of_rectangular(0.002, 0.003)}))
    yield from figures(result, "L", "30.043 0.0222")


def calliper():
    """EA-4/02 S10: a vernier calliper, in µm. Two rectangular inputs dominate, so k is below 2."""
    model = bg.Model({"E": 100 + bg.resolution("dl", 50) + sum_of_rectangular(0.8, 3.45, 50)})
    yield from figures(gum(model), "E", "100 32.3")
    # The density of |E − 100|/u is 0.3 at its 95 % point.
    error = math.sqrt(0.95 * 0.05 / TRIALS) / 0.3
    yield Check("Monte Carlo k", "1.83", sampled(model)["E"].expanded().k, error)


def end_gauge():
    """GUM H.1: an end gauge, in nm, with degrees of freedom on its type B inputs."""
    l_s = bg.certificate("l_s", "50.000623 mm", U="0.075 um", k=3, dof=18, unit="nm")
    d = bg.normal("d", [215, 0, 0], [5.8, 3.9, 6.7], dof=[24, 5, 8], unit="nm").sum()
    alpha_s = bg.rectangular("alpha_s", value=11.5e-6, half_width=2e-6)
    theta = bg.normal("theta", -0.1, 0.2) + bg.arcsine("Delta", -0.5, 0.5)
    d_alpha = bg.rectangular("d_alpha", -1e-6, 1e-6, dof=50)
    d_theta = bg.rectangular("d_theta", -0.05, 0.05, dof=2)
    result = gum(bg.Model({"l": l_s + d - l_s * (d_alpha * theta + alpha_s * d_theta)}))
    yield from figures(result, "l", "50000838 31.66")
    yield Check("GUM degrees of freedom", "16.75", result["l"].dof)


def guard_bands():
    """ILAC G8: the risk of a result at the acceptance limit, for a guard band of r U."""

    def decide(value, r):
        result = gum(bg.Model({"y": bg.normal("x", value, 0.1)}))
        return bg.decide(result, {"y": (None, 10)}, rule="guarded", r=r)

    for r, risk in [(0, "50.000"), (0.83, "4.846"), (1, "2.275"), (1.5, "0.135")]:
        found = decide(decide(9, r).acceptance[1], r)
        yield Check(f"r = {r}: nonconforming, in %", risk, 100 * (1 - found.probability))
        yield Check(f"r = {r}: accepted", "yes", found.verdict == "pass")


def compliance():
    """Eurachem's guide to compliance, B1: 16.1 with u = 0.1, against 16 to 18 at 95 %."""
    result = gum(bg.Model({"w": bg.normal("x", 16.1, 0.1)}))
    found = bg.decide(result, {"w": (16, 18)}, rule="probability")
    yield Check("low acceptance limit", "16.16449", found.acceptance[0])
    yield Check("high acceptance limit", "17.83551", found.acceptance[1])
    yield Check("accepted", "no", found.verdict == "pass")


CASES = [weight, attenuator, calliper, end_gauge, guard_bands, compliance]
