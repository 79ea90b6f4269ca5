"""Sends one subscriber what it missed while it moved from another concentrator to this one."""

import asyncio
import logging
import time
from contextlib import aclosing

from asbc_stream.cluster.cursor import Cursor
from asbc_stream.cluster.followers import (
    Followers,
    events_in,
    live_filters,
)
from asbc_stream.cluster.jetstream import JetStream
from asbc_stream.codec.groups import SEEK_NS
from asbc_stream.errors import LinkError
from asbc_stream.link.names import matches
from asbc_stream.link.publishing.audience import Playout
from asbc_stream.link.publishing.publication import BLOCK, RESUME_SECONDS, Resume
from asbc_stream.link.publishing.publisher import Publisher
from asbc_stream.link.records import PUBLISHED_LANES
from asbc_stream.timebase import NS_PER_SECOND

log = logging.getLogger("asbc_stream")

_AT_ONCE = 16


class CatchUp:
    def __init__(self, stream: JetStream, followers: Followers, publisher: Publisher) -> None:
        self._stream, self._followers, self._publisher = stream, followers, publisher
        self._room = asyncio.Semaphore(_AT_ONCE)

    async def serve(self, topic: bytes, resume: Resume) -> None:
        oldest_ns = time.time_ns() - RESUME_SECONDS * NS_PER_SECOND
        since_ns = oldest_ns if resume.after else max(oldest_ns, resume.since_ns)
        try:
            async with self._room:
                if topic not in self._publisher.topics:
                    return
                if resume.kind == BLOCK:
                    await self._send_blocks(topic, resume, since_ns)
                else:
                    await self._send_events(topic, resume.pattern, since_ns)
        except LinkError as problem:
            log.warning("a subscriber to %r could not catch up: %s", resume.pattern, problem)
        self._publisher.send([topic])

    async def _send_blocks(self, topic: bytes, resume: Resume, since_ns: int) -> None:
        name, playout = resume.pattern, Playout(resume.pattern)
        await self._followers.placed(name)  # so that this ends no earlier than that begins
        filters = live_filters(self._stream, name)
        cursor = Cursor(self._stream, filters, since_ns=since_ns - SEEK_NS)
        async with aclosing(cursor.read()) as readings:
            stored = [reading async for reading in readings]
        session, frame = resume.after or (None, 0)
        # Sessions have no order but this: all before the subscriber's own is in its past.
        began = not any(reading.records[0].session == session for reading in stored)
        for reading in stored:
            if topic not in self._publisher.topics:
                return
            for event in events_in(reading):
                playout.note(event)
            for record in reading.records:
                if record.lane not in PUBLISHED_LANES or not playout.is_new(record):
                    continue
                if record.session == session:
                    began, missed = True, record.number >= frame  # that one may be half read
                else:
                    missed = began and reading.stored_ns >= since_ns
                try:
                    blocks = playout.playback.push(record, missed)
                except Exception as problem:
                    playout.drop_frame(problem)
                    continue
                for _, *parts in playout.messages(record, blocks):
                    self._publisher.send([topic, *parts])
                if missed:
                    await asyncio.sleep(0)

    async def _send_events(self, topic: bytes, pattern: str, since_ns: int) -> None:
        subject = self._stream.subjects.data(None if "*" in pattern else pattern, None, "event")
        async with aclosing(Cursor(self._stream, [subject], since_ns=since_ns).read()) as readings:
            async for reading in readings:
                for event in events_in(reading) if matches(pattern, reading.name) else ():
                    self._publisher.send([topic, event.pack()])
