"""One result of each kind. Run alone, this wrote the frozen files of the current format."""

import sys
from pathlib import Path

import numpy as np

import bayesgum as bg
from support import problems
from support.checks import quiet


def everything():
    """A model with each kind of node that a file can hold."""
    from scipy import stats

    joint = bg.joint_readings(
        {
            "V": [5.007, 4.994, 5.005, 4.990, 4.999, 5.001, 4.996],
            "I": [19.66, 19.64, 19.64, 19.68, 19.67, 19.65, 19.66],
        },
        unit={"V": "V", "I": "mA"},
    )
    a, b = (
        bg.rectangular("a", 1, 2, description="a ratio", source="log, page 3"),
        bg.from_scipy("b", stats.weibull_min(9)),
    )
    outputs = {
        "R": (joint["V"] / joint["I"]).to("ohm"),
        "G": a + 1j * b,
        "w": bg.solve(lambda y: y * np.exp(y) - a * np.array([1, 2]), 1),
    }
    return bg.Model(
        outputs, correlations={(a, b): 0.3}, title="Every kind", limits={"R": (254, None)}
    )


def recorded_readings():
    """Each way of recording a reading, and each kind of correlation between readings."""
    mu, rho = bg.normal("mu", 5, 2, prior=True), bg.beta("rho", 2, 2)
    t = bg.constant([0.0, 1, 2], "s", name="t").m_as("s")
    observations = [
        bg.observe(mu, ["<4", "5.2", ">6"], noise="lognormal", log_sd=0.3, truncated=(1, 20)),
        bg.observe(mu, [5.0, np.nan, 5.5], u=0.4, resolution=0.5, missing="drop"),
        bg.observe(mu + 0.1 * t, [5.1, 5.4, 5.6], u=0.5, autocorrelation=rho),
        bg.observe(mu, [4.8, 5.3], cov=np.eye(2) + rho),
        bg.observe(rho, 3, noise="binomial", trials=7),
        bg.likelihood(-abs(mu - 5)),
    ]
    return bg.Model(observations=observations)


def spectrum():
    """Labels, sparse components, correlated vectors, and degrees of freedom on a rectangle."""
    coords = {"wavelength": bg.constant(np.linspace(400, 700, 600), "nm")}
    signal, dark = (bg.normal(name, x, 0.1, coords=coords) for name, x in [("s", 9), ("d", 1)])
    gain = bg.rectangular("gain", value=2, u="1 %", dof=8)
    return bg.Model({"y": gain * (signal - dark)}, correlations={(signal, dark): 0.4})


def constrained():
    parts = bg.unknown("x", [0.4, 0.6], low=0)
    observations = [bg.observe(parts, [0.02, 0.95], u=0.03), bg.observe(parts.sum(), 1, u=0)]
    return bg.Model(observations=observations)


def joint_inputs():
    draws = bg.from_samples(["p", "q"], np.random.default_rng(1).normal(size=(100, 2)))
    vector = bg.multivariate_normal("v", [1, 2], u=bg.rectangular("w", 1, 2), corr=0.5)
    return bg.Model({"y": draws["p"] + draws["q"] + vector.sum()})


def names_of_0_3():
    """The distributions, operations and likelihoods that 0.3 added, which a file holds by name."""
    x = np.stack(
        [
            bg.laplace("laplace", 1, 0.1),
            bg.beta("beta", 20, 20),
            bg.half_student_t("half_t", 0.1, 9),
            bg.weibull("weibull", 9, 1),
            bg.lognormal("lognormal", median=1, log_sd=0.1),
            bg.asymmetric("asymmetric", 1, 0.1, 0.2),
            np.arctan(bg.cauchy("cauchy", 1, 0.01)),
        ]
    )
    outputs = {
        "interp": np.interp(x[1], np.arange(7.0), x),
        "convolve": np.convolve(x, x, "valid"),
        "unwrap": np.unwrap(5 * x)[-1],
        "fft": np.fft.irfft(2 * np.fft.rfft(x))[1],
        "cholesky": np.linalg.cholesky(np.eye(2) + x[0] ** 2)[1, 1],
    }
    mean = bg.gamma("mean", 20, 4, prior=True)
    observations = [
        bg.observe(mean, [4, 7], noise="negative_binomial", dispersion=5),
        bg.observe(mean, [4.5], noise="weibull", alpha=3),
        bg.observe(mean, [5.5], noise="gamma", u=1),
        bg.observe(mean * x[0], [5.2], noise="laplace", u=1),
    ]
    return bg.Model(outputs, observations=observations)


KINDS = {
    "gum": lambda: quiet(bg.gum, everything()),
    "fit": lambda: quiet(bg.gum, problems.example("cadmium")),
    "monte_carlo": lambda: quiet(bg.monte_carlo, everything(), trials=200, seed=1),
    "binned": lambda: quiet(
        bg.monte_carlo, problems.example("mass"), trials=400, seed=1, keep_samples=False
    ),
    "posterior": lambda: quiet(bg.posterior, problems.example("decay"), draws=60, seed=1),
    "recorded": lambda: quiet(bg.posterior, recorded_readings(), draws=60, seed=1),
    "spectrum": lambda: quiet(bg.gum, spectrum()),
    "constrained": lambda: quiet(
        bg.monte_carlo, constrained(), trials=200, constrained=True, seed=1
    ),
    "joint_inputs": lambda: quiet(bg.monte_carlo, joint_inputs(), trials=200, seed=1),
    "names": lambda: quiet(bg.posterior, names_of_0_3(), draws=30, chains=2, seed=1),
    "binned_wide": lambda: quiet(
        bg.monte_carlo, bg.normal("x", 1, 0.1, shape=501), trials=20, seed=1, keep_samples=False
    ),
    "convolution": lambda: quiet(
        bg.convolution, bg.rectangular("a", 0, 1) + bg.normal("b", 0, 0.1)
    ),
    "diagnosed": lambda: quiet(bg.diagnose, {"a": np.random.default_rng(1).normal(size=(2, 60))}),
}

if __name__ == "__main__":
    for kind, make in KINDS.items():
        (result := make()).save(Path(sys.argv[1]) / f"{kind}.nc")
        (Path(sys.argv[1]) / f"{kind}.txt").write_text(result.summary().to_csv(), encoding="utf-8")
