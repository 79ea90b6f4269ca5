"""A sensor's threads, for all that must happen whether or not samples come."""

import contextlib
import logging
import queue
import threading
import time
from collections.abc import Callable

from asbc_stream.errors import SettingsError
from asbc_stream.link.messages import Burst, Order, Reply, Tune
from asbc_stream.link.records import gap_event
from asbc_stream.link.sensor_end.uplink import LinkState, Uplink
from asbc_stream.operations.health import (
    DEFAULT_DELAY_TOLERANCE,
    Delays,
    TroubleLog,
    Troubles,
    coarse_trouble,
)
from asbc_stream.sensor.core import Core
from asbc_stream.sensor.pace import Pace
from asbc_stream.sensor.readings import Readings
from asbc_stream.sensor.spool import Spool

log = logging.getLogger("asbc_stream")

_SYNC_SECONDS = 1.0  # the most that a power cut takes from a spool on disk
_WAKE_SECONDS = 0.25


class Attendant:
    """Whoever calls the core holds `lock`, which is taken before the uplink's, never after."""

    def __init__(
        self,
        name: str,
        core: Core,
        readings: Readings,
        spool: Spool,
        uplink: Uplink,
        orders: "queue.SimpleQueue[Order | None]",
        in_order: bool,
    ) -> None:
        self._name, self._core, self._readings = name, core, readings
        self._spool, self._uplink, self._orders, self._in_order = spool, uplink, orders, in_order
        self.lock, self.finished = threading.Lock(), threading.Event()
        self.failure: Exception | None = None
        self.pace, self._trouble_log = Pace(time.monotonic()), TroubleLog(name)
        self._threads = [
            threading.Thread(target=self._guard, args=(work,), name=label, daemon=True)
            for work, label in ((self._attend, "asbc-sensor"), (self._sync, "asbc-spool"))
        ]
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        self.finished.set()
        self._orders.put(None)
        for thread in self._threads:
            thread.join()

    def assess(self, link: LinkState) -> tuple[Delays, Troubles]:
        """A recording that is played faster than the clock has no latency to keep."""
        delays = Delays() if self._in_order else Delays(self.pace.starved, link.behind)
        return delays, delays.troubles(DEFAULT_DELAY_TOLERANCE) | coarse_trouble(link.coarse)

    def _review(self, now: float, overslept: float) -> None:
        self.pace.tick(now, overslept)
        delays, troubles = self.assess(self._uplink.state)
        self._uplink.report_starved(delays.sensor)
        self._trouble_log.note(troubles)

    def report_losses(self) -> None:
        with self._uplink.lock:
            self._core.report(map(gap_event, self._spool.take_losses()))

    def _guard(self, work: Callable[[], None]) -> None:
        try:
            work()
        except Exception as failure:
            self.failure = failure

    def _attend(self) -> None:
        """All that cannot wait for the next push: a stalled source, and orders."""
        wake_at = time.monotonic()
        while not self.finished.is_set():
            overslept = max(0.0, time.monotonic() - wake_at)
            with self.lock:
                now = time.monotonic()
                self._review(now, overslept)
                self._core.tick(now)
                self._readings.tick(now)
                # A push may start a deadline while we sleep, but none sooner than the latency.
                longest = min(self._core.live.coding.latency, _WAKE_SECONDS)
                wake_at = min(self._core.deadline, self._readings.deadline, now + longest)
            with contextlib.suppress(queue.Empty):
                if order := self._orders.get(timeout=max(0.0, wake_at - time.monotonic())):
                    self._obey(order)

    def _sync(self) -> None:
        """On a thread of its own, so that a slow disk holds up no sample."""
        while not self.finished.wait(_SYNC_SECONDS):
            with self.lock:
                # Left in the spool during an outage, losses join into one gap.
                if self._uplink.state.connected:
                    self.report_losses()
            self._spool.sync(self._uplink.lock)

    def _obey(self, order: Order) -> None:
        with self.lock:
            self._core.admit(time.monotonic())
            if isinstance(order.action, Burst):
                self._core.bursts.order(order, order.action, time.monotonic())
                return
            try:
                reply = Reply(order.ticket, True, self._tune(order.action))
            except SettingsError as problem:
                reply = Reply(order.ticket, False, f"the sensor refused: {problem}")
            self._uplink.reply(order, reply)

    def _tune(self, tune: Tune) -> str:
        text = self._core.tune(tune)
        self._uplink.announce(self._core.mode)
        log.info("%s: tuned to %s", self._name, text)
        return text
