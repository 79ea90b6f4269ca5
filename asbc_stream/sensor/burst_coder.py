"""Bursts coded losslessly on a thread of their own, as fast as the link takes them."""

import logging
import math
import queue
import threading
from collections.abc import Iterator

from asbc_stream.block import Block
from asbc_stream.codec import Encoder
from asbc_stream.coding import Coding
from asbc_stream.limits import MAX_LATENCY_SECONDS
from asbc_stream.link.messages import Order, Reply
from asbc_stream.link.records import Lane
from asbc_stream.link.sensor_end.uplink import LinkState, Uplink
from asbc_stream.sensor.bursts import MAX_WAITING
from asbc_stream.sensor.lanes import FrameLane, unbounded

log = logging.getLogger("asbc_stream")

# A group is sent again whole after a break, which on a thin link must not take long.
_GROUP_VALUES, _MIN_GROUP_ROWS = 8192, 64
_MAX_UNSENT = 256  # records; a long burst must not push the live backlog out of the spool
_TURN = threading.Lock()


class BurstCoder:
    """A `bursts.Sink`. No call but `close` waits for coding or sending."""

    def __init__(self, session: int, uplink: Uplink) -> None:
        self._uplink, self._lane = uplink, FrameLane(session, Lane.EXACT)
        self._jobs: queue.SimpleQueue[tuple[list[Block], Order | None] | None] = queue.SimpleQueue()
        self._closing = False
        self._thread = threading.Thread(target=self._work, name="asbc-bursts", daemon=True)
        self._thread.start()

    @property
    def waiting(self) -> int:
        return self._jobs.qsize()

    def send(self, blocks: list[Block], order: Order | None) -> None:
        self._jobs.put((blocks, order))

    def decline(self, order: Order, why: str) -> None:
        self._uplink.reply(order, Reply(order.ticket, False, why))

    def close(self) -> None:
        """Spool all that was handed over."""
        self._closing = True
        self._jobs.put(None)
        self._thread.join()

    def _work(self) -> None:
        while job := self._jobs.get():
            blocks, order = job
            first, problem = self._lane.next_number, ""
            try:
                for frames in _in_turn(exact_groups(blocks)):
                    self._uplink.wait(self._has_room, None)
                    self._uplink.add(self._lane.records(frames))
            except Exception as failure:  # the live stream goes on
                log.exception("a burst failed")
                problem = f"the burst failed at the sensor: {failure}"
            if order:
                stop = first if problem else self._lane.next_number
                self._uplink.reply(order, Reply(order.ticket, not problem, problem, first, stop))

    def _has_room(self, state: LinkState) -> bool:
        # Triggers that outrun the link go to the spool, which has a limit.
        crowded = self._jobs.qsize() > MAX_WAITING
        return self._closing or crowded or state.exact_backlog < _MAX_UNSENT


def _in_turn(groups: Iterator[list[bytes]]) -> Iterator[list[bytes]]:
    """A fault triggers every stream of a process, and each would want megabytes to work in."""
    while True:
        with _TURN:
            frames = next(groups, None)
        if frames is None:
            return
        yield frames


def exact_groups(blocks: list[Block]) -> Iterator[list[bytes]]:
    """Frames, a whole group at a time."""
    encoder: Encoder | None = None
    frames: list[bytes] = []
    rows = 0
    for block in map(unbounded, blocks):
        group_rows = max(_MIN_GROUP_ROWS, _GROUP_VALUES // len(block.channels))
        # A frame holds a whole group, and little more: an encoder's memory grows with it.
        latency = min(math.ceil(3 * group_rows / block.rate), MAX_LATENCY_SECONDS)
        encoder = encoder or Encoder.for_block(block, Coding(lossless=True, latency=latency))
        for start in range(0, len(block), group_rows):
            piece = block.rows(start, start + group_rows)
            frames += encoder.push(piece)
            rows += len(piece)
            if rows >= group_rows:
                yield frames + encoder.flush()
                encoder.request_key_frame()
                frames, rows = [], 0
    if encoder and rows:
        yield frames + encoder.flush()
