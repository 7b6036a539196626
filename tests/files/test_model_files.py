import math
import re

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import bayesgum as bg
from bayesgum import cli
from bayesgum.files.expression import evaluate
from bayesgum.files.model_file import read_model_file
from bayesgum.files.syntax import Expression
from bayesgum.graph.quantity import literal
from support.checks import quiet
from support.problems import EXAMPLES

X = '[inputs]\nx = { distribution = "normal", value = 2, u = 0.001 }\n'


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("models") / "m.toml"
    path.with_name("run.csv").write_text(
        "Logger 3\nV;I\nV;mA\n5,1;20\n4,9;22\n5,0;24\n", encoding="utf-16"
    )

    def load(content):
        path.write_bytes(
            content if isinstance(content, bytes) else content.encode("utf-8", "replace")
        )
        return bg.load_model(path)

    return load


def equation(text):
    return f"{X}[equations]\ny = '''{text}'''\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_any_encoding_and_line_end(encoding, load):
    model = load(
        ('title = "Länge in µm"\n' + equation("3·x")).replace("\n", "\r\n").encode(encoding)
    )
    assert (model.title, bg.gum(model)["y"].value) == ("Länge in µm", 6)


@pytest.mark.parametrize(
    "name", ["ρ_a", "lambda", "E", "I", "gamma", "pi", "in", "None", "sum", "µ", "T₀"]
)
def test_names_are_the_users_to_choose(name, load):
    assert (
        bg.gum(load(f'{X.replace("x =", name + " =")}[equations]\ny = "3 * {name}"'))["y"].value
        == 6
    )


@pytest.mark.parametrize(
    ("name", "u"), [("Uniform", 3**-0.5), ("U-shaped", 2**-0.5), ("TRIANGULAR", 6**-0.5)]
)
def test_distribution_names_have_synonyms(name, u, load):
    assert bg.gum(
        load(
            f'[inputs]\nx = {{ distribution = "{name}", low = −1, high = 1 }}\n[equations]\ny = "x"'
        )
    )["y"].u == pytest.approx(u)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("−x × 3 · ln(x)", -6 * math.log(2)),
        ("1 + x^2 + 1", 6),
        ("-x^2", -4),
        ("x^3^2", 512),
        ("x² / x⁻¹", 8),
        ("max(x, 3)", 3),
        ("sum([x, 1] * [2, 3])", 7),
        ("abs(x + 1.5j)", 2.5),
    ],
)
def test_expressions_mean_what_they_do_on_paper(text, value, load):
    assert bg.gum(load(equation(text)))["y"].value == pytest.approx(value)


def test_columns_units_and_equations_in_any_order(load):
    model = load("""
outputs = ["P"]
[inputs]
V = { distribution = "readings", values = { file = "run.csv", column = "v" }, unit = "V" }
I = { distribution = "readings", values = { file = "run.csv", column = 2 }, unit = "A" }
[equations]
P = { equation = "V * J", unit = "mW" }
J = "I"
""")
    assert (quiet(bg.gum, model)["P"].value, list(model.outputs)) == (pytest.approx(110), ["P"])
    assert list(model.notes["files"]) == ["m.toml", "run.csv"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (equation("x").replace("0.001", "-1"), r"inputs\.x: u"),
        (
            equation("x").replace("u =", "half_width ="),
            r"inputs\.x: unknown key 'half_width'.*takes value, u",
        ),
        (equation("x").replace("normal", "normall"), "Did you mean 'normal'"),
        (equation("x").replace("[equations]", "[equation]"), "Did you mean 'equations'"),
        (equation("x").replace("2,", "2,5,"), "line 2, column .*decimals with a point"),
        (equation("2 * xx"), r"equations\.y: column 5: .*Did you mean 'x'"),
        (equation("2 x"), "column 3: an operator is missing"),
        (equation("x + 2 mV"), r"column 7: .*with a unit goes under \[constants\]"),
        (equation("x").replace("u =", "U ="), "unknown key 'U'. U is an expanded uncertainty"),
        (equation("sqrt(x"), "column 5: this '.' is never closed"),
        (equation("z") + 'z = "w"\nw = "y + x"', "y -> z -> w -> y"),
        (equation("x") + "[settings]\ntrails = 5", "Did you mean 'trials'"),
        (equation("x") + '[[correlations]]\nbetween = ["x", "y"]\nr = 0.5', "'y' is not an input"),
        (
            X.replace(
                '"normal", value = 2, u = 0.001',
                '"readings", values = { file = "run.csv", column = "U" }',
            ),
            "run.csv: no column is headed 'U'",
        ),
        (
            X + '[[observations]]\nequation = "x"\nvalues = [1, 2]',
            r"observations\[1\]: the noise has no size",
        ),
        ("", "nothing to evaluate"),
    ],
)
def test_errors_name_file_place_cause_and_remedy(content, message, load):
    with pytest.raises(bg.BayesGumError, match=f"m.toml: .*{message}"):
        load(content)


@pytest.mark.parametrize(
    "text",
    [
        "x.real",
        "x.__class__",
        "__import__('os')",
        "open(x)",
        "(lambda: 1)()",
        "[x for x in x]",
        "eval(x)",
        "(y := 1)",
        "f'{x}' ",
        "{x}",
        "x if x else x",
        "sum(*x)",
        "sum(x, axis=0)",
    ],
)
def test_code_is_refused(text, load):
    with pytest.raises(bg.BayesGumError, match="equations.y: column"):
        load(equation(text))


def test_an_input_that_nothing_uses_is_warned_of(load):
    with pytest.warns(bg.BayesGumWarning, match="no equation uses x"):
        load(equation("2"))


VALUES = {"a": np.float64(0.7), "b": np.float64(-1.3), "v": np.array([0.2, 1.9])}
FUNCTIONS = {
    "sin": np.sin,
    "exp": np.exp,
    "ln": np.log,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "atan": np.arctan,
    "sum": np.sum,
}


def _grown(parts):
    return st.one_of(
        st.tuples(parts, st.sampled_from(["+", " - ", "*", "/", "^", "**", " × ", "−"]), parts).map(
            "".join
        ),
        parts.map("-{}".format),
        st.tuples(st.sampled_from(["", *FUNCTIONS]), parts).map(
            lambda pair: "{}({})".format(*pair)
        ),
    )


@given(
    st.recursive(st.sampled_from([*VALUES, "v[1]", "2.0", "0.5", "1e-1"]), _grown, max_leaves=10)
)
def test_any_expression_evaluates_as_numpy_does(text):
    source = text.replace("^", "**").replace("×", "*").replace("−", "-")
    for number in ("2.0", "0.5", "1e-1"):
        source = source.replace(number, f"float64({number})")
    try:
        with np.errstate(all="raise", under="ignore"):
            expected = eval(source, {**FUNCTIONS, **VALUES, "float64": np.float64})
    except FloatingPointError:
        with pytest.raises(bg.BayesGumError, match="infinite|undefined"):
            evaluate(Expression(text), {name: literal(x) for name, x in VALUES.items()})
    else:
        np.testing.assert_allclose(
            evaluate(Expression(text), {name: literal(x) for name, x in VALUES.items()}).detail,
            expected,
            rtol=1e-6,
            atol=1e-12,
        )


TOKENS = st.sampled_from(
    [
        *"x+-*/^@()[],:<=.1 0²",
        "1j",
        "where(",
        "sum(",
        "max(",
        "inv(",
        "polyval(",
        "linsolve(",
        "[x,x]",
        "1e308",
        "clip(",
        "diff(",
        "norm(",
        "outer(",
    ]
)
SAMPLES = [
    path.read_text(encoding="utf-8")
    for path in sorted(EXAMPLES.glob("*.toml"))
    if "file =" not in path.read_text(encoding="utf-8")
]
ODD = st.sampled_from(
    [
        "true",
        "-1",
        "0",
        "[]",
        "{}",
        '""',
        '"x"',
        "[[1]]",
        "inf",
        "nan",
        "1e300",
        "2024-01-01",
        '["a", 1]',
        '"1j"',
        '{ file = "run.csv", column = 1 }',
        "{ a = 1 }",
    ]
)


@st.composite
def mutated(draw):
    """An example with one value replaced."""
    text = draw(st.sampled_from(SAMPLES))
    spot = draw(
        st.sampled_from(list(re.finditer(r'(?<== )("[^"\n]*"|\[[^\]\n]*\]|[-\d._e]+)', text)))
    )
    return text[: spot.start()] + draw(ODD) + text[spot.end() :]


@given(
    st.text(max_size=40)
    | st.lists(TOKENS, max_size=14).map("".join).map(equation)
    | st.text(max_size=12).map(equation)
    | mutated()
)
@example("[consensus]\nvalues = [1, 2]\nu = 1\nlabels = true")
def test_arbitrary_text_gives_a_model_or_a_clear_error(load, content):
    try:
        assert isinstance(quiet(load, content)._repr_html_(), str)
    except bg.BayesGumError as error:
        assert "m.toml: " in str(error)


@pytest.mark.parametrize(("title", "page"), [("Масса гири", "cp1251"), ("Maß für Länge", "cp1252")])
def test_a_guessed_code_page_is_noted(title, page, tmp_path):
    (path := tmp_path / "m.toml").write_text(f'title = "{title}"\n' + equation("x"), encoding=page)
    loaded = read_model_file(path)
    assert loaded.model.title == title and f"read as {page}" in loaded.notes[0]


def test_a_stray_byte_in_utf_8_is_an_error_with_its_line(load):
    with pytest.raises(bg.BayesGumError, match="line 2: byte 0xB5"):
        load('title = "Größe für Länge"\n'.encode() + b"# \xb5m\n" + equation("x").encode())


@pytest.mark.parametrize(("unit", "noted"), [("", True), ("kg", True), ("V", False)])
def test_a_columns_unit_that_is_not_applied_is_reported(unit, noted, tmp_path, capsys):
    (tmp_path / "u.csv").write_text("U [mV]\n10.1\n10.3\n10.2\n10.4\n")
    (tmp_path / "m.toml").write_text(
        '[inputs]\nU = { distribution = "readings", values = { file = "u.csv", column = "U" }, '
        f'unit = "{unit}" }}\n[equations]\ny = "2 * U"\n'
    )
    assert cli.main(["run", str(tmp_path / "m.toml"), "--method", "gum"]) == 0
    assert ("[table_unit]" in "".join(capsys.readouterr())) == noted


def test_a_model_in_a_code_fence_is_refused_with_a_remedy_that_works(tmp_path):
    path = tmp_path / "model.toml"
    text = '[inputs]\nx = { distribution = "normal", value = 2, u = 1 }\n[equations]\ny = "3 * x"\n'
    path.write_text(f"```toml\n{text}```\n")
    with pytest.raises(bg.BayesGumError, match="line 1, .*Remove the lines of ```"):
        bg.load_model(path)
    path.write_text(text)
    assert bg.gum(bg.load_model(path))["y"].value == 6
