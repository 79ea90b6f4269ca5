"""What the triggers look for, as written under `[triggers]` in a sensor's settings."""

from typing import Annotated

import msgspec

from asbc_stream.event import TRIGGER_KINDS, TriggerKind

_Positive = Annotated[float, msgspec.Meta(gt=0, le=1e12)]
_Fraction = Annotated[float, msgspec.Meta(gt=0, lt=1)]
_Seconds = Annotated[float, msgspec.Meta(ge=0, le=600)]


class TriggerSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """Levels are fractions of `nominal`, or of each channel's own recent RMS without it."""

    kinds: tuple[TriggerKind, ...] = TRIGGER_KINDS
    channels: tuple[str, ...] = ()  # none named: the voltages, currents and frequencies
    nominal: _Positive | None = None
    sag: _Fraction = 0.9  # the usual thresholds of IEC 61000-4-30 and IEEE 1159
    swell: Annotated[float, msgspec.Meta(gt=1, le=100)] = 1.1
    phase_jump: Annotated[float, msgspec.Meta(gt=0, lt=180)] = 6.0  # degrees
    frequency: _Positive = 0.5  # Hz from nominal
    interharmonic: _Fraction = 0.02
    cusum_drift: _Fraction = 0.02  # a change in RMS smaller than this never adds up
    cusum_limit: _Positive = 0.002  # fraction × seconds: a 3% step takes 0.2 s
    before: _Seconds = 0.5  # exact samples kept around an event
    after: _Seconds = 1.5
    per_minute: _Positive = 6.0  # the lasting rate of events
    at_once: Annotated[int, msgspec.Meta(ge=1, le=1000)] = 5  # and how many may come in a rush
    interruption: _Fraction = 0.1  # a sag is one if every phase is below this at once
    transient: _Fraction = 0.025  # of the wave's peak
    oscillation: _Fraction = 0.003  # of the magnitude, or radians of the phase
    overcurrent: Annotated[float, msgspec.Meta(gt=1, le=1000)] = 2.0  # times the usual current
    pickup: _Positive | None = None  # or else this RMS current, in the channels' unit
