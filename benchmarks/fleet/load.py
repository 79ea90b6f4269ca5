"""Many sensors in one thread. Each has its own connection, key, spool and real Sender."""

import heapq
import itertools
import math
import random
import resource
import select
import time

import zmq
from msgspec.structs import replace

from asbc_stream.codec.header import unpack_header
from asbc_stream.link import messages
from asbc_stream.link.dialer import readable, secure
from asbc_stream.link.records import EventLane, Lane, new_session
from asbc_stream.link.sensor_end.sender import Sender
from asbc_stream.sensor.lanes import FrameLane
from asbc_stream.sensor.spool import Spool
from benchmarks.fleet.tapes import SECONDS, moved, renumbered, tapes

PATIENCE_SECONDS = 120
FAULT_SECONDS = 2 * SECONDS  # after the load begins: in every sensor's second group
_SPOOL_BYTES = 256 << 20
_LOOK_SECONDS = 0.1
_FULL_NS = 25_000_000  # after which a sensor that waits for room in its link tries again
_QUEUE_MESSAGES, _AGEING_SECONDS = 512, 0.08  # for each sensor


def many_sockets():
    """A context, and the descriptors for it."""
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    context = zmq.Context()
    context.max_sockets, context.linger = most // 2, 0
    return context


def fleet(count, latency, in_step=False, fault=False, prefix="s"):
    """Players that start at random moments in the first SECONDS; `in_step`, on whole frames."""
    chance, step = random.Random(0), latency if in_step else 0.001
    starts = [step * math.ceil(chance.uniform(0.3, SECONDS - 1) / step) for _ in range(count)]
    calm = tapes(latency, [None] * count)
    faults_at = [round(FAULT_SECONDS - SECONDS - start, 3) for start in starts]
    faulty = tapes(latency, faults_at) if fault else calm
    return [Player(f"{prefix}{n}", starts[n], calm[n], faulty[n]) for n in range(count)]


class Player:
    """One sensor. `made` counts its records by lane, and `frame_bytes` those of its frames."""

    def __init__(self, name, start_seconds, calm, faulty):
        self.name, self.start_seconds, self._calm, self._faulty = name, start_seconds, calm, faulty
        self.socket = self.sender = None
        self.made, self.frame_bytes = dict.fromkeys(Lane, 0), 0
        self._session, self._spool = new_session(), Spool(None, _SPOOL_BYTES)
        self._broke_at, self._group_first = math.inf, 0

    def script(self, began_ns):
        """Its records without end, in lists, each with the time at which a sensor would have it."""
        origin_ns = began_ns + round(self.start_seconds * 1e9)
        return heapq.merge(self._live(origin_ns), self._fault(origin_ns), key=lambda due: due[0])

    def add(self, records):
        for record in records:
            self.made[record.lane] += 1
            self.frame_bytes += 0 if record.lane == Lane.EVENTS else len(record.data)
            self._spool.append(record)
            if self.sender:
                self.sender.added(record)

    def dial(self, context, endpoint, key):
        self.socket = context.socket(zmq.DEALER)
        self.socket.sndhwm = 0
        secure(self.socket, key)
        self.socket.connect(endpoint)
        version, clock_ns = messages.VERSION, time.time_ns()
        hello = messages.Hello(version, self.name, self._session, clock_ns, "continuous", True)
        self.sender = Sender(hello, self._spool, time.monotonic(), broke_at=self._broke_at)
        self._group_first = self.made[Lane.LIVE] - len(self._calm.frames)

    def hang_up(self):
        self.socket.close()
        self.socket, self.sender, self._broke_at = None, None, time.monotonic()

    def converse(self, hurry):
        """Raises if the concentrator sends this sensor away, or falls silent."""
        while self.sender:
            for data in self.sender.poll(time.monotonic(), time.time_ns(), hurry):
                self.socket.send(data)
            if not readable(self.socket):
                return
            self.sender.receive(self.socket.recv(), time.monotonic())

    @property
    def caught_up(self):
        """Whether any backlog, event and burst has been acknowledged as kept."""
        spans = self._spool.spans()
        recent = all(span.lane == Lane.LIVE and span.first >= self._group_first for span in spans)
        return recent and self.sender.welcomed

    def _live(self, origin_ns):
        lane, frame = FrameLane(self._session, Lane.LIVE), moved(self._calm.header, origin_ns)
        header = unpack_header(frame)
        lane.records([frame])
        groups = itertools.chain([self._calm, self._faulty], itertools.repeat(self._calm))
        for number, frame in enumerate(frame for tape in groups for frame in tape.frames):
            records = lane.records([renumbered(header, frame, number)])
            yield records[0].end_ns, records

    def _fault(self, origin_ns):
        by_ns = origin_ns + SECONDS * 10**9
        for event in self._faulty.events:
            times = {
                name: getattr(event, name) + by_ns for name in ("time_ns", "start_ns", "end_ns")
            }
            yield times["time_ns"], [EventLane(self._session).record(replace(event, **times))]
            header, *frames = self._faulty.burst
            lane = FrameLane(self._session, Lane.EXACT)
            yield times["end_ns"], lane.records([moved(header, by_ns), *frames])


class Load:
    """Plays while `run` or `until` is being called. A context manager.

    `late_seconds` is the most that it has been behind its own timetable.
    """

    def __init__(self, players):
        self.players, self.late_seconds = players, 0.0
        self._context, self._poller = many_sockets(), select.epoll()
        self._by_descriptor, self._due, self._hurry = {}, [], False
        self._full = {}  # players, and when each tries again: the soonest first

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._context.destroy()
        self._poller.close()

    def dial(self, endpoint, keys=None, players=None):
        """Connect all at once. `keys` are by name."""
        for player in players or self.players:
            player.dial(self._context, endpoint, keys and keys[player.name])
            self._by_descriptor[player.socket.fileno()] = player
            self._poller.register(player.socket.fileno(), select.EPOLLIN)
            player.converse(False)

    def hang_up(self):
        for descriptor, player in self._by_descriptor.items():
            self._poller.unregister(descriptor)
            player.hang_up()
        self._by_descriptor.clear()

    def begin(self):
        """Start the signals, and play until every sensor is sending."""
        self.until(lambda player: player.sender.welcomed)
        self.began_ns = time.time_ns()
        for number, player in enumerate(self.players):
            self._schedule(number, player.script(self.began_ns))
        self.run(SECONDS + 1)

    def age(self):
        """Take ZeroMQ's queues to the size that they would reach by themselves within an hour.

        Each direction of a connection fills two blocks of 256 messages, and then reuses them.
        """
        for player in self.players:
            for _ in range(_QUEUE_MESSAGES):
                player.socket.send(messages.pack(messages.Ping(time.time_ns(), 0, "continuous")))
            player.converse(False)
            self.run(_AGEING_SECONDS)

    def run(self, seconds):
        stop_ns = time.time_ns() + round(seconds * 1e9)
        while (now_ns := time.time_ns()) < stop_ns:
            if self._due and self._due[0][0] <= now_ns:
                due_ns, number, records, script = heapq.heappop(self._due)
                self.late_seconds = max(self.late_seconds, (now_ns - due_ns) / 1e9)
                self.players[number].add(records)
                self._converse(self.players[number])
                self._schedule(number, script)
                continue
            player, retry_ns = next(iter(self._full.items()), (None, stop_ns))
            if retry_ns <= now_ns:
                self._converse(player)
            wake_ns = min(stop_ns, max(retry_ns, now_ns), self._due[0][0] if self._due else stop_ns)
            # A few at a time, so that frames stay punctual.
            for descriptor, _ in self._poller.poll((wake_ns - now_ns) / 1e9, 8):
                self._converse(self._by_descriptor[descriptor])

    def until(self, condition):
        """Play until each player has met a condition. Returns the seconds that took."""
        began, waiting = time.monotonic(), self.players
        while waiting := [player for player in waiting if not condition(player)]:
            if time.monotonic() - began > PATIENCE_SECONDS:
                raise TimeoutError(f"still waiting for {len(waiting)} sensors")
            self.run(_LOOK_SECONDS)
        return time.monotonic() - began

    def stop(self):
        """Stop the signals."""
        self._due = []

    def finish(self):
        """Stop the signals, and wait until everything is acknowledged."""
        self.stop()
        self._hurry = True
        for player in self.players:
            self._converse(player)
        self.until(lambda player: player.sender.settled)

    def _converse(self, player):
        player.converse(self._hurry)
        self._full.pop(player, None)
        if player.sender and player.sender.full:
            self._full[player] = time.time_ns() + _FULL_NS

    def _schedule(self, number, script):
        due_ns, records = next(script)
        heapq.heappush(self._due, (due_ns, number, records, script))
