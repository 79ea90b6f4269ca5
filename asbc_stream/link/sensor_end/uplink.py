"""A sensor's link as a thread: a Sender over ZeroMQ, dialled again whenever it breaks."""

import contextlib
import logging
import math
import random
import socket
import threading
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

import zmq
from msgspec.structs import replace

from asbc_stream.errors import LinkError, StreamError
from asbc_stream.link.dialer import Dialer
from asbc_stream.link.endpoints import Endpoints
from asbc_stream.link.limits import HEARTBEAT_SECONDS, MAX_MESSAGE_BYTES
from asbc_stream.link.messages import Bye, Hello, Mode, Order, RefusedError, Reply, Slot, pack
from asbc_stream.link.records import Lane, Record, RecordStore
from asbc_stream.link.security.keys import Key
from asbc_stream.link.sensor_end.schedule import LiveEdge
from asbc_stream.link.sensor_end.sender import Lag, Sender

log = logging.getLogger("asbc_stream")

_IDLE_MS, _FULL_MS = 100, 25  # the second, while something waits for room in the link
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.05, 2.0
_UNREACHED_SECONDS = 2.0  # before saying that nothing answers
_GOODBYE_MS = 300
_OPTIONS = (
    (zmq.SNDHWM, 0),  # the sender's pace is the limit
    (zmq.MAXMSGSIZE, MAX_MESSAGE_BYTES),
    (zmq.RECONNECT_IVL_MAX, 1000),
)


class LinkState(NamedTuple):
    """`refused` says that `trouble` will not pass by itself. See Ping for the last two."""

    endpoint: str
    connected: bool
    delivered: bool
    refused: bool
    trouble: str
    backlog: int
    exact_backlog: int
    behind: float = 0.0
    coarse: bool = False


class Uplink:
    """Delivers a spool. Any thread may call it; hold `lock` to touch the spool in other ways.

    `obey` is called on the link's thread and must not block.
    """

    def __init__(
        self,
        hello: Hello,
        spool: RecordStore,
        endpoints: Endpoints,
        key: Key | None,
        obey: Callable[[Order], None],
        in_order: bool = False,
    ) -> None:
        self.lock = threading.Condition()
        self._hello, self._spool, self._obey, self._in_order = hello, spool, obey, in_order
        self._dialer = Dialer(zmq.DEALER, endpoints, key, _OPTIONS)
        self._sender: Sender | None = None
        self._edge = LiveEdge()
        self._delivered = not spool.spans()
        self._problems: dict[str, Exception] = {}  # by endpoint, since the last welcome
        self._failure: Exception | None = None
        self._waiters, self._starved = 0, 0.0
        self._last_break: dict[str, float] = {}  # when, by its endpoint
        self._stopping, self._goodbye = threading.Event(), Bye()
        self._bell, self._ear = socket.socketpair()
        self._bell.setblocking(False)
        self._thread = threading.Thread(target=self._run, name="asbc-link", daemon=True)
        self._thread.start()

    @property
    def state(self) -> LinkState:
        with self.lock:
            if self._failure:
                raise self._failure
            endpoint, sender = self._dialer.endpoint, self._sender
            if sender and sender.welcomed:
                unsent = sender.backlog, sender.unsent(Slot.EXACT)
                live = sender.behind(time.monotonic()), self._edge.coarse
                well = endpoint, True, self._delivered, False
                return LinkState(*well, sender.trouble, *unsent, *live)
            problems = [self._problems.get(each) for each in self._dialer.endpoints]
            refused = all(isinstance(problem, RefusedError) for problem in problems)
            trouble = str(self._problems.get(endpoint, "not connected"))
            held = 0 if self._delivered else sum(s.stop - s.first for s in self._spool.spans())
            return LinkState(endpoint, False, self._delivered, refused, trouble, held, 0)

    def add(self, records: Iterable[Record]) -> None:
        """Spool records, unless they are coarse, and send them when their turn comes."""
        with self.lock:
            if self._failure:
                raise self._failure
            for record in records:
                if record.lane != Lane.COARSE:
                    self._spool.append(record)
                    self._delivered = False
                if self._sender:
                    self._sender.added(record)
                self._ring()

    def lag(self, now: float) -> Lag | None:
        """None while there is no connection."""
        with self.lock:
            return self._sender.lag(now) if self._sender and self._sender.welcomed else None

    def divert(self, now: float) -> int | None:
        """Send the live lane as backlog. Returns the time from which a coarse stream is due."""
        with self.lock:
            if self._sender and self._sender.welcomed:
                self._sender.divert(now)  # first, as what was added until now is still live
            self._edge.first = math.inf
            return self._edge.end_ns

    def restore(self, first: int, now: float) -> None:
        """Send the live lane as live again, from the key record that will have this number."""
        with self.lock:
            if self._sender:
                self._sender.restore(first, now)
            self._edge.first = first

    def reply(self, order: Order, reply: Reply) -> None:
        """Answer an order, unless the connection that brought it has gone."""
        with self.lock:
            if self._sender:
                self._sender.answer(order, reply)
                self._ring()

    def announce(self, mode: Mode) -> None:
        with self.lock:
            self._hello = replace(self._hello, mode=mode)
            if self._sender:
                self._sender.announce(mode)

    def report_starved(self, seconds: float) -> None:
        """Tell how far the sensor's processor has fallen behind its source."""
        self._starved = seconds

    def keep_order(self) -> None:
        """Send the live lane in order after any later break."""
        with self.lock:
            self._in_order = True
            if self._sender:
                self._sender.in_order = True

    def wait(self, until: Callable[[LinkState], bool], timeout: float | None) -> bool:
        """Wait for a state, asking for prompt acknowledgements meanwhile."""
        with self.lock:
            if until(self.state):
                return True
            self._waiters += 1
            self._ring()
            try:
                return self.lock.wait_for(lambda: until(self.state), timeout)
            finally:
                self._waiters -= 1

    def close(self, failed: bool = False) -> None:
        """Say goodbye. What is not acknowledged by now stays in the spool."""
        self._goodbye = Bye(failed)
        self._stopping.set()
        self._ring()
        self._thread.join()
        self._bell.close()
        self._ear.close()
        if self._delivered:
            for span in self._spool.spans():  # the last group, kept in case it grew
                self._spool.release(span)

    def _ring(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self._bell.send(b"\0")

    def _run(self) -> None:
        pause = _FIRST_PAUSE_SECONDS
        try:
            while not self._stopping.is_set():
                began = time.monotonic()
                try:
                    self._converse(began)
                except (LinkError, StreamError) as problem:
                    self._dialer.hang_up()
                    self._report(problem)
                    if time.monotonic() - began > HEARTBEAT_SECONDS:
                        pause = _FIRST_PAUSE_SECONDS
                    # At random, so that a fleet does not come back in step.
                    self._stopping.wait(
                        pause * random.uniform(0.5, 1) / len(self._dialer.endpoints)
                    )
                    pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
        except Exception as failure:
            with self.lock:
                self._failure = failure
                self.lock.notify_all()
        finally:
            self._dialer.close(_GOODBYE_MS if self._dialer.connected else 0)

    def _converse(self, began: float) -> None:
        self._dialer.dial(began)
        poller = zmq.Poller()
        for source in (*self._dialer.sockets, self._ear.fileno()):
            poller.register(source, zmq.POLLIN)
        while not self._stopping.is_set():
            full = self._sender is not None and self._sender.full
            if self._ear.fileno() in dict(poller.poll(_FULL_MS if full else _IDLE_MS)):
                self._ear.recv(1 << 16)
            with self.lock:
                self._exchange(time.monotonic())
                self.lock.notify_all()
            unheard = not (self._sender or self._problems or self._dialer.reached)
            if unheard and time.monotonic() - began > _UNREACHED_SECONDS:
                self._report(LinkError("no concentrator answers there yet"))
        if self._sender and self._sender.welcomed:
            self._dialer.send(pack(self._goodbye))

    def _exchange(self, now: float) -> None:
        try:
            self._dialer.check(now)
        finally:
            self._listen(now)  # a last acknowledgement, or the reason, comes just before the end
        if not self._dialer.connected:
            return
        if self._sender is None:
            hello = replace(self._hello, clock_ns=time.time_ns())
            # Failing over to another concentrator is no outage.
            broke_at = self._last_break.get(self._dialer.endpoint, math.inf)
            self._sender = Sender(hello, self._spool, now, self._in_order, broke_at, self._edge)
        self._sender.starved = self._starved
        for data in self._sender.poll(now, time.time_ns(), hurry=self._waiters > 0):
            self._dialer.send(data)

    def _listen(self, now: float) -> None:
        sender, orders = self._sender, []
        while sender and (parts := self._dialer.receive()):
            welcomed, trouble = sender.welcomed, sender.trouble
            if order := sender.receive(parts[0], now):
                orders.append(order)
            self._delivered = self._delivered or sender.settled
            if sender.welcomed and not welcomed:
                self._problems.clear()
                log.info("%s: connected to %s", self._hello.name, self._dialer.endpoint)
            if sender.trouble and not trouble:
                log.warning("the concentrator is not storing, so spooling: %s", sender.trouble)
        # Last, since an order that a stalled link held up comes together with its withdrawal.
        for order in orders:
            if sender and sender.stands(order):
                self._obey(order)

    def _report(self, problem: Exception) -> None:
        endpoint = self._dialer.endpoint
        with self.lock:
            if str(problem) != str(self._problems.get(endpoint)):
                log.warning("%s: %s: %s", self._hello.name, endpoint, problem)
            if self._sender and self._sender.welcomed:
                self._last_break = {endpoint: self._sender.broken_since(time.monotonic())}
            self._problems[endpoint], self._sender = problem, None
            self.lock.notify_all()
