"""The codec's speed and memory on one core, beside SZ3 in the same run.

    python benchmarks/speed.py CORPUS [--more] [--compile]

Times are processor time, the best of several rounds that take turns with SZ3's.
`--more` adds the largest streams and a whole sensor, and needs GNU time.
"""

import argparse
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pysz
import soundfile

from asbc_stream import Decoder, Encoder
from asbc_stream.codec import load_kernels
from asbc_stream.codec.tolerance import cycle_rms
from asbc_stream.codec.waveform.filterbank import cycle_envelopes
from asbc_stream.codec.waveform.track import Phases
from asbc_stream.sources import Disturbance, Simulator, SimulatorSettings

ASBC = (sys.executable, "-m", "asbc_stream")
ROUNDS = 7
WAYS = ("encode", "decode")
SHIFT = 85  # samples: a third of a cycle
VOLTAGE_RMSE, FAULT_RMSE = 31, 200 / 18.31055


class Row(NamedTuple):
    name: str
    records: list[np.ndarray]
    rate: float
    rmse: float
    latency: float
    encode_target: str
    decode_target: str

    def encode(self) -> list[list[bytes]]:
        return [encode(r, self.rate, rmse=self.rmse, latency=self.latency) for r in self.records]


def best_seconds(jobs: dict[str, Callable[[], object]], rounds: int = ROUNDS) -> dict[str, float]:
    best = dict.fromkeys(jobs, float("inf"))
    for _ in range(rounds):
        for name, job in jobs.items():
            start = time.process_time()
            job()
            best[name] = min(best[name], time.process_time() - start)
    return best


def encode(samples: np.ndarray, rate: float, **coding: float) -> list[bytes]:
    encoder = Encoder(rate, samples.shape[1], **coding)
    return encoder.push(samples) + encoder.flush()


def decode(streams: list[list[bytes]]) -> None:
    for frames in streams:
        decoder = Decoder()
        for frame in frames:
            decoder.push(frame)


def loosest_sz3(values: np.ndarray) -> pysz.szConfig:
    """The largest error bound at which SZ3 still keeps the RMS bound in every cycle."""
    config = pysz.szConfig()
    config.errorBoundMode = pysz.szErrorBoundMode.ABS
    for limit in np.geomspace(4 * VOLTAGE_RMSE, VOLTAGE_RMSE, 40):
        config.absErrorBound = limit
        back = pysz.sz.decompress(pysz.sz.compress(values, config)[0], values.dtype, values.shape)[
            0
        ]
        if cycle_rms(back.astype(float) - values, 256).max() <= VOLTAGE_RMSE:
            break
    return config


def beside_sz3(corpus: Path) -> None:
    """Samples a second, as a share of SZ3's on the voltage as float32."""
    sounds = corpus / "waveform"
    voltage = soundfile.read(sounds / "openpmu_2ch_12800hz_63s.flac", dtype="int16")[0][:, 0]
    six = np.stack([voltage[SHIFT * i :][: 20 * 12800] for i in range(6)], axis=1)
    faults = list(np.load(sounds / "rte_faults.npy")[:, :6400, :3])
    rows = (
        Row("That voltage, 1 s", [voltage[:, None]], 12800, VOLTAGE_RMSE, 1, "0.6", "0.6"),
        Row("Six shifted copies of it, 1 s", [six], 12800, VOLTAGE_RMSE, 1, "1.0", "1.0"),
        Row("The same at 20 ms", [six[: 10 * 12800]], 12800, VOLTAGE_RMSE, 0.02, "0.16", "0.16"),
        Row("RTE faults at 200 V", faults, 6400, FAULT_RMSE, 1, "0.04", "0.08"),
    )
    values = voltage.astype(np.float32)
    config = loosest_sz3(values)
    packed = pysz.sz.compress(values, config)[0]
    jobs: dict[str, Callable[[], object]] = {
        "encode": partial(pysz.sz.compress, values, config),
        "decode": partial(pysz.sz.decompress, packed, values.dtype, values.shape),
    }
    for row in rows:
        jobs[f"encode {row.name}"] = row.encode
        jobs[f"decode {row.name}"] = partial(decode, row.encode())
    seconds = best_seconds(jobs)
    print("| At `rmse` 31 | Encode | Target | Decode | Target |\n|---|--:|--:|--:|--:|")
    for row in rows:
        size = sum(record.size for record in row.records) / values.size
        encoding, decoding = (size * seconds[way] / seconds[f"{way} {row.name}"] for way in WAYS)
        cells = row.name, f"{encoding:.3f}", row.encode_target, f"{decoding:.3f}", row.decode_target
        print("|", " | ".join(cells), "|")
    print(
        "\nSZ3:",
        ", ".join(f"{values.size / seconds[w] / 1e6:.0f} M samples/s to {w}" for w in WAYS),
    )


def real_time() -> None:
    def feeders(rate: int, count: int, events: tuple[Disturbance, ...]) -> np.ndarray:
        settings = (
            SimulatorSettings(rate=rate, seed=seed, events=events) for seed in range(-(-count // 6))
        )
        return np.hstack([Simulator(s).block(0, 2 * rate).samples for s in settings])[
            :, :count
        ].copy()

    for rate, count in ((1_000_000, 1), (14_400, 64)):
        cases = {
            "calm": feeders(rate, count, ()),
            "a fault each second": feeders(rate, count, (Disturbance("fault", at=0.4, every=1),)),
            "white noise": np.random.default_rng(0)
            .normal(size=(2 * rate, count))
            .astype(np.float32),
        }
        for name, samples in cases.items():
            spent = best_seconds({"": lambda s=samples, r=rate: encode(s, r)}, 2)[""]
            print(f"{f'{count} × {rate} Hz, {name}':44}{spent / 2:8.1%} of a core")


def filterbank_forms() -> None:
    """One output a cycle for 51 subbands: directly, and by an FFT convolution for each."""
    samples, speed = np.random.default_rng(0).normal(size=12800), 2 * np.pi * 50.1 / 12800
    phases = Phases(speed * 256 * np.arange(50), np.full(50, speed), 256)
    carriers = np.exp(-1j * speed * np.arange(51)[:, None] * np.arange(12800))
    response = np.fft.fft(np.ones(256), 12800)
    seconds = best_seconds(
        {
            "direct": lambda: cycle_envelopes(samples, phases, 51),
            "fft": lambda: np.fft.ifft(np.fft.fft(carriers * samples) * response)[:, 255::256],
        }
    )
    print(
        f"{'filterbank, direct over FFT':44}{seconds['fft'] / seconds['direct']:8.0f} times as fast"
    )


def run_sensor(
    to: str, seconds: int, speed: str, cache: dict[str, str] | None = None
) -> tuple[float, float]:
    """The processor time and peak memory in MB of an `asbc sensor` of 6 × 12.8 kHz."""
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as config:
        source = f'kind = "simulator"\nrate = 12800\nseconds = {seconds}\nspeed = {speed}'
        print(f'name = "s{seconds}"\nto = "{to}"\n[source]\n{source}', file=config, flush=True)
        timed = ["/usr/bin/env", "time", "-f", "%U %S %M", *ASBC, "sensor", "--config", config.name]
        said = subprocess.run(
            timed, env=os.environ | (cache or {}), capture_output=True, check=True
        )
    user, system, kilobytes = map(float, said.stderr.split()[-3:])
    return user + system, kilobytes * 1024 / 1e6


def sensor_process(first_compile: bool) -> None:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        to = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    options = ["--listen", to, "--publish", "tcp://127.0.0.1:0", "--http", "off"]
    concentrator = subprocess.Popen([*ASBC, "concentrator", *options], stderr=subprocess.DEVNULL)

    def wall_seconds(cache: dict[str, str] | None = None) -> float:
        start = time.monotonic()
        run_sensor(to, 1, "inf", cache)
        return time.monotonic() - start

    try:
        quickest = min(wall_seconds() for _ in range(4))
        print(f"{'sensor: start, send a frame, and exit':44}{quickest:8.2f} s")
        idle = run_sensor(to, 1, "inf")[0]
        for seconds in (300, 3000):
            spent, megabytes = run_sensor(to, seconds, "inf")
            label = f"sensor: {seconds} s of 6 × 12800 Hz"
            print(f"{label:44}{spent - idle:8.2f} s {megabytes:6.0f} MB")
        if first_compile:
            with tempfile.TemporaryDirectory() as empty:
                print(
                    f"{'sensor: first start':44}{wall_seconds({'NUMBA_CACHE_DIR': empty}):8.0f} s"
                )
    finally:
        concentrator.terminate()
        concentrator.wait()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--more", action="store_true", help="also large streams and a sensor")
    parser.add_argument("--compile", action="store_true", help="also time a first compile")
    arguments = parser.parse_args()
    load_kernels()
    beside_sz3(arguments.corpus)
    if arguments.more or arguments.compile:
        real_time()
        filterbank_forms()
        sensor_process(arguments.compile)


if __name__ == "__main__":
    main()
