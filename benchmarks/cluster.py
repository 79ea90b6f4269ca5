"""What a cluster costs: three NATS nodes and three concentrators on this machine (Linux).

    python -m benchmarks.cluster [--sensors 1000] [--watched 100] [--seconds 30] [--latency 1]

Every sensor connects to the first concentrator, and plays frames that were coded beforehand. One
subscriber watches some streams at the second. The third has nothing to do.
"""

import contextlib
import os
import resource
import tempfile
import time
from pathlib import Path

import click
import numpy as np
import zmq

from asbc_stream import ClusterArchive, Encoder
from asbc_stream.coding import Coding
from asbc_stream.link import messages
from asbc_stream.link.messages import Ack, Hello, Payloads, Ping, Run, Slot, Welcome
from asbc_stream.link.publication import ALIVE, BLOCK, topic, unpack_block
from asbc_stream.link.records import Lane, new_session
from asbc_stream.sources import SimulatorSettings, simulate
from tests.cluster.servers import Servers
from tests.processes.running import ANY_PORT, Command, until

SIGNALS = 8  # distinct ones; a concentrator's work does not depend on which it gets
PATIENCE_SECONDS = 60


def coded(seed, seconds, latency):
    """A header and frames: 6 channels at 4,800 Hz, within the default bound."""
    block = simulate(SimulatorSettings(seed=seed, start_ns=time.time_ns())).block(0, seconds * 4800)
    encoder = Encoder.for_block(block, Coding(latency=latency))
    return encoder.push(block) + encoder.flush()


def usage(process):
    """CPU seconds so far, and resident megabytes."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    seconds = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return seconds, int(fields[21]) * resource.getpagesize() / 1e6


def expect(socket, wanted):
    while not wanted(message := messages.unpack(socket.recv())):
        assert isinstance(message, Ack), message


def connect(context, endpoint, headers):
    sockets, sessions = [context.socket(zmq.DEALER) for _ in headers], []
    for number, socket in enumerate(sockets):
        socket.connect(endpoint)
        sessions.append(new_session())
        hello = Hello(
            messages.VERSION, f"s{number}", sessions[-1], time.time_ns(), "continuous", True
        )
        socket.send(messages.pack(hello))
    for socket, session, header in zip(sockets, sessions, headers, strict=True):
        expect(socket, lambda message: isinstance(message, Welcome))
        socket.send(messages.pack(Run(Slot.LIVE, session, Lane.LIVE, 0, header)))
    return sockets


def play(sockets, streams, latency, subscriber, watched):
    """Send each frame when it is due. Returns the seconds from sending to the subscriber."""
    frames = len(streams[0]) - 1
    sent, delays, began = {}, [], time.monotonic()

    def listen(until_at):
        while subscriber.poll(max(0, 1000 * (until_at - time.monotonic()))):
            if (parts := subscriber.recv_multipart())[0] != ALIVE:
                if at := sent.pop((parts[0], unpack_block(parts).position.frame), None):
                    delays.append(time.monotonic() - at)
                return

    for frame in range(frames):
        for number, (socket, stream) in enumerate(zip(sockets, streams, strict=True)):
            due_at = began + latency * (frame + number / len(sockets))
            while time.monotonic() < due_at - 0.001:
                listen(due_at)
            if number in watched:
                sent[topic(BLOCK, f"s{number}"), frame] = time.monotonic()
                listen(0)
            socket.send(messages.pack(Payloads(Slot.LIVE, [stream[1 + frame]])))
    give_up_at = time.monotonic() + PATIENCE_SECONDS
    while sent and time.monotonic() < give_up_at:
        listen(give_up_at)
    for socket in sockets:
        socket.send(messages.pack(Ping(time.time_ns(), 0, "continuous")))
    for socket in sockets:
        expect(socket, lambda message: isinstance(message, Ack) and message.kept == frames)
    return delays, len(sent)


@click.command(help=__doc__.splitlines()[0])
@click.option("--sensors", type=click.IntRange(1, 5000), default=1000)
@click.option("--watched", type=click.IntRange(1), default=100)
@click.option("--seconds", type=click.IntRange(1, 600), default=30)
@click.option("--latency", type=click.FloatRange(0.02, 10), default=1.0)
def main(sensors, watched, seconds, latency):
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    signals = [coded(seed, seconds, latency) for seed in range(SIGNALS)]
    streams = [signals[number % SIGNALS] for number in range(sensors)]
    chosen = set(np.linspace(0, sensors - 1, min(watched, sensors), dtype=int).tolist())
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        nats = stack.enter_context(Servers(folder))
        serve = ("concentrator", "--listen", ANY_PORT, "--publish", ANY_PORT, "--http", "off")
        hubs = [stack.enter_context(Command(folder, *serve, "--nats", url)) for url in nats.urls]
        ends = [hub.says(r"sensors at (\S+), subscribers at (\S+),").groups() for hub in hubs]
        context = zmq.Context()
        stack.callback(context.destroy, 0)
        context.max_sockets, context.rcvtimeo = sensors + 16, 1000 * PATIENCE_SECONDS
        subscriber = context.socket(zmq.SUB)
        subscriber.connect(ends[1][1])
        for number in chosen:
            subscriber.subscribe(topic(BLOCK, f"s{number}"))
        until(lambda: nats.info("asbc")["state"]["consumer_count"] >= len(chosen) + len(hubs))
        began = time.monotonic()
        sockets = connect(context, ends[0][0], [stream[0] for stream in streams])
        print(f"{sensors:,} sensors connected in {time.monotonic() - began:.1f} s")

        roles = [f"concentrator, {n}" for n in (f"{sensors:,} sensors", f"{len(chosen)} watched")]
        processes = dict(
            zip([*roles, "concentrator, idle"], (h.process for h in hubs), strict=True)
        )
        leader = nats.leader("asbc")
        for node, process in nats.processes.items():
            processes[f"NATS node {node}" + ", leader" * (node == leader)] = process
        before, began = {role: usage(each)[0] for role, each in processes.items()}, time.monotonic()
        delays, missed = play(sockets, streams, latency, subscriber, chosen)
        elapsed = time.monotonic() - began
        for role, process in processes.items():
            cpu, megabytes = usage(process)
            print(f"{role:30} {(cpu - before[role]) / elapsed:6.1%} of a core {megabytes:6.0f} MB")

        state, frames = nats.info("asbc")["state"], sum(len(stream) - 1 for stream in streams)
        size = sum(len(frame) for stream in streams for frame in stream[1:])
        print(f"{frames:,} frames of {size / frames:.0f} B, all acknowledged in {elapsed:.1f} s")
        print(
            f"{state['messages']:,} messages of {state['bytes'] / state['messages']:.0f} B stored"
        )
        median, tail = 1000 * np.percentile(delays, [50, 99])
        print(f"sensor to subscriber: median {median:.0f} ms, 99% {tail:.0f} ms, {missed} missed")
        began = time.monotonic()
        samples = sum(map(len, ClusterArchive(nats.url).read("s0")))
        print(f"{samples / 4800:g} s of one stream exported in {time.monotonic() - began:.2f} s")
        print(f"load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")


if __name__ == "__main__":
    main()
