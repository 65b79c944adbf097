"""Refuse work that cannot fit in memory, before starting it."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

PROCESS_BYTES = 1e8  # what Python and the libraries take in each process, beyond the code that all share


def memory_limit(sharers: int = 1) -> float:
    """Bytes that this process may hope for: its share of the machine's, a container's or a Slurm job's."""
    if sys.platform == "win32":
        import ctypes

        kilobytes = ctypes.c_ulonglong()
        known = ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
        return 1024.0 * kilobytes.value / sharers if known else float("inf")
    import resource

    shared = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), _slurm_limit(), *_own_cgroups()
    limits = resource.getrlimit(resource.RLIMIT_AS)[0], *(limit / sharers for limit in shared)
    return float(min(limit for limit in limits if limit > 0))


def cgroup_limits(root: Path = Path("/")) -> Iterator[int]:
    """Those of this process's control group and of all above it. Slurm limits the job, not the task."""
    groups, mounts = _lines(root / "proc/self/cgroup"), list(_cgroup_mounts(root))
    for _, controllers, name in (line.split(":", 2) for line in groups if line.count(":") > 1):
        if controllers and "memory" not in controllers.split(","):
            continue
        file = "memory.limit_in_bytes" if controllers else "memory.max"  # version 1 or 2
        path = PurePosixPath(name)
        for top, mount in mounts:
            # A container may hide where it lies, and show only its own group.
            group = path.relative_to(top) if path.is_relative_to(top) else PurePosixPath()
            for folder in (group, *group.parents):
                with suppress(OSError, ValueError):
                    yield int((mount / folder / file).read_text())


def _cgroup_mounts(root: Path) -> Iterator[tuple[str, Path]]:
    """For each, the topmost group that it shows, and where."""
    for line in _lines(root / "proc/self/mountinfo"):
        if " - cgroup" in line:
            top, place = line.split()[3:5]
            yield top, root / place.lstrip("/")


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []


@cache  # an adaptive mesh asks at every change
def _own_cgroups() -> list[int]:
    return list(cgroup_limits())


def _slurm_limit() -> int:
    """Without control groups, Slurm watches the job and ends it. 0 stands for no limit."""
    per_node, per_cpu, cpus = (
        int(text) if (text := os.environ.get(f"SLURM_{name}", "")).isdecimal() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    return (per_node or per_cpu * cpus) << 20


def require_memory(needed_bytes: float, what: str, remedy: str, sharers: int = 1) -> None:
    """Raise ValueError unless `what` fits, beside the program. `remedy` is a sentence for the user."""
    limit, needed_bytes = memory_limit(sharers), needed_bytes + PROCESS_BYTES
    if needed_bytes > limit:
        each = f" for each of the {sharers} ranks on this machine" * (sharers > 1)
        ask = " Or ask Slurm for more memory." * (limit == _slurm_limit() / sharers)
        raise ValueError(
            f"{what[0].upper()}{what[1:]} needs about {needed_bytes / 1e9:.3g} GB of memory, "
            f"and there are {limit / 1e9:.3g} GB{each}. {remedy}{ask}"
        )
