"""Compression ratios on the field recordings at three latencies, as a table and a plot.

    python benchmarks/ratios.py CORPUS [--plot docs/images/ratios.png]

A ratio is 16 bits a sample over every byte of every frame. Each bound is checked.
"""

import argparse
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from asbc_stream import Channel, Decoder, Encoder, read
from asbc_stream.codec.tolerance import worst_error

LATENCIES = {"20 ms": 0.02, "100 ms": 0.1, "1 s": 1.0}
SWEEP_DB = (-30, -35, -40, -45, -50, -55, -60)
RTE_200_VOLTS = 200 / 18.31055


class Recording(NamedTuple):
    records: list[np.ndarray]
    rate: float
    line_frequency: float
    channels: tuple[Channel, ...] = ()


def ratio(recording: Recording, latency: float, **bound: float) -> float:
    size = 0
    for samples in recording.records:
        channels = recording.channels or samples.shape[1]
        encoder = Encoder(
            recording.rate, channels, recording.line_frequency, latency=latency, **bound
        )
        frames, decoder = encoder.push(samples) + encoder.flush(), Decoder()
        blocks = [block for frame in frames for block in decoder.push(frame)]
        decoded = np.concatenate([block.samples for block in blocks])
        cycle = round(recording.rate / recording.line_frequency)
        for i, promised in enumerate(blocks[0].bounds):
            if not worst_error(samples[:, i], decoded[:, i], promised, cycle) <= 1:
                raise SystemExit(f"channel {i} broke {promised}")
        size += sum(map(len, frames))
    return 2 * sum(samples.size for samples in recording.records) / size


def load(path: Path, line_frequency: float, columns: slice | None = None) -> Recording:
    """Some columns of a sound file, or the analog channels of a fault record."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        blocks = list(read(path))
    samples, first = np.concatenate([block.samples for block in blocks]), blocks[0]
    if columns:
        return Recording([samples[:, columns]], first.rate, line_frequency)
    analog = tuple(
        Channel("", scale=c.scale, offset=c.offset) for c in first.channels if c.kind == "analog"
    )
    return Recording([samples[:, : len(analog)]], first.rate, line_frequency, analog)


def plot(recordings: dict[str, Recording], path: Path) -> None:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    for axes, (name, recording) in zip(figure.subplots(1, 3), recordings.items(), strict=True):
        rms = float(np.std(recording.records[0][:1280]))
        for label, latency in reversed(LATENCIES.items()):
            ratios = [ratio(recording, latency, rmse=rms * 10 ** (db / 20)) for db in SWEEP_DB]
            axes.loglog([100 * 10 ** (db / 20) for db in SWEEP_DB], ratios, "o-", label=label, ms=4)
        axes.set(title=name, xlabel="rmse in every cycle, % of RMS", ylabel="ratio")
        axes.set_xticks([0.1, 0.3, 1, 3], ["0.1", "0.3", "1", "3"])
        axes.grid(which="both", alpha=0.3)
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.yaxis.set_minor_formatter("")
    axes.legend(title="latency")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    sounds, records = arguments.corpus / "waveform", arguments.corpus / "comtrade"
    voltage = load(sounds / "openpmu_2ch_12800hz_63s.flac", 50, slice(0, 1))
    current = load(sounds / "openpmu_2ch_12800hz_63s.flac", 50, slice(1, 2))
    faults = Recording(list(np.load(sounds / "rte_faults.npy")[:, :6400, :3]), 6400, 50)
    phases = Recording(
        [record[:, i : i + 1] for record in faults.records for i in range(3)], 6400, 50
    )
    sixty = load(sounds / "nagothu_60hz_44100hz_20s.wav", 60, slice(0, 1))
    drift = load(sounds / "enf_whu_001_ref_400hz.wav", 50, slice(0, 1))
    rows = [
        ("OpenPMU voltage, 12.8 kHz", "1%", voltage, {"rmse": 98}),
        ("", "0.3%", voltage, {"rmse": 31}),
        ("", "0.1%", voltage, {"rmse": 9.8}),
        ("OpenPMU current", "3%", current, {"rmse": 57}),
        ("", "1%", current, {"rmse": 18}),
        ("60 Hz voltage, 44.1 kHz", "1%", sixty, {"rmse": 19}),
        ("ENF-WHU voltage, 400 Hz", "0.3%", drift, {"rmse": 38}),
        ("RTE faults, three phases together", "200 V", faults, {"rmse": RTE_200_VOLTS}),
        ("RTE faults, each phase apart", "200 V", phases, {"rmse": RTE_200_VOLTS}),
        ("Plant fault, 26 channels", "−40 dB", load(records / "moreto2_60hz_5760hz.cfg", 60), {}),
        ("275 kV fault and trip", "−40 dB", load(records / "strathmore_275kv_2001.cfg", 50), {}),
        ("Power swing, 55 channels", "−40 dB", load(records / "wisp2_55ch_16s_cp1251.cfg", 50), {}),
        ("OpenPMU voltage", "lossless", voltage, {"lossless": True}),
    ]
    print("| Recording | Bound |", " | ".join(LATENCIES), "|\n|---|---|--:|--:|--:|")
    for name, label, recording, bound in rows:
        ratios = [ratio(recording, latency, **bound) for latency in LATENCIES.values()]
        print(
            f"| {name} | {label} |",
            " | ".join(f"{r:,.{int(r < 100)}f}" for r in ratios),
            "|",
            flush=True,
        )
    if arguments.plot:
        plot(
            {"OpenPMU voltage": voltage, "OpenPMU current": current, "RTE faults": faults},
            arguments.plot,
        )


if __name__ == "__main__":
    main()
