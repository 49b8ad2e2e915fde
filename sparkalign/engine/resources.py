"""How many cores and how much memory this process may use."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

PROCESS_BYTES = 300e6  # Python with numba, Arrow and one part


def usable_cores(root: Path = Path("/")) -> int:
    """Return the cores that this process's affinity and the CPU quotas of its control groups allow."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([allowed, *map(math.ceil, _quotas(root))])


def _quotas(root: Path) -> Iterator[float]:
    for folder in _control_groups(root, "cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # of versions 2 and 1
            with contextlib.suppress(OSError, ValueError):  # "max" is no number, and no limit
                quota, period = (int(word) for name in names for word in (folder / name).read_text().split())
                if quota > 0:
                    yield quota / period


def _control_groups(root: Path, controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group and of those above it.

    A container may show its own group at the top, under the host's name for it.
    """
    with contextlib.suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group_path = Path(group.lstrip("/"))
                yield from (root / "sys/fs/cgroup" / controllers / path for path in (group_path, *group_path.parents))


def machine_memory(root: Path = Path("/")) -> int:
    """Return the bytes of memory, or the lowest limit of this process's control groups if that is less."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for folder in _control_groups(root, "memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):  # of versions 2 and 1
            with contextlib.suppress(OSError, ValueError):
                limits.append(int((folder / name).read_text()))
    return min(limits)
