"""Lines on their way to InfluxDB. Nothing waits for it: while it is away the oldest are dropped."""

import asyncio
import contextlib
import logging
from collections import deque
from collections.abc import Iterable
from http import HTTPStatus
from urllib.parse import urlsplit

import aiohttp

from asbc_stream.concentrator.readings.settings import ReadingsSettings
from asbc_stream.link.names import printable

log = logging.getLogger("asbc_stream")

_BATCH_BYTES = 1 << 19
_LINE_BYTES = 48  # what Python spends on one, beside its text
_GATHER_SECONDS, _LONGEST_PAUSE_SECONDS = 1.0, 10.0
_REQUEST_SECONDS, _PARTING_SECONDS = 15.0, 2.0
# It has judged the lines themselves, and kept those it could: sending them again would not help.
_REJECTED = (HTTPStatus.BAD_REQUEST, HTTPStatus.REQUEST_ENTITY_TOO_LARGE, 422)


class Influx:
    """`trouble` says why nothing is being written; `dropped` counts lines given up."""

    def __init__(self, settings: ReadingsSettings) -> None:
        self.trouble, self.dropped = "", 0
        self._url = str(settings.influx)
        self._where = urlsplit(self._url).netloc.rpartition("@")[2]  # without any login
        self._headers = {"Authorization": f"Token {settings.token}"} if settings.token else {}
        self._lines: deque[bytes] = deque()
        self._size, self._room = 0, settings.buffer_megabytes * 1e6

    def put(self, lines: Iterable[bytes]) -> None:
        for line in lines:
            self._lines.append(line)
            self._size += len(line) + _LINE_BYTES
        if self._size > self._room:
            log.warning("the buffer for InfluxDB is full, so its oldest lines are dropped")
        while self._size > self._room:
            self._pop()
            self.dropped += 1

    async def run(self) -> None:
        """Until cancelled; it then has a short last try."""
        timeout = aiohttp.ClientTimeout(_REQUEST_SECONDS)
        async with aiohttp.ClientSession(headers=self._headers, timeout=timeout) as session:
            pause = _GATHER_SECONDS
            try:
                while True:
                    await asyncio.sleep(pause)
                    await self._drain(session)
                    pause = (
                        min(2 * pause, _LONGEST_PAUSE_SECONDS) if self.trouble else _GATHER_SECONDS
                    )
            finally:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._drain(session), _PARTING_SECONDS)

    def _pop(self) -> bytes:
        self._size -= len(self._lines[0]) + _LINE_BYTES
        return self._lines.popleft()

    async def _drain(self, session: aiohttp.ClientSession) -> None:
        while self._lines:
            batch, size, settled = [], 0, False
            while self._lines and size < _BATCH_BYTES:
                batch.append(self._pop())
                size += len(batch[-1])
            try:
                settled = await self._write(session, batch)
            finally:
                if not settled:
                    self._lines.extendleft(reversed(batch))
                    self._size += size + _LINE_BYTES * len(batch)
                    self.put(())
            if not settled:
                return

    async def _write(self, session: aiohttp.ClientSession, batch: list[bytes]) -> bool:
        try:
            # A redirect would take the token elsewhere.
            async with session.post(
                self._url, data=b"".join(batch), allow_redirects=False
            ) as answer:
                said = printable((await answer.content.read(400)).decode(errors="replace").strip())
        except (aiohttp.ClientError, TimeoutError) as problem:
            return self._note(getattr(problem, "strerror", None) or "no answer")
        if answer.status in _REJECTED:
            log.warning("InfluxDB at %s rejected lines: %s", self._where, said)
            self.dropped += len(batch)
        elif not 200 <= answer.status < 300:
            return self._note(f"{answer.status} {said}")
        return self._note("")

    def _note(self, cause: str) -> bool:
        trouble = cause and f"cannot write to InfluxDB at {self._where}: {cause}"
        if trouble and not self.trouble:
            log.warning("%s", trouble)
        elif self.trouble and not trouble:
            log.info("InfluxDB is taking readings again")
        self.trouble = trouble
        return not trouble
