"""Every kind of source gives the same draws, and a broken one gives a clear message."""

import json

import arviz_base
import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesgum as bg
from bayesgum.analysis.chains.mixing import count_interleaved
from bayesgum.cli import main
from bayesgum.files.chains import arrays
from support import problems
from support.chains import CMDSTAN, Ensemble, autoregression, funnel, write_stan, write_stan_chains
from support.checks import quiet

X = autoregression(memory=0, shape=(3, 40, 2)).round(6)
needs_cmdstan = pytest.mark.skipif(not CMDSTAN.is_dir(), reason="there are no files of CmdStan")


def read(source, **options):
    return quiet(bg.diagnose, source, **options)


def as_table():
    chain, draw = np.indices(X.shape[:2]).reshape(2, -1)
    columns = {"x[0]": X[..., 0].ravel(), "x[1]": X[..., 1].ravel()}
    return pd.DataFrame({"chain": chain + 1, "draw": draw, **columns})


def as_stan(folder, **options):
    return write_stan_chains(folder, {"x.1": X[..., 0], "x.2": X[..., 1]}, **options)


def saved(path, write):
    write(path)
    return path


def as_emcee_file(path):
    with h5py.File(path, "w") as file:
        file["mcmc/chain"] = np.concatenate([X.swapaxes(0, 1), np.zeros((5, 3, 2))])
        file["mcmc"].attrs["iteration"] = 40


def as_tree():
    return arviz_base.from_dict(
        {"posterior": {"x": X}, "warmup_posterior": {"x": X + 9}}, save_warmup=True
    )


SOURCES = {
    "mapping": lambda _: {"x": X},
    "lists": lambda _: {"x": X.tolist()},
    "array": lambda _: X,
    "a mapping for each chain": lambda _: [{"x": x[None]} for x in X],
    "tree": lambda _: as_tree(),
    "transposed dataset": lambda _: as_tree()["posterior"].to_dataset().transpose(),
    "netcdf": lambda d: saved(d / "a.nc", lambda x: as_tree().to_netcdf(x, engine="h5netcdf")),
    "shuffled table": lambda _: as_table().sample(frac=1, random_state=0),
    "indexed table": lambda _: as_table().set_index(["chain", "draw"]),
    "columns": lambda _: as_table().to_dict("list"),
    "csv": lambda d: saved(d / "a.csv", as_table().to_csv),
    "semicolons": lambda d: saved(
        d / "a.csv", lambda x: as_table().to_csv(x, sep=";", decimal=",", index=False)
    ),
    "cmdstan": as_stan,
    "ensemble": lambda _: Ensemble(X),
    "emcee's file": lambda d: saved(d / "a.h5", as_emcee_file),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_every_source_gives_the_same_draws(kind, tmp_path):
    result = read(SOURCES[kind](tmp_path))
    assert (list(result), result.chains, result.draws) == (["x"], 3, 40)
    np.testing.assert_array_equal(result["x"].samples, X.reshape(-1, 2))


@needs_cmdstan
def test_cmdstans_logistic_regression_matches_arviz():
    result = read(sorted(CMDSTAN.glob("logistic_output_?.csv")))
    beta, row = result["beta[0]"], result.diagnostics.table.loc["beta[0]"]
    assert [beta.value, beta.u, row["rhat"]] == pytest.approx([1.34577, 0.2122, 1.00286], abs=5e-6)
    assert [row["ess_bulk"], row["ess_tail"]] == pytest.approx([310.98, 327.25], abs=0.005)
    assert "below 400. Run about" in result.diagnostics.reasons[0]


@needs_cmdstan
def test_cmdstans_tree_depth_array_order_and_optimisation():
    deep = read(CMDSTAN / "corr_gauss_depth8-1.csv")
    assert deep.chains == 1 and "in 424 of its 1,000 transitions" in deep.diagnostics.reasons[0]
    y_rep = read(CMDSTAN / "multidim_vars.csv")["y_rep"]
    assert y_rep.shape == (5, 4, 3) and y_rep.value[1, 2, 0] == pytest.approx(0.7)
    with pytest.raises(bg.BayesGumError, match="an optimisation"):
        bg.diagnose(CMDSTAN / "rosenbrock_mle.csv")


@settings(max_examples=10)
@given(st.lists(st.integers(1, 3), min_size=1, max_size=3), st.randoms())
def test_stans_elements_find_their_places_in_any_order(shape, random):
    x, places = autoregression(shape=(1, 12, *shape))[0], list(np.ndindex(*shape))
    random.shuffle(places)
    columns = {"a." + ".".join(str(i + 1) for i in at): x[:, *at] for at in places}
    table = pd.DataFrame({"lp__": 0.0, "accept_stat__": 1.0, **columns})
    np.testing.assert_array_equal(read(table)["a"].samples, x)


def test_a_tables_indices_from_one_keep_their_meaning():
    table = as_table().rename(columns={"x[1]": "x[2]", "x[0]": "x[1]"}).assign(other=1.0)
    result = read(table, names="x")
    assert list(result) == ["x[1]", "x[2]"] and result["x[1]"].value == pytest.approx(
        X[..., 0].mean()
    )


def test_labels_are_kept_and_must_agree():
    def label(x, labs):
        return arviz_base.from_dict(
            {"posterior": {"x": x}}, coords={"lab": labs}, dims={"x": ["lab"]}
        )

    carried = read(label(X, ["NPL", "PTB"])).model.outputs["x"]
    assert carried.dims == ("lab",)
    assert "x[PTB]" in read(label(X, ["NPL", "PTB"])).diagnostics.reasons[-1]
    with pytest.raises(bg.BayesGumError, match="labels of x differ"):
        bg.diagnose([label(X, ["NPL", "PTB"]), label(-X, ["PTB", "NPL"])])


def test_names_choose_quantities_or_name_an_ensembles():
    assert read(funnel(), names=["tau", "theta[1]"]).elements == ["tau", "theta[1]"]
    assert read(Ensemble(X), names=["R/r", "b"])["b"].value == pytest.approx(X[..., 1].mean())


def test_names_choose_elements_as_stans_file_spells_them(tmp_path):
    x = autoregression(shape=(2, 20, 2, 3))
    columns = {f"L.{i + 1}.{j + 1}": x[..., i, j] for j in range(3) for i in range(2)}
    paths = write_stan_chains(tmp_path, columns)
    result = read(paths, names=["L.2.1", "L[0, 2]"])
    assert list(result) == ["L.2.1", "L[0,2]"]
    np.testing.assert_allclose(result["L.2.1"].samples, x[..., 1, 0].ravel())
    np.testing.assert_allclose(result["L[0,2]"].samples, x[..., 0, 2].ravel())
    for name, advice in {"L.2.4": r"mean 'L\.2\.", "L[2,3]": "count from 0"}.items():
        with pytest.raises(bg.BayesGumError, match=advice):
            bg.diagnose(paths, names=name)


def test_names_choose_elements_by_the_labels_that_the_report_shows():
    tree = arviz_base.from_dict(
        {"posterior": {"x": X}}, coords={"lab": ["NPL", "PTB, Berlin"]}, dims={"x": ["lab"]}
    )
    result = read(tree, names=["x[PTB, Berlin]", "x[0]"])
    np.testing.assert_array_equal(result["x[PTB, Berlin]"].samples, X[..., 1].ravel())
    np.testing.assert_array_equal(result["x[0]"].samples, X[..., 0].ravel())


def test_turings_record_of_its_steps_is_not_judged_as_quantities():
    mu = autoregression()
    chain = np.repeat(np.arange(4), 1000)
    record = {"numerical_error": 0, "is_accept": 1, "nom_step_size": 0.5 + chain / 10}
    table = pd.DataFrame({"chain": chain, "mu": mu.ravel(), **record})
    result = bg.diagnose(table)
    assert list(result) == ["mu"] and result.diagnostics.converged
    assert "nom_step_size" in read(table.drop(columns="numerical_error"))


def test_a_quantity_may_be_called_energy_or_step():
    table = as_table().rename(columns={"x[0]": "energy", "x[1]": "step"})
    assert list(read(table)) == ["energy", "step"]


@pytest.mark.parametrize(("flag", "is_marked"), [("true", True), ("1", False)])
def test_saved_warmup_is_left_out(flag, is_marked, tmp_path):
    paths = as_stan(tmp_path, warmup=15, saved=flag)
    for path in [] if is_marked else paths:
        path.write_text(path.read_text().replace("Adaptation terminated", ""))
    np.testing.assert_array_equal(read(paths, warmup=5)["x"].samples, X[:, 20:].reshape(-1, 2))
    assert read(as_table().assign(tune=lambda t: t["draw"] < 15)).draws == 25


@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\n"), ("ascii", "\r")]
)
def test_line_ends_and_byte_order_marks_change_nothing(encoding, end, tmp_path):
    for source in (as_stan(tmp_path, depth=10), [SOURCES["csv"](tmp_path)]):
        before = repr(read(source).diagnostics)
        for path in source:
            path.write_bytes(path.read_text().replace("\n", end).encode(encoding))
        assert repr(read(source).diagnostics) == before


def test_a_file_that_is_cut_off_anywhere_among_its_draws_is_refused(tmp_path):
    text = (path := as_stan(tmp_path)[0]).read_text()
    last = text.index("\n# \n")
    for size in [
        *range(text.index("# method"), last, 97),
        *range(last - 60, last + 1, 3),
        last - 1,
    ]:
        path.write_text(text[:size])
        with pytest.raises(bg.BayesGumError, match=r"out_1.csv: (the file is cut off|this is oth)"):
            bg.diagnose(path)


def spoil(index):
    x = X.copy()
    x[index] = np.nan
    return {"x": x}


def cut_netcdf(folder):
    path = SOURCES["netcdf"](folder)
    path.write_bytes(path.read_bytes()[:3000])
    return path


def write_text(text):
    return lambda folder: saved(folder / "a.csv", lambda path: path.write_text(text))


BROKEN = {
    "chain 3 has 39 draws": lambda _: as_table()[:-1],
    r"unequal lengths \(40 and 30\)": lambda _: {"x": [X[0, :, 0], X[1, :30, 0]]},
    "b.csv: the chains have unequal lengths: 30": lambda d: [
        write_stan(d / "a.csv", {"x": X[0, :, 0]}),
        write_stan(d / "b.csv", {"x": X[1, :30, 0]}),
    ],
    "b.csv: its columns differ .* in x and y": lambda d: [
        write_stan(d / "a.csv", {"x": X[0, :, 0]}),
        write_stan(d / "b.csv", {"y": X[1, :, 0]}),
    ],
    "y has 3 × 20 draws": lambda _: {"x": X, "y": X[:, :20]},
    r"x\[0\], which is first NaN at draw 8 of chain 2": lambda _: spoil(np.s_[2, 7]),
    "first NaN at draw 1 ": lambda _: {"x": np.ma.masked_equal(X[..., 0], X[0, 0, 0])},
    "No other quantity varies": lambda _: {**spoil(np.s_[2, 7]), "n": np.ones(X.shape[:2])},
    "log density is NaN too": lambda _: {
        **spoil(np.s_[2, 7, 1]),
        "lp__": spoil(np.s_[2, 7])["x"][..., 0],
    },
    "chain 1 ends in NaN after 25 of 40": lambda _: spoil(np.s_[1, 25:]),
    "hold the same draws": lambda d: as_stan(d)[:1] * 2,
    "two rows with the same draw": lambda _: as_table().assign(chain=1),
    "a variational approximation": lambda d: as_stan(d, method="variational"),
    "no column is named chain": write_text("load,signal\n" + "1,2\n3,4\n" * 20),
    "a.npy: this is a file of NumPy's": lambda d: saved(d / "a.npy", lambda x: np.save(x, X)),
    "a.npz: this is a file of NumPy's": lambda d: saved(d / "a.npz", lambda x: np.savez(x, X)),
    "holds no draws": write_text(""),
    "first infinite": lambda _: {"x": 1e308 * np.sign(X)},
    "has no name": lambda _: {"": X},
    "not as a spreadsheet": write_text("# stan_version_major = 2\nlp__;a\n1,5;2,5\n"),
    r"column a holds '\(0.5\)'": lambda _: as_table().assign(a="(0.5)"),
    "line 3 is incomplete": write_text("chain,a,b\n1,0.5,0.2\n1,0.4"),
    "column x.0. holds 'oops' in row 6": lambda _: (
        as_table().astype(object).replace(X[0, 5, 0], "oops")
    ),
    "cut off, damaged": cut_netcdf,
    "no group named posterior": lambda _: arviz_base.from_dict({"prior": {"x": X}}),
    "no such file": lambda d: d / "missing.csv",
    "a directory": lambda d: d,
    "Put the chains first": lambda _: {"x": X[0]},
    "need at least 10": lambda _: {"x": X[:, :9]},
    "does not hold numbers": lambda _: {"x": ["a"] * 20},
    "got NoneType": lambda _: None,
    "no quantities": lambda _: {},
    "is empty": lambda _: [],
}


@pytest.mark.parametrize("message", BROKEN)
def test_broken_input_gets_a_clear_message(message, tmp_path):
    with pytest.raises(bg.BayesGumError, match=message):
        bg.diagnose(BROKEN[message](tmp_path))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"warmup": 31}, "too few"), ({"warmup": 0.5}, "whole"), ({"names": "xx"}, "mean 'x'")],
)
def test_bad_options_get_a_clear_message(options, message):
    with pytest.raises(bg.BayesGumError, match=message):
        bg.diagnose({"x": X}, **options)


@pytest.mark.parametrize("undefined", [np.nan, -np.inf])
def test_a_quantity_with_an_undefined_draw_is_left_out_with_a_warning(undefined, tmp_path, capsys):
    mu, root = autoregression(), autoregression(1)
    root[2, 7] = undefined
    paths = write_stan_chains(tmp_path, {"mu": mu, "root": root})
    with pytest.warns(bg.BayesGumWarning, match="1 of root, .* at draw 8 of chain 3.*undefined_dr"):
        result = bg.diagnose(paths)
    assert list(result) == ["mu"] and result.diagnostics.converged
    assert result["mu"].value == pytest.approx(mu.mean())
    assert main(["diagnose", *map(str, paths)]) == 0
    assert "so left out: root." in capsys.readouterr().out


@pytest.mark.parametrize("mark", ["", "NA"])
def test_a_gap_in_a_table_is_an_undefined_draw(mark, tmp_path):
    table = as_table().replace(X[1, 5, 1], np.nan)
    table.to_csv(tmp_path / "a.csv", na_rep=mark, index=False)
    result = read(tmp_path / "a.csv")
    np.testing.assert_array_equal(result["x[0]"].samples, X[..., 0].ravel())
    assert "1 of x[1], which is first NaN at draw 6 of chain 2" in result.warnings[-1].message


def test_the_other_elements_of_an_array_with_an_undefined_draw_are_still_judged():
    x = autoregression(shape=(4, 1000, 3))
    x[0, 0, 1], x[2, :, 2] = np.nan, x[2, :, 2] + 2
    tree = arviz_base.from_dict(
        {"posterior": {"x": x}}, coords={"lab": ["NPL", "PTB", "LNE"]}, dims={"x": ["lab"]}
    )
    tree["posterior"]["x"].attrs["units"] = "mm"
    result = read(tree)
    assert list(result) == ["x[NPL]", "x[LNE]"] and result.diagnostics.at_fault == ("x[LNE]",)
    assert (result["x[NPL]"].value, result["x[NPL]"].unit) == (
        pytest.approx(x[..., 0].mean()),
        "mm",
    )
    assert "draws of x[PTB] are NaN" in result.warnings[1].message


@pytest.mark.parametrize(("walkers", "steps", "memory"), [(24, 100, 0.95), (3, 2000, 0.4)])
def test_a_flat_chain_of_walkers_is_refused_and_the_remedy_works(walkers, steps, memory):
    flat = autoregression(memory=memory, shape=(walkers, steps)).T.ravel()
    with pytest.raises(bg.BayesGumError, match=f"number modulo {walkers}\\."):
        bg.diagnose({"a": flat})
    result = read(pd.DataFrame({"walker": np.arange(flat.size) % walkers, "a": flat}))
    assert (result.chains, result.draws) == (walkers, steps)
    assert result.diagnostics.converged == (steps > 50 * (1 + memory) / (1 - memory))


@given(st.integers(0, 2**32), st.floats(-0.99, 0.99), st.integers(10, 3000), st.floats(0.05, 1))
@settings(max_examples=30)
def test_a_markov_chain_is_not_taken_for_several_in_turns(seed, memory, length, acceptance):
    moves = np.cumsum(np.random.default_rng(seed + 1).random(length) < acceptance)
    chain = autoregression(seed, memory, (1, length + 1))[0, moves]
    assert count_interleaved(chain) == 1


def test_the_limit_on_size_is_met_by_choosing_names(monkeypatch):
    monkeypatch.setattr(arrays, "MAX_NUMBERS", X.size)
    tree = arviz_base.from_dict({"posterior": {"x": X, "y": X[..., 0]}})
    with pytest.raises(bg.BayesGumError, match="3 quantities with 120 draws each, above the limit"):
        bg.diagnose(tree)
    assert list(read(tree, names="x")) == ["x"]


@pytest.mark.slow
def test_our_own_result_keeps_the_faults_that_took_its_model_to_find(tmp_path):
    own = quiet(bg.posterior, problems.example("improper"), draws=200, seed=1)
    own.save(tmp_path / "r.nc")
    for source in (own, tmp_path / "r.nc"):
        assert "improper" in read(source).diagnostics.reasons[0]


def test_the_result_is_an_ordinary_one(tmp_path):
    a, noise = autoregression(1), autoregression(2)
    tree = arviz_base.from_dict({"posterior": {"a": a, "b": a + 0.1 * noise}})
    tree["posterior"]["a"].attrs["units"] = tree["posterior"]["b"].attrs["units"] = "mm"
    bg.diagnose(tree).save(tmp_path / "r.nc")
    result = bg.load(tmp_path / "r.nc")
    assert repr(result.diagnostics) == repr(bg.diagnose(tree).diagnostics)
    assert result["a"].interval() == pytest.approx(np.quantile(a, [0.025, 0.975]), abs=0.02)
    assert result.region().contains([1, 1]) and not result.region().contains([1, -1])
    inputs = result.as_inputs()
    difference = bg.gum(bg.Model({"d": inputs["b"] - inputs["a"]}))["d"]
    assert (difference.u, difference.unit) == (pytest.approx(0.1 * noise.std(ddof=1)), "mm")
    for needs_model in (
        lambda: bg.prior_sensitivity(result),
        lambda: bg.posterior(result.model),
        lambda: bg.budget(result, "a"),
        result.residuals,
        lambda: bg.plots.prior_posterior(result),
        lambda: result.to_datatree(log_likelihood=True),
    ):
        with pytest.raises(bg.NotApplicableError, match="another sampler"):
            needs_model()


def test_the_command_prints_json_as_run_does_and_exits_by_the_verdict(tmp_path, capsys):
    paths = list(map(str, write_stan_chains(tmp_path, {"mu": (x := autoregression())})))
    assert main(["diagnose", *paths, "--json"]) == 0
    posterior = json.loads(capsys.readouterr().out)["results"]["posterior"]
    assert posterior["quantities"]["mu"]["value"] == pytest.approx(x.mean())
    assert posterior["diagnostics"]["converged"] and posterior["chains"] == 4
    assert main(["diagnose", *paths, "--warmup", "950"]) == 3
    assert "NOT CONVERGED" in capsys.readouterr().out
    assert main(["diagnose", *paths, "--export", paths[0]]) == 2


def test_names_from_a_file_cannot_steer_the_terminal(tmp_path, capsys):
    path = write_stan(tmp_path / "a.csv", {"a\x1b[2J\u202e/b": X[0, :, 0]})
    assert main(["diagnose", str(path), "--save", str(tmp_path / "r.nc")]) == 3
    assert main(["show", str(tmp_path / "r.nc")]) == 3
    printed = "".join(capsys.readouterr())
    assert "a\ufffd[2J\ufffd/b" in printed and not set(printed) & set("\x1b\u202e")


@pytest.mark.slow
def test_a_run_of_pymc_agrees_with_arviz(tmp_path):
    import arviz
    import pymc as pm

    with pm.Model(coords={"lab": list("ABC")}):
        mu, tau = pm.Normal("mu", 0, 5), pm.HalfNormal("tau", 2)
        pm.Normal("y", pm.Normal("theta", mu, tau, dims="lab"), 3, observed=[1.0, 2.0, 4.0])
        options = {"cores": 1, "progressbar": False, "compute_convergence_checks": False}
        trace = pm.sample(
            300, tune=200, chains=2, random_seed=1, discard_tuned_samples=False, **options
        )
    trace.to_netcdf(str(tmp_path / "trace.nc"), engine="h5netcdf")
    for result in map(read, (trace, tmp_path / "trace.nc")):
        assert result.draws == 300 and set(result) == {"mu", "tau", "theta"}
        assert result.diagnostics.divergences == trace["sample_stats"]["diverging"].sum()
        assert "not checked" not in {check.outcome for check in result.diagnostics.checks}
        for column, theirs in {
            "rhat": arviz.rhat(trace),
            "ess_bulk": arviz.ess(trace),
            "ess_tail": arviz.ess(trace, method="tail", prob=(0.05, 0.95)),
            "mcse_mean": arviz.mcse(trace),
        }.items():
            expected = np.concatenate([np.ravel(theirs[name]) for name in result])
            np.testing.assert_allclose(result.diagnostics.table[column], expected, rtol=1e-6)
