"""Speed and memory of reading and writing files.

    python benchmarks/files.py [--seconds 600]

Each job runs in a process of its own, on a recording and on one a tenth as long. Speed is bytes
of the file over processor time. Exits 1 if binary COMTRADE is slower than 20 MB/s.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from asbc_stream import AsbcWarning, Block, Channel, read
from asbc_stream.files import Writer
from asbc_stream.files.reader import input_files

RATE = 12_800
ANALOG, STATUS = 8, 16
TARGET_MB_S = 20
TEXT_SHARE = 0.1  # text is slow, so its recordings are this much shorter


def recording(seconds: int, as_recorder: bool) -> Iterator[Block]:
    """Noisy 16-bit sine waves; for COMTRADE, scaled and with status channels."""
    phases = 2 * np.pi * (50 * np.arange(RATE)[:, None] / RATE + np.arange(ANALOG) / 3)
    counts = np.rint(20_000 * np.sin(phases) + np.random.default_rng(0).normal(0, 9, phases.shape))
    samples, channels = counts.astype(np.int16), ()
    if as_recorder:
        samples = np.hstack([0.01 * counts, np.zeros((RATE, STATUS))])
        channels = tuple(Channel(f"A{i}", "V", scale=0.01) for i in range(ANALOG))
        channels += tuple(Channel(f"D{i}", kind="status") for i in range(STATUS))
    return (Block(samples, second * 10**9, RATE, channels, 50) for second in range(seconds))


def job(action: str, path: Path, seconds: int) -> tuple[float, float]:
    """Processor seconds, and peak memory in MB."""
    warnings.simplefilter("ignore", AsbcWarning)
    blocks = recording(seconds, path.suffix == ".cfg")
    began = time.process_time()
    if action == "write":
        with Writer(path) as writer:
            for block in blocks:
                writer.write(block)
    elif sum(map(len, read(path, rate=RATE))) != seconds * RATE:
        raise AssertionError(f"{path.name} came back with another length")
    return time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seconds", type=int, default=600, help="of signal in the long recording")
    length, met = parser.parse_args().seconds, True
    print("format   job    file MB   MB/s   peak MB at a tenth, at full length")
    context = multiprocessing.get_context("spawn")
    with context.Pool(1, maxtasksperchild=1) as pool:
        for suffix in (".cfg", ".wav", ".npy", ".flac", ".parquet", ".csv"):
            seconds = max(10, round(length * (TEXT_SHARE if suffix == ".csv" else 1)))
            with tempfile.TemporaryDirectory() as folder:
                short, long = Path(folder, f"short{suffix}"), Path(folder, f"long{suffix}")
                for action in ("write", "read"):
                    _, small_mb = pool.apply(job, (action, short, seconds // 10))
                    spent, large_mb = pool.apply(job, (action, long, seconds))
                    size_mb = sum(file.stat().st_size for file in input_files(long)) / 1e6
                    speed = size_mb / spent
                    met &= suffix != ".cfg" or speed >= TARGET_MB_S
                    print(
                        f"{suffix:<9}{action:<6}{size_mb:8.0f}{speed:7.0f}"
                        f"{small_mb:10.0f}{large_mb:6.0f}"
                    )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
