import io
import itertools
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from scipy import stats

import bayesgum as bg
from bayesgum import plots
from support import problems
from support.checks import quiet

ODD = r"$a\b$ <script>"


def texts(figure):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(buffer := io.BytesIO(), format="svg")
    return [node.text for node in ElementTree.fromstring(buffer.getvalue()).iterfind(".//{*}text")]


@pytest.fixture(scope="module")
def results():
    a, b = bg.normal(ODD, 100000.5, 5, unit="mg", prior=True), bg.unknown("b", unit="mg")
    model = problems.observed(
        bg.observe(
            a + b * np.arange(5.0),
            100000.55 + np.array([0, 1.1, 1.9, 3.0, 4.1]),
            u=0.1,
            unit="mg",
            name=ODD + "y",
        )
    )
    return {
        "gum": bg.gum(model),
        "monte_carlo": bg.monte_carlo(model, trials=20_000, seed=1),
        "posterior": bg.posterior(model, draws=2000, seed=1),
    }


@pytest.mark.parametrize("name", sorted(set(plots.__all__) - {"forest", "sweep", "weights"}))
def test_each_plot_keeps_odd_names_as_text(name, results):
    arguments = {"stabilisation": [results["monte_carlo"]], "budget": [results["gum"], ODD]}.get(
        name, [results["posterior"]]
    )
    figure = getattr(plots, name)(*arguments)
    assert any(ODD in (text or "") for text in texts(figure))
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_densities_show_each_method_with_whole_legible_ticks(results):
    figure = plots.densities(list(results.values()), ODD)
    (axes,) = figure.axes
    assert {"GUM", "Monte Carlo", "Posterior", f"{ODD} / mg"} <= set(texts(figure))
    ticks = [
        tick
        for tick in axes.get_xticklabels()
        if axes.get_xlim()[0] <= tick.get_position()[0] <= axes.get_xlim()[1]
    ]
    assert len(ticks) > 1 and all(
        float(t.get_text()) == pytest.approx(t.get_position()[0], abs=1e-6) for t in ticks
    )
    assert not any(
        a.get_window_extent().overlaps(b.get_window_extent()) for a, b in itertools.pairwise(ticks)
    )
    x, y = axes.lines[0].get_xydata()[1:-1].T
    np.testing.assert_allclose(
        y, stats.norm(results["gum"][ODD].value, 0.1 * 0.6**0.5).pdf(x), rtol=1e-6
    )
    assert tuple(axes.lines[3].get_xdata()) == results["gum"][ODD].interval()


@pytest.mark.parametrize("method", ["gum", "monte_carlo", "posterior"])
def test_the_band_of_a_line_matches_its_closed_form(method, results):
    x, y = plots.fit(results[method]).axes[1].collections[0].get_paths()[0].vertices.T
    np.testing.assert_allclose(
        np.abs(y),
        1.96 * 0.1 * np.sqrt(0.2 + (x - 2) ** 2 / 10),
        rtol=0.001 if method == "gum" else 0.1,
    )


def test_the_drawn_regions_are_those_of_the_result(results):
    result = results["monte_carlo"]
    axes, region = plots.joint(result).axes[0], result.region()
    outline = axes.lines[0].get_xydata() - region.centre
    assert (
        region.contains(region.centre + 0.999 * outline).all()
        and not region.contains(region.centre + 1.001 * outline).any()
    )
    smallest = axes.collections[-1].get_paths()[0]
    assert smallest.contains_points(
        np.array([result[name].samples for name in region.names]).T
    ).mean() == pytest.approx(0.95, abs=0.02)


def test_exact_singular_and_discrete_quantities_can_be_plotted():
    x = bg.from_scipy("x", stats.bernoulli(0.3))
    model = bg.Model({"x": x, "twice": 2 * x, "exact": 0 * x})
    for result in (bg.gum(model), bg.monte_carlo(model, trials=5000, seed=1)):
        for plot in (plots.densities, plots.distribution_functions, plots.pairs, plots.correlation):
            assert "exact" in texts(plot(result, ["x", "twice", "exact"]))
        assert "twice" in texts(plots.joint(result))


@pytest.mark.parametrize(
    "make",
    [
        plots.trace,
        plots.forest,
        plots.weights,
        plots.fit,
        plots.joint,
        lambda r: plots.densities(r, "y"),
        lambda r: plots.densities(r.model),
    ],
)
def test_a_plot_that_does_not_apply_says_so(make):
    with pytest.raises(bg.BayesGumError):
        make(quiet(bg.gum, problems.mass()))


def test_a_decay_is_drawn_against_time_and_not_its_negative():
    t = np.arange(1.0, 7)
    prediction = np.exp(-t / bg.unknown("tau", start=2))
    result = bg.gum(problems.observed(bg.observe(prediction, np.exp(-t / 3), u=0.001)))
    x, y = plots.fit(result).axes[0].lines[0].get_data()
    assert (x[0], x[-1]) == (1, 6)
    np.testing.assert_allclose(y, np.exp(-x / 3), rtol=1e-6)
    assert "/ s" in plots.fit(result, x=bg.constant(t, "s")).axes[1].get_xlabel()


def test_the_axis_of_a_prior_stops_at_zero_if_the_quantity_has_one_sign():
    a = bg.lognormal("a", median=1, log_sd=1, prior=True)
    model = bg.Model({"minus": -a, "less": a - 1}, observations=[bg.observe(a, 1, u=1)])
    result = quiet(bg.posterior, model, draws=500, seed=1)
    own, minus, less = plots.prior_posterior(result, ["a", "minus", "less"]).axes[:3]
    assert own.get_xlim()[0] == 0 == minus.get_xlim()[1] and less.get_xlim()[0] < -1
