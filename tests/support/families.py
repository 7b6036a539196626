"""Seeded families of random posteriors whose means and sds are known by quadrature.

Each function takes a generator and returns a model, and the exact figures by name.
"""

import numpy as np
from scipy import special

import bayesgum as bg
from support.checks import codes, grid_moments, midpoints
from support.problems import observed


def polynomial_roots(rng):
    """A sharp reading of a polynomial, whose roots have unequal widths."""
    roots = rng.uniform(-4, 4, rng.integers(2, 7))
    u = 10 ** rng.uniform(-2, -0.5)

    def function(x):
        return np.polyval(np.poly(roots), x)

    (exact,) = grid_moments(lambda x: -((function(x) / u) ** 2) / 2, midpoints(-5, 5, 4 * 10**6))
    scale = 10.0 ** rng.integers(-19, 10)
    x = bg.unknown("x", low=-5 * scale, high=5 * scale)
    return observed(bg.observe(function(x / scale), 0, u=u)), {"x": np.multiply(exact, scale)}


def fringes(rng):
    """A length from the phases of two or three wavelengths, which leave up to dozens of modes."""
    k = 4 * np.pi / rng.uniform(0.4, 0.8, rng.integers(2, 4))
    width, u = rng.uniform(0.5, 4), rng.uniform(0.02, 0.15)
    true = 100 + width * rng.normal()
    seen = np.r_[np.cos(k * true), np.sin(k * true)] + u * rng.normal(size=2 * len(k))
    length = bg.normal("L", 100, width, prior=True)
    prediction = np.concatenate([np.cos(k * length), np.sin(k * length)])

    def density(x):
        phases = np.outer(x, k)
        squares = np.square(np.hstack([np.cos(phases), np.sin(phases)]) - seen).sum(axis=1)
        return -squares / (2 * u**2) - ((x - 100) / width) ** 2 / 2

    (exact,) = grid_moments(density, midpoints(100 - 6 * width, 100 + 6 * width, 200_000))
    return observed(bg.observe(prediction, seen, u=u)), {"L": exact}


def frequency(rng):
    """One needle among hundreds of lesser modes, with an amplitude and a noise that are unknown."""
    count, top = rng.integers(15, 40), rng.uniform(3, 12)
    t = rng.uniform(0, 50, count)
    y = np.sin(2 * np.pi * rng.uniform(0.5, top) * t) + rng.uniform(0.1, 0.4) * rng.normal(
        size=count
    )

    def density(f):
        wave = np.sin(2 * np.pi * np.outer(f, t))
        norm = np.square(wave).sum(axis=1)
        return -np.log(norm) / 2 - (count - 1) / 2 * np.log(y @ y - (wave @ y) ** 2 / norm)

    grid = midpoints(0.2, top, 100_000)
    (exact,) = grid_moments(density, grid)
    # Lesser modes with under 10⁻⁴ of the probability are beyond any run, yet would decide the sd.
    weights = special.softmax(density(grid))
    near = np.abs(grid - grid[weights.argmax()]) < 0.01
    if weights[~near].sum() < 1e-4:
        (exact,) = grid_moments(density, grid[near])
    elif weights[~near].sum() < 0.02:
        return frequency(rng)
    wave = bg.unknown("A") * np.sin(2 * np.pi * bg.unknown("f", low=0.2, high=top) * t)
    return observed(bg.observe(wave, y, u=bg.unknown_scale("s"))), {"f": exact}


def rotated_grid(rng):
    """Modes on a grid in two or three dimensions, which is turned against the axes."""
    size = rng.integers(2, 4)
    rotation = np.linalg.qr(rng.normal(size=(size, size)))[0]
    rates, y = rng.uniform(1, 2, size), rng.uniform(-0.8, 0.8, size)
    u, centre = 10 ** rng.uniform(-2, -1, size), rng.normal(size=size) / 2
    x = bg.normal("x", centre, 1, prior=True)
    means, sds = np.transpose(
        [
            grid_moments(
                lambda z, i=i: (
                    -(((np.sin(rates[i] * z) - y[i]) / u[i]) ** 2) / 2
                    - (z - (rotation @ centre)[i]) ** 2 / 2
                ),
                midpoints(-8, 8, 100_000),
            )[0]
            for i in range(size)
        ]
    )
    exact = zip(means @ rotation, np.sqrt(sds**2 @ rotation**2), strict=True)
    model = observed(bg.observe(np.sin(rates * (rotation @ x)), y, u=u))
    return model, {f"x[{i}]": pair for i, pair in enumerate(exact)}


def _draw_scale_prior(rng, name, unit):
    """Return a scale, and the log prior density of its logarithm, in units of `unit`."""
    return [
        lambda: (bg.half_cauchy(name, unit), lambda s: np.log(s) - np.log1p(s**2)),
        lambda: (bg.half_normal(name, 5 * unit), lambda s: np.log(s) - s**2 / 50),
        lambda: (bg.unknown(name, low=0), np.log),
        lambda: (
            bg.gamma(name, 1e-3, 1e-3 * unit**2) ** -0.5,
            lambda s: -2e-3 * np.log(s) - 1e-3 / s**2,
        ),
    ][rng.integers(4)]()


def _write_effects(rng, mu, tau, groups):
    count = groups.max() + 1
    return [
        lambda: bg.normal("theta", mu, tau, shape=count)[groups],
        lambda: mu + tau * bg.normal("z", 0, 1, shape=count)[groups],
        lambda: mu + bg.normal("e", 0, tau, shape=count)[groups],
    ][rng.integers(3)]()


def _moments(weights, x, variance=0.0):
    mean = np.sum(weights * x)
    return mean, np.sqrt(np.sum(weights * ((x - mean) ** 2 + variance)))


def one_way(rng):
    """Unbalanced groups at any scale, with effects from negligible to dominant."""
    counts = rng.integers(2, 7, rng.integers(10, 60))
    groups, unit = np.repeat(np.arange(len(counts)), counts), 10.0 ** rng.integers(-19, 10)
    y = 20 + 10 ** rng.uniform(-1.5, 1) * rng.normal(size=len(counts))[groups]
    y += rng.normal(size=len(y))
    (tau, tau_prior), (sigma, sigma_prior) = (_draw_scale_prior(rng, n, unit) for n in "ts")
    prediction = _write_effects(rng, bg.unknown("mu"), tau, groups)
    model = observed(bg.observe(prediction, y * unit, u=sigma), tau=1 * tau, sigma=1 * sigma)

    means = np.bincount(groups, y) / counts
    t, s = np.meshgrid(np.geomspace(1e-4, 100, 500), np.geomspace(0.3, 3, 150))
    w = 1 / (t[..., None] ** 2 + s[..., None] ** 2 / counts)
    centre = w @ means / w.sum(axis=-1)
    log = (np.log(w) - w * (means - centre[..., None]) ** 2).sum(axis=-1) / 2 - np.log(
        w.sum(axis=-1)
    ) / 2
    log -= (len(y) - len(counts)) * np.log(s) + np.square(y - means[groups]).sum() / (2 * s**2)
    weights = special.softmax(log + tau_prior(t) + sigma_prior(s))
    exact = {
        "mu": _moments(weights, centre, 1 / w.sum(axis=-1)),
        "tau": _moments(weights, t),
        "sigma": _moments(weights, s),
    }
    return model, {name: np.multiply(pair, unit) for name, pair in exact.items()}


def poisson_rates(rng):
    """Counts with lognormal effects, which cannot be integrated out: from a few to thousands."""
    count = rng.integers(10, 17)
    y = rng.poisson(
        np.exp(rng.uniform(1.5, 7) + 10 ** rng.uniform(-1, -0.2) * rng.normal(size=count))
    )
    tau, tau_prior = _draw_scale_prior(rng, "t", 1.0)
    rates = np.exp(_write_effects(rng, bg.normal("mu", 0, 100), tau, np.arange(count)))
    model = observed(bg.observe(rates, y, noise="poisson"), tau=1 * tau)

    middle = np.log(y.mean())
    m, t = np.meshgrid(middle + midpoints(-2, 1.5, 350), np.geomspace(1e-3, 5, 100))
    nodes, node_weights = np.polynomial.hermite_e.hermegauss(15)
    log = tau_prior(t) - (m / 100) ** 2 / 2
    for n in y:
        # Gauss-Hermite quadrature about the mode of each effect, found by Newton's method.
        b = np.full(m.shape, np.log(n + 0.5))
        for _ in range(8):
            b += (n - np.exp(b) - (b - m) / t**2) / (np.exp(b) + 1 / t**2)
        sd = (np.exp(b) + 1 / t**2) ** -0.5
        at = b + sd * nodes[:, None, None]
        terms = n * at - np.exp(at) - ((at - m) / t) ** 2 / 2 + nodes[:, None, None] ** 2 / 2
        log += special.logsumexp(terms, axis=0, b=node_weights[:, None, None]) + np.log(sd / t)
    weights = special.softmax(log)
    return model, {"mu": _moments(weights, m), "tau": _moments(weights, t)}


MULTIMODAL = [polynomial_roots, fringes, frequency, rotated_grid]
HIERARCHICAL = [one_way, one_way, one_way, one_way, poisson_rates]


def draw_problem(family, number):
    return family[number % len(family)](np.random.default_rng(number))


def is_right(result, exact):
    """Each mean within 0.1 sd, and each sd within 10 %: over four errors at an ESS of 2,000."""
    # This warning says that the u leaves out a far mode, which only makes it smaller.
    least = 0 if "remote_probability" in codes(result) else 0.9
    return all(
        abs(result[name].value - mean) <= 0.1 * sd and least <= result[name].u / sd <= 1.1
        for name, (mean, sd) in exact.items()
    )
