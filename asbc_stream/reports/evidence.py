"""A sensor's stored readings over a period, as columns by name."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from asbc_stream.block import Block
from asbc_stream.channel import Channel
from asbc_stream.errors import SettingsError
from asbc_stream.meters.circuits import find_circuits

# Usual low voltages that are far enough apart to be told from a measurement.
_USUAL_VOLTS = (57.735, 100, 120, 208, 230, 277, 400, 480, 690)
_NEAR = 0.1
_JOINED_BLOCKS = 1024  # a month of quick readings is 300,000 small ones


@dataclass
class Readings:
    """One stream's rows in order of time, each once. A value that is not there is NaN."""

    seconds: float = 0.0
    times_ns: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    channels: dict[str, Channel] = field(default_factory=dict)
    declared: float | None = None  # the nominal voltage that the sensor was given

    def column(self, name: str) -> np.ndarray:
        return self.columns.get(name, np.full(len(self.times_ns), np.nan))

    @property
    def flagged(self) -> np.ndarray:
        return np.asarray(self.column("FLAG") > 0)


def gather(blocks: Iterable[Block], wanted: Callable[[str], bool] = bool) -> Readings:
    found, times, rows = Readings(), [], 0
    parts: dict[str, list[tuple[int, np.ndarray]]] = defaultdict(list)
    for alike in _in_batches(blocks):
        last = alike[-1]
        found.seconds = 1 / last.rate
        found.declared = last.origin.nominal_voltage if last.origin else None
        samples = np.concatenate([block.samples.real for block in alike]).astype(np.float32)
        times.append(np.concatenate([block.times_ns() for block in alike]))
        for column, channel in enumerate(last.channels):
            if wanted(channel.name):
                found.channels[channel.name] = channel
                parts[channel.name].append((rows, samples[:, column].copy()))
        rows += len(samples)
    if rows:
        found.times_ns, kept = np.unique(np.concatenate(times), return_index=True)
        for name, pieces in parts.items():
            values = np.full(rows, np.nan, np.float32)
            for first, piece in pieces:
                values[first : first + len(piece)] = piece
            found.columns[name] = values[kept]
    return found


def _in_batches(blocks: Iterable[Block]) -> Iterable[list[Block]]:
    batch: list[Block] = []
    for block in blocks:
        if batch and (len(batch) == _JOINED_BLOCKS or block.channels != batch[0].channels):
            yield batch
            batch = []
        batch.append(block)
    if batch:
        yield batch


class Supply(NamedTuple):
    """The voltages that are judged. `basis` says where `nominal`, in their `unit`, came from."""

    names: list[str]
    suffix: str  # of their set's readings, such as `V unbalance`
    unit: str
    nominal: float | None
    basis: str
    line_volts: float | None
    three_phase: bool


def find_supply(readings: Readings, nominal: float | None, chosen: Sequence[str]) -> Supply:
    """The voltages that are `chosen`, or else the first set of them."""
    inputs = tuple(
        Channel(name.removesuffix(" rms"), channel.unit, phase=channel.phase)
        for name, channel in readings.channels.items()
        if name.endswith(" rms")
    )
    if not inputs:
        return Supply([], "", "", nominal, "given", nominal and nominal * math.sqrt(3), False)
    names, circuits = [channel.name for channel in inputs], find_circuits(inputs)
    if unknown := [name for name in chosen if name not in names]:
        raise SettingsError(f"no channel is named {unknown[0]!r}; there are {', '.join(names)}")
    columns = [names.index(name) for name in chosen]
    sets = [each for each in circuits.voltages if not chosen or columns[0] in each.present]
    columns = columns or (sets[0].present if sets else [0])
    to_si = circuits.roles[columns[0]].to_si
    basis = "given"
    if nominal is None and readings.declared and not chosen:
        nominal, basis = readings.declared, "declared at the sensor"
    if nominal is None:
        levels = np.concatenate([readings.column(f"{names[column]} rms") for column in columns])
        nominal, basis = _assumed(levels[levels > 0], to_si)
    between_lines = 1 if sets and sets[0].delta else math.sqrt(3)
    return Supply(
        [names[column] for column in columns],
        sets[0].suffix if sets else "",
        inputs[columns[0]].unit,
        nominal,
        basis,
        nominal and nominal * to_si * between_lines,
        bool(sets and sets[0].three_phase),
    )


def _assumed(levels: np.ndarray, to_si: float) -> tuple[float | None, str]:
    if not len(levels):
        return None, ""
    median = float(np.median(levels))
    usual = min(_USUAL_VOLTS, key=lambda volts: abs(math.log(volts / (median * to_si))))
    if abs(median * to_si / usual - 1) < _NEAR:
        return usual / to_si, "assumed, as the nearest usual voltage: give --nominal"
    return float(f"{median:.4g}"), "assumed, as the median reading: give --nominal"
