"""Replay a real recording through a thin link, and print how late things arrive.

python -m benchmarks.thin_link RECORDING [--bits 20000] [--round-trip 0.6] [--seconds 30]

Three sensors run at once, each behind a relay of its own. The recording is halved for 0.2 s, a
third of the way through, which raises an alarm and a burst. Half way through, each is tuned.
"""

import asyncio
import logging
import socket
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field, replace
from pathlib import Path

import click
import numpy as np

from asbc_stream import (
    Archive,
    Block,
    Encoder,
    Sensor,
    TriggerSettings,
    read,
    subscribe,
    subscribe_events,
    tune,
)
from asbc_stream.codec import detect_line_frequency
from benchmarks.faults.relay import HOST, Relay

LATENCY = 0.1
_TICK_SECONDS, _SAG_SECONDS, _WARM_SECONDS = 0.02, 0.2, 5
# What the stream needs, as a share of the link, and which promise wins.
CASES = {"fits": (0.25, "accuracy"), "accuracy": (2, "accuracy"), "latency": (2, "latency")}


@dataclass
class Outcome:
    """Delays are from a block's first sample, or from the sag's, until a subscriber has it."""

    delays: list[float] = field(default_factory=list)
    bounds: list[float] = field(default_factory=list)
    alarm: float = np.nan
    tuning: float = np.nan
    archived: float = np.nan


def _with_sag(path: Path, seconds: float) -> Block:
    blocks = list(read(path))
    rate, first = blocks[0].rate, blocks[0]
    samples = np.concatenate([block.samples for block in blocks])[: round(seconds * rate)]
    at = len(samples) // 3
    samples[at : at + round(_SAG_SECONDS * rate)] //= 2
    line = first.line_frequency or detect_line_frequency(samples[: round(rate)], rate)
    return Block(samples, 0, rate, first.channels, line)


def _bound_for(signal: Block, bits: float) -> float:
    """The rmse at which the first seconds take so many bits a second."""
    start = signal.samples[: round(3 * signal.rate)]
    low, high = np.log(np.abs(start).max() * np.array([1e-6, 1]))
    for _ in range(10):
        rmse = np.exp((low + high) / 2)
        channels, line = signal.channels, signal.line_frequency
        encoder = Encoder(signal.rate, channels, line, rmse=rmse, latency=LATENCY)
        too_many = 8 * sum(map(len, encoder.push(start))) / 3 > bits
        low, high = (np.log(rmse), high) if too_many else (low, np.log(rmse))
    return float(f"{rmse:.3g}")


def _feed(sensor: Sensor, signal: Block) -> None:
    rows = round(_TICK_SECONDS * signal.rate)
    for row in range(0, len(signal), rows):
        block = signal.rows(row, row + rows)
        time.sleep(max(0, block.end_ns - time.time_ns()) / 1e9)
        sensor.push(block)


async def _case(
    name: str, signal: Block, rmse: float, ports: list[int], link: tuple[float, float]
) -> Outcome:
    listen, publish = (f"tcp://{HOST}:{port}" for port in ports)
    relay, outcome = Relay(ports[0]), Outcome()
    thin = asyncio.create_task(relay.throttle(np.inf, *link))
    to, triggers = f"tcp://{HOST}:{await relay.open()}", TriggerSettings(kinds=("sag",))
    sensor = Sensor(name, to, rmse=rmse, latency=LATENCY, triggers=triggers, prefer=CASES[name][1])

    async def watch() -> None:
        async for block in subscribe(publish, name):
            if block.start_ns - signal.start_ns > _WARM_SECONDS * 1e9:
                outcome.delays.append((time.time_ns() - block.start_ns) / 1e9)
                outcome.bounds.append(max(bound.value for bound in block.bounds))

    async def hear() -> None:
        async for event in subscribe_events(publish, name):
            if event.kind == "sag":
                outcome.alarm = (time.time_ns() - event.time_ns) / 1e9

    async def ask() -> None:
        await asyncio.sleep(len(signal) / signal.rate / 2)
        began = time.monotonic()
        await asyncio.to_thread(tune, listen, name, mode="continuous")
        outcome.tuning = time.monotonic() - began

    await asyncio.to_thread(sensor.wait_for_connection, 120)
    signal = replace(signal, start_ns=time.time_ns() + 10**9)
    tasks = [asyncio.create_task(job()) for job in (watch, hear, ask)]
    await asyncio.to_thread(_feed, sensor, signal)
    for task in (*tasks, thin):
        task.cancel()
    await asyncio.to_thread(sensor.close, 60)
    relay.close()
    return outcome


async def _run(signal: Block, bounds: dict[str, float], link: tuple[float, float]) -> list[Outcome]:
    with socket.create_server((HOST, 0)) as one, socket.create_server((HOST, 0)) as other:
        ports = [one.getsockname()[1], other.getsockname()[1]]
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--archive", folder, "--http", "off", "--log-level", "error"]
        flags += ["--listen", f"tcp://{HOST}:{ports[0]}", "--publish", f"tcp://{HOST}:{ports[1]}"]
        with subprocess.Popen([sys.executable, "-m", "asbc_stream", "concentrator", *flags]) as hub:
            try:
                cases = (_case(name, signal, bounds[name], ports, link) for name in CASES)
                outcomes = await asyncio.gather(*cases)
            finally:
                hub.terminate()
        for name, outcome in zip(CASES, outcomes, strict=True):
            stored = np.concatenate([b.samples for b in Archive(folder).read(name, exact=False)])
            errors = stored.astype(float) - signal.samples
            outcome.archived = np.sqrt(np.mean(errors**2, axis=0)).max()
    return outcomes


@click.command(help=__doc__)
@click.argument("recording", type=click.Path(exists=True, path_type=Path))
@click.option("--bits", default=20_000.0)
@click.option("--round-trip", default=0.6)
@click.option("--seconds", default=30.0)
def main(recording: Path, bits: float, round_trip: float, seconds: float) -> None:
    logging.getLogger("asbc_stream").setLevel(logging.ERROR)
    signal = _with_sag(recording, seconds)
    by_share = {share: _bound_for(signal, share * bits) for share in dict(CASES.values())}
    bounds = {name: by_share[share] for name, (share, _) in CASES.items()}
    outcomes = asyncio.run(_run(signal, bounds, (bits, round_trip)))
    print("needs  prefer    rmse | delay: median  worst  alarm   tune | rmse: stated  archived")
    for (name, (share, prefer)), got in zip(CASES.items(), outcomes, strict=True):
        delays = np.median(got.delays), max(got.delays), got.alarm, got.tuning
        print(
            f"{share:5.0%}  {prefer:8} {bounds[name]:5.3g} |       ",
            *(f"{delay:6.1f}" for delay in delays),
            f"|       {np.median(got.bounds):6.3g} {got.archived:9.3g}",
        )


if __name__ == "__main__":
    main()
