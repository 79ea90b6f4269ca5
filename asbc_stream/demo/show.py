"""Runs the demo, and is its subscriber."""

import contextlib
import logging
import math
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from asbc_stream.codec import load_kernels
from asbc_stream.demo import cast
from asbc_stream.demo.score import Score
from asbc_stream.errors import LinkError, StreamError
from asbc_stream.event import Event
from asbc_stream.link import publication
from asbc_stream.link.feed import Feed
from asbc_stream.operations.settings import load
from asbc_stream.operations.stopping import Stop, stop_on_signal
from asbc_stream.sensor.settings import SensorSettings
from asbc_stream.sources import SimulatedPmuSettings, SimulatorSettings, simulate
from asbc_stream.timebase import NS_PER_SECOND

_START_SECONDS = 180.0  # where kernels cannot be cached, every process compiles its own
_POLL_SECONDS = 0.05
_SHOW_SECONDS = 1.0


class Screen(NamedTuple):
    """Where the demo's output goes."""

    say: Callable[[str], None]
    event: Callable[[Event], None]
    scores: Callable[[list[Score]], None]


def run(seconds: float | None, screen: Screen) -> None:
    """Until a signal, or for `seconds` once every stream has begun."""
    load_kernels()  # once here, rather than in every process at the same time
    logging.getLogger("asbc_stream").setLevel(logging.ERROR)  # waiting for our own processes
    with contextlib.ExitStack() as stack:
        stop = stack.enter_context(stop_on_signal())
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="asbc-demo-")))
        processes = stack.enter_context(cast.running())
        addresses = cast.start_concentrator(folder, processes, stop)
        if addresses is None:
            return
        listen, publish, page = addresses
        feed = Feed(publish, b"", None, time.monotonic())
        stack.callback(feed.close)
        scores = {}
        start_ns = time.time_ns() // NS_PER_SECOND * NS_PER_SECOND
        for name in cast.SENSORS:
            path = cast.write_sensor(folder, name, listen, start_ns)
            processes.append(cast.Process(name, folder, "sensor", "--config", str(path)))
            source = load(SensorSettings, path, environment={}).source
            assert isinstance(source, SimulatorSettings | SimulatedPmuSettings)
            scores[name] = Score(name, simulate(source))
        screen.say(
            f"Started a concentrator and {len(scores)} simulated sensors. Ctrl-C stops them."
        )
        screen.say(f"Page:      {page}")
        screen.say(f"Subscribe: asbc subscribe feeder-1 --from {publish}")
        _watch(feed, scores, processes, seconds or math.inf, stop, screen)
    if broken := [score.name for score in scores.values() if score.worst > 1]:
        raise StreamError(f"the error of {' and '.join(broken)} went past its bound")


def _watch(
    feed: Feed,
    scores: dict[str, Score],
    processes: list[cast.Process],
    seconds: float,
    stop: Stop,
    screen: Screen,
) -> None:
    end, show_at, begun = time.monotonic() + _START_SECONDS, 0.0, False
    while (now := time.monotonic()) < end and not stop.requested:
        if parts := feed.take(now):
            _take(parts, scores, screen)
        else:
            feed.wait(_POLL_SECONDS)
        if not begun and all(score.samples for score in scores.values()):
            end, begun = now + seconds, True
        if now >= show_at and not stop.requested:
            show_at = now + _SHOW_SECONDS
            for process in processes:
                if process.child.poll() is not None:
                    raise process.failure()
            if any(score.samples for score in scores.values()):
                screen.scores(list(scores.values()))
    if not begun and not stop.requested:
        raise LinkError(f"the demo's streams did not begin in {_START_SECONDS:g} s")
    screen.scores(list(scores.values()))


def _take(parts: list[bytes], scores: dict[str, Score], screen: Screen) -> None:
    if parts[0].startswith(publication.EVENT):
        screen.event(Event.unpack(parts[1]))
    elif score := scores.get(parts[0].removeprefix(publication.BLOCK)[:-1].decode()):
        score.add(publication.unpack_block(parts), time.time_ns())
