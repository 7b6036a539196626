"""New Python processes that can import the package and the tests' support."""

import os
import subprocess
import sys

from support.problems import ROOT


def environment(**extra):
    return {**os.environ, "PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")]), **extra}


def python(code, **extra):
    return subprocess.run(
        [sys.executable, "-c", code],
        env=environment(**extra),
        capture_output=True,
        text=True,
        timeout=120,
    )
