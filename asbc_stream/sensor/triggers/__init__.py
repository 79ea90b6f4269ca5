"""Triggers: raw samples in, events out. No I/O or clock; all time is the signal's own."""

from asbc_stream.sensor.triggers.settings import TriggerSettings
from asbc_stream.sensor.triggers.triggers import Triggers

__all__ = ["TriggerSettings", "Triggers"]
