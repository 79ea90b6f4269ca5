"""Operators' requests on their way to one sensor, and the answers on their way back. No I/O."""

import itertools
from collections.abc import Callable

from asbc_stream.block import Block
from asbc_stream.codec import Decoder
from asbc_stream.errors import LinkError
from asbc_stream.link.limits import MAX_OPEN_REQUESTS
from asbc_stream.link.messages import Burst, Exact, Order, Reply, Tune
from asbc_stream.link.names import printable
from asbc_stream.link.records import Record

Asker = Callable[[Reply | Exact], None]
# No protocol can tell a lost order from a lost reply.
IN_DOUBT = '; if the change reached it, a "tuned" event will say so'


def absent(name: str) -> LinkError:
    return LinkError(f"no sensor named {name!r} is connected")


class Relay:
    """The open requests to one sensor.

    Records do not say which request caused them. Whoever asks for a burst hears every exact record
    until it closes its request, and picks its own by the numbers in the reply.
    """

    def __init__(self) -> None:
        self._tickets = itertools.count()
        self._open: dict[int, tuple[Burst | Tune, Asker]] = {}
        self._replied: set[int] = set()

    def open(self, action: Burst | Tune, asker: Asker) -> Order:
        """The order to send to the sensor."""
        if len(self._open) >= MAX_OPEN_REQUESTS:
            raise LinkError(f"the sensor already has {MAX_OPEN_REQUESTS} requests to answer")
        ticket = next(self._tickets)
        self._open[ticket] = (action, asker)
        return Order(ticket, action)

    def close(self, ticket: int) -> bool:
        """The asker has what it wanted, or has gone. Says whether the sensor has yet to reply."""
        unanswered = self._open.pop(ticket, None) is not None and ticket not in self._replied
        self._replied.discard(ticket)
        return unanswered

    def replied(self, reply: Reply) -> None:
        """The sensor has answered an order."""
        if reply.ticket in self._open:
            self._replied.add(reply.ticket)
            self._open[reply.ticket][1](reply)

    def uploaded(self, record: Record) -> None:
        """The sensor has sent a record of this session's exact lane."""
        for action, asker in list(self._open.values()):
            if isinstance(action, Burst):
                asker(Exact(record.number, record.header if record.key else b"", record.data))

    def fail(self, reason: str) -> None:
        """The sensor has gone."""
        while self._open:
            ticket, (action, asker) = self._open.popitem()
            asker(Reply(ticket, False, reason + (IN_DOUBT if isinstance(action, Tune) else "")))


class Answer:
    """The asker's side: gathers a reply and the records it names, which come in either order."""

    def __init__(self) -> None:
        self.reply: Reply | None = None
        self._records: dict[int, Exact] = {}

    def push(self, message: Reply | Exact) -> bool:
        """Whether the answer is now whole."""
        if isinstance(message, Reply):
            self.reply = message
        else:
            self._records[message.number] = message
        # The exact lane is sent in order, so its last record comes last.
        reply = self.reply
        return reply is not None and (reply.first >= reply.stop or reply.stop - 1 in self._records)

    def text(self) -> str:
        """What the sensor said. Raises LinkError if it said no."""
        assert self.reply is not None
        if not self.reply.ok:
            raise LinkError(printable(self.reply.text))
        return printable(self.reply.text)

    def blocks(self) -> list[Block]:
        """The samples of a whole answer to a burst."""
        self.text()
        assert self.reply is not None
        decoder, header = Decoder(), b""
        blocks = []
        for number in range(self.reply.first, self.reply.stop):
            record = self._records.get(number)
            if record is None:
                raise LinkError("the burst does not fit in the sensor's spool: ask for less")
            if record.header and record.header != header:
                header = record.header
                decoder.push(header)
            blocks += decoder.push(record.data)
        return blocks
