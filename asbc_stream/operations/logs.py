"""Logs for operators: one line each, as text or JSON, and never a flood."""

import json
import logging
import sys
import time
from dataclasses import dataclass
from typing import Literal

LogLevel = Literal["debug", "info", "warning", "error"]
LogFormat = Literal["text", "json"]

# A thousand sensors reconnecting at once are one story, and so is one fault met every second.
_WINDOW_SECONDS = 60.0
_ALIKE_IN_WINDOW = 20
_SAME_IN_WINDOW = 3


def configure(level: str = "info", format: str = "text") -> None:
    """Send the package's logs to standard error. A second call replaces the first."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Json() if format == "json" else _Text())
    if level.lower() != "debug":
        handler.addFilter(FloodFilter())
    logger = logging.getLogger("asbc_stream")
    logger.handlers[:] = [handler]
    logger.setLevel(level.upper())
    logger.propagate = False


@dataclass(slots=True)
class _Window:
    opened: float
    shown: list[str]
    held: int = 0


class FloodFilter(logging.Filter):
    """Lets a few messages a minute through from each line of code, and counts the rest into the
    next one that passes.
    """

    def __init__(self) -> None:
        super().__init__()
        self._windows: dict[tuple[str, int], _Window] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        window = self._windows.setdefault((record.pathname, record.lineno), _Window(0.0, []))
        if not 0 <= record.created - window.opened < _WINDOW_SECONDS:
            window.opened, window.shown = record.created, []
        message = record.getMessage()
        if len(window.shown) >= _ALIKE_IN_WINDOW or window.shown.count(message) >= _SAME_IN_WINDOW:
            window.held += 1
            return False
        window.shown.append(message)
        record.suppressed, window.held = window.held, 0
        record.muting = len(window.shown) == _ALIKE_IN_WINDOW
        return True


def _time(record: logging.LogRecord) -> str:
    return (
        time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(record.created)) + f".{record.msecs:03.0f}Z"
    )


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        from asbc_stream.files.text import printable

        line = f"{_time(record)} {record.levelname.lower():7} {printable(record.getMessage())}"
        if held := getattr(record, "suppressed", 0):
            line += f" (after {held} more like this, not shown)"
        if getattr(record, "muting", False):
            line += " (more like this are only counted, for up to a minute)"
        return line + ("\n" + self.formatException(record.exc_info) if record.exc_info else "")


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields: dict[str, object] = {"time": _time(record), "level": record.levelname.lower()}
        fields["message"] = record.getMessage()
        if held := getattr(record, "suppressed", 0):
            fields["suppressed"] = held
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        return json.dumps(fields)
