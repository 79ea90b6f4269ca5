"""Which channels make three-phase sets, and which currents go with which voltages."""

import re
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Annotated, NamedTuple

import msgspec
import numpy as np

from asbc_stream.channel import Channel
from asbc_stream.errors import SettingsError
from asbc_stream.meters.roles import DELTA, REVERSED, STAR, Quantity, Role, roles_of

_Names = Annotated[tuple[str, ...], msgspec.Meta(max_length=3)]

# Rows give the zero, positive and negative sequence of phases A, B and C.
SEQUENCES = np.exp(2j * np.pi * np.outer(np.arange(3), np.arange(3)) / 3) / 3


class CircuitSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """Channels' names in the order A, B, C, with "" for a phase that is not measured.

    With `delta`, the voltages are between lines: AB, BC, CA.
    """

    voltages: _Names = ()
    currents: _Names = ()
    delta: bool = False
    name: str = ""


@dataclass(frozen=True)
class PhaseSet:
    """Up to three channels of one quantity.

    columns  of A, B and C, or with `delta` of AB, BC and CA; None where one is not measured
    suffix   follows the names of its readings: "" for a stream's first set, then " bus 2"
    signs    -1 for a channel that is measured the other way round, such as CB for BC
    """

    quantity: Quantity
    name: str
    columns: tuple[int | None, ...]
    delta: bool = False
    suffix: str = ""
    signs: tuple[float, ...] = (1.0, 1.0, 1.0)

    @cached_property
    def present(self) -> list[int]:
        return [column for column in self.columns if column is not None]

    @property
    def three_phase(self) -> bool:
        """Whether all three are known. Two voltages between lines give the third."""
        return len(self.present) >= 3 - self.delta

    def phases(self, values: np.ndarray) -> np.ndarray:
        """Its three columns of samples or phasors, shaped (..., 3). NaN where one is not known."""
        picked = values[..., [column or 0 for column in self.columns]] * np.array(self.signs)
        absent = [column is None for column in self.columns]
        if any(absent):
            picked[..., absent] = 0
            picked[..., absent] = -picked.sum(-1)[..., None] if self.three_phase else np.nan
        return picked

    def sequences(self, phasors: np.ndarray) -> np.ndarray:
        """The zero, positive and negative sequence, shaped (..., 3)."""
        return np.asarray(phasors.take(self.present, axis=-1) @ self._to_sequences)

    @cached_property
    def _to_sequences(self) -> np.ndarray:
        return np.asarray(self.phases(np.eye(max(self.present) + 1)[self.present]) @ SEQUENCES.T)


class Circuit(NamedTuple):
    """Currents, and the voltages that drive them."""

    voltages: PhaseSet
    currents: PhaseSet


@dataclass(frozen=True, slots=True)
class Circuits:
    """A role for each channel; the sets, whole ones first; and the sets that pair up for power."""

    roles: tuple[Role, ...]
    voltages: tuple[PhaseSet, ...]
    currents: tuple[PhaseSet, ...]
    pairs: tuple[Circuit, ...]
    references: tuple[PhaseSet, ...]  # to take the frequency from, the best first

    @property
    def three_phase(self) -> list[PhaseSet]:
        return [each for each in self.voltages + self.currents if each.three_phase]

    @property
    def reference(self) -> list[int]:
        """The columns of the best."""
        return self.references[0].present if self.references else []


@lru_cache(maxsize=256)
def find_circuits(
    channels: tuple[Channel, ...], stated: tuple[CircuitSettings, ...] = (), levels: bool = False
) -> Circuits:
    """The circuits that are stated; or else those that labels, units and names show.

    `levels` says that the stream is no waveform, so that a bare magnitude can be a voltage.
    """
    roles = roles_of(channels, levels)
    if stated:
        return _as_stated(channels, roles, stated)
    voltages, currents = _sets(roles, "V"), _sets(roles, "I")
    pairs = [(_driving(each, voltages), each) for each in currents if voltages]
    return _circuits(channels, roles, voltages, currents, pairs)


def _circuits(
    channels: tuple[Channel, ...],
    roles: list[Role],
    voltages: list[PhaseSet],
    currents: list[PhaseSet],
    pairs: list[tuple[PhaseSet, PhaseSet]],
) -> Circuits:
    named = _with_suffixes(voltages) | _with_suffixes(currents)
    grouped = {column for each in named for column in each.present}
    others = [
        PhaseSet(roles[column].quantity, channel.name, (column, None, None))
        for column, channel in enumerate(channels)
        if channel.kind in ("analog", "phasor") and column not in grouped
    ]
    return Circuits(
        tuple(roles),
        tuple(each for each in named.values() if each.quantity == "V"),
        tuple(each for each in named.values() if each.quantity == "I"),
        tuple(Circuit(named[v], named[i]) for v, i in pairs if _gives_power(v, i)),
        tuple(named.values() or others[:3]),
    )


def _with_suffixes(sets: list[PhaseSet]) -> dict[PhaseSet, PhaseSet]:
    named: dict[PhaseSet, PhaseSet] = {}
    for number, each in enumerate(dict.fromkeys(sets), 1):
        unique = each.name and sum(other.name == each.name for other in set(sets)) == 1
        suffix = "" if number == 1 else f" {each.name if unique else number}"
        named[each] = replace(each, suffix=suffix)
    return named


def _gives_power(voltages: PhaseSet, currents: PhaseSet) -> bool:
    if voltages.delta:
        return voltages.three_phase and len(currents.present) >= 2
    both = zip(voltages.columns, currents.columns, strict=True)
    return any(None not in pair for pair in both)


def _sets(roles: list[Role], quantity: Quantity) -> list[PhaseSet]:
    own = [(column, role) for column, role in enumerate(roles) if role.quantity == quantity]
    sets: list[PhaseSet] = []
    for delta, phases in ((False, STAR), (True, DELTA)):
        groups: list[tuple[str, dict[str, int]]] = []
        for column, role in own:
            if (phase := role.phase[:: -1 if role.phase in REVERSED else 1]) in phases:
                fits = (m for name, m in groups if name == role.group and phase not in m)
                if (members := next(fits, None)) is None:
                    groups.append((role.group, members := {}))
                members[phase] = column
        for name, members in _join_neighbours(groups, phases):
            columns = tuple(map(members.get, phases))
            sets.append(PhaseSet(quantity, name, columns, delta, signs=_signs(columns, roles)))
    if not sets:  # single-phase
        lone = [(column, role) for column, role in own if not role.phase]
        return [PhaseSet(quantity, role.group, (column, None, None)) for column, role in lone]
    return sorted(sets, key=lambda each: not each.three_phase)


def _signs(columns: tuple[int | None, ...], roles: list[Role]) -> tuple[float, ...]:
    return tuple(-1.0 if at is not None and roles[at].phase in REVERSED else 1.0 for at in columns)


def _join_neighbours(
    groups: list[tuple[str, dict[str, int]]], phases: tuple[str, ...]
) -> list[tuple[str, dict[str, int]]]:
    """Three channels in a row that are labelled A, B and C are a set, whatever their names."""
    joined: list[tuple[str, dict[str, int]]] = []
    for group in groups:
        joined.append(group)
        if [list(members) for _, members in joined[-3:]] == [[phase] for phase in phases]:
            joined[-3:] = [("", joined[-3][1] | joined[-2][1] | joined[-1][1])]
    return joined


def _driving(currents: PhaseSet, voltages: list[PhaseSet]) -> PhaseSet:
    """The voltages whose name shares the most words with the currents'; the first, on a tie."""
    words = set(re.findall(r"[^\W_]+", currents.name))
    return max(voltages, key=lambda each: len(words & set(re.findall(r"[^\W_]+", each.name))))


def _as_stated(
    channels: tuple[Channel, ...], roles: list[Role], stated: tuple[CircuitSettings, ...]
) -> Circuits:
    known = {channel.name: column for column, channel in reversed(list(enumerate(channels)))}

    def phase_set(quantity: Quantity, name: str, names: tuple[str, ...], delta: bool) -> PhaseSet:
        if unknown := [each for each in names if each and each not in known]:
            raise SettingsError(
                f"circuits: no channel named {unknown[0]!r}; there are "
                + ", ".join(repr(channel.name) for channel in channels)
            )
        if len(names) > 3:
            raise SettingsError(f"circuits: a set has at most three channels, not {len(names)}")
        columns = tuple(known[each] if each else None for each in (*names, "", "", "")[:3])
        for column, phase in zip(columns, DELTA if delta else STAR, strict=True):
            if column is not None:
                seen = roles[column]
                label = seen.phase if seen.phase == phase[::-1] else phase
                roles[column] = Role(quantity, label, name, seen.to_si)
        return PhaseSet(quantity, name, columns, delta, signs=_signs(columns, roles))

    pairs = [
        (
            phase_set("V", circuit.name, circuit.voltages, circuit.delta),
            phase_set("I", circuit.name, circuit.currents, False),
        )
        for circuit in stated
    ]
    # Circuits on one bus share its voltages.
    buses = {voltages.columns: voltages for voltages, _ in reversed(pairs)}
    pairs = [(buses[voltages.columns], currents) for voltages, currents in pairs]
    voltages, currents = ([pair[side] for pair in pairs if pair[side].present] for side in (0, 1))
    return _circuits(
        channels, roles, voltages, currents, [p for p in pairs if p[0].present and p[1].present]
    )
