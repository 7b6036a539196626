import os
import stat
import sys

import pytest

import bayesgum as bg
from bayesgum._util.atomic import write_atomically


@pytest.mark.skipif(sys.platform == "win32", reason="a folder cannot be synced there")
def test_a_save_spares_another_in_progress_and_syncs_its_folder(tmp_path, monkeypatch):
    path, sync, synced = tmp_path / "r[1].nc", os.fsync, []
    for name in (".r[1].nc.0123abcd.part", ".other.nc.0123abcd.part", ".r[1].nc.mine.part"):
        (tmp_path / name).touch()

    def save_meanwhile(descriptor):
        synced.append(stat.S_ISDIR(os.fstat(descriptor).st_mode))
        if len(synced) == 1:
            write_atomically(path, b"inner")
        sync(descriptor)

    monkeypatch.setattr(os, "fsync", save_meanwhile)
    write_atomically(path, b"outer")
    assert path.read_bytes() == b"outer" and synced == [False, False, True, True]
    assert set(os.listdir(tmp_path)) == {path.name, ".other.nc.0123abcd.part", ".r[1].nc.mine.part"}


@pytest.mark.parametrize("path", [None, 3, b"bytes", "a\0b", "\ud800"])
def test_what_names_no_file_is_refused(path):
    with pytest.raises(bg.BayesGumError, match="is not a path"):
        write_atomically(path, b"")
