"""What trends cost, and how quickly they answer: python benchmarks/trends.py [--days 365]

Queries run on a generated year and on a tenth of one, whose last hours have frames of one second.
Upkeep runs on ten minutes of the simulator's calm grid, as the concentrator's child would do it.
Times are CPU time, the median of five ranges that start at random nanoseconds.
"""

import statistics
import tempfile
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from pathlib import Path

import click
import numpy as np

from asbc_stream import Archive, Coding, Encoder
from asbc_stream.archive import ArchiveWriter
from asbc_stream.archive.trends.upkeep import Upkeep
from asbc_stream.demo.history import VOLTS, write_history
from asbc_stream.link.records import Lane
from asbc_stream.sensor.lanes import FrameLane
from asbc_stream.sources import SimulatorSettings, simulate

SECOND, HOUR, DAY = 10**9, 3600 * 10**9, 86_400 * 10**9
END_NS = 1_767_225_600 * SECOND
RANGES = {
    "everything": None,
    "30 days": 30 * DAY,
    "3 days": 3 * DAY - HOUR,
    "4.4 hours": 15_900 * SECOND,  # the most bins for each point
    "1 hour": HOUR,
    "10 minutes": 600 * SECOND,
    "8 minutes": 480 * SECOND,
    "1 minute": 60 * SECOND,
    "1 second": SECOND,
}
RECENT_NS, TURN_SECONDS, CALM_SECONDS = 6 * HOUR, 30, 600


def milliseconds(call, cases):
    taken = []
    for case in cases:
        began = time.process_time()
        call(*case)
        taken.append(time.process_time() - began)
    return f"{1e3 * statistics.median(taken):.1f} ms"


def generate(folder, days):
    """Returns when its one sag is."""
    old_days = days - RECENT_NS / DAY
    write_history(folder, "feeder", END_NS - RECENT_NS, old_days, residual=1)
    return write_history(folder, "feeder", END_NS, RECENT_NS / DAY, latency=1)


def queries(folder, sag_ns):
    archive, rng, found = Archive(folder), np.random.default_rng(0), {}

    def trend(start_ns, end_ns):
        low = archive.trend("feeder", start_ns, end_ns).low[:, 0]
        if abs(np.nanmin(low) / VOLTS - 0.4) > 0.02:
            raise click.ClickException(f"the sag does not show from {start_ns} to {end_ns}")

    for label, span_ns in RANGES.items():
        cases = [(None, None)] * 5
        if span_ns:
            after = min(span_ns - SECOND // 10, END_NS - sag_ns)
            least = max(SECOND // 10, span_ns - RECENT_NS // 2) if span_ns < RECENT_NS else 0
            ends = sag_ns + rng.integers(min(max(least, SECOND), after - 1), after, 5)
            cases = [(int(end) - span_ns, int(end)) for end in ends]
        found[label] = milliseconds(trend, cases)
    found["`Archive.streams`"] = milliseconds(archive.streams, [()] * 5)
    found["opening it to write"] = milliseconds(lambda: start(folder), [()] * 5)
    tracemalloc.start()
    trend(None, None)
    found["a query's memory"] = f"{tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB"
    tracemalloc.stop()
    return found


def start(folder):
    with closing(ArchiveWriter(folder)) as writer:
        writer.last_ends()


def upkeep(folder):
    signal = simulate(SimulatorSettings(seed=1, start_ns=END_NS))
    first = signal.block(0, 4800)
    encoder, lane, cpu = Encoder.for_block(first, Coding()), FrameLane(1, Lane.LIVE), []
    with closing(ArchiveWriter(folder)) as writer, closing(Upkeep(folder)) as trends:
        for second in range(CALM_SECONDS):
            frames = encoder.push(signal.block(4800 * second, 4800))
            writer.append(("feeder", record) for record in lane.records(frames))
            if (second + 1) % TURN_SECONDS == 0:
                writer._save()
                began = time.process_time()
                trends.catch_up()
                cpu.append(time.process_time() - began)
        query = "SELECT sum(length(data) + 40) FROM chunks"  # SQLite's row and its key
        size = trends.store._value(query) / CALM_SECONDS
    segments = sum(path.stat().st_size for path in folder.glob("*.seg")) / CALM_SECONDS
    print(
        f"A calm stream: upkeep takes {1e6 * statistics.median(cpu) / TURN_SECONDS:.0f} µs a "
        f"second, and its trends {size:.1f} B/s beside {segments:.1f} B/s of segments\n"
    )


@click.command(help=__doc__.splitlines()[0])
@click.option("--days", type=click.FloatRange(1), default=365)
def main(days):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        upkeep(folder / "calm")
        folders = folder / "small", folder / "large"
        with ProcessPoolExecutor() as pool:
            sags = list(pool.map(generate, folders, (days / 10, days)))
        small, large = map(queries, folders, sags)
    print(f"| 1,000 points of | {days / 10:g} days stored | {days:g} days stored |\n|---|--:|--:|")
    for label in small:
        print(f"| {label} | {small[label]} | {large[label]} |")


if __name__ == "__main__":
    main()
