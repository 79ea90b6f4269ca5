"""An operator's request to a sensor at another concentrator, and the answer on its way back.

The answer is a stream of link messages, each behind its length, sent in chunks that are confirmed
one by one. An empty chunk is a sign of life, so either end notices when the other has gone.
"""

import asyncio
import contextlib
from collections.abc import Iterator

from asbc_stream.cluster.connection import Connection, Message
from asbc_stream.cluster.parcel import PART_BYTES
from asbc_stream.errors import LinkError, StreamError
from asbc_stream.link import messages
from asbc_stream.link.concentrator_end.exchange import Exchange
from asbc_stream.link.concentrator_end.relay import Answer, Asker, absent
from asbc_stream.link.limits import SILENCE_SECONDS
from asbc_stream.link.messages import Exact, Reply, Request

_ALIVE_SECONDS = 2.0
_LENGTH_BYTES = 4


async def ask(connection: Connection, subject: str, request: Request, asker: Asker) -> None:
    """Hand the answer to `asker`, until this is cancelled or it fails."""
    inbox, held, answer = connection.inbox(), bytearray(), Answer()
    chunks: asyncio.Queue[Message] = asyncio.Queue()
    try:
        async with contextlib.AsyncExitStack() as stack:
            stack.push_async_callback(await connection.subscribe(inbox, chunks.put_nowait))
            await connection.publish(subject, messages.pack(request), inbox)
            while True:
                async with asyncio.timeout(SILENCE_SECONDS):
                    chunk = await chunks.get()
                if not chunk.reply:  # NATS itself, saying that nobody listens
                    raise absent(request.name)
                await connection.publish(chunk.reply, b"")
                held += chunk.data
                for message in _whole_messages(held):
                    asker(message)
                    if answer.push(message):
                        return
    except TimeoutError:
        asker(Reply(0, False, "the sensor's concentrator went away before it had answered"))
    except (LinkError, StreamError) as problem:
        asker(Reply(0, False, str(problem)))


async def serve(connection: Connection, exchange: Exchange, request: Request, inbox: str) -> None:
    """Put the request to the sensor here, and send all that it answers to `inbox`."""
    unsent, answer = bytearray(), Answer()
    more, whole = asyncio.Event(), asyncio.Event()

    def hear(message: Reply | Exact) -> None:
        packed = messages.pack(message)
        unsent.extend(len(packed).to_bytes(_LENGTH_BYTES) + packed)
        more.set()
        if answer.push(message):
            whole.set()

    with contextlib.ExitStack() as stack, contextlib.suppress(LinkError):
        try:
            stack.callback(exchange.ask_here(request.name, request.action, hear))
        except LinkError as problem:
            hear(Reply(0, False, str(problem)))
        while unsent or not whole.is_set():
            if not unsent:
                more.clear()
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(more.wait(), _ALIVE_SECONDS)
            chunk = bytes(unsent[:PART_BYTES])
            del unsent[:PART_BYTES]
            await connection.request(inbox, chunk, seconds=SILENCE_SECONDS)


def _whole_messages(held: bytearray) -> Iterator[Reply | Exact]:
    while len(held) >= (stop := _LENGTH_BYTES + int.from_bytes(held[:_LENGTH_BYTES])):
        message = messages.unpack(bytes(held[_LENGTH_BYTES:stop]))
        del held[:stop]
        if not isinstance(message, Reply | Exact):
            raise StreamError("the sensor's concentrator sent something other than an answer")
        yield message
