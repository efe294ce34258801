"""The memory that this process may use: the machine's, a container's or a job's."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from mmvbench.errors import InputError

_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


class Limit(NamedTuple):
    size: int
    whose: str


def require_memory(size: float, what: str) -> None:
    """Refuse work that needs more bytes than there are, before it allocates them."""
    limit = memory_limit()
    if size > limit.size:
        raise InputError(
            f"{what} needs about {_gib(size)} GiB of memory, and this {limit.whose} has "
            f"{_gib(limit.size)} GiB; make it smaller"
        )


@cache
def memory_limit() -> Limit:
    import psutil

    limits = [Limit(psutil.virtual_memory().total, "machine")]
    limits += [Limit(size, "container or job") for size in _control_group_limits()]
    with suppress(KeyError, ValueError):
        limits.append(Limit(int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20, "job"))
    with suppress(ImportError):
        import resource

        limits.append(Limit(resource.getrlimit(resource.RLIMIT_AS)[0], "process"))
    return min(limit for limit in limits if limit.size > 0)


def _control_group_limits() -> Iterator[int]:
    """Those of this process's group and of every group above it, in both versions of cgroups."""
    lines: list[str] = []
    with suppress(OSError):
        lines = _OWN_GROUPS.read_text().splitlines()
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if not controllers or "memory" in controllers.split(","):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            group = Path(path.lstrip("/"))
            for folder in (group, *group.parents):
                with suppress(OSError, ValueError):  # "max" means that there is none
                    yield int((_GROUPS / controllers / folder / name).read_text())


def _gib(size: float) -> str:
    return f"{size / 2**30:,.{0 if size >= 10 * 2**30 else 1}f}"
