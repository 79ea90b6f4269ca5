"""Pictures of the experiments, and of a comparison on a user's recording."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from asbc_stream.codec.tolerance import cycle_rms, fraction
from asbc_stream.evaluation import methods
from asbc_stream.evaluation.comparison import OVERALL, WORST, ChannelComparison, Comparison
from asbc_stream.evaluation.excerpt import cycle_samples, unwrapped
from asbc_stream.evaluation.experiments import NMSE, Result
from asbc_stream.evaluation.measures import confidence_95, decibels
from asbc_stream.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

matplotlib = require("matplotlib", "evaluation", "plotting")

# Okabe and Ito's colours, with dashes too, so that the curves part in print and for everyone.
STYLES: dict[str, dict[str, Any]] = {
    methods.OURS: {"color": "black", "linewidth": 2.4, "zorder": 3},
    methods.ASBC: {"color": "#d55e00"},
    methods.ASBC_3_HZ: {"color": "#d55e00", "linestyle": ":"},
    methods.FFT: {"color": "#0072b2", "linestyle": "--"},
    methods.DWT: {"color": "#009e73", "linestyle": "-."},
    methods.CS: {"color": "#cc79a7", "linestyle": ":"},
    methods.SDT: {"color": "#e69f00", "linestyle": "--"},
    methods.SZ3: {"color": "#56b4e9"},
    methods.FLAC: {"color": "#777777", "linestyle": ":"},
}
LOOK = {
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "axes.titley": 1.0,  # or each title measures all that is around it
    "font.size": 9,
    "legend.frameon": False,
    "savefig.dpi": 100,
}
PANEL_INCHES = (4.0, 3.1)
EVENT_CYCLES, EVENT_REPORTS = 4, 60  # on each side of the worst event


def plot_results(results: Sequence[Result], path: Path) -> None:
    """A panel for each experiment, at equal bits, with 95% intervals where it was repeated."""
    with _picture(path, 1, len(results)) as (figure, (panels,)):
        for axes, result in zip(panels, results, strict=True):
            _draw_result(axes, result)
        _one_legend(figure, panels)


def plot_comparison(comparison: Comparison, title: str, path: Path) -> None:
    """A row for each channel: two rate-distortion plots, then its worst event and the error."""
    with _picture(path, len(comparison.channels), 4, fitted=False) as (figure, rows):
        figure.suptitle(title, parse_math=False, y=1 - 0.12 / figure.get_figheight())
        for (worst, overall, event, error), channel in zip(rows, comparison.channels, strict=True):
            _draw_curves(worst, overall, channel)
            _draw_event(event, error, channel, comparison.excerpt.file_start_ns)
        _one_legend(figure, rows[:, 0])


@contextmanager
def _picture(
    path: Path, rows: int, columns: int, fitted: bool = True
) -> Iterator[tuple["Figure", np.ndarray]]:
    """Fitting the layout to the labels draws everything three times."""
    figures = require("matplotlib.figure", "evaluation", "plotting")
    size = (columns * PANEL_INCHES[0], rows * PANEL_INCHES[1] + 0.6)
    with matplotlib.rc_context(LOOK), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the table has the name in full
        figure = figures.Figure(size, layout="constrained" if fitted else None)
        if not fitted:
            top, bottom = 1 - 0.65 / size[1], 0.85 / size[1]
            figure.subplots_adjust(0.055, bottom, 0.99, top, wspace=0.28, hspace=0.36)
        yield figure, figure.subplots(rows, columns, squeeze=False)
        # Packing a PNG harder triples the time that takes, and saves 4%.
        quick: dict[str, Any] = {"pil_kwargs": {"compress_level": 2}}
        figure.savefig(path, **quick if path.suffix.lower() == ".png" and not fitted else {})


def _one_legend(figure: "Figure", panels: Sequence["Axes"] | np.ndarray) -> None:
    lines: dict[str, Any] = {}
    for axes in panels:
        handles, labels = axes.get_legend_handles_labels()
        lines.update(zip(labels, handles, strict=True))
    place: Any = "outside lower center" if figure.get_layout_engine() else "lower center"
    figure.legend(lines.values(), list(lines), loc=place, ncols=len(lines), columnspacing=1.2)


def _draw_result(axes: "Axes", result: Result) -> None:
    experiment = result.experiment
    measure = experiment.measures[0]

    def shown(errors_db: np.ndarray) -> np.ndarray:
        return errors_db if measure == NMSE else 10 ** (errors_db / 20)

    ratios = np.geomspace(min(experiment.ratios), max(experiment.ratios), 40)
    for method in experiment.methods:
        style = {"label": method, **STYLES[method]}
        if experiment.modulations_hz:
            axes.plot(experiment.modulations_hz, shown(result.counted(method)[:, 0]), **style)
            continue
        errors = result.counted(method, ratios)
        mean, half = errors.mean(axis=0), confidence_95(errors)
        if np.isnan(mean).all():
            continue
        axes.plot(ratios, shown(mean), **style)
        band = shown(mean - half), shown(mean + half)
        axes.fill_between(ratios, *band, color=style["color"], alpha=0.12, linewidth=0)
    axes.set(title=experiment.name, ylabel=measure, yscale="linear" if measure == NMSE else "log")
    if experiment.modulations_hz:
        axes.set_xlabel("modulation frequency (Hz)")
    else:
        _ratio_axis(axes)
        axes.set_xticks(experiment.ratios, [f"{ratio:g}" for ratio in experiment.ratios])


def _ratio_axis(axes: "Axes") -> None:
    axes.set(xscale="log", xlabel="compression ratio, every bit counted")
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.minorticks_off()


def _draw_curves(worst: "Axes", overall: "Axes", channel: ChannelComparison) -> None:
    for method, scores in channel.scores.items():
        curve = scores.counted(WORST)
        worst.plot(curve.ratios, curve.errors, label=method, **STYLES[method])
        curve = scores.counted(OVERALL)
        overall.plot(curve.ratios, decibels(curve.errors), **STYLES[method])
    if channel.noise > 0 and channel.sweep.bound == "rmse":
        worst.axhline(channel.noise, color="#aaaaaa", linewidth=4, alpha=0.4, label="noise")
    names = {"rmse": "worst cycle's RMS error", "max_error": "largest error", "tve": "largest TVE"}
    unit = "" if channel.sweep.phasor else channel.unit
    worst.set_title(f"{channel.name}: the worst error", parse_math=False)
    worst.set_ylabel(_with_unit(names[channel.sweep.bound], unit), parse_math=False)
    overall.set(title="the error overall", ylabel=NMSE)
    if any(len(scores.counted(WORST).ratios) for scores in channel.scores.values()):
        worst.set_yscale("log")
        worst.yaxis.set_major_formatter("{x:,g}")
        _ratio_axis(worst)
        _ratio_axis(overall)


def _draw_event(event: "Axes", error: "Axes", channel: ChannelComparison, zero_ns: int) -> None:
    record = channel.sweep.record
    cycle = cycle_samples(record)
    reach = EVENT_CYCLES * cycle if record.line_frequency else EVENT_REPORTS
    near = slice(max(0, channel.event - reach), channel.event + reach)
    seconds = (record.times_ns() - zero_ns) / 1e9
    original = channel.sweep.x
    difference = unwrapped(np.append(0, channel.decoded - original), channel.source)[1:]
    shape = np.abs if channel.sweep.phasor else np.real
    event.plot(seconds[near], shape(original[near]), "#56b4e9", linewidth=3, label="original")
    decoded = shape((original + difference)[near])
    event.plot(seconds[near], decoded, "black", linewidth=0.8, label="reconstruction")
    error.plot(seconds[near], shape(difference[near]), "#d55e00", linewidth=0.7, label="error")

    def by_cycle(x: np.ndarray) -> np.ndarray:
        """The codec's cycles count from the start of the excerpt."""
        lead_in = np.full(channel.first_row % cycle, np.nan)
        levels = np.repeat(cycle_rms(np.append(lead_in, x), cycle), cycle)
        return levels[len(lead_in) :][: len(x)][near]

    if cycle > 1:
        error.plot(seconds[near], by_cycle(difference), "black", label="its RMS by cycle")
    if (bound := channel.bound) and bound.kind != "lossless":
        allowed = np.full(len(seconds[near]), bound.value)
        if bound.kind in ("nmse", "tve"):
            level = by_cycle(original) if bound.kind == "nmse" else np.abs(original[near])
            allowed = fraction(bound) * np.maximum(level, bound.floor or 0)
        error.plot(seconds[near], allowed, "#0072b2", linestyle="--", label="bound")
    event.set_title("the worst event")
    error.set_title(f"its error at {channel.bound or 'the given bitrate'}")
    label = _with_unit("magnitude" if channel.sweep.phasor else "value", channel.unit)
    for axes in (event, error):
        axes.set_xlabel("seconds into the recording")
        axes.set_ylabel(label, parse_math=False)
        axes.ticklabel_format(useOffset=False)
        axes.locator_params("x", nbins=5)
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + 0.15 * (high - low))  # room for the legend
        axes.legend(loc="upper center", ncols=3, fontsize=8, columnspacing=1, borderaxespad=0)


def _with_unit(quantity: str, unit: str) -> str:
    return f"{quantity} ({unit})" if unit else quantity
