"""What every distribution must satisfy, with its density as the oracle, by quadrature.

The cases are the inputs that the constructors' docstrings make, so a new one is covered unasked.
"""

import inspect

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import tanhsinh

import bayesgum as bg
from bayesgum.distributions.base import Distribution, FixedFamily
from bayesgum.distributions.compact import FORMS
from bayesgum.distributions.piecewise import PiecewiseLinear
from bayesgum.engine.evaluation import Program
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import as_quantity, placeholder
from bayesgum.model.inputs import CONSTRUCTORS
from support.checks import quiet
from support.contracts import (
    DRAWS,
    MAX_CDF_ERROR,
    cdf_error,
    made_in_example,
    saved_and_loaded,
    subclasses,
    tensor_function,
)

LEVELS = np.linspace(0, 1, 65)
# Some distribution functions are interpolated in tables, and some densities have corners.
TOLERANCE = 2e-5


def compact_input(form):
    draws = np.random.default_rng(0).gamma(6, size=2000)
    return bg.from_compact("x", quiet(bg.compact, draws, form))


CASES = {
    f"{item.kind}-{type(item.distribution).__name__}": item
    for item in [
        *(x for function in CONSTRUCTORS.values() for x in made_in_example(function, Input)),
        *map(compact_input, FORMS),
        bg.from_scipy("angle", stats.vonmises(2, loc=3)),
    ]
}


def cases(holds=lambda distribution: True):
    chosen = {name: item for name, item in CASES.items() if holds(item.distribution)}
    return pytest.mark.parametrize("item", chosen.values(), ids=chosen)


def integrals(distribution, weight=lambda x: 1):
    """Integrate weight × density over 64 panels that cover the support."""
    low, high = distribution.support()
    edges = np.array([low, *distribution.quantile(LEVELS[1:-1]), high])

    def integrand(x):
        return weight(x) * np.exp(distribution.log_density(x))

    with np.errstate(all="ignore"):
        return tanhsinh(integrand, edges[:-1], edges[1:], minlevel=4, maxlevel=4).integral


def points_inside(distribution):
    if distribution.proper:
        return distribution.quantile(np.array([0.01, 0.3, 0.6, 0.99]))
    low, high = np.clip(distribution.support(), -10, 10)
    return np.linspace(low, high, 6)[1:-1]


def test_every_constructor_and_distribution_has_a_case():
    assert {item.kind for item in CASES.values()} == set(CONSTRUCTORS) <= set(bg.__all__)
    written = {
        kind
        for kind in subclasses(Distribution)
        if kind.__module__.startswith("bayesgum.distributions") and not inspect.isabstract(kind)
    }
    written -= {PiecewiseLinear}  # It is a convolution's result, never an input.
    assert written == {type(item.distribution) for item in CASES.values()}


@pytest.mark.parametrize("name", CONSTRUCTORS)
def test_every_parameter_is_in_the_docstring(name):
    lines = CONSTRUCTORS[name].__doc__.splitlines()
    listed = [key for line in lines if " : " in line for key in line.split(" : ")[0].split(", ")]
    assert sorted(listed) == sorted(inspect.signature(CONSTRUCTORS[name]).parameters)


@cases(lambda distribution: distribution.proper and distribution.has_density)
def test_density_integrates_to_one_and_to_the_cdf_and_quantiles(item):
    distribution = item.distribution
    np.testing.assert_allclose(np.cumsum(integrals(distribution)), LEVELS[1:], atol=TOLERANCE)
    np.testing.assert_allclose(
        distribution.cdf(distribution.quantile(LEVELS[1:-1])), LEVELS[1:-1], atol=TOLERANCE
    )


@cases(lambda distribution: distribution.proper and distribution.has_density)
def test_moments_are_those_of_the_density(item):
    distribution = item.distribution
    mean, u = distribution.moments()
    if not np.isfinite(u):  # Then x² times the probability beyond x does not fall to zero.
        near, far = (np.ptp(distribution.quantile(np.array([q, 1 - q]))) for q in (1e-3, 1e-7))
        assert far**2 * 1e-7 > near**2 * 1e-3 / 2
        return
    first, second = (integrals(distribution, lambda x, k=k: ((x - mean) / u) ** k) for k in (1, 2))
    assert (first.sum(), second.sum()) == pytest.approx((0, 1), abs=TOLERANCE)


@cases(lambda distribution: not distribution.has_density)
def test_a_discrete_distribution_has_the_cdf_and_moments_of_its_quantiles(item):
    distribution, count = item.distribution, 20_000
    values = distribution.quantile((np.arange(count) + 0.5) / count)
    assert cdf_error(values, distribution.cdf) <= 1 / count
    # A set of samples has the variance with n − 1, which is a part in a thousand larger here.
    assert distribution.moments() == pytest.approx((values.mean(), values.std()), rel=1e-3)


@cases(lambda distribution: distribution.proper)
def test_draws_follow_the_cdf(item):
    draws = item.distribution.draw(np.random.default_rng(1), (DRAWS,))
    assert cdf_error(draws, item.distribution.cdf) < MAX_CDF_ERROR


@cases(lambda distribution: distribution.has_density and not distribution.opaque)
def test_density_and_support_serve_quantities_as_they_do_arrays(item):
    x = points_inside(item.distribution)
    feed = {placeholder(()): parameter.detail for parameter in item.operands}
    uncertain, leaf = item.family(*feed), placeholder(x.shape)
    outputs = map(as_quantity, [uncertain.log_density(leaf), *uncertain.support()])
    density, *support = Program(list(outputs), rank=0)({**feed, leaf: x})
    np.testing.assert_allclose(density, item.distribution.log_density(x), atol=1e-12)
    np.testing.assert_allclose(support, item.distribution.support())


@cases()
def test_it_is_the_same_after_saving_and_loading(item):
    loaded = saved_and_loaded(bg.Model({"y": item})).inputs[item.name]
    before, after = item.distribution, loaded.distribution
    assert type(after) is type(before) and (loaded.kind, loaded.unit) == (item.kind, item.unit)
    assert isinstance(item.family, FixedFamily) or vars(after) == vars(before)
    np.testing.assert_array_equal(points_inside(after), points_inside(before))


@cases(lambda distribution: distribution.has_density)
def test_pymc_has_the_same_density(item):
    exported = bg.to_pymc(bg.Model({item.name: item}))
    import pymc as pm
    import pytensor.tensor as pt
    from pytensor.graph.replace import clone_replace

    variable, x = exported[item.name], pt.dscalar()
    potentials = [clone_replace(term, {variable: x}) for term in exported.potentials]
    log_density = tensor_function([x], sum(potentials, pm.logp(variable, x)))
    points = points_inside(item.distribution)
    np.testing.assert_allclose(
        [log_density(point) for point in points], item.distribution.log_density(points), atol=1e-6
    )
