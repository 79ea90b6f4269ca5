"""This codec and the others on a user's own recording, so that they can choose a bound."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import msgspec
import numpy as np

from asbc_stream.bounds import Bound
from asbc_stream.channel import Channel, uncoded_bits
from asbc_stream.codec.advice import NoiseAdvice, noise_advice
from asbc_stream.codec.noise import noise_and_level
from asbc_stream.coding import Coding
from asbc_stream.errors import AsbcWarning, FileError, SettingsError
from asbc_stream.evaluation import measures
from asbc_stream.evaluation.baselines.peers import FLAC_LIMIT, Flac
from asbc_stream.evaluation.curves import Measure, Scores, score
from asbc_stream.evaluation.excerpt import (
    MIN_SAMPLES,
    Excerpt,
    cycle_samples,
    single_channel,
    unwrapped,
    worst_event,
)
from asbc_stream.evaluation.methods import FLAC, FOR_BASEBAND, FOR_WAVEFORMS, OURS, Sweep
from asbc_stream.evaluation.round_trip import round_trip
from asbc_stream.evaluation.tables import aligned, ratio_text
from asbc_stream.files.text import printable

WORST, OVERALL = "worst", "overall"
WAVEFORM_RATIOS = (2, 5, 12, 30, 80, 200, 500)
BASEBAND_RATIOS = (2, 4, 8, 16, 32, 64)
LADDER_STEPS = 5
_LOOSER_STEPS = 3  # above the table's, for the curves; the tighter a bound, the longer it takes
LARGEST_VALUE = 1e30  # the baselines send their ranges as float32


@dataclass(frozen=True)
class ChannelComparison:
    """One channel coded alone by every method, and `decoded` under the user's own `bound`."""

    source: Channel
    sweep: Sweep
    scores: dict[str, Scores]
    noise: float
    first_row: int  # of the excerpt, where this channel's longest whole stretch starts
    event: int
    bound: Bound | None
    decoded: np.ndarray

    @property
    def name(self) -> str:
        return printable(self.source.name)

    @property
    def unit(self) -> str:
        return printable(self.source.unit)


@dataclass(frozen=True)
class Comparison:
    """`bits` is for the excerpt's channels together, under the user's coding."""

    excerpt: Excerpt
    channels: list[ChannelComparison]
    bits: int
    advice: list[NoiseAdvice]


def compare(
    excerpt: Excerpt, coding: Coding, progress: Callable[[float], None] = lambda _: None
) -> Comparison:
    block = excerpt.block
    coded = round_trip(block, _for_excerpt(coding, excerpt))
    channels = []
    for index, source in enumerate(block.channels):
        rows = _longest_whole(block.samples[:, index])
        sweep = _sweep(excerpt, index, rows, coding.latency)
        if sweep is None:
            reason = "it is constant, mostly missing or too large"
            warnings.warn(f"{source.name!r} is left out: {reason}", AsbcWarning, stacklevel=2)
            continue
        sweep = replace(sweep, bounds=tuple(_ladder(sweep, _LOOSER_STEPS)))
        methods = FOR_WAVEFORMS if sweep.record.line_frequency else FOR_BASEBAND
        judged, scores = {WORST: _worst(sweep), OVERALL: measures.relative_rmse}, {}
        for method in methods:
            scores[method] = score(sweep, method, judged)
            progress((index + len(scores) / len(methods)) / len(block.channels))
        decoded = coded.samples[rows, index]
        channels.append(
            ChannelComparison(
                source,
                sweep,
                scores,
                noise=noise_and_level(sweep.record, sweep.record.line_frequency or 0)[0][0],
                first_row=rows.start,
                event=worst_event(sweep.record, 0)[0],
                bound=coded.bounds[index],
                decoded=decoded if sweep.phasor else decoded.real,
            )
        )
    if not channels:
        raise FileError("nothing to compare: no channel has a signal")
    advice = noise_advice(block, block.line_frequency or 0, coded.bounds)
    return Comparison(excerpt, channels, coded.bits, advice)


def report(comparison: Comparison) -> Iterator[str]:
    """Paragraphs for a terminal."""
    excerpt, block = comparison.excerpt, comparison.excerpt.block
    seconds, start = len(block) / block.rate, (block.start_ns - excerpt.file_start_ns) / 1e9
    kind = f"a {block.line_frequency:g} Hz waveform" if block.line_frequency else "baseband data"
    searched = "" if excerpt.searched_all else f" of the first {excerpt.searched_seconds:,.0f} s"
    lines = [
        f"{seconds:.4g} s from {start:,.2f} s in, around the worst event{searched}: "
        f"{kind} at {block.rate:,.10g} Hz."
    ]
    if len(block.channels) < len(excerpt.file_channels):
        count = f"{len(block.channels)} of {len(excerpt.file_channels)}"
        lines.append(f"{count} channels; choose others with --channels.")
    latency = comparison.channels[0].sweep.latency
    lines += [
        "Each method's column is its ratio with no worse an error; - if no setting tried met it.",
        f"{OURS} counts its framing and holds back {latency:g} s. Most others see all at once.",
    ]
    yield "\n".join(lines)
    yield from map(_channel_table, comparison.channels)
    bounds = dict.fromkeys(str(c.bound or "the given bitrate") for c in comparison.channels)
    # A bitrate is a budget for each whole second, so less than one must not be scaled up.
    cost = f"{comparison.bits / seconds:,.0f} bit/s"
    cost = cost if seconds >= 1 else f"{comparison.bits:,} bits in these {seconds:.4g} s"
    total = f"At {', '.join(bounds)}, these channels together take {cost}."
    yield "\n".join([total, *map(str, comparison.advice)])


def _channel_table(channel: ChannelComparison) -> str:
    sweep = channel.sweep
    seconds, level = len(sweep.x) / sweep.record.rate, measures.rms(sweep.x)
    others = {method: s.counted(WORST) for method, s in channel.scores.items() if method != OURS}
    rows = [["bound", "bit/s", OURS, *others]]
    for value in _ladder(sweep):
        bits = sweep.coded(value).bits
        flag = f"--{sweep.bound.replace('_', '-')} {value:g}"
        share = f" ({value / level:.2%})" if sweep.bound == "rmse" else ""
        ratios = [sweep.ratio(bits), *(curve.ratio_at(value) for curve in others.values())]
        rows.append([flag + share, f"{bits / seconds:,.0f}", *map(ratio_text, ratios)])
    bits = round_trip(sweep.record, Coding(lossless=True, latency=sweep.latency)).bits
    doubles = sweep.record.samples.real.itemsize == 8 and not sweep.record.channels[0].scale
    flag = "--lossless (as float64)" if doubles else "--lossless"
    exact = [_lossless_flac(sweep) if method == FLAC else math.nan for method in others]
    rows.append([flag, f"{bits / seconds:,.0f}", *map(ratio_text, [sweep.ratio(bits), *exact])])
    unit = f" {channel.unit}".rstrip()
    noise = f", noise {channel.noise:.3g}{unit}" if channel.noise >= 0 else ""
    title = f"{channel.name}: RMS {level:.5g}{unit}{noise}; ratios against {sweep.raw_bits} bits"
    return f"{title} a sample\n{aligned(rows)}"


def _ladder(sweep: Sweep, looser: int = 0) -> list[float]:
    """Round bounds, falling by 3 and 10, from a few percent of the signal or 1% TVE."""
    swing = measures.rms(sweep.x - sweep.x.mean())
    loosest = {"rmse": 0.05 * swing, "max_error": swing, "tve": 0.011}[sweep.bound]
    top = math.floor(2 * math.log10(loosest))
    steps = range(top + looser, top - LADDER_STEPS, -1)
    return [float(f"{3 if step % 2 else 1}e{step // 2}") for step in steps]


def _lossless_flac(sweep: Sweep) -> float:
    counts = _counts(sweep.record.samples[:, 0], sweep.record.channels[0])
    if counts is None or np.abs(counts).max() >= FLAC_LIMIT:
        return math.nan
    return sweep.ratio(8 * len(Flac().encode(counts).data))


def _sweep(excerpt: Excerpt, index: int, rows: slice, latency: float) -> Sweep | None:
    """None for a channel that has no rate-distortion curve."""
    block, source = excerpt.block.rows(rows.start, rows.stop), excerpt.block.channels[index]
    line = (block.line_frequency or 0) if source.kind == "analog" else 0
    record = single_channel(block, index, line)
    x = record.samples[:, 0]
    if len(x) < MIN_SAMPLES or (x == x[0]).all() or float(np.abs(x).max()) > LARGEST_VALUE:
        return None
    raw_bits = uncoded_bits(source, x.dtype)
    if source.kind == "angle":  # the other methods know nothing of wrapping
        record = replace(record, samples=unwrapped(x, source)[:, None], channels=())
    if line:
        return Sweep(record, WAVEFORM_RATIOS, raw_bits, "rmse", latency)
    phasor = source.kind == "phasor"
    return Sweep(record, BASEBAND_RATIOS, raw_bits, "tve" if phasor else "max_error", latency)


def _counts(x: np.ndarray, channel: Channel) -> np.ndarray | None:
    if channel.scale and x.dtype.kind == "f":
        return np.rint((x - channel.offset) / channel.scale)
    return measures.widened(x) if x.dtype.kind in "iu" else None


def _worst(sweep: Sweep) -> Measure:
    if sweep.bound == "rmse":
        return partial(measures.worst_cycle_rmse, cycle_samples=cycle_samples(sweep.record))
    return measures.max_tve if sweep.phasor else measures.max_error


def _longest_whole(x: np.ndarray) -> slice:
    """The longest stretch with no sample missing, since the other methods cannot carry a gap."""
    edges = np.concatenate([[-1], np.flatnonzero(~np.isfinite(x)), [len(x)]])
    longest = int(np.diff(edges).argmax())
    return slice(int(edges[longest]) + 1, int(edges[longest + 1]))


def _for_excerpt(coding: Coding, excerpt: Excerpt) -> Coding:
    """Without the own bounds of channels that the excerpt leaves out."""
    if unknown := set(coding.channels) - {channel.name for channel in excerpt.file_channels}:
        raise SettingsError(f"no channel is named {min(unknown)!r}")
    names = {channel.name for channel in excerpt.block.channels}
    own = {name: accuracy for name, accuracy in coding.channels.items() if name in names}
    return msgspec.structs.replace(coding, channels=own)
