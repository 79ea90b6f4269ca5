"""What a cluster costs: three NATS nodes and three concentrators on this machine (Linux).

    python -m benchmarks.cluster [--sensors 1000] [--watched 100] [--seconds 30] [--latency 1]

The sensors of benchmarks.fleet connect to the first concentrator, and its subscribers watch some
streams at the second. The third has nothing to do.
"""

import contextlib
import tempfile
import time
from pathlib import Path

import click

from asbc_stream import ClusterArchive
from asbc_stream.codec import load_kernels
from asbc_stream.link.records import Lane
from benchmarks.fleet.load import Load, fleet
from benchmarks.fleet.rig import Hub, Meter, machine
from benchmarks.fleet.tapes import LATENCIES, RATE
from benchmarks.fleet.watcher import Watcher, delays
from tests.cluster.servers import Servers
from tests.processes.running import until


@click.command(help=__doc__.splitlines()[0])
@click.option("--sensors", type=click.IntRange(1, 4000), default=1000)
@click.option("--watched", type=click.IntRange(1), default=100)
@click.option("--seconds", type=click.IntRange(1, 600), default=30)
@click.option("--latency", type=click.Choice(LATENCIES), default=1.0)
def main(sensors, watched, seconds, latency):
    players = fleet(sensors, latency)
    chosen = players[:watched]
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        nats = stack.enter_context(Servers(folder))
        hubs = [stack.enter_context(Hub(folder, "--http", "off", "--nats", u)) for u in nats.urls]
        watcher = stack.enter_context(Watcher(hubs[1].publish))
        watcher.watch([player.name for player in chosen])
        until(lambda: nats.info("asbc")["state"]["consumer_count"] >= len(chosen) + len(hubs))
        load = stack.enter_context(Load(players))
        load.dial(hubs[0].listen)
        load.begin()

        roles = (f"{sensors:,} sensors", f"{len(chosen)} watched", "idle")
        processes = {f"concentrator, {r}": h.process for r, h in zip(roles, hubs, strict=True)}
        leader = nats.leader("asbc")
        for node, process in nats.processes.items():
            processes[f"NATS node {node}" + ", leader" * (node == leader)] = process
        meters = {role: Meter(process.pid) for role, process in processes.items()}
        from_ns = time.time_ns()
        load.run(seconds)
        for role, meter in meters.items():
            print(f"{role:30} {meter}")
        print(machine())
        load.finish()
        load.run(1)

        state, frames = nats.info("asbc")["state"], sum(each.made[Lane.LIVE] for each in players)
        size = sum(player.frame_bytes for player in players)
        print(f"{frames:,} frames of {size / frames:.0f} B, all acknowledged")
        print(
            f"{state['messages']:,} messages of {state['bytes'] / state['messages']:.0f} B stored"
        )
        blocks = watcher.arrivals()[0]
        missed = sum(player.made[Lane.LIVE] for player in chosen) - len(blocks)
        print(f"sensor to subscriber: {delays(blocks[blocks['end'] >= from_ns])}; {missed} missed")
        load_kernels()
        began = time.monotonic()
        samples = sum(map(len, ClusterArchive(nats.url).read("s0")))
        print(f"{samples / RATE:g} s of one stream exported in {time.monotonic() - began:.2f} s")


if __name__ == "__main__":
    main()
