import hashlib
import re
import shutil

import numpy as np
import pytest

import bayesgum as bg
from bayesgum.cli import main
from bayesgum.model.formula import formula
from bayesgum.reporting.mathml import typeset
from support import problems
from support.chains import Ensemble, autoregression, funnel
from support.checks import quiet
from support.reports import words

ODD = r"<script>alert(1)<\script> $x$ \alpha"
BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
CERTIFICATES = [pytest.param(name, marks=pytest.mark.slow) for name in ("pipette", "pressure")]
CHAINS = {"funnel": funnel, "ensemble": lambda: Ensemble(autoregression(shape=(200, 400, 2)))}
FLAGS = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


def odd_report(path):
    x = bg.normal(ODD, 1, 0.1, description=ODD, source=ODD)
    model = bg.Model(
        {ODD + " y": 2 * x + bg.normal("z", 0, 0.1), "w": x}, title=ODD, limits={"w": (0, 2)}
    )
    bg.report(model, [bg.gum(model), bg.monte_carlo(model, trials=10_000, seed=1)], path)


@pytest.fixture(scope="module")
def browser():
    if BROWSER is None:
        pytest.skip("there is no Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield (opened := playwright.chromium.launch(executable_path=BROWSER, args=FLAGS.split()))
        opened.close()


@pytest.mark.slow
@pytest.mark.xdist_group("browser")
@pytest.mark.parametrize(
    "name",
    [
        *("decay", "mass", "pcb28", "improper", "odd", "funnel"),
        *CERTIFICATES,
        "ensemble",
    ],
)
def test_in_a_browser_there_is_no_request_error_or_overflow(name, browser, tmp_path):
    path, events = tmp_path / "report.html", []
    if name == "odd":
        odd_report(path)
    elif name in CHAINS:
        bg.report(None, quiet(bg.diagnose, CHAINS[name](), names=["tau", "theta[0]"]), path)
    else:
        assert main(
            ["run", str(problems.EXAMPLES / f"{name}.toml"), "--report", str(path)]
        ) == 3 * (name == "improper")
    assert path.stat().st_size < 3e6
    page = browser.new_page()
    page.on(
        "request", lambda request: request.url.startswith("data:") or events.append(request.url)
    )
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda x: events.append(x))
    page.goto(path.as_uri())
    for width, media in (
        (360, "screen"),
        (1280, "screen"),
        (680, "print"),
    ):  # A4 within its margins.
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 640})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        box = page.locator(".verdict strong").bounding_box()
        assert box["y"] + box["height"] < 640
    assert events == [path.as_uri()] and page.locator("script").count() == 0
    has_failed = name in ("improper", "funnel")
    assert ("NOT CONVERGED" in page.locator(".verdict").inner_text()) == has_failed
    assert (name in CHAINS or page.locator("math").count()) and page.locator("svg").count() >= 3
    page.close()


def test_the_report_holds_what_an_assessor_needs_in_order(tmp_path):
    model = problems.example("mass")
    bg.report(
        model,
        [quiet(bg.gum, problems.example("mass")), bg.monte_carlo(model, seed=12345)],
        path := tmp_path / "r.html",
    )
    digest = hashlib.sha256((problems.EXAMPLES / "mass.toml").read_bytes()).hexdigest()
    expected = [
        "can be used",
        "dm = 1.234 mg with a standard uncertainty u = 0.07",
        "Model",
        "its certificate",
        "rho_0 1.2 kg/m³",
        "86.2 %",
        "combined standard uncertainty 0.054",
        "The stated result (Monte Carlo) has u = 0.07",
        "NOT validated",
        "Convergence",
        "Probability that",
        "seed = 12345",
        bg.__version__,
        digest,
    ]
    assert re.search(".*".join(map(re.escape, expected)), words(path))


def test_a_gum_result_is_worded_as_clause_7_2_4(tmp_path):
    model = bg.Model({"m": bg.student_t("x", 100.02147, 0.00035, 9, unit="g")})
    bg.report(model, bg.gum(model), path := tmp_path / "r.html")
    assert "m = 100.02147 g with a combined standard uncertainty u = 0.00035 g" in words(path)
    assert (
        "U = k u = 0.00079 g, with k = 2.26 from a t distribution with 9 degrees of freedom"
        in words(path)
    )
    assert "Not validated" in words(path)


def test_users_text_stays_text(tmp_path):
    odd_report(path := tmp_path / "r.html")
    assert "<script" not in path.read_text(encoding="utf-8") and words(path).count(ODD) > 8


def test_a_saved_result_of_an_external_function_is_reported_without_it(tmp_path):
    model = bg.Model({"y": bg.external(abs, bg.normal("x", 5, 0.1))})
    bg.monte_carlo(model, trials=2000, seed=1).save(tmp_path / "r.nc")
    assert main(["report", str(tmp_path / "r.nc")]) == 0
    assert "would run the external function again" in words(tmp_path / "r.html")


def test_results_of_another_model_are_refused(tmp_path):
    first, second = (bg.Model({"y": bg.normal("x", 1, u)}) for u in (1, 2))
    with pytest.raises(bg.BayesGumError, match="another model"):
        bg.report(first, [bg.gum(second)], tmp_path / "r.html")
    first, second = (
        bg.Model(observations=bg.observe(bg.unknown("m"), [1, 2], u=1, noise=noise))
        for noise in ("laplace", "normal")
    )
    with pytest.raises(bg.BayesGumError, match="another model"):
        bg.report(first, [bg.gum(second)], tmp_path / "r.html")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda a, b: a - (b - 1), "a−(b−1)"),
        (lambda a, b: (a - b) - 1, "a−b−1"),
        (lambda a, b: (a + b) * -b, "(a+b)⋅(−b)"),
        (lambda a, b: (-a) ** 3 - -(b**3), "(−a)3−(−b3)"),
        (lambda a, b: -(a + b) * 2.5e-7, "(−(a+b))⋅2.5×10−7"),
    ],
)
def test_typeset_formulas_keep_the_brackets_that_matter(make, expected):
    assert (
        re.sub(r"<[^>]*>| ", "", typeset(formula(make(bg.normal("a", 1, 1), bg.normal("b", 1, 1)))))
        == expected
    )


def sweep(points, limits=(-1, 1)):
    """Errors of zero, but for a bump at the point 7 and a lesser one at the point 9."""
    values = np.zeros(points)
    values[[7, 9]] = 1.05, 0.85
    f = {"f": bg.constant(10 * np.arange(1, points + 1), "Hz")}
    u = np.where(np.arange(points) == points - 1, 0.12, 0.1)
    return bg.Model({"e": bg.normal("x", values, u, unit="cm^3", coords=f)}, limits={"e": limits})


@pytest.mark.parametrize("points", [pytest.param(25, marks=pytest.mark.slow), 26])
def test_a_vector_has_one_table_and_details_for_its_doubtful_points(points, tmp_path):
    stages, path = [], tmp_path / "r.html"
    bg.report(
        None,
        bg.gum(sweep(points)),
        path,
        k=2,
        rule="non_binary",
        progress=lambda *x: stages.append(x),
    )
    text = words(path)
    assert "Conformity: conditional fail." in text
    assert "Conditional fail: e[80 Hz]. Conditional pass: e[100 Hz]." in text
    assert re.findall(r"Budget of e\[(\d+) Hz\], with contributions in cm³", text) == [
        "80",
        "100",
        f"{points}0",
    ]
    # Φ(−0.5) of the first doubtful point is within its limits.
    row = "80 1.05 0.20 2 0.10 ±1 ±0.800 5.0 30.9 % conditional fail"
    body, _, appendix = text.partition(" Appendix ")
    assert row in body and (row in appendix) == (points > 25) and "cm^3" not in text
    assert text.count(" 20 0.00 0.20 2 0.10 ") == 1
    assert stages[0][1] == 0 and stages[-1][1] == stages[-1][2]


def test_the_leading_method_is_stated_and_judged_and_a_better_one_may_dispute_it(tmp_path):
    # The GUM gives 1, and the mean is 1 + 0.5².
    model = bg.Model({"y": bg.normal("x", 1, 0.5) ** 2}, limits={"y": (None, 1.1)})
    results = [quiet(bg.gum, model), bg.monte_carlo(model, trials=20_000, seed=1)]
    details = {"Item": ODD, "Points": 1}
    bg.report(
        model, results, path := tmp_path / "r.html", lead="gum", k=2, names=[], details=details
    )
    expected = [
        f"Item {ODD} Points 1",
        "Not validated",
        "Report the result from Monte Carlo.",
        "Conformity: pass.",
        "Monte Carlo differs on y (fail).",
        "y = (1.0 ± 2.0), k = 2",
        "level of confidence of 95.45 %",
    ]
    assert re.search(".*".join(map(re.escape, expected)), words(path))
    assert "Budget of" not in words(path) and "The distribution of" not in words(path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"names": "z"}, "names: .* no 'z'"),
        ({"lead": "posterior"}, "no Posterior result. Add it, or choose from gum"),
        ({"lead": "best"}, "lead"),
        ({"k": 0}, "k: got 0"),
        ({"rule": "strict"}, "rule"),
        ({"details": "Lab"}, "details: got 'Lab'"),
    ],
)
def test_a_bad_option_is_refused_before_anything_is_written(options, message, tmp_path):
    with pytest.raises(bg.BayesGumError, match=message):
        bg.report(None, bg.gum(bg.normal("x", 0, 1)), tmp_path / "r.html", **options)
    assert not list(tmp_path.iterdir())


def test_a_files_options_are_checked_as_it_is_read():
    with pytest.raises(bg.BayesGumError, match="pipette.toml: report: names: .* no 'V'"):
        bg.load_model(problems.EXAMPLES / "pipette.toml", {"report.names": ["V"]})


def test_every_reading_and_correlation_can_be_audited_also_from_a_saved_result(tmp_path):
    rng = np.random.default_rng(1)
    long, elements = rng.normal(5, 0.1, 61).round(6), rng.normal(9, 1, 30).round(5)
    short = bg.readings("short", [1.25, 1.5, 1.75])
    x = bg.multivariate_normal(list("abcde"), np.zeros(5), 0.25 + 0.75 * np.eye(5))
    y = short + bg.readings("long", long) + bg.normal("v", elements, 0.01).sum() + sum(x.values())
    bg.gum(y).save(tmp_path / "r.nc")
    bg.report(None, bg.load(tmp_path / "r.nc"), path := tmp_path / "r.html", names=[])
    body, _, appendix = words(path).partition(" Appendix ")
    assert (
        "Readings of short: 1.25, 1.50, 1.75." in body and "Correlation between the inputs" in body
    )
    assert ", ".join(f"{x:.6f}" for x in long) in appendix and appendix.count(") 0.25") == 10
    assert " ".join(f"{i} {x:.5f}" for i, x in enumerate(elements)) in appendix


@pytest.mark.parametrize("count", [8, 9])
def test_the_graph_is_drawn_only_while_it_can_be_read(count, tmp_path):
    y = sum(bg.normal(f"x{i}", 0, 1) for i in range(count))
    bg.report(None, bg.gum(y), path := tmp_path / "r.html", names=[])
    assert ("What depends on what" in words(path)) == (count == 8)


def plain(quantity):
    return re.sub(r"<[^>]*>|\s", "", typeset(formula(quantity)))


def test_a_formula_shows_no_factors_of_units_but_keeps_the_users_own():
    a, b = bg.normal("a", 1, 0.1, unit="m"), bg.normal("b", 1, 0.1, unit="mm")
    t, angle = bg.normal("t", 293, 1, unit="K"), bg.normal("w", 1, 1, unit="deg")
    assert plain((a + 1000 * b).to("um")) == "a+1000⋅b"
    assert plain((b * np.sin(angle) / a).to("%")) == "b⋅sin(w)a"
    assert plain(a * a + bg.constant(5, "cm^2")) == "a⋅a+0.0005m²"
    assert plain(a - bg.constant(5, "cm", name="c")) == "a−c"
    assert plain(np.exp(2 * b.m_as("m"))) == "exp(2⋅bm)"  # The fraction b/m.
    assert "273.15" in plain(t.to("degC"))


def test_a_long_fraction_breaks_between_its_terms_and_keeps_its_meaning():
    x = [bg.normal(f"length{i}", 1, 1) for i in range(6)]
    total, text = sum(x[1:], x[0]), "+".join(item.name for item in x)
    assert plain(-np.sqrt(total) / (x[0] * total)) == f"(−sqrt({text}))/(length0⋅({text}))"
    assert typeset(formula(total / total)).count("<math") == 12


def test_what_each_u_rests_on_can_be_audited_from_a_saved_result(tmp_path):
    inputs = [
        bg.readings("a", [1.0, 2.0, 1.1, 2.1], groups=["Mon", "Tue"] * 2, unit="V"),
        bg.readings("b", [[1, 3, 1, 3], [1, 1, 3, 3.1]], axis=1, groups=[7, 7, 8, 8], unit="V"),
        bg.readings("c", [10, 30, 20], pooled_s="25 mV", unit="V"),
        bg.specification("d", "2 V", of_reading="35 ppm", of_range=1e-5, range=10, floor="1 mV"),
        bg.asymmetric("e", 1, 0.1, 0.2, unit="V"),
    ]
    model = bg.Model({"y": np.concatenate([x.reshape(-1) for x in inputs]).sum()})
    quiet(bg.gum, model).save(tmp_path / "r.nc")
    bg.report(None, bg.load(tmp_path / "r.nc"), path := tmp_path / "r.html", names=[])
    text = words(path)
    for expected in [
        "1.0, 1.1 (group Mon); 2.0, 2.1 (group Tue).",
        "a the groups differ more than their scatter explains (F > 1), so u is that of the mean of",
        "Readings of b in V, by group element 7 7 8 8",
        "b where the groups differ (F > 1, with 1 dof)",
        "c u is the pooled standard deviation, 0.025 V, over √3",
        "0.0035 % of the reading (2 V) + 0.001 % of the range (10 V) + 0.001 V",
        "e it is quoted as 1 V, +0.2 V, −0.1 V",
    ]:
        assert expected in text


@pytest.mark.slow
@pytest.mark.parametrize("points", [200, 201])
def test_the_joint_probability_is_given_for_up_to_200_points(points, tmp_path):
    model = bg.Model({"e": bg.normal("x", 0, 1, shape=points)}, limits={"e": (-3, 3)})
    result = bg.monte_carlo(model, trials=4000, seed=1)
    bg.report(model, result, path := tmp_path / "r.html", names=[])
    text = words(path)
    assert f"{points} of {points} points pass." in text
    joint = re.findall(r"points conform at once: ([\d.]+)", text)
    # Each point conforms with 99.73 %. The binomial error of their product is 0.008.
    expected = [0.9973**200] * (points == 200)
    assert list(map(float, joint)) == pytest.approx(expected, abs=4 * 0.008)


@pytest.mark.slow
def test_a_u_that_does_not_exist_is_never_offered_for_quoting(tmp_path):
    y = bg.readings("x", [9.7, 9.9, 9.8]) + bg.normal("z", 0, 0.01)
    result = quiet(bg.monte_carlo, bg.Model({"y": y}, limits={"y": (9, 11)}), trials=20_000, seed=1)
    assert np.isnan(quiet(bg.decide, result).tur)
    bg.report(None, result, path := tmp_path / "r.html")
    text = words(path)
    assert "Quote its interval, not these closing figures" in text and "Quote that" not in text
    assert "unsettled [9, 11]" in text and "The sampled columns" not in text


def test_the_graph_shows_no_factors_of_units():
    a, b = bg.normal("a", 1, 0.1, unit="V"), bg.normal("b", 1, 0.1, unit="mV")
    figure = bg.plots.graph(bg.Model({"y": ((a + b) / a).to("%"), "z": 2 * a}))
    signs = [text.get_text() for text in figure.axes[0].texts if text.get_text()]
    assert sorted(signs) == sorted("abyz+÷×")
