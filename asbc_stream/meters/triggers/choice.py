"""Which channels the triggers watch, and as what."""

import re
from typing import Literal, NamedTuple

from asbc_stream.channel import Channel
from asbc_stream.errors import SettingsError
from asbc_stream.meters.circuits import CircuitSettings, find_circuits
from asbc_stream.meters.roles import DELTA, REVERSED, STAR, Role, has_unit
from asbc_stream.meters.triggers.conditions import Place
from asbc_stream.meters.triggers.settings import TriggerSettings

# The fundamental's least share of the power. Without a unit, that is what tells a voltage
# (distorted by less than 14%) from a load's current.
_PURITY_IN_VOLTS, _PURITY_WITHOUT_UNIT = 0.9, 0.98
_RESIDUAL = ("N", "-")  # near nothing when all is well, so they have no usual level
_OF_CURRENTS = {"overcurrent", "current_loss"}
_AUXILIARY = re.compile(r"(?<![A-Z])[UV]X(?![A-Z])", re.IGNORECASE)  # a relay's spare input


class Choice(NamedTuple):
    column: int
    watch: Literal["level", "current", "frequency"]
    place: Place
    min_purity: float = 0.0


def choose(
    channels: tuple[Channel, ...],
    settings: TriggerSettings,
    waveform: bool,
    stated: tuple[CircuitSettings, ...],
) -> list[Choice]:
    """The channels that are named; or else the voltages, currents and frequencies."""
    known = [channel.name for channel in channels]
    if unknown := [name for name in settings.channels if name not in known]:
        raise SettingsError(
            f"triggers: no channel named {unknown[0]!r}; there are " + ", ".join(map(repr, known))
        )
    circuits = find_circuits(channels, stated, levels=not waveform)
    sets = {
        c: each.present[0] for each in circuits.voltages + circuits.currents for c in each.present
    }
    choices = []
    for column, (channel, role) in enumerate(zip(channels, circuits.roles, strict=True)):
        named = channel.name in settings.channels
        if settings.channels and not named:
            continue
        phase = role.phase if role.phase in (*STAR, *DELTA, *REVERSED, "N") else ""
        # Channels that nothing describes, such as a WAV file's, are taken for one circuit.
        circuit = sets.get(column, column if role.quantity else -1)
        place = Place(channel.name, phase, circuit, channel.unit)
        if channel.kind == "frequency":
            if named or not waveform:
                choices.append(Choice(column, "frequency", place))
        elif named:
            choices.append(Choice(column, "level", place))
        elif (role.quantity or not circuits.voltages) and (
            purity := _min_purity(channel, role, waveform)
        ):
            choices.append(Choice(column, "level", place, purity))
        has_limit = settings.pickup or role.phase not in _RESIDUAL
        if role.quantity == "I" and has_limit and _OF_CURRENTS & set(settings.kinds):
            choices.append(Choice(column, "current", place))
    return choices


def _min_purity(channel: Channel, role: Role, waveform: bool) -> float | None:
    """None for what cannot be a phase's voltage."""
    if channel.kind not in ("analog", "phasor") or role.quantity == "I" or role.phase in _RESIDUAL:
        return None
    if _AUXILIARY.search(channel.name) and not role.phase:
        return None
    if has_unit(channel):
        return _PURITY_IN_VOLTS if role.quantity else None
    if role.quantity or waveform or channel.kind == "phasor":
        return _PURITY_WITHOUT_UNIT
    return None
