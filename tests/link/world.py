"""Sensors and a concentrator joined by scripted wires, on a clock that the test advances."""

import itertools
import math
from collections import defaultdict, deque

import numpy as np

from asbc_stream import Block, LinkError
from asbc_stream.coding import Coding
from asbc_stream.concentrator.fleet import Fleet
from asbc_stream.link import messages
from asbc_stream.link.concentrator_end.exchange import Caller, Exchange
from asbc_stream.link.limits import HEARTBEAT_SECONDS
from asbc_stream.link.records import Lane
from asbc_stream.link.security.keys import Grant
from asbc_stream.link.sensor_end.schedule import LiveEdge
from asbc_stream.link.sensor_end.sender import Sender
from asbc_stream.sensor.live import LiveCoder
from asbc_stream.sensor.spool import Spool

RATE = 400
EPOCH_NS = 1_700_000_000 * 10**9
STEP = 0.25
_counter = itertools.count(1)


def second(index):
    """Second `index` of the signal that every test sensor sees."""
    samples = np.random.default_rng(index).integers(-999, 999, (RATE, 1), dtype=np.int16)
    return Block(samples, EPOCH_NS + index * 10**9, RATE, line_frequency=50)


class Path:
    """A link that wires may share: in each direction a queue, and then half the round trip.

    Each message takes `packet` bytes more than its own.
    """

    def __init__(self, bits=math.inf, round_trip=0.0, packet=0):
        self.bits, self.round_trip, self.packet = bits, round_trip, packet
        self.free_at = {"up": 0.0, "down": 0.0}

    def arrival(self, direction, data, now):
        start = max(now, self.free_at[direction])
        self.free_at[direction] = start + 8 * (len(data) + self.packet) / self.bits
        return self.free_at[direction] + self.round_trip / 2


class Wire:
    """One TCP connection. Stalled, it holds what is sent."""

    def __init__(self, key, path=None):
        self.key, self.path = key, path
        self.flying = {"up": deque(), "down": deque()}
        self.address = b"%d" % next(_counter)
        self.up, self.down = deque(), deque()
        self.open, self.stalled = True, False
        self.bytes_up = self.bytes_down = self.messages_down = self.messages_up = 0

    def put(self, direction, data, now):
        if self.path:
            self.flying[direction].append((self.path.arrival(direction, data, now), data))
        else:
            getattr(self, direction).append(data)

    def land(self, now):
        for direction, flying in self.flying.items():
            while flying and flying[0][0] <= now:
                getattr(self, direction).append(flying.popleft()[1])


class Hub:
    """A concentrator's Exchange and Fleet; this is its transport, back end and outlet."""

    def __init__(self, world, durable=True, max_streams=100):
        self.world, self.durable = world, durable
        self.committed, self.trouble, self.changes = 0, "", 0
        self.disk_stalled = False
        self.wires, self.uncommitted, self.published = {}, [], []
        self.fleet = Fleet(self, self.keep, max_streams, 2.0, world.clock_ns)
        self.exchange = Exchange(self, self, self.fleet)

    def send(self, *message):
        if len(message) == 1:
            return self.published.append(message[0])
        wire = self.wires[message[0]]
        wire.put("down", message[1], self.world.now)
        wire.bytes_down += len(message[1])
        wire.messages_down += 1
        return wire.open

    def wants(self, name):
        return False

    def caller(self, address):
        return Caller(self.wires[address].key, "a test")

    def hang_up(self, address):
        self.wires[address].open = False

    def grant(self, key):
        return self.world.grants.get(key)

    def keep(self, name, record, fresh):
        self.fleet.deliver(name, record, fresh)
        if self.trouble:
            return None
        self.uncommitted.append((name, record))
        return self.committed + 1

    def hurry(self):
        pass

    def status(self, name):
        return self.fleet.status(self.fleet.streams[name])

    def run(self):
        for wire in list(self.wires.values()):
            wire.land(self.world.now)
            while wire.up and wire.open and not wire.stalled:
                self.exchange.receive(wire.address, wire.key, wire.up.popleft(), self.world.now)
        while self.exchange.busy:
            self.exchange.step()
        while self.fleet.audience.behind:
            self.fleet.audience.catch_up()
        if not self.trouble and not self.disk_stalled:
            for name, record in self.uncommitted:
                self.world.archive[name].add(record)
            self.uncommitted, self.committed = [], self.committed + 1
        self.exchange.committed()
        self.exchange.tick(self.world.now)


class Node:
    """A sensor that codes a second of signal each second, and dials when not connected."""

    def __init__(self, world, name, key="sensor", spool=None, in_order=False, clock_error=0):
        self.world, self.name, self.key, self.in_order = world, name, key, in_order
        self.spool = spool or Spool(None, 1 << 24)
        self.remembers = self.spool.last_end_ns is not None
        self.session, self.clock_error = next(_counter), clock_error
        self.coder = LiveCoder(self.session, Coding(lossless=True))
        self.next_second = int(world.now)
        self.sender = self.wire = None
        self.producing = self.reachable = True
        self.hurry, self.path = False, None
        self.edge, self.heartbeat = LiveEdge(), HEARTBEAT_SECONDS
        self.made, self.problems, self.orders = [], [], []

    def add(self, records):
        for record in records:
            self.made.append(record)
            if record.lane != Lane.COARSE:
                self.spool.append(record)
            if self.sender:
                self.sender.added(record)

    def reset(self):
        if self.wire:
            self.wire.open = False
        self.sender = self.wire = None

    def produce(self, now):
        while self.producing and self.next_second + 1 <= now:
            self.add(self.coder.push(second(self.next_second), now) + self.coder.flush())
            self.next_second += 1

    def run(self):
        world = self.world
        clock_ns = world.clock_ns() + self.clock_error * 10**9
        self.produce(world.now)
        if self.sender is None and self.reachable and world.hub:
            self.wire = world.connect(self.key, self.path)
            hello = messages.Hello(
                1, self.name, self.session, clock_ns, "continuous", self.remembers, self.heartbeat
            )
            self.sender = Sender(hello, self.spool, world.now, self.in_order, edge=self.edge)
        if self.sender is None:
            return
        self.wire.land(world.now)
        try:
            while self.wire.down and not self.wire.stalled:
                if order := self.sender.receive(self.wire.down.popleft(), world.now):
                    self.orders.append(order)
            if not self.wire.open and not self.wire.stalled:
                raise LinkError("the connection was lost")
            out = self.sender.poll(world.now, clock_ns, self.hurry)
            for data in out:
                self.wire.put("up", data, world.now)
            self.wire.messages_up += len(out)
            self.wire.bytes_up += sum(map(len, out))
        except LinkError as problem:
            self.problems.append(problem)
            self.reset()


class World:
    def __init__(self, step=STEP, **hub):
        self.now, self.step = 0.0, step
        self.archive = defaultdict(set)
        self.grants = {"sensor": Grant("sensor", "any", ("*",)), "boss": Grant("operator", "boss")}
        self.nodes = []
        self.hub = Hub(self, **hub)

    def clock_ns(self):
        return EPOCH_NS + round(self.now * 1e9)

    def sensor(self, name="a", **options):
        self.nodes.append(Node(self, name, **options))
        return self.nodes[-1]

    def connect(self, key="sensor", path=None):
        wire = Wire(key, path)
        self.hub.wires[wire.address] = wire
        return wire

    def kill(self, node):
        node.reset()
        self.nodes.remove(node)

    def restart_hub(self):
        for wire in self.hub.wires.values():
            wire.open = False
        self.hub = Hub(self, self.hub.durable)

    def watch(self, name="a"):
        blocks = []
        self.hub.fleet.audience.watch(name, blocks.append)
        return blocks

    def run(self, seconds):
        for _ in range(round(seconds / self.step)):
            self.now += self.step
            for node in self.nodes:
                node.run()
            self.hub.run()

    def settle(self):
        for node in self.nodes:
            node.producing, node.reachable, node.hurry = False, True, True
        for _ in range(2000):
            self.run(STEP)
            if all(node.sender and node.sender.settled for node in self.nodes):
                return
        raise AssertionError("the sensors never settled")

    def stored(self, name="a"):
        return {record for record in self.archive[name] if record.lane in (Lane.LIVE, Lane.EXACT)}


def seconds_of(blocks):
    return sorted({(block.start_ns - EPOCH_NS) // 10**9 for block in blocks})
