"""What the page shows at a cursor. Every reading is made by `meters/`."""

import re
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from asbc_stream.block import Block
from asbc_stream.meters.cycles import cycle_grid
from asbc_stream.meters.instant import Instant, readings_at
from asbc_stream.meters.labels import wirings
from asbc_stream.meters.reported import reported_at
from asbc_stream.meters.roles import has_unit
from asbc_stream.timebase import NS_PER_SECOND
from asbc_stream.web.channels import described, named
from asbc_stream.web.held import Held
from asbc_stream.web.runs import as_one, is_exact, runs
from asbc_stream.web.site import Stored
from asbc_stream.web.traces import NS_PER_MS, short, values_of

_REACH_NS = 400_000_000  # to each side: over six cycles of a railway's 16.7 Hz
_SLOWEST_NS = 7200 * NS_PER_SECOND  # between a stream's readings


def at_cursor(
    stored: Stored | Held, name: str, time_ns: int, names: Sequence[str], cycles: int
) -> dict[str, Any]:
    """Of the channels with these names, and of the sets and circuits that they belong to.

    Angles are in degrees from the first of them that has one, whose own is against UTC.
    """
    if not (run := _run_at(stored, name, time_ns)):
        return {"channels": []}
    block, own = as_one(run), next(each for each in run if time_ns < each.end_ns)
    place = (time_ns - block.start_ns) * block.rate / NS_PER_SECOND
    waveform = cycle_grid(block.rate, block.line_frequency) is not None
    # A waveform's nearest sample; a report stands until the next.
    row = min(int(place + (0.5 if waveform else 1e-3)), len(block) - 1)
    columns, about = named(block.channels, names), described(block.channels)
    with np.errstate(all="ignore"):
        instant = readings_at(block, time_ns, cycles) if waveform else None
        instant = instant or reported_at(block, row)
        reference = next((at for at in columns if abs(instant.phasors[at]) > 0), None)
        turn = 1 if reference is None else np.exp(-1j * np.angle(instant.phasors[reference]))
        channels = [
            {
                "channel": about[column],
                "value": float(values_of(block, column)[row]),
                "rms": float(instant.rms[column]),
                "phasor": _polar(instant.phasors[column] * turn),
                "thd": float(instant.thd[column]),
                "harmonics": _shares(instant.harmonics[:, column]),
                "bound": str(own.bounds[column]) if own.bounds else "",
            }
            for column in columns
        ]
        sequences = _sequences(instant, block, set(columns), turn)
        power = _power(instant, block, set(columns))
    wiring = wirings(own.origin, block.channels)
    return {
        "sequences": sequences,
        "power": power,
        "secondary": [block.channels[at].name for at in columns if wiring[at].side == "S"],
        "time_ms": instant.time_ns / NS_PER_MS,
        "waveform": waveform,
        "hertz": instant.frequency_hz,
        "exact": is_exact(own),
        "time_quality": own.time_quality,
        "reference": None
        if reference is None
        else [block.channels[reference].name, _polar(instant.phasors[reference])[1]],
        "channels": channels,
    }


def _run_at(stored: Stored | Held, name: str, time_ns: int) -> list[Block] | None:
    """The samples around a time, if there is one at it."""
    end_ns = time_ns + _REACH_NS
    blocks = stored.read(name, time_ns - _REACH_NS, end_ns)
    if (first := next(blocks, None)) is None:
        first = next(stored.read(name, time_ns - _SLOWEST_NS, end_ns), None)
    if first is None:
        return None
    if (period_ns := round(NS_PER_SECOND / first.rate)) > _REACH_NS:
        found = stored.read(name, time_ns - period_ns, end_ns)
    else:
        found = chain([first], blocks)
    return next((run for run in runs(found) if run[0].start_ns <= time_ns < run[-1].end_ns), None)


def _sequences(
    instant: Instant, block: Block, shown: set[int], turn: complex
) -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "unit": described(block.channels)[each.present[0]].unit,
            "phasors": [_polar(phasor * turn) for phasor in three],
            "unbalance": float(100 * np.abs(three[2]) / np.abs(three[1])),
        }
        for each in instant.circuits.three_phase
        if shown & set(each.present)
        and (three := instant.sequences.get(name := each.quantity + each.suffix)) is not None
    ]


def _power(instant: Instant, block: Block, shown: set[int]) -> list[dict[str, Any]]:
    """Of the currents shown. Their voltages are named, if there is any doubt which they are."""
    found, roles = instant.circuits, [role[:2] for role in instant.circuits.roles]
    used = {p.currents.suffix: (p.voltages.present, p.currents.present) for p in found.pairs}
    power = []
    for suffix, pqs in instant.power.items():
        # With no sets of phases, it comes from the first positive sequences.
        volts, amps = used.get(suffix) or ([roles.index(("V", "+"))], [roles.index(("I", "+"))])
        if shown & set(amps) and all(has_unit(block.channels[at]) for at in volts + amps):
            bus, line = (_words(found.roles[each[0]].group) for each in (volts, amps))
            guessed = bus and line and not bus & line  # a transformer may lie between them
            plain = not guessed and {at for at in shown if roles[at][0] == "V"} == set(volts)
            power.append(
                {
                    "name": suffix.strip(),
                    "pqs": pqs.tolist(),
                    "factor": float(pqs[0] / pqs[2]),
                    "voltages": [] if plain else [block.channels[at].name for at in volts],
                }
            )
    return power


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", name))


def _polar(phasor: complex) -> tuple[float, float]:
    return float(abs(phasor)), float(np.degrees(np.angle(phasor)))


def _shares(harmonics: np.ndarray) -> list[Any]:
    """In percent of the fundamental, as far as the sample rate shows them."""
    shares = 100 * harmonics / harmonics[0]
    return short(shares[np.isfinite(shares)])
