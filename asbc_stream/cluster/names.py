"""One sensor to a name, over the whole cluster.

A concentrator listens on the subject of each sensor that it has. NATS thus knows where a sensor
is, and forgets that when the concentrator dies.
"""

import asyncio
import contextlib
import logging
import time
from functools import partial

import msgspec

from asbc_stream.cluster import requests
from asbc_stream.cluster.connection import Connection, Message, Tasks
from asbc_stream.cluster.subjects import Subjects
from asbc_stream.errors import LinkError
from asbc_stream.link.concentrator_end.exchange import Exchange
from asbc_stream.link.messages import Hello, Refusal, RefusedError, Request

log = logging.getLogger("asbc_stream")

# Two claims made at one instant, or across a partition, both succeed. Saying so settles it.
_FIRST_REMINDER_SECONDS, _REMINDER_SECONDS = 0.5, 10.0


class _Claim(msgspec.Struct, array_like=True, tag=100):
    """A sensor asks for the name. The answer is a Refusal, or empty."""

    hello: Hello
    host: str


class _Held(msgspec.Struct, array_like=True, tag=101):
    since_ns: int
    session: int
    host: str


_CALLS = msgspec.msgpack.Decoder(_Claim | _Held | Request)


class Names:
    def __init__(
        self, connection: Connection, subjects: Subjects, exchange: Exchange, tasks: Tasks
    ) -> None:
        self._connection, self._subjects = connection, subjects
        self._exchange, self._tasks = exchange, tasks
        self._holding: dict[str, asyncio.Task[None]] = {}

    async def claim(self, hello: Hello, host: str) -> None:
        """Raises LinkError if another concentrator has a sensor with a better right to the name."""
        claim = msgspec.msgpack.encode(_Claim(hello, host))
        try:
            answer = await self._connection.request(self._subjects.sensor(hello.name), claim)
            refusal = msgspec.msgpack.decode(answer, type=Refusal) if answer else None
        except (LinkError, msgspec.DecodeError):
            return  # nobody has it, or one that has frozen and must not hold its sensors back
        if refusal:
            raise refusal.error()

    def hold(self, hello: Hello, host: str) -> None:
        self.release(hello.name)
        held = _Held(time.time_ns(), hello.session, host)
        self._holding[hello.name] = self._tasks.start(self._listen(hello.name, held))

    def release(self, name: str) -> None:
        if task := self._holding.pop(name, None):
            task.cancel()

    async def _listen(self, name: str, held: _Held) -> None:
        subject = self._subjects.sensor(name)
        hear = partial(self._hear, name, held)
        stop, pause = None, _FIRST_REMINDER_SECONDS
        try:
            while True:
                try:
                    stop = stop or await self._connection.subscribe(subject, hear)
                    await asyncio.sleep(pause)
                    await self._connection.publish(subject, msgspec.msgpack.encode(held))
                    pause = _REMINDER_SECONDS
                except LinkError:
                    pause = _FIRST_REMINDER_SECONDS
                    await asyncio.sleep(pause)
        finally:
            if stop:
                await stop()

    def _hear(self, name: str, held: _Held, message: Message) -> None:
        try:
            call = _CALLS.decode(message.data)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as problem:
            log.warning("%s: cannot read a call from another concentrator: %s", name, problem)
            return
        if isinstance(call, _Held):
            self._settle(name, held, call)
        elif isinstance(call, _Claim) and call.hello.name == name and message.reply:
            self._tasks.start(self._answer(call, message.reply))
        elif isinstance(call, Request) and call.name == name and message.reply:
            serving = requests.serve(self._connection, self._exchange, call, message.reply)
            self._tasks.start(serving)

    async def _answer(self, claim: _Claim, reply: str) -> None:
        answer = b""
        try:
            self._exchange.challenge(claim.hello, claim.host, asyncio.get_running_loop().time())
        except LinkError as problem:
            refusal = Refusal(str(problem), isinstance(problem, RefusedError))
            answer = msgspec.msgpack.encode(refusal)
        with contextlib.suppress(LinkError):
            await self._connection.publish(reply, answer)

    def _settle(self, name: str, ours: _Held, theirs: _Held) -> None:
        if ours.session == theirs.session:
            if ours.since_ns < theirs.since_ns:
                self._exchange.evict(name, "it has connected again")
        elif (theirs.since_ns, theirs.session) < (ours.since_ns, ours.session):
            self._exchange.evict(name, f"the name {name!r} is in use by a sensor at {theirs.host}")
