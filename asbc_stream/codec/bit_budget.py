"""Sharing a link's bit rate among frames, so that no second of signal is over it.

A frame counts at the time of its first sample, and so does a header sent ahead of it.
"""

import math
import warnings
from collections import deque
from dataclasses import replace

from asbc_stream.codec.header import Header, pack_header
from asbc_stream.errors import AsbcWarning, SettingsError
from asbc_stream.limits import KEY_FRAME_SECONDS

SILENT_FRAME_BYTES = 5  # a prefix, and a payload that only says how wrong it is
KEY_TIME_BYTES = 8
STATUS_KEY_BYTES = 4  # a status channel's value, sent again in each key frame
KEY_SHARE = 0.3  # of a second's bytes, when many frames share it


class BitBudget:
    def __init__(self, header: Header, header_bytes: int) -> None:
        assert header.bitrate
        self._rate, self._length = header.rate, header.frame_samples
        seconds = max(1.0, header.frame_samples / header.rate)
        self._window_bytes = math.floor(header.bitrate * seconds / 8)
        self._frames = math.ceil(header.rate / header.frame_samples)  # that can start in a second
        statuses = sum(channel.kind == "status" for channel in header.channels)
        spans = 1 + header.frame_samples // max(32 * header.cycle, 1024)
        self._least = SILENT_FRAME_BYTES + (spans * (2 + statuses)) // 4
        self._key_extra = KEY_TIME_BYTES + STATUS_KEY_BYTES * statuses
        # With the longest bitrate field, so that the smallest that works does not depend on itself.
        needed = (
            len(pack_header(replace(header, bitrate=0.5)))
            + self._key_extra
            + self._frames * self._least
        )
        if self._window_bytes < needed:
            raise SettingsError(
                f"a bitrate of {header.bitrate:g} bit/s cannot carry the framing at this latency; "
                f"the smallest that works is {math.ceil(8 * needed / seconds)} bit/s"
            )
        spare = self._window_bytes - self._frames * self._least
        self._key_bonus = max(self._key_extra, int(KEY_SHARE * spare)) if self._frames > 1 else 0
        self._recent: deque[tuple[int, int]] = deque()  # (time in samples, bytes)
        self._clock = 0
        self._header_bytes = header_bytes

    def carry_on_from(self, earlier: "BitBudget") -> None:
        """The second that a new header falls in has been partly spent under the last one."""
        scale = self._rate / earlier._rate
        self._recent.extend(
            (math.ceil((time - earlier._clock) * scale), size) for time, size in earlier._recent
        )

    def offer(self, samples: int, since_key: int) -> int:
        """The bytes that the next frame may take. `since_key` is 0 for a key frame."""
        while self._recent and self._clock - self._recent[0][0] >= self._rate:
            self._recent.popleft()
        # Frames within a second of a key frame leave it room to start again from nothing.
        interval = max(KEY_FRAME_SECONDS * self._rate // self._length, 1) * self._length
        near_key = min(since_key, interval - since_key) < self._rate
        share = (self._window_bytes - near_key * self._key_bonus) // self._frames
        share = max(share * samples // self._length, self._least + 3)
        share += self._key_bonus if since_key == 0 else 0
        # Whatever the plan, every second that this frame lies in must be able to finish.
        spent, room = self._header_bytes + sum(size for _, size in self._recent), share
        for time, size in (*self._recent, (self._clock, 0)):
            to_come = max(0, math.ceil((time + self._rate - self._clock - samples) / self._length))
            key_due = since_key and interval - since_key < time + self._rate - self._clock
            room = min(
                room,
                self._window_bytes
                - spent
                - to_come * self._least
                - bool(key_due) * self._key_extra,
            )
            spent -= size
        return room

    def spend(self, samples: int, size: int) -> None:
        self._recent.append((self._clock, size + self._header_bytes))
        self._clock, self._header_bytes = self._clock + samples, 0
        if sum(size for _, size in self._recent) > self._window_bytes:
            warnings.warn(
                "over the bitrate: status changes, gaps, flushes and new headers, which are never "
                "dropped, need more than it leaves",
                AsbcWarning,
                stacklevel=2,
            )
