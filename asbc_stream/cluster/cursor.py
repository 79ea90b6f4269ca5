"""Reading stored records in order, across the loss of any server.

The consumer behind a cursor is disposable. At any doubt it is replaced by one that starts after
the last message read.
"""

import asyncio
import contextlib
import logging
import secrets
import time
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from datetime import UTC, datetime
from typing import Any, NamedTuple

import msgspec

from asbc_stream.cluster import subjects
from asbc_stream.cluster.connection import REQUEST_SECONDS, RETRY_SECONDS, Message
from asbc_stream.cluster.jetstream import JetStream, Stored
from asbc_stream.cluster.parcel import Unpacker
from asbc_stream.codec.groups import SEEK_NS
from asbc_stream.errors import LinkError, StreamError
from asbc_stream.link.names import checked_name, printable
from asbc_stream.link.records import Record
from asbc_stream.timebase import NS_PER_SECOND

log = logging.getLogger("asbc_stream")

PATIENCE_SECONDS = 30.0  # outlasts the election of a leader
_PULL_MESSAGES = 128  # of the largest size, half of what a server holds for one client
_PULL_SECONDS = 2
_PULL = msgspec.json.encode({"batch": _PULL_MESSAGES, "expires": _PULL_SECONDS * NS_PER_SECOND})
_ABANDONED_NS = 30 * NS_PER_SECOND
_EXPIRED = "408"


class Reading(NamedTuple):
    """The records of one parcel."""

    name: str
    records: list[Record]
    stored_ns: int


class Cursor:
    """Starts at `sequence`, or else at what was stored at `since_ns`. `complain` hears of each
    message that cannot be read. A slow series' group that was open at `since_ns` is read whole.
    """

    def __init__(
        self,
        stream: JetStream,
        filters: list[str],
        sequence: int = 1,
        since_ns: int | None = None,
        complain: Callable[[str], None] = lambda text: log.warning("%s", text),
        unpacker: Unpacker | None = None,
    ) -> None:
        self._stream, self._filters, self._complain = stream, filters, complain
        self._sequence, self._since_ns = sequence, since_ns
        self._created = stream.created
        self._keyed_by_ns = None if since_ns is None else since_ns + SEEK_NS
        self._keyed: set[str] = set()  # streams of which a live key frame has been read
        self._unpacker = unpacker or Unpacker()

    def follow(self) -> AsyncGenerator[Reading, None]:
        """What is stored, and then what comes, without end."""
        return self._read(endless=True)

    def read(self) -> AsyncGenerator[Reading, None]:
        """All that is stored by now. Raises LinkError if JetStream stays away."""
        return self._read(endless=False)

    async def _read(self, endless: bool) -> AsyncGenerator[Reading, None]:
        last, progress_at = None, time.monotonic()
        while True:
            try:
                if not endless and last is None:
                    last = await self._last()
                if last is not None and last < self._sequence:
                    return
                async with aclosing(self._consume()) as messages:
                    async for stored in messages:
                        for earlier in await self._group_before(stored) if stored else ():
                            yield earlier
                        if stored and (reading := self._unpack(stored)):
                            yield reading
                        if last is not None and await self._done(last, idle=stored is None):
                            return
                        progress_at = time.monotonic() if stored else progress_at
            except LinkError as problem:
                if not endless and time.monotonic() - progress_at > PATIENCE_SECONDS:
                    raise
                log.debug("reading %s again: %s", self._filters[0], problem)
                await asyncio.sleep(RETRY_SECONDS)

    async def _group_before(self, stored: Stored) -> list[Reading]:
        """The start of a message's group, if no key frame has come in the usual interval."""
        if self._keyed_by_ns is None or not stored.subject.endswith((".live.key", ".live.more")):
            return []
        try:
            name, hour = subjects.parse(stored.subject)
        except ValueError:
            return []
        group: list[Reading] = []
        if name not in self._keyed and stored.subject.endswith("more"):
            if stored.stored_ns < self._keyed_by_ns:
                return []
            subject = self._stream.subjects.data(name, hour, "live.*")
            self._sequence = stored.sequence  # to be read again, should looking back fail
            async with aclosing(Cursor(self._stream, [subject])._consume()) as messages:
                async for earlier in messages:
                    if earlier is None or earlier.sequence >= stored.sequence:
                        break
                    if reading := self._unpack(earlier):
                        group = [reading] if reading.records[0].key else [*group, reading]
            self._sequence = stored.sequence + 1
        self._keyed.add(name)
        return group

    async def _last(self) -> int:
        """By the leader, as the consumer may be on a replica that lags."""
        ends = [await self._stream.last(subject) for subject in self._filters]
        since_ns = self._since_ns or 0
        return max((end.sequence for end in ends if end and end.stored_ns >= since_ns), default=0)

    async def _done(self, last: int, idle: bool) -> bool:
        if not idle:
            return self._sequence > last
        waiting = [await self._stream.next(subject, self._sequence) for subject in self._filters]
        if any(each and each.sequence <= last for each in waiting):
            raise LinkError("JetStream is not handing over what it holds")
        return True  # the rest has expired meanwhile

    async def _consume(self) -> AsyncGenerator[Stored | None, None]:
        """One consumer's messages, with None after each wait in which none came."""
        stream, connection = self._stream, self._stream.connection
        if stream.created != self._created:  # deleted and made anew, so numbered anew
            self._sequence, self._created = 1 if self._created else self._sequence, stream.created
        name, inbox = secrets.token_hex(8), connection.inbox()
        queue: asyncio.Queue[Message] = asyncio.Queue()
        stop = await connection.subscribe(inbox, queue.put_nowait)
        try:
            request = {"stream_name": stream.name, "config": self._config(name)}
            await stream.call("CONSUMER.CREATE", request, name)
            due = 1
            while stream.created == self._created:
                pull = f"$JS.API.CONSUMER.MSG.NEXT.{stream.name}.{name}"
                await connection.publish(pull, _PULL, inbox)
                for count in range(_PULL_MESSAGES):
                    message = await _next(queue)
                    if not message.reply:
                        if (message.headers or {}).get("Status") != _EXPIRED:
                            raise LinkError(f"the consumer has gone: {message.headers}")
                        if not count:
                            yield None
                        break
                    sequence, delivery, stored_ns = _place(message.reply)
                    if delivery != due:
                        raise LinkError("a message was lost on the way")
                    due += 1
                    if sequence >= self._sequence:
                        self._sequence, self._since_ns = sequence + 1, None
                        yield Stored(message.subject, message.data, sequence, stored_ns)
        finally:
            await stop()
            with contextlib.suppress(LinkError):
                delete = f"$JS.API.CONSUMER.DELETE.{stream.name}.{name}"
                await connection.publish(delete, b"", connection.inbox())

    def _config(self, name: str) -> dict[str, Any]:
        config: dict[str, Any] = {
            "name": name,
            "filter_subjects": self._filters,
            "ack_policy": "none",
            "num_replicas": 1,
            "mem_storage": True,
            "inactive_threshold": _ABANDONED_NS,
        }
        if self._since_ns is None:
            return config | {"deliver_policy": "by_start_sequence", "opt_start_seq": self._sequence}
        since = datetime.fromtimestamp(self._since_ns / NS_PER_SECOND, UTC).isoformat()
        return config | {"deliver_policy": "by_start_time", "opt_start_time": since}

    def _unpack(self, stored: Stored) -> Reading | None:
        # Whatever a server hands over, one sensor's samples must never pass for another's.
        if not any(subjects.covers(wanted, stored.subject) for wanted in self._filters):
            return None
        try:
            name = checked_name(subjects.parse(stored.subject)[0])
            records = self._unpacker.records(name, stored.body)
        except (StreamError, ValueError) as problem:
            self._complain(
                f"skipped message {stored.sequence} of the JetStream stream "
                f"{self._stream.name}: {printable(str(problem))}"
            )
            return None
        return Reading(name, records, stored.stored_ns) if records else None


async def _next(queue: asyncio.Queue[Message]) -> Message:
    if not queue.empty():
        await asyncio.sleep(0)  # a long backlog must not starve the sensors
        return queue.get_nowait()
    try:
        async with asyncio.timeout(_PULL_SECONDS + REQUEST_SECONDS):
            return await queue.get()
    except TimeoutError:
        raise LinkError("the consumer is silent") from None


def _place(reply: str) -> tuple[int, int, int]:
    """A delivery's number in the stream and at its consumer, and when it was stored."""
    tokens = reply.split(".")
    at = 5 if len(tokens) == 9 else 7  # the longer form also names a domain and an account
    sequence, delivery, stored_ns = map(int, tokens[at : at + 3])
    return sequence, delivery, stored_ns
