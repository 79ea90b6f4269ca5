"""Whether more latency or a looser bound ever costs more bytes, and where a peer wins.

    python benchmarks/choices.py CORPUS [--cycles 200] [--channels 6] [NAME ...]

It takes the start of the longest run of every readable file in the corpus, and two square waves.
Peers have each whole channel at once and no framing, against 1 s of latency here.
"""

import argparse
import lzma
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asbc_stream import AsbcError, Block, Bound, Channel, Encoder, read
from asbc_stream.codec import detect_line_frequency
from asbc_stream.evaluation.baselines.peers import FLAC_LIMIT, Flac, Sz3

LATENCIES = {"one cycle": 0.0, "100 ms": 0.1, "1 s": 1.0}
# Each list runs from tight to loose. A max_error is a share of each channel's peak.
LADDERS = (
    ["lossless", "nmse -60", "nmse -50", "nmse -40", "nmse -30"],
    ["lossless", "max_error 0.001", "max_error 0.01"],
)
ALLOWED = 1.02
SHOWN = 12
XZ = [{"id": lzma.FILTER_LZMA2, "preset": 6}]


class Inversion(NamedTuple):
    factor: float
    extra_bytes: int
    where: str


def longest_run(path: Path) -> Block:
    runs: list[list[Block]] = []
    for block in read(path):
        if runs and block.follows(runs[-1][-1]):
            runs[-1].append(block)
        else:
            runs.append([block])
    run = max(runs, key=lambda blocks: sum(map(len, blocks)))
    return replace(run[0], samples=np.concatenate([block.samples for block in run]))


def recordings(corpus: Path) -> Iterator[tuple[str, Block]]:
    for hertz in (47, 50):
        wave = np.sign(np.sin(2 * np.pi * hertz * np.arange(51200) / 12800 + 0.1))
        yield f"{hertz} Hz square", Block((1e4 * wave).astype(np.int16)[:, None], 0, 12800, (), 50)
    for path in sorted(corpus.glob("*/*")):
        if path.name == "rte_faults.npy":
            for number, record in enumerate(np.load(path)):
                yield f"{path.stem} {number}", Block(record, 0, 6400, (), 50)
        elif path.suffix != ".dat":
            try:
                yield path.stem, longest_run(path)
            except AsbcError as problem:
                print(f"| {path.stem} | not read: {type(problem).__name__} |")


def excerpt(block: Block, cycles: int, most_channels: int) -> Block:
    line = block.line_frequency
    line = detect_line_frequency(block.samples, block.rate) if line is None else line
    kept = [i for i, channel in enumerate(block.channels) if channel.kind != "status"][
        :most_channels
    ]
    samples = block.samples[: cycles * round(block.rate / line if line else 10), kept]
    # Names are no part of the comparison.
    channels = tuple(
        Channel("", "", c.kind, None, c.scale, c.offset) for c in (block.channels[i] for i in kept)
    )
    return Block(samples, 0, block.rate, channels, line)


def bounds_of(block: Block, label: str) -> list[Bound]:
    kind, _, value = label.partition(" ")
    if kind == "max_error":
        peaks = np.abs(np.nan_to_num(block.samples * 1.0)).max(axis=0)
        return [Bound("max_error", float(value) * float(peak) or 1.0) for peak in peaks]
    return [Bound("nmse", float(value)) if value else Bound("lossless")] * len(block.channels)


def coded_bytes(block: Block, label: str, latency: float) -> int:
    """Of all frames but the header, which only spells out the bounds."""
    line = block.line_frequency or 0
    channels = [
        replace(c, bound=b) for c, b in zip(block.channels, bounds_of(block, label), strict=True)
    ]
    cycle = round(block.rate / line) if line else 1
    encoder = Encoder(block.rate, channels, line, latency=max(latency, cycle / block.rate))
    return sum(map(len, (encoder.push(block.samples) + encoder.flush())[1:]))


def peer_bytes(block: Block, label: str) -> dict[str, int]:
    """SZ3, and FLAC and xz of samples rounded as coarsely as the bound lets them be."""
    sizes = dict.fromkeys(("SZ3", "FLAC", "xz")[label == "lossless" :], 0)
    for column, channel, bound in zip(
        block.samples.T, block.channels, bounds_of(block, label), strict=True
    ):
        count = 1.0 if column.dtype.kind in "iu" else abs(channel.scale or 0.0)
        step = (2 * (bound.value // count) + 1) * count if count else 2 * bound.value
        if column.dtype.kind == "c" or not step or not np.isfinite(column).all():
            return {}
        levels = np.rint((column - channel.offset) / step).astype(np.int64)
        if np.abs(levels).max() >= FLAC_LIMIT:
            return {}
        narrowest = np.min_scalar_type(-2 * int(np.abs(levels).max()) - 1)
        options = (np.diff(levels, prepend=0).astype(narrowest), levels.astype(narrowest))
        sizes["xz"] += min(
            len(lzma.compress(o.tobytes(), lzma.FORMAT_RAW, filters=XZ)) for o in options
        )
        sizes["FLAC"] += len(Flac().encode(levels).data)
        if "SZ3" in sizes:
            sizes["SZ3"] += len(Sz3(bound.value).encode(column).data)
    return sizes


def inversions(name: str, sizes: dict[tuple[str, str], int]) -> list[Inversion]:
    """Every pair of settings of which the second gives the encoder more, in one respect."""
    labels = {label for label, _ in sizes}
    pairs = [((b, x), (b, y)) for b in sorted(labels) for x, y in combinations(LATENCIES, 2)]
    for ladder, latency in product(LADDERS, LATENCIES):
        pairs += [((a, latency), (b, latency)) for a, b in combinations(ladder, 2)]
    return [
        Inversion(
            sizes[more] / sizes[less],
            sizes[more] - sizes[less],
            f"{name}: {', '.join(more)} against {', '.join(less)}",
        )
        for less, more in pairs
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("names", nargs="*", help="only recordings whose name holds one of these")
    parser.add_argument("--cycles", type=int, default=200)
    parser.add_argument("--channels", type=int, default=6)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    labels, found = list(dict.fromkeys(LADDERS[0] + LADDERS[1])), []
    print("| Recording | Worst inversion | The best peer's bytes over ours:", end=" ")
    print(" | ".join(LADDERS[1]), "|\n|---|--:|--:|--:|--:|")
    for name, whole in recordings(arguments.corpus):
        if arguments.names and not any(part in name for part in arguments.names):
            continue
        block = excerpt(whole, arguments.cycles, arguments.channels)
        sizes = {(b, x): coded_bytes(block, b, LATENCIES[x]) for b, x in product(labels, LATENCIES)}
        own = inversions(name, sizes)
        cells = [name, f"{max(own).factor:.2f}"]
        for label in LADDERS[1]:
            peers = [(size, peer) for peer, size in peer_bytes(block, label).items()]
            size, peer = min(peers, default=(0, ""))
            share = size / sizes[label, "1 s"]
            cells.append(f"{share:.2f} {peer}{' wins' * (share < 1)}" if peers else "")
        print("|", " | ".join(cells), "|", flush=True)
        found += own
    over = sorted((each for each in found if each.factor > ALLOWED), reverse=True)
    print(f"\n{len(over)} of {len(found)} pairs of settings cost over {ALLOWED - 1:.0%} more:")
    for each in over[:SHOWN]:
        print(f"{each.factor:5.2f} ({each.extra_bytes:+} bytes) {each.where}")


if __name__ == "__main__":
    main()
