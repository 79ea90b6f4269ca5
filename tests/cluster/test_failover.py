"""Three NATS nodes and real concentrator processes, killed under load."""

import contextlib
import signal
import threading
import time

import numpy as np

from asbc_stream import Bound, Sensor, subscribe_blocking
from asbc_stream.cluster.reader import ClusterArchive
from asbc_stream.codec.tolerance import worst_error
from tests.cluster.servers import Servers
from tests.processes.running import ANY_PORT, PATIENCE, Command, connected, joined, until, wave

RATE, CYCLE, RMSE = 4000, 80, 20.0
T0 = 1_700_002_795 * 10**9  # five seconds before the hour, which is part of the subjects
STEP = RATE // 10


class Flow:
    """A sensor that runs on a thread until it is told to finish, and its subscriber."""

    def __init__(self, stack, name, to, source, latency):
        self.name, self.sent, self.blocks = name, 0, []
        self.samples = np.roll(wave(600), len(name), axis=0)
        self._subscription = stack.enter_context(connected(subscribe_blocking(source, name)))
        self.sensor = Sensor(
            name, to, rate=RATE, channels=2, rmse=RMSE, latency=latency, line_frequency=50
        )
        stack.callback(self.sensor.close, 0)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._push)
        self._thread.start()
        stack.callback(self._halt)

    def _push(self):
        while not self._stop.wait(0.1):
            self.sensor.push(self.samples[self.sent :][:STEP], T0 + self.sent * 10**9 // RATE)
            self.sent += STEP

    def _halt(self):
        self._stop.set()
        self._thread.join()

    def received(self):
        while block := self._subscription.receive(0):
            self.blocks.append(block)
        return sum(map(len, self.blocks))

    def finish(self):
        self._halt()
        assert self.sensor.flush(PATIENCE)
        until(lambda: self.received() >= self.sent)

    def check(self, decoded):
        original = self.samples[: self.sent]
        assert decoded.shape == original.shape
        for column in range(2):
            assert (
                worst_error(original[:, column], decoded[:, column], Bound("rmse", RMSE), CYCLE)
                <= 1
            )

    def check_blocks(self, blocks):
        assert [gap for block in blocks for gap in block.gaps] == []
        assert [block.start_ns for block in blocks] == [T0] + [b.end_ns for b in blocks[:-1]]
        self.check(joined(blocks))


def advance(flows, seconds):
    """Until every subscriber has that much more than its sensor has sent by now."""
    goals = [flow.sent + seconds * RATE for flow in flows]
    until(lambda: min(flow.received() - goal for flow, goal in zip(flows, goals, strict=True)) >= 0)


def test_every_sample_arrives_once_though_a_concentrator_and_then_a_node_die(tmp_path):
    with Servers(tmp_path) as nats, contextlib.ExitStack() as stack:
        serve = ("concentrator", "--listen", ANY_PORT, "--publish", ANY_PORT, "--http", "off")
        hubs = [stack.enter_context(Command(tmp_path, *serve, "--nats", u)) for u in nats.urls]
        ends = [hub.says(r"sensors at (\S+), subscribers at (\S+),").groups() for hub in hubs]
        assert len(nats.info("asbc")["cluster"]["replicas"]) == 2

        def flow(name, sensor_at, subscriber_at, latency):
            to = [ends[(sensor_at + n) % 3][0] for n in range(3)]
            source = [ends[(subscriber_at + n) % 3][1] for n in range(3)]
            return Flow(stack, name, to, source, latency)

        flows = [
            flow("both move", 0, 0, 0.1),
            flow("sensor.moves", 0, 2, 0.02),
            flow("subscriber moves", 1, 0, 0.1),
            flow("neither", 2, 1, 1.0),
        ]
        for each in flows:
            assert each.sensor.wait_for_connection(PATIENCE)
        # A second subscriber keeps this stream going where the first is about to arrive.
        stack.enter_context(connected(subscribe_blocking(ends[1][1], "subscriber moves")))
        advance(flows, 2)

        hubs[0].end(signal.SIGKILL)
        time.sleep(1)  # the subscribers notice only when they next read
        advance(flows, 2)

        nats.kill(nats.leader("asbc"))
        advance(flows, 2)

        for each in flows:
            each.finish()
            each.check_blocks(each.blocks)
            each.check_blocks(list(ClusterArchive(nats.url).read(each.name)))
        with Command(tmp_path, "export", "sensor.moves", "out.npy", "--nats", nats.url) as export:
            assert export.end() == 0, export.output
        flows[1].check(np.load(tmp_path / "out.npy"))
        for hub in hubs[1:]:
            assert hub.end(signal.SIGTERM) == 0
            assert "Traceback" not in hub.output
