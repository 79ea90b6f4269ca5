"""Which of a stream's channels to show first, and which of them share an axis."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import msgspec
import numpy as np

from asbc_stream.channel import Channel
from asbc_stream.meters.circuits import Circuits, PhaseSet, find_circuits
from asbc_stream.meters.roles import has_unit
from asbc_stream.web.angles import angle_channels

# However a recorder spells them.
_SYMBOLS = {("V", 1.0): "V", ("V", 1e3): "kV", ("I", 1.0): "A", ("I", 1e3): "kA"}
_FIRST_OTHERS = 4  # shown where nothing is known to be a voltage or a current


class Label(NamedTuple):
    """What makes a channel the same one in exact and in coded samples."""

    name: str
    unit: str
    kind: str


class Described(msgspec.Struct, frozen=True):
    """Channels of one `lane` are drawn against one axis. `quantity` is "V", "I" or ""."""

    name: str
    unit: str
    kind: str
    quantity: str
    phase: str
    lane: str


def labels(channels: tuple[Channel, ...]) -> list[Label]:
    return [Label(each.name, each.unit, each.kind) for each in channels]


@lru_cache(maxsize=256)
def described(channels: tuple[Channel, ...]) -> tuple[Described, ...]:
    """A set of phases has a lane with its neutral. Values of unknown unit share none."""
    found = find_circuits(channels)
    sets = {column: each for each in found.voltages + found.currents for column in each.present}
    stars = {(each.quantity, each.name): each for each in sets.values() if not each.delta}
    result = []
    for column, (channel, role) in enumerate(zip(channels, found.roles, strict=True)):
        neutral_of = stars.get((role.quantity, role.group)) if role.phase == "N" else None
        if channel.kind == "status":
            lane = "status"
        elif own := sets.get(column) or neutral_of:
            lane = f"{own.quantity}{own.suffix} {channel.unit}"
        elif role.quantity or not has_unit(channel):
            lane = f"channel {column}"
        else:
            lane = f"{channel.kind} {channel.unit}"
        unit = "" if channel.unit.lower() == "none" else channel.unit
        if has_unit(channel):
            unit = _SYMBOLS.get((role.quantity, role.to_si), unit)
        result.append(Described(channel.name, unit, channel.kind, role.quantity, role.phase, lane))
    # An angle's lane and colour go by its phasor's.
    phasors = {angle: result[column] for column, angle in angle_channels(channels).items()}
    return tuple(
        msgspec.structs.replace(own, phase=phasor.phase, lane=f"angle of {phasor.lane}")
        if (phasor := phasors.get(channel))
        else own
        for channel, own in zip(channels, result, strict=True)
    )


def chosen(channels: tuple[Channel, ...], columns: Sequence[int]) -> list[int]:
    """Those of `columns` that exist; if none does, the first worth seeing."""
    return [column for column in columns if column < len(channels)] or suggested(channels)


def suggested(
    channels: tuple[Channel, ...], focus: str = "", peaks: np.ndarray | None = None
) -> list[int]:
    """One circuit's voltages and currents: that of the channel named `focus`, if there is one."""
    found = find_circuits(channels)
    wanted = [column for column, each in enumerate(channels) if each.name == focus][:1]
    columns = [column for each in _circuit(found, wanted, peaks) for column in each.present]
    if not columns:
        columns = _first_of_each_quantity(found) or _first_others(channels)
    return list(dict.fromkeys(columns + wanted))


def named(channels: tuple[Channel, ...], names: Sequence[str]) -> list[int]:
    """The columns that have these names, in that order."""
    return [at for name in names for at, each in enumerate(channels) if each.name == name]


def _circuit(found: Circuits, wanted: list[int], peaks: np.ndarray | None) -> list[PhaseSet]:
    def lively(sets: Sequence[PhaseSet]) -> list[PhaseSet]:
        """The first that is not dwarfed by another, so no dead bus or idle line."""
        sizes = [
            1 if peaks is None else max(peaks[at] * found.roles[at].to_si for at in each.present)
            for each in sets
        ]
        return [each for each, size in zip(sets, sizes, strict=True) if 2 * size >= max(sizes)][:1]

    roles = [found.roles[column] for column in wanted]
    sets = found.voltages + found.currents
    own = [each for each in sets if set(wanted) & set(each.present)] or [
        each
        for each in sets
        if any((role.quantity, role.group) == (each.quantity, each.name) for role in roles)
    ]
    if own and own[0].quantity == "I":
        driving = [pair.voltages for pair in found.pairs if pair.currents == own[0]]
        return [*(driving or lively(found.voltages)), own[0]]
    voltages = own[:1] or lively([v for v in found.voltages if not v.delta] or found.voltages)
    driven = [pair.currents for pair in found.pairs if pair.voltages in voltages]
    return voltages + lively(driven or found.currents)


def _first_of_each_quantity(found: Circuits) -> list[int]:
    """As for a PMU that sends only positive sequences."""
    quantities = [role.quantity for role in found.roles]
    return [quantities.index(quantity) for quantity in ("V", "I") if quantity in quantities]


def _first_others(channels: tuple[Channel, ...]) -> list[int]:
    for kinds in (("phasor",), ("analog", "frequency")):
        if columns := [at for at, each in enumerate(channels) if each.kind in kinds]:
            return columns[:_FIRST_OTHERS]
    return list(range(len(channels)))[:_FIRST_OTHERS]
