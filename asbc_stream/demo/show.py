"""Runs the demo, and is its subscriber."""

import contextlib
import logging
import math
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from asbc_stream.codec import load_kernels
from asbc_stream.demo import cast
from asbc_stream.demo.history import write_history
from asbc_stream.demo.readings import summary
from asbc_stream.demo.score import Score
from asbc_stream.errors import LinkError, StreamError
from asbc_stream.event import Event
from asbc_stream.link.publishing import publication
from asbc_stream.link.publishing.feed import Feed
from asbc_stream.operations.settings import load
from asbc_stream.operations.stopping import Stop, stop_on_signal
from asbc_stream.sensor.settings import SensorSettings
from asbc_stream.sources import SimulatedPmuSettings, SimulatorSettings, simulate
from asbc_stream.timebase import NS_PER_SECOND

_START_SECONDS = 180.0  # where kernels cannot be cached, every process compiles its own
_HISTORY_DAYS = 7
_POLL_SECONDS = 0.05
_SHOW_SECONDS = 1.0
_PROGRESS_SECONDS = 10.0


class Screen(NamedTuple):
    """Where the demo's output goes."""

    say: Callable[[str], None]
    event: Callable[[Event], None]
    scores: Callable[[list[Score], dict[str, str]], None]  # and each meter's latest readings


def _load_aloud(say: Callable[[str], None]) -> None:
    loaded, began = threading.Event(), time.monotonic()

    def tell() -> None:
        while not loaded.wait(_PROGRESS_SECONDS):
            say(f"Compiling: {time.monotonic() - began:.0f} s so far")

    threading.Thread(target=tell, daemon=True).start()
    try:
        load_kernels()
    finally:
        loaded.set()


def run(seconds: float | None, screen: Screen) -> None:
    """Until a signal, or for `seconds` once every stream has begun."""
    _load_aloud(screen.say)  # once here, rather than in every process at the same time
    logging.getLogger("asbc_stream").setLevel(logging.ERROR)  # waiting for our own processes
    with contextlib.ExitStack() as stack:
        stop = stack.enter_context(stop_on_signal())
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="asbc-demo-")))
        write_history(folder / "archive", "feeder-1", time.time_ns(), _HISTORY_DAYS)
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
        screen.say("History:   feeder-1 has a week of it, with a one-cycle sag to zoom in on")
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
    readings: dict[str, str] = {}
    while (now := time.monotonic()) < end and not stop.requested:
        if parts := feed.take(now):
            _take(parts, scores, readings, screen)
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
                screen.scores(list(scores.values()), readings)
    if not begun and not stop.requested:
        raise LinkError(f"the demo's streams did not begin in {_START_SECONDS:g} s")
    screen.scores(list(scores.values()), readings)


def _take(
    parts: list[bytes], scores: dict[str, Score], readings: dict[str, str], screen: Screen
) -> None:
    name = parts[0].removeprefix(publication.BLOCK)[:-1].decode()
    if parts[0].startswith(publication.EVENT):
        screen.event(Event.unpack(parts[1]))
    elif score := scores.get(name):
        score.add(publication.unpack_block(parts), time.time_ns())
    elif parts[0].startswith(publication.BLOCK):
        readings[name] = summary(publication.unpack_block(parts).block)
