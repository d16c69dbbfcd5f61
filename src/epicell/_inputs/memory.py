"""How much memory there is, so that what cannot fit is refused before it is taken."""

import contextlib
import functools
import math
import os
import sys
from pathlib import Path

from epicell._errors import InputError

_SMALL = 2**25


@functools.cache
def _installed() -> float:
    """Return the machine's memory, or its container's."""
    if sys.platform == "win32":
        import psutil  # A dependency on Windows alone, which has no sysconf.

        return float(psutil.virtual_memory().total)
    found = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        found.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    groups = [Path("/sys/fs/cgroup")]
    with contextlib.suppress(OSError):
        own = groups[0] / Path("/proc/self/cgroup").read_text().rpartition("::/")[2].strip()
        groups += [own, *own.parents]
    for path in (
        *(group / "memory.max" for group in groups),
        groups[0] / "memory/memory.limit_in_bytes",
    ):
        with contextlib.suppress(ValueError, OSError):
            found.append(int(path.read_text()))
    return min(found)


def available() -> float:
    """Return the bytes that this process may take. They are infinite where that cannot be asked."""
    found = [_installed()]
    with contextlib.suppress(ImportError, OSError):
        import resource

        for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                pages = int(Path("/proc/self/statm").read_text().split()[field])
                found.append(cap - pages * resource.getpagesize())
    return min(found)


def need(size: float, subject: str, fix: str) -> None:
    """Refuse what would take more bytes than there are."""
    if size > _SMALL and size > (room := available()):
        raise InputError(
            f"{subject} needs about {size / 2**30:,.1f} GiB of memory, and there are "
            f"{max(room, 0) / 2**30:,.1f}. {fix}"
        )
