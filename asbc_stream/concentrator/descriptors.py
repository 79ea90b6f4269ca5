"""File descriptors: each connection takes one, and ZeroMQ spins in silence when none is left."""

import logging
import os
import sys

from asbc_stream.concentrator.settings import DEFAULT_MAX_STREAMS
from asbc_stream.errors import SettingsError
from asbc_stream.operations import open_files

log = logging.getLogger("asbc_stream")

NEEDS_LINUX = "a concentrator needs Linux: run it in a container, or under WSL"
_RESERVED = 128  # for subscribers, the page, the archive and ZeroMQ itself
_ADVICE = "raise the limit with `ulimit -n`, or LimitNOFILE in systemd"


def streams_that_fit(asked: int | None) -> int:
    """Raise this process's limit as far as allowed, and check `max_streams` against it."""
    if sys.platform == "win32":
        raise SettingsError(NEEDS_LINUX)
    soft = open_files.raise_limit(max(open_files.WANTED, 2 * (asked or 0)))
    room = soft - _RESERVED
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
