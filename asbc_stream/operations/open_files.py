"""The limit on open files, which many connections in one process soon reach."""

import contextlib
import sys

WANTED = 1 << 16


def raise_limit(wanted: int = WANTED) -> int:
    """As far towards `wanted` as is allowed. Returns how many may then be open."""
    if sys.platform == "win32":  # it has no such limit on sockets
        return wanted
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        if soft != resource.RLIM_INFINITY and soft < wanted:
            raised = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
            resource.setrlimit(resource.RLIMIT_NOFILE, (raised, hard))
            soft = raised
    return wanted if soft == resource.RLIM_INFINITY else soft
