"""Named constants, and `Model.replace` against the same model stated afresh."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesgum as bg
from bayesgum.model.digests import structure_digest
from bayesgum.model.formula import formula
from support.checks import quiet

FORMULAS = {
    "folded": lambda a, c: a * np.exp(-c / 3) + c**2,
    "exponent": lambda a, c: a**c,
    "parameter": lambda a, c: a + bg.normal("b", c, c / 10),
    "limits": lambda a, c: a + bg.rectangular("b", value=1, half_width=c),
    "stacked": lambda a, c: np.stack([a, c, 2 * c]).sum() * a,
    "implicit": lambda a, c: bg.solve(lambda y: y**3 + c * y - a, 1.0),
    "exact root": lambda a, c: a * bg.solve(lambda y: y**3 + y - c, 1.0),
    "complex": lambda a, c: abs((a + 1j) * (c + 2j)),
}


def figures(model):
    table = quiet(bg.gum, model).summary()
    return table[["value", "u"]].to_numpy()


@pytest.mark.parametrize("kind", FORMULAS)
@settings(max_examples=2, deadline=None, derandomize=True)
@given(new=st.floats(0.6, 4))
def test_a_replaced_constant_gives_the_model_stated_with_that_number(kind, new):
    def state(c):
        return bg.Model({"y": FORMULAS[kind](bg.normal("a", 3, 0.01), c)})

    replaced = state(bg.constant(2, name="c")).replace(c=1.5).replace(c=new)
    np.testing.assert_allclose(figures(replaced), figures(state(new)), rtol=1e-9)


@pytest.mark.parametrize("kind", ["exponent", "parameter", "implicit"])
def test_a_name_changes_no_draw_and_survives_saving(kind, tmp_path):
    def state(c):
        return bg.Model({"y": FORMULAS[kind](bg.normal("a", 3, 0.01), c)})

    named = state(bg.constant(2, name="c"))
    assert structure_digest(named) == structure_digest(state(bg.constant(2)))
    quiet(bg.gum, pickle.loads(pickle.dumps(named))).save(tmp_path / "r.nc")
    loaded = bg.load(tmp_path / "r.nc").model
    np.testing.assert_allclose(figures(loaded.replace(c=3)), figures(state(3.0)), rtol=1e-9)


def test_a_constant_is_shown_by_name():
    t, tau = bg.constant([1, 2, 3], "s", name="t"), bg.normal("tau", 2, 0.1, unit="s")
    assert formula(-t / tau) == ["divide", ["negative", ["name", "t"]], ["name", "tau"]]
    assert "t = 1, 2, 3 s" in bg.Model({"y": -t / tau})._repr_html_()


def test_units_are_converted_and_checked():
    t = bg.constant(20, "degC", name="t")
    length = bg.normal("L", 1, 0.001, unit="m")
    model = bg.Model({"y": length * t.m_as("K")}, limits={"y": (0, 400)})
    longer = bg.normal("L", 2000, 3, unit="mm")
    np.testing.assert_allclose(figures(model.replace(L=longer, t=30)), [[606.3, 0.003 * 303.15]])
    np.testing.assert_allclose(figures(model.replace(t=bg.constant(300, "K"))), [[300, 0.3]])
    assert model.replace(L=longer).limits == model.limits
    np.testing.assert_allclose(figures(model), [[293.15, 0.29315]])


def test_a_constant_may_become_an_input_and_an_input_a_constant():
    model = bg.Model({"y": bg.normal("a", 3, 0.3) + 2 * bg.constant(1, name="c")})
    np.testing.assert_allclose(figures(model.replace(c=bg.normal("c", 1, 0.2))), [[5, 0.5]])
    np.testing.assert_allclose(figures(model.replace(a=4).replace(a=5)), [[7, 0]])


@pytest.mark.parametrize("joint", [False, True])
def test_a_new_input_takes_over_the_place_and_the_correlations(joint):
    a, b = bg.normal("a", 1, 1), bg.normal("b", 2, 1)
    stated = {(a, b): 0.5}
    if joint:
        a, b = bg.multivariate_normal(["a", "b"], [1, 2], [[1, 0.5], [0.5, 1]]).values()
        stated = {}
    model = bg.Model({"y": a + b}, correlations=stated)
    replaced = model.replace(a=bg.normal("a", 0, 2))
    assert list(replaced.inputs) == ["a", "b"]
    np.testing.assert_allclose(figures(replaced), [[2, 7**0.5]])
    np.testing.assert_allclose(figures(model.replace(a=0)), [[2, 1]])
    np.testing.assert_allclose(figures(model.replace(a=2 * a)), [[4, 7**0.5]])


def test_a_new_parent_is_drawn_before_its_children():
    model = bg.Model({"y": bg.normal("y", bg.normal("mean", 0, 1), 3)})
    mean = bg.normal("mean", bg.normal("top", 5, 2.4), 3.2)
    y = bg.monte_carlo(model.replace(mean=mean), trials=40_000, seed=1)["y"]
    assert (y.value, y.u) == pytest.approx((5, 5), abs=4 * 5 / 200)


def test_a_recipe_takes_another_prior():
    x, u = np.array([1.0, 2.0, 4.0]), np.array([0.5, 0.5, 1.0])
    model = bg.consensus(x, u, unit="g").replace(tau=bg.constant(500, "mg"))
    model = model.replace(mu=bg.normal("mu", 0, 2, unit="g", prior=True))
    weights = 1 / (u**2 + 0.25)
    precision = weights.sum() + 1 / 4
    mu = quiet(bg.posterior, model, draws=2500, seed=1)["mu"]
    assert (mu.value, mu.u) == pytest.approx((weights @ x / precision, precision**-0.5), abs=0.02)


FILE = """
[constants]
c = {}
twice = "2 * c"
u0 = {}
group = {}
n = 5
[inputs]
a = {{ distribution = "normal", value = [1, 2], u = "u0" }}
b = {{ distribution = "student_t", value = 0, scale = 0.1, dof = "n" }}
[equations]
y = "a[group] * twice + b"
"""


def test_the_constants_of_a_file_are_named(tmp_path):
    def load(*values):
        (tmp_path / "m.toml").write_text(FILE.format(*values))
        return bg.load_model(tmp_path / "m.toml")

    replaced = load(1, 0.1, [0, 0, 1]).replace(c=3, u0=0.2, group=[1, 0, 1])
    np.testing.assert_allclose(figures(replaced), figures(load(3, 0.2, [1, 0, 1])))
    assert "twice = 6" in replaced._repr_html_()
    with pytest.raises(bg.BayesGumError, match="no formula holds the constant 'n'"):
        replaced.replace(n=9)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"lenght": 1}, "Did you mean 'length'"),
        ({"length": bg.normal("length", 1, 1, unit="s")}, "length needs a unit such as m"),
        ({"length": bg.normal("length", 1, 1)}, "length needs a unit such as m"),
        ({"length": [1, 2]}, r"has shape \(\), but its replacement has shape \(2,\)"),
        ({"length": np.inf}, "not finite"),
        ({"length": "long"}, "not a real number"),
        ({"u": -1}, "a parameter of length would be out of its range"),
        ({"noise": 0}, "noise of observed would be 0"),
        ({"power": 3}, "copied into the exponent of a unit"),
        ({"read": 3}, "copied into observe"),
        ({"argument": 3}, "copied into an argument of an external function"),
    ],
)
def test_a_bad_replacement_is_refused(values, message):
    c = {name: bg.constant(2, name=name) for name in "u noise power read argument".split()}
    length = bg.normal("length", 1, c["u"], unit="m")
    outputs = {
        "area": length ** c["power"] * c["read"] * c["argument"],
        "other": bg.external(np.add, length, c["argument"]),
    }
    model = bg.Model(outputs, observations=bg.observe(length, c["read"], u=c["noise"], unit="m"))
    with pytest.raises(bg.BayesGumError, match=message):
        model.replace(**values)


@pytest.mark.parametrize("key", ["truncated", "resolution", "high"])
def test_a_constant_that_says_how_readings_were_recorded_cannot_go_stale(key):
    c, m = bg.constant(4, name="c"), bg.unknown("m")
    options = {
        "truncated": {"truncated": (None, c)},
        "resolution": {"resolution": c},
        "high": {"censored": "interval", "high": c},
    }
    model = bg.Model({"d": m - c}, observations=bg.observe(m, [0, 0], u=1, **options[key]))
    with pytest.raises(bg.BayesGumError, match=f"copied into observe.*: {key}"):
        model.replace(c=8)


def test_a_second_name_for_a_constant_changes_no_checkpoint(tmp_path):
    def load(name):
        (tmp_path / "m.toml").write_text(
            '[constants]\nL = { value = 3, unit = "mm" }\nsame = "L"\n[inputs]\n'
            'x = { distribution = "normal", value = 1, u = 0.1, unit = "mm" }\n'
            f'[equations]\ny = "(x + L) * {name}"\n'
        )
        return bg.load_model(tmp_path / "m.toml")

    assert structure_digest(load("same")) == structure_digest(load("L"))
    np.testing.assert_allclose(figures(load("same").replace(L=4)), [[20, 0.4]])


def test_a_constant_that_labels_an_axis_cannot_go_stale():
    f = bg.constant([1, 2, 3], "Hz", name="f")
    model = bg.Model({"y": f * bg.normal("gain", 1, 0.1, coords={"frequency": f})})
    with pytest.raises(bg.BayesGumError, match="copied into the labels of 'frequency'"):
        model.replace(f=[10, 20, 30])
