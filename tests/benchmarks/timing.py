"""Ratios measured side by side: the rivals take turns, and each one's median counts."""

import statistics
import subprocess
import sys
import time
from typing import NamedTuple

from support.problems import ROOT


class Figure(NamedTuple):
    """`target` is such as ">= 2.5"; without one the figure is for information."""

    label: str
    value: float
    target: str = ""
    detail: str = ""

    @property
    def verdict(self):
        if not self.target:
            return ""
        sign, number = self.target.split()
        return (
            "met"
            if (self.value >= float(number) if sign == ">=" else self.value <= float(number))
            else "MISSED"
        )


def timed(function):
    began = time.perf_counter()
    result = function()
    return time.perf_counter() - began, result


def side_by_side(functions, rounds=7, warm=True):
    """Median seconds by name."""
    for function in functions.values() if warm else ():
        function()
    times = [
        {name: timed(function)[0] for name, function in functions.items()} for _ in range(rounds)
    ]
    return {name: statistics.median(each[name] for each in times) for name in functions}


def in_new_process(code):
    """The last line that the code prints, as numbers, and then the peak memory in MB."""
    peak = "print([int(x.split()[1]) / 1024 for x in open('/proc/self/status') if 'VmHWM' in x][0])"
    script = (
        f"import sys, time; sys.path[:0] = [{str(ROOT)!r}, {str(ROOT / 'tests')!r}]\n{code}\n{peak}"
    )
    output = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    return [float(x) for line in output.splitlines()[-2:] for x in line.split()]
