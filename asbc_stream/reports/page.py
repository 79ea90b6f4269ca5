"""A report as one HTML page, with no script and nothing to fetch."""

import math
from collections.abc import Iterable, Sequence
from html import escape

from asbc_stream import __version__
from asbc_stream.dates import format_time
from asbc_stream.event import Event
from asbc_stream.reports import plots
from asbc_stream.reports.evidence import Readings
from asbc_stream.reports.report import MOST_EVENTS, Report
from asbc_stream.reports.verdicts import LEAST_COVERAGE, Finding, Verdict, series, worst
from asbc_stream.timebase import NS_PER_SECOND

VERDICTS: dict[Verdict, str] = {
    "pass": "Pass",
    "fail": "Fail",
    "too few": "Too few readings to judge",
}
_TITLES = {
    "rms": "Voltage, % off nominal",
    "frequency": "Frequency, % off nominal",
    "thd": "THD, %",
    "unbalance": "Unbalance, %",
    "plt": "Long-term flicker, Plt",
    "pst": "Short-term flicker, Pst",
}
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #111827; max-width: 60rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; margin-bottom: .2rem } h2 { font-size: 1.15rem; margin-top: 2rem }
.wide { overflow-x: auto } table { border-collapse: collapse; width: 100% }
th, td { text-align: left; padding: .25rem .6rem; border-bottom: 1px solid #e5e7eb;
  font-variant-numeric: tabular-nums }
.verdict { font-size: 1.2rem; padding: .6rem .9rem; border-left: 6px solid; background: #f9fafb }
.pass { color: #047857 } .fail { color: #b91c1c; font-weight: 600 } .too { color: #92400e }
figure { margin: 1rem 0; break-inside: avoid } figcaption { font-weight: 600 }
figcaption span { font-weight: 400; margin-left: .6rem } svg { width: 100% }
svg text { font-size: 12px; fill: #4b5563 } svg path { fill: none } .grid { stroke: #e5e7eb }
.limit { stroke: #b91c1c; stroke-width: 1.5; stroke-dasharray: 5 2 }
.trace { stroke-width: 1.2; stroke-linecap: round; stroke-linejoin: round; opacity: .85 }
.flagged { fill: #d1d5db } .bar { fill: #1d4ed8 } .over { fill: #b91c1c } small { color: #4b5563 }
@media screen and (max-width: 560px) {
  body { padding: 0 .5rem } table { font-size: 12px } th, td { padding-inline: .15rem }
  svg { overflow: visible } svg text { font-size: 24px }
  svg text[text-anchor=middle] { translate: 0 8px }
  svg text[text-anchor=middle]:nth-last-of-type(odd) { display: none }
}
"""


def render(report: Report) -> str:
    title = escape(f"Power quality at {report.sensor}")
    general = [finding for finding in report.findings if finding.order is None]
    harmonics = [finding for finding in report.findings if finding.order is not None]
    return "\n".join(
        [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; '
            "style-src 'unsafe-inline'\">",
            f"<title>{title}</title><style>{_STYLE}</style><h1>{title}</h1>",
            f"<p>{escape(report.standard.title)}<br>{_time(report.span[0])} to "
            f"{_time(report.span[1])} UTC{_supply(report)}</p>",
            f'<p class="verdict {report.verdict}">{escape(summary(report))}</p>',
            "<h2>Limits</h2>",
            _findings(general),
            "<h2>Coverage</h2>",
            _table(
                ("Readings", "Stored", "Of the period", "Flagged"),
                (_coverage(seconds, each, report) for seconds, each in report.streams.items()),
            ),
            "<h2>Readings</h2><p><small>Dashed lines are limits. Grey marks flagged intervals, "
            "which a dip, swell, interruption or gap touched.</small></p>",
            *_plots(report, general),
            *_harmonics(harmonics),
            f"<p>Not judged, and not in THD: {report.caveat}.</p>" * bool(report.caveat),
            "<h2>Dips, swells and interruptions</h2>",
            _disturbances(report.disturbances),
            "<h2>Method</h2><ul>",
            *(f"<li>{escape(note)}</li>" for note in (*_METHOD, *report.standard.notes)),
            f"</ul><p><small>By asbc-stream {__version__}, which is not certified.</small></p>",
        ]
    )


_METHOD = (
    "Each limit is judged on every whole week, or day, from the start of the period, and on the "
    "last one up to its end. The worst of them, on the worst phase, is shown.",
    "Flagged readings are left out. A week or day is judged if readings cover "
    f"{LEAST_COVERAGE:.0%} of it, or if it has failed whatever the missing ones would say.",
)


def summary(report: Report) -> str:
    """The verdict and its reason, in one line."""
    deciding = [finding for finding in report.findings if finding.verdict == report.verdict]
    if report.verdict == "fail":
        names = [finding.name for finding in deciding]
        return f"Fail: {', '.join(names[:8])}{', …' * bool(names[8:])}"
    if report.verdict == "pass":
        return "Pass: every limit is met" + f", but {report.caveat}" * bool(report.caveat)
    if not any(len(each.times_ns) for each in report.streams.values()):
        why = "none are stored for this period; they come from a sensor with [quality]"
    else:
        why = f"{deciding[0].name}: {deciding[0].why}" if deciding else "no limit applies"
    return f"{VERDICTS['too few']} ({why})"


def _supply(report: Report) -> str:
    names, _, unit, nominal, basis, *_ = report.supply
    if not names:
        return ""
    against = f", against a nominal of {nominal:g} {unit} ({basis})" if nominal else ""
    return "<br>" + escape(", ".join(names) + against)


def _findings(findings: Iterable[Finding]) -> str:
    def row(finding: Finding) -> list[str]:
        limit = finding.limit
        unit = "" if limit.reading in ("plt", "pst") else "%"
        sign = "+" if limit.reading in ("rms", "frequency") else ""
        ends = [f"{end:{sign}g}{unit}" for end in (limit.low, finding.high) if math.isfinite(end)]
        allowed = (
            " to ".join(ends) if ends[1:] else ("≥ " if limit.low > -math.inf else "≤ ") + ends[0]
        )
        why = f" <small>{escape(finding.why)}</small>" if finding.why else ""
        word = "Not judged" if finding.verdict == "too few" else VERDICTS[finding.verdict]
        return [
            escape(finding.name),
            allowed,
            f"{limit.share:g}% of a {limit.period}",
            _figure(
                math.floor(100 * finding.within) / 100 if finding.within >= 0 else math.nan,
                "g",
                "%",
            ),
            _figure(finding.reached, f"{sign}.2f", unit),
            f'<span class="{finding.verdict}">{word}</span>{why}',
        ]

    return _table(("Reading", "Limit", "For", "Within", "Reached", "Result"), map(row, findings))


def _coverage(seconds: int, readings: Readings, report: Report) -> list[str]:
    length, rows = readings.seconds or seconds, len(readings.times_ns)
    share = rows * length * NS_PER_SECOND / (report.span[1] - report.span[0])
    return [
        f"Every {length:g} s",
        f"{rows:,}",
        f"{min(share, 1):.1%}",
        f"{readings.flagged.sum():,}",
    ]


def _plots(report: Report, findings: list[Finding]) -> Iterable[str]:
    for reading, title in _TITLES.items():
        limits = [finding.limit for finding in findings if finding.limit.reading == reading]
        if not limits:
            continue
        shown = limits[0]
        ends = {
            end for each in limits if each.seconds == shown.seconds for end in (each.low, each.high)
        }
        found = series(shown, report.streams[shown.seconds], report.supply)
        # The widest would flatten the trace, and is in the table.
        lines = sorted(filter(math.isfinite, ends), key=abs)[:2]
        yield plots.over_time(title, found, report.supply.names, lines, report.span)


def _harmonics(findings: list[Finding]) -> Iterable[str]:
    if findings:
        verdict = worst([finding.verdict for finding in findings])
        yield f'<h2>Harmonics: <span class="{verdict}">{VERDICTS[verdict].lower()}</span></h2>'
        bars = sorted((finding.order or 0, finding.reached, finding.high) for finding in findings)
        yield plots.spectrum("Reached by each order, % of the fundamental", bars)
        yield _findings(findings)


def _disturbances(events: list[Event]) -> str:
    def row(event: Event) -> list[str]:
        kind = "Interruption" if event.interruption else "Dip" if event.kind == "sag" else "Swell"
        return [
            format_time(event.time_ns // 10**6 * 10**6).replace("T", " ").removesuffix("Z"),
            kind
            + (
                f" <small>after {event.suppressed} unlisted events</small>" * bool(event.suppressed)
            ),
            _figure(math.nan if event.value is None else 100 * event.value, ".1f", "%"),
            "not known" if event.duration is None else f"{event.duration:,.2f} s",
            escape(", ".join(event.phases) or event.channel),
        ]

    if not events:
        return "<p>None was recorded. A sensor records them only if it has triggers.</p>"
    more = f"<p>Only the last {MOST_EVENTS:,} are listed.</p>" * (len(events) == MOST_EVENTS)
    return _table(("Start, UTC", "Kind", "Voltage", "Duration", "Phases"), map(row, events)) + more


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The cells are HTML."""
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    body = "\n".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in rows)
    return f'<div class="wide"><table><tr>{head}</tr>{body}</table></div>'


def _figure(value: float, form: str, unit: str) -> str:
    return f"{value:{form}}{unit}" if math.isfinite(value) else "–"


def _time(time_ns: int) -> str:
    return format_time(time_ns)[:19].replace("T", " ")
