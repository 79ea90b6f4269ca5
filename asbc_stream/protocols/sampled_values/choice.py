"""Which of the merging units on a network to read, as they come and go."""

from asbc_stream.protocols.stream_names import is_named

SILENCE_SECONDS = 2.0
_MAX_TWINS = 256


class UnitChoice:
    """The first unit that fits is read. A spare with its svID and APPID may stand in while it is
    silent; but one that has been heard beside it is a twin, which measures something else.
    """

    def __init__(self, wanted: str | None, appid: int | None) -> None:
        self.reading = self.problem = ""
        self.twins: set[str] = set()
        self._wanted = [wanted, None if appid is None else f"{appid:#06x}"]
        self._first, self._heard = "", 0.0

    def takes(self, stream: str, now: float) -> bool:
        if stream != self.reading:
            if not self._may_replace(stream, now):
                return False
            if stream == self._first:
                self.twins.add(self.reading)  # what stood in was no spare after all
            self.reading, self._first, self.problem = stream, self._first or stream, ""
        self._heard = now
        return True

    def _may_replace(self, stream: str, now: float) -> bool:
        named = all(is_named(stream, wanted) for wanted in self._wanted)
        if not self._first:
            asked = " with APPID ".join(filter(None, self._wanted))
            self.problem = self.problem or f"no stream {asked}, but {stream}"
            return named
        if stream == self._first:
            return True
        if not named or _identity(stream) != _identity(self._first):
            return False
        if now - self._heard <= SILENCE_SECONDS and len(self.twins) < _MAX_TWINS:
            self.twins.add(stream)
        return stream not in self.twins and len(self.twins) < _MAX_TWINS


def _identity(stream: str) -> tuple[str, str]:
    return stream.rpartition("@")[0], stream.rpartition("/")[2]
