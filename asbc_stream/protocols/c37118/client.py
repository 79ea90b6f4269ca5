"""The asking side of C37.118: which command to send when. It is handed bytes and the time.

It never asks for a header frame, which many devices do not answer.
"""

from asbc_stream.errors import StreamError
from asbc_stream.protocols.c37118.description import Performance
from asbc_stream.protocols.c37118.frame import Command, Frame, Kind, Splitter
from asbc_stream.protocols.c37118.receiver import Receiver

# A device of the 2005 edition ignores requests for CFG-3.
_CFG3_TRIES = 2


class Client:
    """`problem` is the latest reason why frames that did arrive were of no use.

    Without `data_off` it never stops the device's output, which other clients may share.
    """

    def __init__(
        self,
        idcode: int,
        cfg3: bool,
        retry_seconds: float,
        data_off: bool = True,
        performance: Performance | None = None,
    ) -> None:
        self.receiver = Receiver(performance)
        self.stop_commands = [Command.STOP] if data_off else []
        self._idcode, self._cfg3, self._retry_seconds = idcode, cfg3, retry_seconds
        self.reconnect()

    def reconnect(self) -> None:
        self.problem = ""
        self.receiver.doubt()
        self._splitters = {reliable: Splitter(self.receiver.faults) for reliable in (True, False)}
        self._stopped = self._configured = False
        self._unanswered = 0
        self._ask_at = self._start_at = 0.0

    def receive(self, data: bytes, reliable: bool, now: float) -> None:
        """Take bytes from the connection (`reliable`) or a datagram."""
        for frame in self._splitters[reliable].push(data):
            if frame.idcode == self._idcode:
                self._frame(frame, now)
            elif not self._configured:
                self.problem = f"it sends IDCODE {frame.idcode}, not {self._idcode}"

    def commands(self, now: float) -> list[Command]:
        """What to send now. Each is repeated until it takes effect, as datagrams get lost."""
        commands = [] if self._stopped else [*self.stop_commands]
        self._stopped = True
        if self.receiver.wants_configuration and now >= self._ask_at:
            extended = self._cfg3 and self._unanswered < _CFG3_TRIES
            commands.append(Command.SEND_CFG3 if extended else Command.SEND_CFG2)
            self._unanswered += 1
            self._ask_at = now + self._retry_seconds
        if self._configured and now >= self._start_at:
            commands.append(Command.START)
            self._start_at = now + self._retry_seconds
        return commands

    def _frame(self, frame: Frame, now: float) -> None:
        try:
            if self.receiver.push(frame):
                self._configured, self.problem, self._ask_at = True, "", 0.0
                if self._unanswered <= _CFG3_TRIES:
                    self._unanswered = 0
        except StreamError as problem:
            self.problem = str(problem)
        if frame.kind == Kind.DATA and self._configured and self._start_at:
            self._start_at = now + self._retry_seconds + self.receiver.period
