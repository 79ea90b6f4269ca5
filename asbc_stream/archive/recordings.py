"""Which runs belong together, where one time was recorded more than once.

A recording is what one session made while its clock ran forward: coded runs, and the bursts that
were cut from the same samples.
"""

from itertools import groupby

import numpy as np

from asbc_stream.archive.runs import Run, Segments
from asbc_stream.link.records import Lane
from asbc_stream.ranges import Ranges
from asbc_stream.timebase import NS_PER_SECOND

Recording = list[Run]

_JITTER_NS = 10_000_000  # stamps that step back by less have not recorded anything twice
_COMPARED_NS = 10 * NS_PER_SECOND


def recordings(runs: list[Run], segments: Segments) -> list[Recording]:
    """In the order in which they were made."""
    made: list[Recording] = []
    in_order = sorted(runs, key=lambda run: (run.arrival, run.extents[0].first))
    for _, group in groupby(in_order, key=lambda run: run.arrival):
        session = list(group)
        own = _split(list(filter(_is_coded, session))) or [[]]
        bursts = [run for run in session if not _is_coded(run)]
        for home, run in [(_home(run, own, segments), run) for run in bursts]:
            home.append(run)
        made += own
    return made


def ranked(made: list[Recording], last_first: bool) -> list[Run]:
    """The runs, those to be preferred first: by recording, and in each the bursts."""
    step = -1 if last_first else 1
    return [run for each in made[::step] for run in sorted(each[::step], key=_is_coded)]


def overlap_ns(made: list[Recording], start_ns: int, end_ns: int) -> int:
    """How much of a range is hidden, as another recording claims it too."""
    spans = [
        span
        for each in made
        for span in Ranges((max(r.start_ns, start_ns), min(r.end_ns, end_ns)) for r in each)
    ]
    twice = sum(end - start for start, end in spans) - sum(b - a for a, b in Ranges(spans))
    return (
        twice if twice > max((r.half_period_ns() for each in made for r in each), default=0) else 0
    )


def _is_coded(run: Run) -> bool:
    return run.track.lane != Lane.EXACT


def _split(live: list[Run]) -> list[Recording]:
    """One session's coded runs, cut wherever its clock stepped back."""
    made: list[Recording] = []
    for run in live:
        last = made[-1][-1] if made else None
        back_ns = last.end_ns - run.start_ns if last else 0
        if last is None or (back_ns > 0 and not _slipped(last, run)):
            made.append([])
        else:
            last.slip_ns = max(back_ns, 0)
        made[-1].append(run)
    return made


def _slipped(last: Run, run: Run) -> bool:
    """Whether stamps jittered, or a faster rate began within the last slow sample's period."""
    half_ns = run.half_period_ns()
    most_ns = max(_JITTER_NS, half_ns, 2 * last.half_period_ns() - half_ns)
    return last.start_ns < run.start_ns >= last.end_ns - most_ns


def _home(burst: Run, own: list[Recording], segments: Segments) -> Recording:
    """The recording that a burst was cut from. Nothing stored says so, but its samples tell."""
    if len(own) == 1:
        return own[0]
    rivals = [
        (each, run)
        for each in reversed(own)
        for run in each
        if run.start_ns < burst.end_ns and run.end_ns > burst.start_ns
    ]
    if len(rivals) < 2:
        return rivals[0][0] if rivals else own[-1]
    return min(rivals, key=lambda rival: _distance(burst, rival[1], segments))[0]


def _distance(burst: Run, run: Run, segments: Segments) -> float:
    """The power of the difference between the two, as a share of their own."""
    start_ns, half_ns = max(burst.start_ns, run.start_ns), burst.half_period_ns()
    end_ns = min(burst.end_ns, run.end_ns, start_ns + _COMPARED_NS)
    sides = []
    for each in (burst, run):
        blocks = segments.blocks(each, start_ns, end_ns)
        sides.append([b.between(start_ns - half_ns, end_ns - half_ns).samples for b in blocks])
    if not all(sides):
        return np.inf
    exact, coded = (np.concatenate(side) * 1.0 for side in sides)
    rows = min(len(exact), len(coded))
    if not rows or exact.shape[1] != coded.shape[1]:
        return np.inf
    with np.errstate(all="ignore"):
        exact, coded = exact[:rows], coded[:rows]
        power = np.nansum(np.abs(exact) ** 2 + np.abs(coded) ** 2, axis=0)
        return float(np.nansum(np.nansum(np.abs(exact - coded) ** 2, axis=0) / power))
