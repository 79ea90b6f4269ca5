"""A sensor whose signal and coding a test chooses, in a world with a fine clock."""

import numpy as np
from msgspec.structs import replace

from asbc_stream import Block
from asbc_stream.coding import Coding
from asbc_stream.link import messages
from asbc_stream.link.concentrator_end.exchange import Exchange
from asbc_stream.link.records import EventLane, Lane, notice
from asbc_stream.sensor.burst_coder import exact_groups
from asbc_stream.sensor.coarse import TimelyCoder
from asbc_stream.sensor.lanes import FrameLane
from asbc_stream.sensor.live import LiveCoder
from tests.link.world import EPOCH_NS, Node, World

STEP = 0.02


class Station(Node):
    """A sine of `rate` samples a second. With `noise` on it, that takes about 1.3 bytes each."""

    EXACT_BYTES_A_SECOND = 3500
    origin = None

    def __init__(self, world, path, rate=400, latency=0.1, noise=100, name="a", timely=False):
        super().__init__(world, name)
        self.path, self.rate, self.noise = path, rate, noise
        coding = Coding(max_error=0.5, latency=latency, line_frequency=50)
        self.coder = (
            TimelyCoder(self.session, coding, self) if timely else LiveCoder(self.session, coding)
        )
        self._events = EventLane(self.session)
        self._exact = FrameLane(self.session, Lane.EXACT)
        self._rng, self._rows = np.random.default_rng(0), round(world.now * rate)
        self._tick = round(min(latency, 0.1) * rate)
        self.samples, self.blocks, self.delays, self.heard = [], [], [], []
        self.watch()
        world.nodes.append(self)

    def watch(self):
        audience = self.world.hub.fleet.audience
        audience.watch(self.name, self._see)
        audience.watch_events(lambda event: self.heard.append((self.world.now, event)))

    def produce(self, now):
        while self.producing and self._rows + self._tick <= now * self.rate + 1e-6:
            block = self._block(self._rows, self._tick, self.noise)
            self.samples.append(block.samples)
            self.add(self.coder.push(block, now))
            self._rows += self._tick
            self.add(map(self._events.record, self.coder.steer(now)))

    def alarm(self):
        """Raise one, and return the seconds until it is published."""
        began = self.world.now
        self.add([self._events.record(notice("sag", self.world.clock_ns(), str(began)))])
        while not any(event.detail == str(began) for _, event in self.heard):
            self.world.run(self.world.step)
            assert self.world.now - began < 60
        return self.world.now - began

    def burst(self, seconds):
        for frames in exact_groups([self._block(0, round(1000 * seconds), 1e4)]):
            self.add(self._exact.records(frames))

    def worst_delay(self, seconds):
        """Of the coming seconds, from a block's last sample to its subscriber."""
        self.delays.clear()
        self.world.run(seconds)
        return max([*self.delays, (self.world.clock_ns() - self.blocks[-1].end_ns) / 1e9 - 1])

    def kinds(self):
        return [event.kind for _, event in self.heard]

    def lag(self, now):
        return self.sender.lag(now) if self.sender and self.sender.welcomed else None

    def divert(self, now):
        self.sender.divert(now)
        return self.edge.end_ns

    def restore(self, first, now):
        self.sender.restore(first, now)

    def _block(self, row, count, noise):
        sine = 1000 * np.sin(2 * np.pi * 50 * (row + np.arange(count)) / self.rate)
        samples = (sine + self._rng.normal(0, noise, count)).astype(np.float32)[:, None]
        start_ns = EPOCH_NS + row * 10**9 // self.rate
        return Block(samples, start_ns, self.rate, line_frequency=50, origin=self.origin)

    def _see(self, block):
        self.blocks.append(block)
        self.delays.append((self.world.clock_ns() - block.end_ns) / 1e9)


def as_release_one(monkeypatch):
    """Have the concentrator welcome sensors as release 1.0 did, and ignore their heartbeats."""
    admit = Exchange._admit
    monkeypatch.setattr(messages, "REVISION", 0)
    monkeypatch.setattr(
        Exchange, "_admit", lambda self, peer, hello: admit(self, peer, replace(hello, heartbeat=5))
    )


def scene(path, step=STEP, **options):
    world = World(step)
    return world, Station(world, path, **options)
