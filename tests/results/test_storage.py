import io
from pathlib import Path

import arviz_stats
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesgum as bg
from support import problems
from support.checks import quiet
from support.processes import python
from support.stored import KINDS, everything

FROZEN = Path(__file__).with_name("frozen")


@pytest.mark.parametrize("kind", KINDS)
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
    "name", [f"{path.parent.name}/{path.stem}" for path in sorted(FROZEN.glob("[0-9]*/*.nc"))]
)
def test_frozen_files_still_open_and_feed_a_next_stage(name):
    loaded = bg.load(FROZEN / f"{name}.nc")
    then, now = (
        pd.read_csv(FROZEN / f"{name}.txt"),
        pd.read_csv(io.StringIO(loaded.summary().to_csv())),
    )
    pd.testing.assert_frame_equal(now, then, rtol=1e-12)
    name = loaded.elements[0]
    later = quiet(bg.gum, bg.Model({"y": loaded.as_inputs()[name]}))
    assert abs(later["y"].value - loaded[name].value) < 0.3 * loaded[name].u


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
        file.attrs["bayesgum_format"] = 3
    refused("Upgrade")


def test_a_process_killed_while_saving_leaves_the_earlier_file_whole(tmp_path):
    (path := tmp_path / "r.nc").write_bytes(before := (FROZEN / "1" / "gum.nc").read_bytes())
    killed = python(f"""
import os, threading, time, bayesgum as bg
from support import problems
result = bg.monte_carlo(problems.mass(), trials=10**7, seed=1)
def watch():
    while sum(entry.stat().st_size for entry in os.scandir({str(tmp_path)!r})) == {len(before)}:
        time.sleep(0.0002)
    os.kill(os.getpid(), 9)
threading.Thread(target=watch, daemon=True).start()
result.save({str(path)!r})
""")
    assert killed.returncode == -9
    assert path.read_bytes() == before


def test_a_failed_save_names_the_path(tmp_path):
    for path in (tmp_path / "missing" / "r.nc", tmp_path):
        with pytest.raises(bg.BayesGumError, match=tmp_path.name):
            quiet(bg.gum, problems.mass()).save(path)
    assert not list(tmp_path.iterdir())
