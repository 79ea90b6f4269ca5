"""An operator's change to a running sensor's coding."""

import msgspec
from msgspec.structs import replace

from asbc_stream.coding import Coding
from asbc_stream.errors import SettingsError
from asbc_stream.limits import MAX_LATENCY_SECONDS
from asbc_stream.link.messages import Mode, Tune
from asbc_stream.operations.settings import overlay


def check_coding(coding: Coding) -> None:
    """Refuse what is wrong whatever the stream. The rest shows when an encoder is made."""
    for accuracy in coding.channels.values():
        accuracy.bound()
    if (bound := coding.bound()) and coding.bitrate is not None:
        raise SettingsError(f"give a bound or a bitrate, not {bound.kind} and bitrate")
    if not 0 < coding.latency <= MAX_LATENCY_SECONDS:
        raise SettingsError(
            f"latency must be from one cycle to {MAX_LATENCY_SECONDS:g} s, not {coding.latency:g}"
        )


def tuned(coding: Coding, tune: Tune) -> Coding:
    """`coding`, with what `tune` gives in place of what it had."""
    if tune.coding is not None:
        if tune.coding.line_frequency is not None:
            raise SettingsError("the line frequency cannot be changed while a sensor runs")
        merged = overlay(msgspec.to_builtins(coding), msgspec.to_builtins(tune.coding))
        coding = msgspec.convert(merged, Coding)
    if tune.latency is not None:
        coding = replace(coding, latency=tune.latency)
    check_coding(coding)
    return coding


def describe(coding: Coding, mode: Mode) -> str:
    """Such as "continuous, rmse 30, IA lossless, latency 1 s"."""
    rule = f"{coding.bitrate:g} bit/s" if coding.bitrate else coding.bound() or "default bounds"
    own = (f"{name} {bound}" for name, each in coding.channels.items() if (bound := each.bound()))
    floor = ["floor auto"] * (coding.floor == "auto")
    return ", ".join([mode, str(rule), *floor, *own, f"latency {coding.latency:g} s"])
