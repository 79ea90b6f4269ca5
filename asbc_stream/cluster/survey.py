"""The status of the sensors at the other concentrators, asked for only while someone looks."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterable

import msgspec
from msgspec.structs import replace

from asbc_stream.cluster.connection import Connection, Message, Tasks
from asbc_stream.cluster.subjects import Subjects
from asbc_stream.errors import LinkError
from asbc_stream.operations.status import StreamStatus

_INTERVAL_SECONDS = 1.0
# When no answer is recent: the wait for anyone, and for those that answered last time.
_FIRST_WAIT_SECONDS, _LONGEST_WAIT_SECONDS = 0.5, 2.0
_POLL_SECONDS = 0.05
_SILENT_SECONDS = 5.0
_FORGOTTEN_SECONDS = 86_400.0
_STREAMS_A_MESSAGE = 200
_GONE = ("offline", "ended")
_ANSWER = msgspec.msgpack.Decoder(list[StreamStatus])


class Survey:
    def __init__(
        self,
        connection: Connection,
        subjects: Subjects,
        local: Callable[[], list[StreamStatus]],
        tasks: Tasks,
    ) -> None:
        self._connection, self._subjects = connection, subjects
        self._local, self._tasks = local, tasks
        self._inbox = connection.inbox()
        self._heard: dict[str, dict[str, tuple[float, StreamStatus]]] = {}  # by name, then source
        self._answered: set[str] = set()
        self._awaited: set[str] = set()
        self._asked_at = self._began_at = -_FORGOTTEN_SECONDS
        self._answer: tuple[float, list[bytes]] = (-_FORGOTTEN_SECONDS, [])

    async def start(self) -> None:
        await self._connection.subscribe(self._inbox, self._hear)
        await self._connection.subscribe(
            self._subjects.roll_call, lambda call: self._tasks.start(self._reply(call.reply))
        )

    async def refresh(self) -> None:
        now = time.monotonic()
        if now - self._asked_at >= _INTERVAL_SECONDS:
            if now - self._asked_at > _SILENT_SECONDS / 2:
                self._began_at, self._awaited, self._answered = now, self._answered, set()
            self._asked_at = now
            with contextlib.suppress(LinkError):
                await self._connection.publish(self._subjects.roll_call, b"", self._inbox)
        while time.monotonic() - self._began_at < (
            _FIRST_WAIT_SECONDS if self._awaited <= self._answered else _LONGEST_WAIT_SECONDS
        ):
            await asyncio.sleep(_POLL_SECONDS)

    def merged(self, local: Iterable[StreamStatus]) -> list[StreamStatus]:
        here = {status.name: status for status in local}
        found = (self.best(name, here.get(name)) for name in list({**self._heard, **here}))
        return [status for status in found if status]

    def best(self, name: str, local: StreamStatus | None) -> StreamStatus | None:
        """A sensor leaves a trace wherever it has been. Where it is now, or was last, counts."""
        now, candidates = time.monotonic(), [local] if local else []
        heard = self._heard.get(name, {})
        for source, (at, status) in list(heard.items()):
            if now - at > _FORGOTTEN_SECONDS:
                del heard[source]
                continue
            if status.age is not None:
                status = replace(status, age=status.age + now - at)
            if now - at > _SILENT_SECONDS and status.state not in _GONE:
                status = replace(status, state="offline", trouble="its concentrator is silent")
            candidates.append(status)
        if not heard:
            self._heard.pop(name, None)
        return min(candidates, key=_staleness, default=None)

    def _hear(self, message: Message) -> None:
        with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            for status in _ANSWER.decode(message.data):
                status = replace(status, state="late") if status.late_by else status
                sources = self._heard.setdefault(status.name, {})
                sources[status.concentrator] = time.monotonic(), status
                self._answered.add(status.concentrator)

    async def _reply(self, inbox: str) -> None:
        if time.monotonic() - self._answer[0] > _INTERVAL_SECONDS / 2:
            # Release 1.0 knows no state "late", and would drop the whole answer.
            streams = [replace(s, state="live") if s.late_by else s for s in self._local()]
            starts = range(0, len(streams), _STREAMS_A_MESSAGE)
            parts = [msgspec.msgpack.encode(streams[at : at + _STREAMS_A_MESSAGE]) for at in starts]
            self._answer = time.monotonic(), parts
        with contextlib.suppress(LinkError):
            for part in self._answer[1]:
                await self._connection.publish(inbox, part)


def _staleness(status: StreamStatus) -> tuple[bool, float]:
    return status.state in _GONE, float("inf") if status.age is None else status.age
