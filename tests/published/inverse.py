"""Reference results for observation equations. Each function yields the checks of one problem."""

import math

import numpy as np
from scipy import stats

import bayesgum as bg
from support import problems
from support.checks import Check, by_batches, figures, grid_moments, midpoints, quiet


def posterior(model, sampler):
    result = quiet(bg.posterior, model, sampler=sampler, seed=1)
    assert result.diagnostics.converged, result.diagnostics
    return result


def decay(sampler):
    """Forbes (2012), section 5: exponential decay, against quadrature."""
    table = {
        0.025: (
            "1.0235 0.0921 0.877 1.236",
            "0.9749 0.0920 0.758 1.116",
            "0.3816 0.0711 0.251 0.530",
        ),
        0.04: (
            "1.0697 0.1811 0.821 1.551",
            "0.9259 0.1830 0.431 1.163",
            "0.4036 0.1166 0.193 0.653",
        ),
    }
    for u, rows in table.items():
        result = posterior(problems.decay(u), sampler)
        for name, row in zip(("a1", "a2", "a3"), rows, strict=True):
            yield from figures(result, name, row, f"u = {u}, ")
        if u == 0.025 and sampler == "auto":
            yield Check("acceptance rate", "0.91", result.diagnostics.acceptance_rate, 0.002)
    result = quiet(bg.monte_carlo, problems.decay(), trials=200_000, seed=1)
    for name, median in {"a1": "1.0030", "a2": "0.9988", "a3": "0.3679"}.items():
        yield Check(
            f"Monte Carlo {name}: median", median, *by_batches(np.median, result[name].samples)
        )


def gain(sampler):
    """A signal behind an uncertain gain: the posterior is not the Supplement 1 distribution."""
    yield from figures(posterior(problems.example("gain"), sampler), "a", "12.14 3.82")
    yield from figures(
        bg.monte_carlo(problems.example("gain"), trials=10**6, seed=1), "a", "10.99 3.56"
    )


def mass(sampler):
    """The mass calibration of NPL 9.10, as an observation of the mass difference."""
    yield from figures(
        result := posterior(problems.example("mass_observed"), sampler), "dm", "1.2340 0.0755"
    )
    if sampler == "auto":
        yield Check("acceptance rate", "1.000", result.diagnostics.acceptance_rate)


def detection_limit(sampler):
    """A concentration that cannot be negative, read as 1 with u = 1."""
    yield from figures(
        result := posterior(problems.example("detection_limit"), sampler), "c", "1.2876 0.7935"
    )
    ends = by_batches(lambda x: np.quantile(x, 0.95), result["c"].samples)
    yield Check(
        "posterior c: shortest high", "2.727", result["c"].interval(kind="shortest")[1], ends[1]
    )


def two_roots(sampler):
    """A square observed as 4: two peaks. NUTS cannot pass between them, and must say so."""
    if sampler == "nuts":
        result = quiet(bg.posterior, problems.two_roots(), sampler=sampler, seed=1)
        yield Check("converged", "no", result.diagnostics.converged)
        return
    yield from figures(result := posterior(problems.two_roots(), sampler), "a", "0.000 1.999")
    yield Check(
        "probability of the positive root",
        "0.500",
        *by_batches(lambda x: np.mean(x > 0), result["a"].samples),
    )


def large_offset(sampler):
    """NIST StRD MCMC 01: eleven readings near 10⁸."""
    result = posterior(problems.repeated(1e8 + np.array([0.2] + [0.1, 0.3] * 5)), sampler)
    yield from figures(result, "mu", "100000000.200000 0.033710 100000000.132819 100000000.267181")
    yield from figures(result, "sigma", "0.108372 0.027486")


def eight_schools(sampler):
    """Eight schools (Rubin, 1981): a hierarchy, against quadrature."""
    result = posterior(problems.example("eight_schools"), sampler)
    for name, row in {"mu": "4.397 3.318", "tau": "3.598 3.220", "theta[0]": "6.212 5.593"}.items():
        yield from figures(result, name, row)


def pcb28(sampler):
    """PCB 28 (NIST Consensus Builder, which publishes 33.6 and 0.79), against quadrature."""
    yield from figures(
        result := posterior(problems.example("pcb28"), sampler), "mu", "33.612 0.794 32.04 35.21"
    )
    yield Check("posterior tau: median", "1.54", *by_batches(np.median, result["tau"].samples))


def pcb28_by_moments(sampler):
    """PCB 28 by the procedure of DerSimonian and Laird, from two weighted means."""
    x = [34.30, 32.90, 34.53, 32.42, 31.90, 35.80]
    u = np.array([1.03, 0.69, 0.83, 0.29, 0.40, 0.38])

    def weighted_mean(u):
        return quiet(bg.gum, bg.Model(observations=[bg.observe(bg.unknown("mu"), x, u=u)]))

    q, w = weighted_mean(u).fit.chi_squared, u**-2
    tau = math.sqrt((q - 5) / (w.sum() - (w**2).sum() / w.sum()))
    yield Check("Cochran's Q", "68.2154", q)
    yield Check("tau", "1.7114", tau)
    yield from figures(weighted_mean(np.hypot(u, tau)), "mu", "33.60043 0.74500")


def hubble_constant(sampler):
    """The Hubble constant from 22 results, with Laplace effects (Possolo and Meija 2022)."""
    values = "72.5 67.8 69.32 74.03 67.4 70.3 73.3 69.8 73.5 70.3 76.8 74.2 73.9 75.8 67.6 67.4 "
    values += "71.8 73.5 73.2 72.1 69.8 73.3"
    u = "2.2 1.3 1.42 1.42 6.1 5.15 1.75 1.9 1.4 1.35 2.6 2.85 3 5.05 4.25 1 3.59 5.3 1.3 2 1.7 1.4"
    values, u = (np.array(text.split(), dtype=float) for text in (values, u))
    result = posterior(bg.consensus(values, u, effects="laplace"), sampler)
    yield from figures(result, "mu", "71.692 0.660")
    yield Check("posterior tau: median", "2.03", *by_batches(np.median, result["tau"].samples))


def cadmium(sampler):
    """Eurachem A5: cadmium, in two stages as published, in one fit, and as a posterior."""
    first = bg.gum(bg.calibration(problems.CADMIUM_X, problems.CADMIUM_Y))
    yield from figures(first, "b0", "0.0087 0.0029") + figures(first, "b1", "0.2410 0.0050")
    line, new = (
        first.as_inputs(),
        bg.student_t("y0", 0.0714, first["sigma"].value / math.sqrt(2), 13),
    )
    second = bg.gum(bg.Model({"x0": (new - line["b0"]) / line["b1"]}))
    yield from figures(second, "x0", "0.260166 0.017845", "two stages, ")
    yield from figures(
        result := bg.gum(problems.example("cadmium")), "x0", "0.260166 0.017197", "one fit, "
    )
    yield Check("one fit, degrees of freedom", "14.000", result["x0"].dof)
    yield from figures(
        posterior(problems.example("cadmium"), sampler), "x0", "0.25994 0.01861 0.2226 0.2965"
    )


def thermometer(sampler):
    """GUM H.3: a thermometer's line. Its posterior is the t with the same scales."""
    fitted, result = bg.gum(model := problems.thermometer_line()), posterior(model, sampler)
    for name, row in {
        "y1": "-0.171204 0.002878",
        "y2": "0.0021827 0.0006679",
        "b30": "-0.149377 0.004139",
    }.items():
        yield from figures(fitted, name, row)
        t = stats.t(9, *map(float, row.split()))
        yield from figures(
            result, name, " ".join(f"{x:.6f}" for x in (t.mean(), t.std(), *t.interval(0.95)))
        )
    yield Check("GUM r(y1, y2)", "-0.930", float(fitted.correlation().loc["y1", "y2"]))
    yield Check("GUM degrees of freedom", "9.000", fitted["b30"].dof)


def errors_in_both_variables(sampler):
    """ISO/TS 28037: a line with errors in both variables. The posterior is against quadrature."""
    fitted = bg.gum(model := problems.errors_in_both())
    yield from figures(fitted, "a", "0.5788 0.4764") + figures(fitted, "b", "2.1597 0.1355")
    yield Check("GUM χ²", "2.743", fitted.fit.chi_squared)
    data = zip(
        [1.2, 1.9, 2.9, 4.0, 4.7, 5.9],
        model.observations[0].values,
        [0.2] * 3 + [0.4] * 3,
        strict=True,
    )
    exact = grid_moments(
        lambda a, b: sum(stats.norm.logpdf(y, a + b * x, np.hypot(u, 0.2 * b)) for x, y, u in data),
        midpoints(-4, 5, 400),
        midpoints(1, 3.6, 400),
    )
    result = posterior(model, sampler)
    for name, (value, u) in zip("ab", exact, strict=True):
        yield from figures(result, name, f"{value:.5f} {u:.5f}")


CASES = [
    decay,
    gain,
    mass,
    detection_limit,
    two_roots,
    large_offset,
    eight_schools,
    pcb28,
    pcb28_by_moments,
    hubble_constant,
    cadmium,
    thermometer,
    errors_in_both_variables,
]
