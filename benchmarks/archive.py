"""What the archive costs: python benchmarks/archive.py

Each load is written as fast as the disk allows, in the batches that a concentrator makes. The
index is saved once for each 30 s of signal, as it would be in real time.
"""

import random
import resource
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from asbc_stream.archive import Archive, ArchiveWriter
from asbc_stream.link.records import Lane, Record

BATCHES_A_SECOND = 4
INDEX_SECONDS = 30
FRAME = random.randbytes(30)
HEADER = random.randbytes(100)
START_NS = 1_700_000_000 * 10**9

Batch = list[tuple[str, Record]]


def record(stream: int, number: int, rate: int) -> tuple[str, Record]:
    start_ns, end_ns = (START_NS + n * 10**9 // rate for n in (number, number + 1))
    key = number % (10 * rate) == 0
    return f"feeder-{stream}", Record(
        stream, Lane.LIVE, number, key, start_ns, end_ns, HEADER, FRAME
    )


def steady(streams: int, rate: int, seconds: int) -> Iterator[Batch]:
    frames = [(stream, n) for n in range(rate) for stream in range(streams)]
    size = len(frames) // BATCHES_A_SECOND
    for second in range(seconds):
        for at in range(0, len(frames), size):
            yield [record(stream, second * rate + n, rate) for stream, n in frames[at : at + size]]


def backlog(streams: int) -> Iterator[Batch]:
    """Each stream's newest group first, then the minute before it."""
    for first in (50, 0, 10, 20, 30, 40):
        yield [record(s, n, 1) for s in range(streams) for n in range(first, first + 10)]


def measure(label: str, batches: Iterator[Batch], seconds: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        writer, cpu, frames, memory = ArchiveWriter(folder), 0.0, 0, []
        for count, batch in enumerate(batches, 1):
            began = time.process_time()
            writer.append(batch)
            if count % (INDEX_SECONDS * BATCHES_A_SECOND) == 0:
                writer._save()
            cpu += time.process_time() - began
            frames += len(batch)
            memory.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
        began = time.process_time()
        Archive(folder).stream("feeder-1")
        look = time.process_time() - began
        writer.close()
        segments = sum(path.stat().st_size for path in Path(folder).glob("*.seg"))
        index = (Path(folder) / "index.sqlite").stat().st_size
    cost = f"{cpu / seconds:.2%} of a core" if seconds else f"{cpu:.2f} s of CPU"
    print(
        f"{label}: {cost}; a frame adds {segments / frames - len(FRAME):.1f} B to the segments "
        f"and {index / frames:.1f} B to the index; a reader's look takes {look * 1e3:.0f} ms; "
        f"peak memory {memory[len(memory) // 4]:.0f} MB at a quarter, {memory[-1]:.0f} at the end"
    )


if __name__ == "__main__":
    measure("1,000 streams, 1 frame/s", steady(1000, 1, 1195), 1195)
    measure("20 streams, 50 frames/s", steady(20, 50, 295), 295)
    measure("60,000 frames of backlog", backlog(1000), 0)
