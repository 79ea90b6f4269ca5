"""A fleet against one concentrator, with CURVE and the archive on (Linux, two cores or more).

    python -m benchmarks.fleet steady|trends|storm|fault|join|soak|wire [--help]

The concentrator has the last core to itself; sensors and subscribers share the first. It fails if
anything is lost.
"""

import contextlib
import http.client
import itertools
import json
import os
import tempfile
import time
from pathlib import Path

import click
import numpy as np

from asbc_stream.link.records import Lane
from benchmarks.fleet import wire
from benchmarks.fleet.load import FAULT_SECONDS, Load, fleet
from benchmarks.fleet.rig import READER, Hub, Meter, audit, issue_keys, machine
from benchmarks.fleet.tapes import LATENCIES
from benchmarks.fleet.trends import TrendWatch
from benchmarks.fleet.watcher import Watcher, delays
from tests.processes.running import Command, until

_SETTLE_SECONDS = 5
_PROBE = "probe"
_SHOWN = 5  # of the streams that went wrong


class Trial:
    """A running fleet. Leaving the `with` stops it, and accounts for every record."""

    def __init__(self, sensors, watched, latency, in_step, fault=False):
        self.players = fleet(sensors, latency, in_step, fault)
        self.watched, self._missed = min(watched, sensors), []
        print(f"{sensors:,} sensors at {latency:g} s of latency, {self.watched:,} watched")

    @contextlib.contextmanager
    def running(self):
        cores, names = sorted(os.sched_getaffinity(0)), [player.name for player in self.players]
        with contextlib.ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            self.keys = issue_keys(folder, [*names, _PROBE])
            self.folder = folder
            os.sched_setaffinity(0, cores[-1:])  # children inherit it
            flags = ("--keys", "keys", "--archive", "archive", "--http", "127.0.0.1:0")
            self.hub = stack.enter_context(Hub(folder, *flags))
            os.sched_setaffinity(0, cores[:1])
            print(f"before any connects: {self.meter().megabytes:.0f} MB")
            self.watcher = stack.enter_context(Watcher(self.hub.publish, self.keys[READER]))
            self.watcher.watch(names[: self.watched])
            until(lambda: self._status()["subscribers"] > self.watched)  # one more, for events
            self.load = stack.enter_context(Load(self.players))
            self.load.dial(self.hub.listen, self.keys)
            self.load.begin()
            try:
                yield self
            except Exception:  # its log goes with the folder
                print("the concentrator last said:", *self.hub.output.splitlines()[-20:], sep="\n")
                raise
            self._account(folder / "archive")

    @contextlib.contextmanager
    def probe(self, latency):
        """One more sensor, a real `asbc sensor` that codes as it goes. Yields its Watcher."""
        (self.folder / "probe.toml").write_text(
            f'name = "{_PROBE}"\nto = "{self.hub.listen}"\nkey = "{_PROBE}.key"\n'
            f'coding.latency = {latency}\nsource.kind = "simulator"\n'
        )
        with (
            Command(self.folder, "sensor", "--config", "probe.toml") as sensor,
            Watcher(self.hub.publish, self.keys[READER]) as watcher,
        ):
            watcher.watch([_PROBE])
            self.load.until(lambda _: len(watcher.arrivals()[0]) or sensor.process.poll())
            self.load.run(_SETTLE_SECONDS)
            yield watcher

    def meter(self):
        return Meter(self.hub.process.pid)

    def blocks(self, from_ns, to_ns=2**63 - 1):
        """Those that ended in a stretch of time and have reached a subscriber."""
        blocks = self.watcher.arrivals()[0]
        return blocks[(from_ns <= blocks["end"]) & (blocks["end"] < to_ns)]

    def stop(self):
        """Stop the signals, and let the subscribers get what is on its way."""
        self.load.stop()
        self.load.run(1)
        print(f"peak memory {self.meter().peak_megabytes:.0f} MB; {machine()}")
        print(f"the sensors were themselves at most {1000 * self.load.late_seconds:.0f} ms late")
        streams = self._status()["streams"]
        troubled = sum(bool(each["backlog"] or each["trouble"] or each["gaps"]) for each in streams)
        print(f"{troubled} of {len(streams):,} streams show a backlog, a gap or trouble")
        for each in [each for each in streams if each["trouble"]][:_SHOWN]:
            print(f"  {each['name']}: {each['trouble']}")
        self.load.finish()
        self.load.run(1)

    def check_subscribers(self, from_ns=0):
        """Each must have had every block, once and in order, since its first after `from_ns`."""
        blocks = self.blocks(from_ns)
        blocks = blocks[np.argsort(blocks["stream"], kind="stable")]
        edges = np.searchsorted(blocks["stream"], np.arange(len(self.watcher.names) + 1))
        for player, (start, stop) in zip(self.players, itertools.pairwise(edges), strict=False):
            frames = blocks["frame"][start:stop].tolist()
            first = frames[0] if frames and from_ns else 0
            if frames != list(range(first, player.made[Lane.LIVE])):
                due = player.made[Lane.LIVE] - first
                self._missed.append(f"{player.name}: its subscriber got {len(frames)} of {due}")
        print(f"subscribers got {len(blocks):,} blocks; {len(self._missed) or 'none'} missed any")

    def _status(self):
        page = http.client.HTTPConnection(self.hub.says(r"page at http://([^/\s]+)")[1])
        with contextlib.closing(page):
            page.request("GET", "/api/status")
            return json.load(page.getresponse())

    def _account(self, directory):
        wrong = audit(self.hub, directory, self.players)
        records = sum(sum(player.made.values()) for player in self.players)
        size = sum(player.frame_bytes for player in self.players)
        if not wrong:
            print(f"the archive has all {records:,} records once ({size / 1e6:.1f} MB)")
        if wrong or self._missed:
            counts = f"{len(wrong)} streams wrong in the archive, {len(self._missed)} as published"
            raise click.ClickException("\n".join([counts, *wrong[:_SHOWN], *self._missed[:_SHOWN]]))


@click.group(help=__doc__.splitlines()[0])
def main():
    pass


def scenario(seconds):
    def command(function):
        for option in (
            click.option("--sensors", type=click.IntRange(1, 4000), default=1000),
            click.option("--watched", type=click.IntRange(0), default=100),
            click.option("--latency", type=click.Choice(LATENCIES), default=1.0),
            click.option("--in-step", is_flag=True, help="All frames fall due together."),
            click.option("--seconds", type=click.IntRange(1, 86_400), default=seconds),
        ):
            function = option(function)
        return main.command(context_settings={"show_default": True})(function)

    return command


@scenario(seconds=40)
@click.option("--probe", is_flag=True, help="Add a real sensor, to time its encoder too.")
def steady(seconds, probe, **shape):
    """Cost and delay on a calm grid."""
    with Trial(**shape).running() as trial, contextlib.ExitStack() as stack:
        watcher = probe and stack.enter_context(trial.probe(shape["latency"]))
        meter, own, from_ns = trial.meter(), Meter(os.getpid()), time.time_ns()
        readers = Meter(trial.watcher.pid)
        trial.load.run(seconds)
        each = 1e6 * meter.share / len(trial.players)
        print(f"concentrator: {meter}; {each:.0f} µs a second for each sensor")
        print(f"sensors: {own}\nsubscribers: {readers}")
        if watcher:
            blocks = watcher.arrivals()[0]
            timed = delays(blocks[blocks["end"] >= from_ns], "start")
            print(f"the real sensor, from a frame's first sample: {timed}")
        trial.stop()
        print(f"over the codec's latency: {delays(trial.blocks(from_ns))}")
        print(f"from a frame's first sample: {delays(trial.blocks(from_ns), 'start')}")
        trial.check_subscribers()


@scenario(seconds=120)
def trends(seconds, **shape):
    """The trend worker's cost and lag, and the delay beside it, once it is under way."""
    with Trial(**shape).running() as trial:
        names = [player.name for player in trial.players]
        watch = TrendWatch(trial.folder / "archive", trial.hub.process.pid, names)
        while not watch.begin():
            trial.load.run(_SETTLE_SECONDS)
        meter, from_ns = trial.meter(), time.time_ns()
        for _ in range(12):
            trial.load.run(seconds / 12)
            watch.sample()
        print(f"concentrator: {meter}")
        watch.report()
        trial.stop()
        watch.time_queries()
        print(f"over the codec's latency: {delays(trial.blocks(from_ns))}")
        trial.check_subscribers()


@scenario(seconds=60)
def storm(seconds, **shape):
    """Every sensor is cut off for --seconds, and all come back at once."""
    with Trial(**shape).running() as trial:
        load = trial.load
        load.hang_up()
        load.run(seconds)
        from_ns = time.time_ns()
        load.dial(trial.hub.listen, trial.keys)
        for what, condition in (
            ("welcomed", lambda player: player.sender.welcomed),
            ("caught up", lambda player: player.caught_up),
        ):
            load.until(condition)
            print(f"all {what} after {(time.time_ns() - from_ns) / 1e9:.1f} s")
        _aftermath(trial, from_ns)
        trial.check_subscribers(from_ns)


@scenario(seconds=_SETTLE_SECONDS)
def fault(seconds, **shape):
    """One fault reaches every sensor: larger frames, an event, and a lossless burst from each."""
    with Trial(**shape, fault=True).running() as trial:
        from_ns = trial.load.began_ns + FAULT_SECONDS * 10**9
        trial.load.until(lambda player: player.made[Lane.EXACT] and player.caught_up)
        print(f"every burst kept {(time.time_ns() - from_ns) / 1e9:.1f} s after the fault")
        _aftermath(trial, from_ns, seconds)
        events = trial.watcher.arrivals()[1]
        last = (events["arrived"].max() - from_ns) / 1e9
        print(f"{len(events):,} events published, the last {last:.2f} s after the fault")
        trial.check_subscribers()


@scenario(seconds=_SETTLE_SECONDS)
@click.option("--joining", type=click.IntRange(1), default=200)
def join(seconds, joining, **shape):
    """More streams are subscribed to at once, and each decoder must catch up from a key frame."""
    with Trial(**shape).running() as trial:
        from_ns = time.time_ns()
        trial.watcher.watch([player.name for player in trial.players[trial.watched :][:joining]])
        trial.load.run(seconds)
        trial.stop()
        blocks = trial.blocks(from_ns)
        print(f"those already watched: {delays(blocks[blocks['stream'] < trial.watched])}")
        print(f"the new ones: {delays(blocks[blocks['stream'] >= trial.watched])}")
        trial.check_subscribers(from_ns)


@scenario(seconds=1200)
@click.option("--aged", is_flag=True, help="First pass an hour's messages each way.")
def soak(seconds, aged, **shape):
    """Memory, twenty times in a long run."""
    with Trial(**shape).running() as trial:
        if aged:
            trial.load.age()
        meter, sizes = trial.meter(), []
        for step in range(1, 21):
            trial.load.run(seconds / 20)
            sizes.append(meter.megabytes)
            print(f"{step * seconds / 20:6.0f} s {sizes[-1]:7.1f} MB", flush=True)
        slope = np.polyfit(np.arange(10) * seconds / 20 / 3600, sizes[10:], 1)[0]
        print(f"concentrator: {meter}; {slope:+.1f} MB an hour in the second half")
        trial.stop()
        trial.check_subscribers()


def _aftermath(trial, from_ns, seconds=_SETTLE_SECONDS):
    over_ns = time.time_ns()
    trial.load.run(seconds)
    trial.stop()
    print(f"live blocks meanwhile: {delays(trial.blocks(from_ns, over_ns))}")
    print(f"and afterwards: {delays(trial.blocks(over_ns))}")


main.add_command(wire.command, "wire")

if __name__ == "__main__":
    main()
