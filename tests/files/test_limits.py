"""Refusals are quick and small: each runs under a cap on memory and processor time."""

import json
import os
import signal
import subprocess
import sys

import pytest

from support.problems import EXAMPLES
from support.processes import environment, python

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")

X = '[inputs]\nx = { distribution = "normal", value = 2, u = 0.1%s }\n[equations]\ny = "%s"\n'
EXCESSES = {
    "tower": (X % ("", "x * 9^9^9^9"), "infinite"),
    "tower in a unit": (X % (', unit = "m^9^9^9^9"', "x"), "unit"),
    "number in a unit": (X % (', unit = "9**9**9**9 m"', "x"), "unit"),
    "long unit": (X % (f', unit = "{"m*" * 5000}m"', "x"), "unit"),
    "long expression": (X % ("", "x+" * 60_000 + "x"), "longer than"),
    "long chain": (X % ("", "x+" * 40_000 + "x"), "operations"),
    "deep brackets": (X % ("", "(" * 5000 + "x" + ")" * 5000), "nested"),
    "deep arrays": ("a = " + "[" * 5000 + "]" * 5000, "nested"),
    "long key": ("a" + ".a" * 100_000 + " = 1", "parts"),
    "large input": (X % (", shape = [100000, 100000]", "x"), "elements"),
    "large product": (X % (", shape = 100000", "outer(x, x)"), "elements"),
    "large file": ("#" * 11 * 10**6, "limit of 10 MB"),
    "endless table": (
        X.replace("value = 2", 'value = { file = "/dev/zero", column = 1 }') % ("", "x"),
        "device",
    ),
    "too many trials": (
        X % ("", "x") + '[settings]\ntrials = 1e14\nmethod = "monte_carlo"',
        "trials",
    ),
    "too many outputs": (X % (", shape = 900000", "2 * x"), "memory"),
    "too many draws": (
        (EXAMPLES / "decay.toml").read_text() + 'draws = 1e11\nmethod = "posterior"',
        "memory",
    ),
}


@pytest.mark.slow
def test_excesses_are_refused_within_three_gigabytes_and_a_minute_in_all(tmp_path):
    for name, (content, _) in EXCESSES.items():
        (tmp_path / f"{name}.toml").write_text(content)
    done = python(
        f"""
import contextlib, io, json, pathlib, resource
resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
from bayesgum.cli import main
for path in pathlib.Path({str(tmp_path)!r}).iterdir():
    message = io.StringIO()
    with contextlib.redirect_stderr(message), contextlib.redirect_stdout(io.StringIO()):
        status = main(["run", str(path)])
    print(json.dumps([path.stem, status, message.getvalue().replace(str(path), "")]), flush=True)
""",
        OPENBLAS_NUM_THREADS="1",
    )
    assert done.returncode == 0, done.stdout + done.stderr
    found = {
        name: (status, (EXCESSES[name][1] in message and len(message) < 1000) or message[:300])
        for name, status, message in map(json.loads, done.stdout.splitlines())
    }
    assert found == dict.fromkeys(EXCESSES, (2, True))


@pytest.mark.slow
def test_ctrl_c_ends_a_run_without_a_traceback_or_a_half_written_file(tmp_path):
    code = f"""
import contextlib, sys
from bayesgum import cli
cli.commands.progress_bar = lambda: contextlib.nullcontext(lambda *_: print(flush=True))
sys.exit(cli.main(["run", {str(EXAMPLES / "mass.toml")!r}, "--trials", "1e11", "--save", "r.nc"]))
"""
    with subprocess.Popen(
        [sys.executable, "-c", code],
        env=environment(),
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            process.stdout.readline()
            process.send_signal(signal.SIGINT)
            _, error = process.communicate(timeout=30)
        finally:
            process.kill()
    assert (process.returncode, error, os.listdir(tmp_path)) == (130, "bayesgum: interrupted\n", [])
