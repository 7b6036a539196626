import io
from pathlib import Path

import arviz_stats
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st

import bayesgum as bg
from support import problems
from support.checks import quiet
from support.processes import python
from support.stored import KINDS, everything

FROZEN = Path(__file__).with_name("frozen")


@pytest.mark.parametrize(
    "kind", [pytest.param(x, marks=pytest.mark.slow) if x == "names" else x for x in KINDS]
)
def test_a_saved_result_comes_back_whole(kind, tmp_path):
    (result := KINDS[kind]()).save(tmp_path / "r.nc")
    loaded = bg.load(tmp_path / "r.nc")
    assert repr(loaded) == repr(result) and loaded.warnings == result.warnings
    assert loaded.model._repr_html_() == result.model._repr_html_()
    pd.testing.assert_frame_equal(
        loaded.summary(kind="shortest"), result.summary(kind="shortest"), check_exact=True
    )
    xr.testing.assert_allclose(loaded.covariance(), result.covariance(), rtol=1e-12, atol=0)
    assert repr(getattr(loaded, "diagnostics", None)) == repr(getattr(result, "diagnostics", None))
    assert loaded.versions["numpy"] == np.__version__


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(f"{x.parent.name}/{x.stem}", marks=[pytest.mark.slow] * ("wide" in x.stem))
        for x in sorted(FROZEN.glob("[0-9]*/*.nc"))
    ],
)
def test_frozen_files_still_open_and_feed_a_next_stage(name):
    loaded = bg.load(FROZEN / f"{name}.nc")
    then, now = (
        pd.read_csv(FROZEN / f"{name}.txt"),
        pd.read_csv(io.StringIO(loaded.summary().to_csv())),
    )
    pd.testing.assert_frame_equal(now, then, rtol=1e-12)
    name, carried = next(iter(loaded.as_inputs().items()))
    later = quiet(bg.gum, bg.Model({"y": carried}))
    # The shortest run has 20 trials of many points, whose mean error is 0.8/√20 = 0.18 of u.
    assert np.mean(abs(later["y"].value - loaded[name].value) / loaded[name].u) < 0.3


def test_bins_of_format_1_keep_their_figures_when_saved_again(tmp_path):
    (old := bg.load(FROZEN / "1" / "binned.nc")).save(tmp_path / "r.nc")
    for result in (old, bg.load(tmp_path / "r.nc")):
        dm = result["dm"]
        found = [*dm.interval(0.9, "shortest"), *dm.quantile([0.001, 0.5])]
        then = [1.1308784329069024, 1.372069658710876, 0.9653096725180859, 1.2355729390395498]
        assert found == pytest.approx(then, rel=1e-12)
        assert result.covariance().item() == pytest.approx(0.005997391518962851, rel=1e-12)


def test_the_stored_model_repeats_the_run(tmp_path):
    (result := quiet(bg.monte_carlo, everything(), trials=300)).save(tmp_path / "r.nc")
    loaded = bg.load(tmp_path / "r.nc")
    np.testing.assert_array_equal(
        quiet(bg.monte_carlo, loaded.model, trials=300, seed=loaded.seed)._draws, result._draws
    )
    assert loaded.model.inputs["a"].source == "log, page 3"


def test_xarray_and_arviz_open_the_file_alone():
    with xr.open_datatree(FROZEN / "1" / "posterior.nc", engine="h5netcdf") as tree:
        assert tree["posterior"]["a1"].dims == ("chain", "draw")
        assert float(tree["posterior"]["a1"].mean()) == pytest.approx(
            float(tree["summary"]["value"].sel(element="a1"))
        )
        assert "a3" in arviz_stats.summary(tree.load()).index


def test_truncated_foreign_changed_and_newer_files_are_refused(tmp_path):
    data, path = (FROZEN / "1" / "posterior.nc").read_bytes(), tmp_path / "r.nc"

    def refused(message):
        with pytest.raises(bg.BayesGumError, match=f"r.nc: .*{message}"):
            bg.load(path)

    refused("no such file")
    for content in (b"", b"title = 1", data[:100], data[: len(data) // 2], data[:-1]):
        path.write_bytes(content)
        refused("cut short")
    xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf")
    refused("not a saved result")
    path.write_bytes(data)
    with h5py.File(path, "r+") as file:
        file["posterior/a1"][0, 0] += 1e-9
    refused("checksum")
    with h5py.File(path, "r+") as file:
        file.attrs["bayesgum_format"] = 4
    refused("Upgrade")


def test_a_process_killed_while_saving_leaves_the_earlier_file_whole(tmp_path):
    (path := tmp_path / "r.nc").write_bytes(before := (FROZEN / "1" / "gum.nc").read_bytes())
    killed = python(f"""
import os, bayesgum as bg
result = bg.load({str(FROZEN / "1" / "posterior.nc")!r})
os.fsync = lambda _: os.kill(os.getpid(), 9)
result.save({str(path)!r})
""")
    assert killed.returncode == -9
    assert path.read_bytes() == before and len(list(tmp_path.iterdir())) == 2
    bg.load(path).save(path)
    assert list(tmp_path.iterdir()) == [path]


def test_a_failed_save_names_the_path(tmp_path):
    for path in (tmp_path / "missing" / "r.nc", tmp_path):
        with pytest.raises(bg.BayesGumError, match=tmp_path.name):
            quiet(bg.gum, problems.mass()).save(path)
    assert not list(tmp_path.iterdir())


PIECES = [".", "..", "_nc4_non_coord_", "\0", "\ud800", "x", " ", "chain", "_dim_0", "_", "\\", "Ω"]


@settings(max_examples=8)
@given(st.sets(st.lists(st.sampled_from(PIECES), min_size=1, max_size=3).map("".join), max_size=6))
@example({"..", ".", "_nc4_non_coord_x", "x", "\0", "x\0", "x\0\0", "\ud800", "\\x00"})
def test_whatever_saves_loads(tmp_path, names):
    x = bg.normal("x0", 0, 1)
    outputs = {name: x + i for i, name in enumerate(sorted(names | {"y"})) if name.strip()}
    (result := quiet(bg.monte_carlo, bg.Model(outputs), trials=50, seed=1)).save(tmp_path / "r.nc")
    loaded = bg.load(tmp_path / "r.nc")
    for name in outputs:
        np.testing.assert_array_equal(loaded[name].samples, result[name].samples)


def test_an_edit_to_any_group_is_refused(tmp_path):
    bg.load(FROZEN / "1" / "posterior.nc").save(path := tmp_path / "r.nc")
    data = path.read_bytes()
    with h5py.File(path) as file:
        readings, statistic = (
            next(f"{group}/{key}" for key, x in file[group].items() if not x.is_scale)
            for group in ("observed_data", "sample_stats")
        )
    values = ["summary/u", "summary/unit", "summary/element", readings, statistic]
    for place in [*values, ("posterior/a1", "units"), ("posterior", "seed"), ("/", "method")]:
        path.write_bytes(data)
        with h5py.File(path, "r+") as file:
            if isinstance(place, tuple):
                file[place[0]].attrs[place[1]] = "gum"
            else:
                file[place][0] = "kg" if file[place].dtype == object else file[place][0] == 0
        with pytest.raises(bg.BayesGumError, match=r"checksum of its|method was altered"):
            bg.load(path)
    path.write_bytes(data)
    xr.Dataset({"mine": 1}).to_netcdf(path, "a", group="notes", engine="h5netcdf")
    assert bg.load(path).method == "posterior"
