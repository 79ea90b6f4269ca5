"""Frames to numbered records."""

from collections.abc import Iterable
from dataclasses import replace

from asbc_stream.block import Block
from asbc_stream.codec import Timeline
from asbc_stream.link.records import Lane, Record


def unbounded(block: Block) -> Block:
    """Without its channels' own bounds, which are the live lane's alone."""
    if not any(channel.bound for channel in block.channels):
        return block
    return replace(block, channels=tuple(replace(c, bound=None) for c in block.channels))


class FrameLane:
    """Numbers one encoder's frames after another's, and places them in time."""

    def __init__(self, session: int, lane: Lane) -> None:
        self.next_number = 0
        self.timeline = Timeline()
        self._session, self._lane, self.header = session, lane, b""

    def records(self, frames: Iterable[bytes]) -> list[Record]:
        records = []
        for frame in frames:
            info = self.timeline.push(frame)
            assert info is not None, "an encoder's frames follow one another"
            if info.kind == "header":
                self.header = frame
                continue
            identity = self._session, self._lane, self.next_number
            key = info.kind == "key"
            records.append(Record(*identity, key, info.start_ns, info.end_ns, self.header, frame))
            self.next_number += 1
        return records
