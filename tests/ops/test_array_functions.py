"""Interpolation, calculus, statistics, Fourier transforms and stacked systems, against NumPy."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesgum as bg
from bayesgum.engine.evaluation import Program
from bayesgum.engine.vector_function import VectorFunction
from bayesgum.numerics.low_rank import to_array
from support.checks import assert_moments, codes, quiet

X = np.array([0.31, 0.52, 0.83, 1.24, 1.95, 2.46])
WEIGHTS = np.array([1.0, 3, 0, 2])
STACK = np.random.default_rng(0).normal(size=(3, 2, 2)) + 3 * np.eye(2)


def table(x):
    return np.outer(x[:4], np.cos(x)) + x


def wave(x):
    return x + 1j * x[::-1] ** 2


CASES = {
    "interp_x": lambda x: np.interp(x.reshape(2, 3), [0.5, 1, 2], [3, -1, 4]),
    "interp_xp": lambda x: np.interp([0, 0.6, 1.5, 3], x, X**2),
    "interp_fp": lambda x: np.interp([0, 0.31, 0.6, 2.46, 3], X, x**2),
    "interp_all": lambda x: np.interp(x**2, x, wave(x), left=x[0], right=-1j),
    "trapezoid": lambda x: np.trapezoid(wave(x), x**2),
    "trapezoid_dx": lambda x: np.trapezoid(table(x), dx=x[0], axis=0),
    "trapezoid_table": lambda x: np.trapezoid(table(x), table(x) ** 2, axis=0),
    "gradient": lambda x: np.gradient(wave(x), x),
    "gradient_edges": lambda x: np.gradient(np.exp(x), x, edge_order=2),
    "gradient_pair": lambda x: np.gradient(x[:2] ** 2, x[2]),
    "gradient_table": lambda x: np.stack(np.gradient(table(x), x[:4], 0.5)),
    "convolve": lambda x: np.convolve(wave(x), x[:3]),
    "convolve_same": lambda x: np.convolve(x[:4], x**2, "same"),
    "convolve_valid": lambda x: np.convolve(x, WEIGHTS, mode="valid"),
    "convolve_long": lambda x: np.convolve(np.tile(x, 9), np.repeat(x, 7), "same"),
    "unwrap": lambda x: np.unwrap(np.angle(np.exp(4j * x))),
    "unwrap_period": lambda x: np.unwrap(table(x) * 9, 2.5, axis=0, period=3),
    "average": lambda x: np.average(wave(x), weights=x),
    "average_axis": lambda x: np.average(table(x), 0, WEIGHTS, keepdims=True),
    "average_total": lambda x: np.stack(np.average(table(x), 1, x, returned=True)),
    "std": lambda x: np.std(table(x), axis=1, ddof=1),
    "var": lambda x: np.var(wave(x), keepdims=True),
    "fft": lambda x: np.fft.fftshift(np.fft.fft(wave(x), 9, norm="ortho")),
    "ifft": lambda x: np.fft.ifft(table(x), 3, axis=0),
    "rfft": lambda x: np.fft.rfft(table(x), norm="forward"),
    "irfft_even": lambda x: np.fft.irfft(wave(x)),
    "irfft_odd": lambda x: np.fft.irfft(wave(x), 15),
    "irfft_short": lambda x: np.fft.irfft(wave(x), 4),
    "hfft": lambda x: np.fft.hfft(wave(x), norm="ortho") + np.fft.ihfft(x, 18),
    "rfft2": lambda x: np.fft.rfft2(table(x), (3, 5)),
    "irfftn": lambda x: np.fft.irfftn(table(x) * wave(x), (5, 4), (1, 0)),
    "solve_vector": lambda x: np.linalg.solve(STACK * wave(x)[:3, None, None] + 1, x[:2]),
    "solve_columns": lambda x: np.linalg.solve(STACK + 1j * x[0], wave(x).reshape(3, 2, 1)),
    "solve_shared": lambda x: np.linalg.solve(STACK[0] + x[1], table(x).reshape(4, 2, 3)),
    "inv": lambda x: np.linalg.inv(STACK + wave(x)[:4].reshape(2, 2)),
}


def flatten(value):
    return np.concatenate([np.ravel(value.real), np.ravel(value.imag)])


@pytest.mark.parametrize("name", CASES)
def test_values_and_both_jacobians_match_numpy_and_its_differences(name):
    function, x = CASES[name], bg.normal("x", X, 0.001)
    assert function(x).shape == np.shape(function(X))
    y = flatten(function(x))
    trials = np.random.default_rng(1).normal(X, 0.2, (5, 6))
    trials.sort(axis=1)
    expected = [flatten(function(trial)) for trial in trials]
    np.testing.assert_allclose(Program([y])({x: trials.T.copy()})[0].T, expected, 1e-11, 1e-12)
    steps = 1e-6 * np.eye(6)
    differences = np.transpose([flatten(function(X + h) - function(X - h)) for h in steps]) / 2e-6
    full = VectorFunction([y], [x])
    np.testing.assert_allclose(full.jacobian(X[:, None])[..., 0], differences, 1e-6, 1e-7)
    with (
        mock.patch.object(VectorFunction, "is_large", True),
        mock.patch("bayesgum.engine.sparse_jacobian._MAX_DENSITY", np.inf),
        mock.patch("bayesgum.engine.sparse_jacobian.multiply_sparse", lambda a, b, _: a @ b),
    ):
        np.testing.assert_allclose(to_array(full.sparse_jacobian(X)), differences, 1e-6, 1e-7)


@settings(max_examples=30)
@given(st.lists(st.integers(-5, 5), min_size=1, max_size=9), st.integers(0, 9))
def test_interp_matches_numpy_on_entries_ties_and_ends(positions, seed):
    xp, points = np.sort(positions) * 1.0, np.r_[np.arange(-6, 6.5, 0.5), np.inf]
    fp, table = np.random.default_rng(seed).normal(size=len(xp)), bg.normal("xp", xp, 0.1)
    (found,) = Program([np.interp(points, table, fp)])({table: np.column_stack([xp, xp + 1])})
    expected = np.column_stack([np.interp(points, xp + shift, fp) for shift in (0, 1)])
    np.testing.assert_allclose(found, expected, atol=1e-14)


def of(y, method=bg.gum, **options):
    return method(bg.Model({"y": y}), **options)["y"]


def test_a_shift_of_the_scale_takes_the_central_slope_at_every_entry():
    grid = np.linspace(400, 700, 3001)
    values, shift = np.sin(grid / 30), bg.normal("shift", 0, 50, unit="pm")
    wavelength = bg.constant(grid, "nm")
    result = quiet(bg.gum, bg.Model({"y": np.interp(wavelength + shift, wavelength, values)}))
    np.testing.assert_allclose(result["y"].u, 0.05 * abs(np.gradient(values, grid)), atol=1e-12)


def test_a_corner_of_the_table_within_reach_is_warned_of():
    y = np.interp(bg.normal("x", 1.05, 0.1), [0, 1, 2], [1, 0, 1])
    (warning,) = quiet(bg.gum, bg.Model({"y": y})).warnings
    assert warning.code == "nonlinear" and warning.message.endswith("Use monte_carlo.")


def test_units_follow_the_operations():
    t, time = bg.normal("t", [20, 21, 24], 0.1, unit="degC"), bg.constant([0, 1, 3], "min")
    power = bg.normal("P", [1, 3, 2], 0.1, unit="W")
    for y, unit, expected in [
        (np.interp(bg.constant(120, "s"), time, t), "K", 295.65),
        (np.interp(bg.constant(22.5, "degC"), t, power), "mW", 2500),
        (np.trapezoid(power, time), "J", 420),
        (np.gradient(t, time)[0], "mK/s", 1000 / 60),
        (np.convolve(power, time)[2], "J", 360),
        (np.convolve(t, [0.5, 0.5], "valid")[0], "K", 293.65),
        (
            np.average(t, weights=1 / power**2),
            "K",
            273.15 + (20 + 21 / 9 + 6) / (1 + 1 / 9 + 1 / 4),
        ),
        (np.std(t, ddof=1), "K", (13 / 3) ** 0.5),
        (np.var(power), "mW^2", 2e6 / 3),
        (np.fft.rfft(power)[0].real, "mW", 6000),
        (np.unwrap(bg.normal("p", [170, -170], 1, unit="deg"))[1], "deg", 190),
        (np.unwrap(time * bg.normal("k", 1, 0.001), period=bg.constant(180, "s"))[2], "s", 0),
        (np.linalg.solve(power[:, None, None], bg.constant([6], "J"))[1, 0], "ms", 2000),
    ]:
        assert of(y.to(unit)).value == pytest.approx(expected)
    degrees = np.angle(np.exp(1j * bg.normal("p", [3, 3.3], 0.01)), deg=True)
    assert of(np.unwrap(degrees)[1]).value == pytest.approx(np.degrees(3.3))


def test_labels_stay_with_an_axis_that_is_kept():
    y = bg.normal("y", X, 0.01, coords={"f": np.arange(6) * 10})
    points = bg.constant([0.5, 1.5], coords={"at": ["a", "b"]})
    assert np.gradient(y).dims == np.unwrap(y).dims == np.convolve(y, [1, 1], "same").dims == ("f",)
    assert np.interp(points, np.arange(6), y).dims == ("at",)
    assert of(np.trapezoid(y, dx=10)).value == pytest.approx(np.trapezoid(X, dx=10))


def test_a_named_constant_moves_the_places_in_a_table():
    at, fp = bg.constant(0.5, name="at"), bg.normal("fp", [0, 2, 10], 0.1)
    model = bg.Model({"y": np.interp(at, [0, 1, 2], fp)}).replace(at=1.5)
    assert bg.gum(model)["y"].value == pytest.approx(6)


def test_an_unwrapped_phase_that_begins_at_the_cut_is_not_split():
    phases = np.pi - 0.002 + np.arange(5)
    y = np.unwrap(np.angle(np.exp(1j * bg.normal("p", phases, 0.01))))
    model = bg.Model({"y": y, "delay": np.gradient(y)[2]})
    result = bg.monte_carlo(model, trials=2000, seed=1)
    assert_moments(result, "y[4]", phases[4], 0.01)
    assert_moments(result, "delay", 1, 0.01 / 2**0.5)
    assert not bg.gum(model).warnings


def test_a_transform_and_its_inverse_raise_no_false_alarm():
    x = bg.normal("x", np.sin(np.arange(8)), 0.1)
    result = bg.gum(bg.Model({"z": np.fft.ifft(np.fft.fft(x)), "Y": np.fft.rfft(x * x[0] + 9 * x)}))
    np.testing.assert_allclose(result["z.real"].u, 0.1)
    assert result["Y.imag"].u[[0, -1]].tolist() == [0, 0]


@pytest.mark.slow
def test_long_spectra_and_sweeps_stay_sparse():
    count = 20_000  # A full Jacobian would be refused.
    x, kernel = bg.normal("x", np.ones(count), 0.01), np.hanning(11) / 5
    matrix = np.eye(2) * (1 + 1j) * x[:, None, None]
    outputs = {"smooth": np.convolve(x, kernel, "valid"), "slope": np.gradient(x)[1:-1]}
    outputs["solved"] = np.linalg.solve(matrix, [2, 4])[:, 1].real
    result = bg.gum(bg.Model(outputs))
    for name, u in zip(outputs, [np.linalg.norm(kernel), 0.5**0.5, 2], strict=True):
        np.testing.assert_allclose(result[name].u, 0.01 * u)


def linear_in_every_function(theta):
    """Return 12 times theta."""
    ramp = theta * np.arange(4.0)
    terms = [
        np.interp(theta, [-50, 0, 50], [-50, 0, 50]),
        np.trapezoid(ramp),
        np.gradient(ramp)[1] / 2,
        np.convolve(ramp, [1, 1])[2],
        np.unwrap(ramp / 100)[1] * 100,
        np.fft.irfft(np.fft.rfft(ramp))[1],
        np.linalg.solve(np.array([[[1j]], [[2]]]), np.stack([2 * theta]))[1, 0].real,
    ]
    return sum(terms)


@pytest.mark.slow
def test_a_posterior_through_every_function_is_the_conjugate_one():
    theta = bg.normal("theta", 0, 1, prior=True)
    model = bg.Model(observations=bg.observe(linear_in_every_function(theta), [11, 13], u=6))
    result = quiet(bg.posterior, model, draws=1000, seed=1)
    assert_moments(result, "theta", 8 / 9, 1 / 3)
    assert quiet(bg.gum, model)["theta"].value == pytest.approx(1)


@pytest.mark.slow
def test_pymc_gets_the_density_and_its_gradient():
    theta = bg.normal("theta", 0, 1, prior=True)
    model = bg.to_pymc(bg.Model(observations=bg.observe(linear_in_every_function(theta), 11, u=6)))
    gradient = model.compile_dlogp(mode="FAST_COMPILE")({"theta": 0.5})
    assert gradient == pytest.approx(-0.5 + 12 * (11 - 6) / 36)


def test_model_files_have_the_same_functions(tmp_path):
    cases = {
        "interp(x**2, x, 2*x)": np.interp(X**2, X, 2 * X),
        "trapezoid(x) + trapezoid(x, 2) + trapezoid(x, x)": 3 * np.trapezoid(X)
        + np.trapezoid(X, X),
        "gradient(x**2, x)": np.gradient(X**2, X),
        'convolve(x, [1, 2], "same")': np.convolve(X, [1, 2], "same"),
        "unwrap(9*x) + unwrap(x, 0.5)": np.unwrap(9 * X) + np.unwrap(X, period=0.5),
        "average(x, x) + std(x, 1) + var(x)": X @ X / X.sum() + X.std(ddof=1) + X.var(),
        "irfft(rfft(x, 7), 7)": np.r_[X, 0],
        "real(ifft(ifftshift(fftshift(fft(x)))))": X,
    }
    outputs = "".join(f"y{i} = '{text}'\n" for i, text in enumerate(cases))
    path = tmp_path / "model.toml"
    head = f"[inputs.x]\ndistribution = 'normal'\nvalue = {X.tolist()}\nu = 1e-6\n[equations]\n"
    path.write_text(head + outputs)
    result = bg.gum(bg.load_model(path))
    for index, expected in enumerate(cases.values()):
        np.testing.assert_allclose(result[f"y{index}"].value, expected, atol=1e-14)
    assert "convolve" in result.model._repr_html_()
    for text, message in {"fft(x, 1e9)": "more than", "std(x, 1, 2)": "1 or 2 arguments"}.items():
        path.write_text(f"{head}y = '{text}'")
        with pytest.raises(bg.BayesGumError, match=message):
            bg.load_model(path)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda x: np.interp(x, [2, 1], [0, 1]), "xp falls after position 0. Sort"),
        (lambda x: np.interp(1, x, [0, 1]), "two vectors of one length"),
        (lambda x: np.interp(x * bg.constant(1, "m"), X, X), "different dimensions"),
        (lambda x: np.trapezoid(x, [1, 2]), "one position for each value"),
        (lambda x: np.gradient(x[:2], edge_order=2), "at least 3 points"),
        (lambda x: np.convolve(x, x, "some"), '"full", "same" or "valid"'),
        (lambda x: np.unwrap(x * bg.constant(1, "m")), "Give their period"),
        (lambda x: np.average(x, weights=0 * X), "add up to zero"),
        (lambda x: np.std(x, ddof=6), "no variance"),
        (lambda x: np.fft.rfft(1j * x), "must be real"),
        (lambda x: np.fft.fft(bg.normal("t", X, 1, unit="degC")), "arbitrary zero"),
        (lambda x: np.linalg.solve(STACK * 1j, x.reshape(3, 2)), r"\(\.\.\., n, 1\)"),
        (lambda x: np.median(x), "external"),
        (lambda x: np.arcsin(1j * x), "external"),
    ],
)
def test_bad_arguments_are_named(use, message):
    with pytest.raises(bg.BayesGumError, match=message):
        use(bg.normal("x", X, 0.1))


def test_a_trial_whose_table_is_out_of_order_is_invalid():
    y = np.interp(0.5, bg.normal("xp", [0, 1, 1.1], 0.1), [0, 1, 2])
    with pytest.raises(bg.BayesGumError, match="xp do not increase"):
        of(y, bg.monte_carlo, trials=100, seed=1)
    assert "invalid_trials" in codes(
        quiet(bg.monte_carlo, bg.Model({"y": y}), trials=100, seed=1, on_invalid="drop")
    )


@pytest.mark.parametrize("n", [1024, 1025, 1600])
def test_running_sums_have_the_variance_of_a_random_walk(n):
    steps, counts = 2 + np.cos(np.arange(n)), np.arange(1, n + 1)
    y = bg.gum(np.cumsum(bg.normal("x", steps, 0.1, dof=5, unit="m")))["y"]
    np.testing.assert_allclose(
        [y.value, y.u, y.dof], [steps.cumsum(), counts**0.5 / 10, 5 * counts]
    )
    assert y.unit == "m"


@pytest.mark.parametrize("shape", [(3, 4, 5), (2, 1030)])
def test_cumsum_and_diff_take_an_axis(shape):
    values = np.random.default_rng(0).normal(size=shape)
    x = bg.normal("gain", 1, 0.1) * values
    result = bg.gum({"sums": np.cumsum(x, axis=1), "steps": np.diff(x, 2, axis=1)})
    np.testing.assert_allclose(result["sums"].value, values.cumsum(axis=1), atol=1e-12)
    np.testing.assert_allclose(result["steps"].value, np.diff(values, 2, axis=1))
