"""Limits that stand only for memory, and so grow with the computer's."""

import os
import sys
from contextlib import suppress
from pathlib import Path

_USUAL_BYTES = 1 << 32
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def usable_bytes() -> int:
    """The least of the computer's memory and the limits on this process; 4 GiB if unknown."""
    limits = []
    if sys.platform != "win32":
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        with suppress(OSError, ValueError):
            limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        with suppress(OSError, ValueError):
            limits.append(int(_CONTAINER_LIMIT.read_text()))
    return min((limit for limit in limits if limit > 0), default=_USUAL_BYTES)


def scaled(limit: int) -> int:
    """`limit` for each whole 4 GiB of memory, and never less than once."""
    return limit * max(usable_bytes() // _USUAL_BYTES, 1)
