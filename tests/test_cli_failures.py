"""No failure of a pipe or a disk loses a finished run, and no slip in a path loses a file."""

import errno
import os
import re
import signal
import subprocess
import sys

import pytest

import bayesgum as bg
from bayesgum.cli import main
from support.problems import EXAMPLES, ROOT
from support.processes import environment, python

QUICK = ["run", str(EXAMPLES / "multimeter.toml"), "--method", "monte-carlo", "--trials", "5000"]
posix = pytest.mark.skipif(sys.platform != "linux", reason="uses the devices and limits of Linux")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def full_disk():
    return open("/dev/full", "w")


def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    return open(writer, "w")


@pytest.mark.slow
@posix
def test_closed_pipes_lose_no_file_and_keep_the_status_of_the_run():
    too_short = ["--method", "posterior", "--sampler", "independence", "--draws", "10"]
    command = [sys.executable, "-m", "bayesgum", "run", EXAMPLES / "gain.toml", *too_short]
    command += ["--json", "--save", "r.nc"]
    with closed_pipe() as pipe:
        done = subprocess.run(command, stdout=pipe, stderr=pipe, env=environment(), timeout=120)
    assert done.returncode == 3 and not bg.load("r.nc").diagnostics.converged


@posix
@pytest.mark.parametrize(("stream", "status"), [(closed_pipe, 0), (full_disk, 2)])
def test_files_are_written_whatever_becomes_of_the_output(stream, status, monkeypatch, capsys):
    for arguments in (
        [*QUICK, "--save", "r.nc"],
        ["show", "r.nc", "--export", "r.md"],
        ["example"],
    ):
        with stream() as output, monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", output)
            assert main(arguments) == status
        assert capsys.readouterr().err.count("bayesgum: the output could not") == bool(status)
    assert sorted(os.listdir()) == ["r.md", "r.nc"] and bg.load("r.nc").trials == 5000


@posix
def test_a_limit_on_file_size_is_one_message_and_spares_the_other_outputs(tmp_path):
    (tmp_path / "r.nc").write_text("earlier")
    done = python(f"""
import resource, sys
from bayesgum.cli import main
sys.dont_write_bytecode = True
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
sys.exit(main({[*QUICK, "--save", "r.nc", "--export", "r.csv"]}))
""")
    assert done.returncode == 2 and "E_X" in done.stdout
    assert done.stderr.count("\n") == 1 and os.strerror(errno.EFBIG) in done.stderr
    assert sorted(os.listdir()) == ["r.csv", "r.nc"]
    assert (tmp_path / "r.nc").read_text() == "earlier"


@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [
        ("--save", "locked.nc", "read-only"),
        ("--save", "other.toml", "another kind of file"),
        ("--report", "other.toml", "another kind of file"),
        ("--save", "n" * 300 + ".nc", "too long"),
        ("--export", "other.toml/r.csv", "no file can be written"),
        ("--trials", "1e13", "trials: .* at most"),
    ],
)
def test_a_bad_option_is_refused_before_any_method_runs(
    option, value, cause, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr("bayesgum.cli.commands.run_methods", lambda *_: pytest.fail("a method ran"))
    for name in ("locked.nc", "other.toml"):
        (tmp_path / name).write_text("mine")
    (tmp_path / "locked.nc").chmod(0o444)
    assert main([*QUICK, option, value]) == 2
    assert re.search(cause, capsys.readouterr().err)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine", "mine"]


@pytest.mark.parametrize("name", ["測" * 80 + ".nc", "n" * 252 + ".nc", "no ending"])
def test_any_legal_name_is_saved_to_and_replaced(name, tmp_path):
    (tmp_path / name).touch()
    for seed in (1, 2):
        assert main([*QUICK, "--seed", str(seed), "--save", name]) == 0
    assert os.listdir() == [name] and bg.load(name).seed == 2


@posix
@pytest.mark.parametrize("start", ["module", "script", "another program"])
def test_ctrl_c_during_the_imports_is_one_line_in_the_command_only(start, tmp_path):
    (tmp_path / "numpy.py").write_text("import signal; signal.raise_signal(signal.SIGINT)")
    (tmp_path / "bin").mkdir()
    for name in ("bayesgum", "mine"):
        (tmp_path / "bin" / name).write_text("from bayesgum.cli import main; main()")
    program = {"module": ["-m", "bayesgum"], "script": ["bin/bayesgum"]}.get(start, ["bin/mine"])
    done = subprocess.run(
        [sys.executable, *program, "--version"],
        env=environment(PYTHONPATH=os.pathsep.join([str(tmp_path), str(ROOT)])),
        capture_output=True,
        text=True,
        timeout=120,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    if start == "another program":
        assert done.stderr.endswith("KeyboardInterrupt\n")
    else:
        assert (done.returncode, done.stderr) == (130, "bayesgum: interrupted\n")


@posix
@pytest.mark.slow
def test_pytensor_has_a_folder_to_write_to_where_the_home_has_none():
    done = python(
        """
import os
from bayesgum.engine.pytensor_import import import_pytensor
before = dict(os.environ)
config = import_pytensor().config
assert os.access(config.compiledir, os.W_OK)
assert os.environ.get("PYTENSOR_FLAGS") == before.get("PYTENSOR_FLAGS")
print(config.base_compiledir)
""",
        HOME=os.devnull,
        PYTENSOR_FLAGS="",
    )
    assert done.returncode == 0, done.stderr
    assert not os.path.exists(done.stdout.strip())
