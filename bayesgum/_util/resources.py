"""The cores and the memory that this process may use, within the limits of any container."""

from __future__ import annotations

import contextlib
import functools
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from bayesgum.errors import BayesGumError

#: The memory in bytes to assume where the system does not tell.
_DEFAULT_MEMORY = 2**34
#: Forming a matrix takes up to so many arrays of its size.
_WORKING_COPIES = 4
#: Where Linux lists this process's control groups, and where it keeps their limits.
_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def cores() -> int:
    """Return the number of processor cores that this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return min([len(affinity(0)) if affinity else os.cpu_count() or 1, *_core_quotas()])


@functools.cache
def memory() -> int:
    """Return the bytes that this process may use: the least of the machine's and any limit."""
    limits = [
        *_system_memory(),
        *(limit for (limit,) in _read_limits("", "memory.max")),
        *(limit for (limit,) in _read_limits("memory", "memory.limit_in_bytes")),
    ]
    return min((limit for limit in limits if limit > 0), default=_DEFAULT_MEMORY)


def require_memory(numbers: int, what: str, remedy: str) -> None:
    """Refuse to form `what`, an array of so many `numbers`, if it would exhaust the memory."""
    if (needed := 8 * _WORKING_COPIES * numbers) > memory():
        raise BayesGumError(
            f"{what} would take about {needed / 1e9:,.1f} GB to form, and the memory holds "
            f"{memory() / 1e9:,.1f} GB. {remedy}"
        )


def _system_memory() -> list[int]:
    """Return the machine's memory, and any limit on this process's address space."""
    if sys.platform == "win32":
        import ctypes

        kilobytes = ctypes.c_ulonglong()
        ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
        return [1024 * kilobytes.value]
    try:
        import resource

        physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        return [physical, resource.getrlimit(resource.RLIMIT_AS)[0]]
    except (AttributeError, ImportError, OSError, ValueError):
        return []


@functools.cache
def _core_quotas() -> list[int]:
    """Return each control group's share of processor time, rounded up to whole cores."""
    shares = [
        *_read_limits("", "cpu.max"),
        *_read_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"),
    ]
    return [math.ceil(quota / period) for quota, period in shares if quota > 0]


def _read_limits(controller: str, *files: str) -> Iterator[list[int]]:
    """Yield the numbers in the `files` of this process's control group, and of each one above it.

    Version 1 of control groups has a tree for each `controller`; version 2 has one, named "".
    """
    group = PurePosixPath()
    with contextlib.suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                group = PurePosixPath(path.lstrip("/"))
    for folder in (group, *group.parents):
        with contextlib.suppress(OSError, ValueError):  # No such group, or "max" for no limit.
            texts = [(_GROUPS / controller / folder / name).read_text() for name in files]
            yield [int(word) for text in texts for word in text.split()]
