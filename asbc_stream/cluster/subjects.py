"""The NATS subjects of one cluster. A stream's name is always exactly one token."""

from functools import lru_cache
from itertools import zip_longest
from typing import Literal
from urllib.parse import quote, unquote

from asbc_stream.timebase import NS_PER_SECOND

# A live message starts at a key frame, or goes on from one. Late ones are stored, not published.
Kind = Literal["live.key", "live.more", "late.backlog", "late.exact", "event"]
_NS_PER_HOUR = 3600 * NS_PER_SECOND
_CALLS = "v1"  # the version of what concentrators say to one another


def hour_of(time_ns: int) -> int:
    """JetStream knows when a message came; this token finds it by when its samples were taken."""
    return time_ns // _NS_PER_HOUR


class Subjects:
    def __init__(self, cluster: str) -> None:
        self._cluster = cluster
        self.everything = f"{cluster}.data.>"
        self.roll_call = f"{cluster}.{_CALLS}.status"

    def data(self, name: str | None, hour: int | None, kind: str) -> str:
        """None stands for every stream, or every hour. `kind` may hold wildcards."""
        stream = "*" if name is None else _token(name)
        return f"{self._cluster}.data.{stream}.{'*' if hour is None else hour}.{kind}"

    def sensor(self, name: str) -> str:
        """Where the concentrator that has this sensor listens."""
        return f"{self._cluster}.{_CALLS}.sensor.{_token(name)}"


def parse(subject: str) -> tuple[str, int]:
    """The stream and the hour of a data subject. Raises ValueError for any other."""
    _, _, token, hour, _ = subject.split(".", 4)
    return unquote(token, errors="strict"), int(hour)


def covers(wanted: str, subject: str) -> bool:
    """Whether a filter, in which * is any token and > is all the rest, takes in a subject."""
    for pattern, token in zip_longest(wanted.split("."), subject.split(".")):
        if token is None or pattern not in ("*", token):
            return pattern == ">" and token is not None
    return True


@lru_cache(maxsize=1 << 14)
def _token(name: str) -> str:
    return quote(name, safe="").replace(".", "%2E")
