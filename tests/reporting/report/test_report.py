import hashlib
import html
import re
import shutil

import pytest

import bayesgum as bg
from bayesgum.cli import main
from bayesgum.model.formula import formula
from bayesgum.reporting.mathml import typeset
from support import problems
from support.checks import quiet

ODD = r"<script>alert(1)<\script> $x$ \alpha"
BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
FLAGS = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


def words(path):
    return " ".join(
        html.unescape(
            re.sub(r"(?s)<style.*?</style>|<[^>]*>", " ", path.read_text(encoding="utf-8"))
        ).split()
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


@pytest.mark.xdist_group("browser")
@pytest.mark.parametrize("name", ["decay", "mass", "pcb28", "improper", "odd"])
def test_in_a_browser_there_is_no_request_error_or_overflow(name, browser, tmp_path):
    path, events = tmp_path / "report.html", []
    if name == "odd":
        odd_report(path)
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
    assert ("NOT CONVERGED" in page.locator(".verdict").inner_text()) == (name == "improper")
    assert page.locator("math").count() and page.locator("svg").count() >= 3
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
        "rho_0 = 1.2",
        "86.2 %",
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
