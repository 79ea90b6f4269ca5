"""Which channels the triggers watch."""

import re
from typing import NamedTuple

from asbc_stream.channel import Channel
from asbc_stream.errors import SettingsError

_VOLTS = re.compile(r"[kmкм]?(v|volts?|в)", re.IGNORECASE)
_NO_UNIT = re.compile(r"(|-|counts?|p\.?u\.?|none)", re.IGNORECASE)
_CURRENT = re.compile(r"(^|[\W_])(i[abcnrst]?\d?|curr\w*)($|[\W_])|current", re.IGNORECASE)
_VOLTAGE = re.compile(r"^[uv][abcrst\d_ ]|^[uv]$|volt", re.IGNORECASE)
# Neutral, residual and sequence voltages are near nothing when all is well.
_RESIDUAL = re.compile(r"(^|[\W_])3?[uv][0onx]($|[\W_])|neutral|residual|zero|neg", re.IGNORECASE)

# The fundamental's least share of the power. Without a unit, that is what tells a voltage
# (distorted by less than 14%) from a load's current.
_PURITY_IN_VOLTS, _PURITY_WITHOUT_UNIT = 0.9, 0.98


class Choice(NamedTuple):
    column: int
    min_purity: float


def choose(channels: tuple[Channel, ...], names: tuple[str, ...], waveform: bool) -> list[Choice]:
    """The channels that are named; or else those that look like voltages, and frequencies."""
    if names:
        columns = {channel.name: column for column, channel in enumerate(channels)}
        if unknown := [name for name in names if name not in columns]:
            raise SettingsError(
                f"triggers: no channel named {unknown[0]!r}; there are "
                + ", ".join(map(repr, columns))
            )
        return [Choice(columns[name], 0.0) for name in names]
    purities = (_min_purity(channel, waveform) for channel in channels)
    return [Choice(column, purity) for column, purity in enumerate(purities) if purity is not None]


def _min_purity(channel: Channel, waveform: bool) -> float | None:
    if channel.kind == "frequency":
        return None if waveform else 0.0
    if channel.kind not in ("analog", "phasor"):
        return None
    if _RESIDUAL.search(channel.name) or channel.phase.upper() in ("N", "0", "-"):
        return None
    unit = channel.unit.strip()
    if _VOLTS.fullmatch(unit):
        return _PURITY_IN_VOLTS
    if not _NO_UNIT.fullmatch(unit) or _CURRENT.search(channel.name):
        return None
    if waveform or channel.kind == "phasor" or _VOLTAGE.search(channel.name):
        return _PURITY_WITHOUT_UNIT
    return None
