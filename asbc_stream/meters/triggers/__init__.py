"""Triggers: raw samples in, events out. No I/O or clock; all time is the signal's own."""

from asbc_stream.meters.triggers.settings import TriggerSettings
from asbc_stream.meters.triggers.triggers import Triggers, find_events

__all__ = ["TriggerSettings", "Triggers", "find_events"]
