"""File descriptors: each connection takes one, and ZeroMQ spins in silence when none is left."""

import contextlib
import logging
import os
import resource

from asbc_stream.concentrator.settings import DEFAULT_MAX_STREAMS
from asbc_stream.errors import SettingsError

log = logging.getLogger("asbc_stream")

_RESERVED = 128  # for subscribers, the page, the archive and ZeroMQ itself
_WANTED = 1 << 16
_ADVICE = "raise the limit with `ulimit -n`, or LimitNOFILE in systemd"


def streams_that_fit(asked: int | None) -> int:
    """Raise this process's limit as far as allowed, and check `max_streams` against it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = max(_WANTED, 2 * (asked or 0))
    with contextlib.suppress(ValueError, OSError):
        if soft != resource.RLIM_INFINITY and soft < wanted:
            raised = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
            resource.setrlimit(resource.RLIMIT_NOFILE, (raised, hard))
            soft = raised
    room = (wanted if soft == resource.RLIM_INFINITY else soft) - _RESERVED
    if room < (asked or 1):
        raise SettingsError(
            f"{soft} file descriptors are too few: {(asked or 1) + _RESERVED} are needed; {_ADVICE}"
        )
    if asked is None and room < DEFAULT_MAX_STREAMS:
        log.warning("%d file descriptors leave room for only %d sensors: %s", soft, room, _ADVICE)
    return asked or min(room, DEFAULT_MAX_STREAMS)


def report_if_exhausted(any_open: int) -> None:
    try:
        os.close(os.dup(any_open))
    except OSError:
        log.error("out of file descriptors, so nobody new can connect: %s", _ADVICE)
