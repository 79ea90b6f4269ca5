"""Live Sampled Values, from a raw Ethernet socket. Linux only; it needs CAP_NET_RAW."""

import contextlib
import socket
import struct
import time
from collections.abc import Iterator

from asbc_stream.block import Block
from asbc_stream.errors import LinkError, StreamError
from asbc_stream.formats.capture import is_named
from asbc_stream.formats.capture.network import ETHERNET, link_payload
from asbc_stream.formats.sampled_values.frame import ETHERTYPE, Asdu, parse_frame
from asbc_stream.formats.sampled_values.receiver import Receiver
from asbc_stream.sources.settings import SampledValuesSettings
from asbc_stream.sources.source import IDLE, Source, log
from asbc_stream.timebase import NS_PER_SECOND

# From Linux's headers; Python's socket module does not name them.
SOL_PACKET, PACKET_ADD_MEMBERSHIP, PACKET_MR_ALLMULTI = 263, 1, 2
SO_RCVBUFFORCE, SO_TIMESTAMPNS = 33, 35
TIMESPEC = struct.Struct("@ll")

BUFFER_BYTES = 1 << 23  # a few seconds of frames, so that a busy moment loses none
FRAME_BYTES = 9216
FRAMES_PER_STEP = 2048
STUDY_NS = 250_000_000  # enough to tell the rate, and for the encoder to tell 50 Hz from 60
SILENCE_SECONDS = 2.0


class MergingUnitSource(Source):
    def __init__(self, settings: SampledValuesSettings, tick: float) -> None:
        super().__init__(tick)
        self._settings, self._label = settings, f"Sampled Values on {settings.interface}"
        self._socket = _open(settings.interface)
        self._receiver = Receiver(
            settings.rate, settings.line_frequency, settings.currents, STUDY_NS
        )
        self._wanted, self._stream = settings.stream, ""
        self._problem, self._heard = "", 0.0

    def close(self) -> None:
        super().close()
        self._socket.close()

    def __iter__(self) -> Iterator[Block | None]:
        self._heard, behind = time.monotonic(), False
        # Waking once a tick, not once a frame, saves thousands of wake-ups a second.
        while not self._stopped.wait(0 if behind else self.tick):
            behind = self._drain()
            silent = time.monotonic() - self._heard > SILENCE_SECONDS
            blocks = self._rest() if silent else self._receiver.take()
            self._log_faults(self._label, self._receiver.faults)
            if blocks:
                self._report("")
            if silent:
                self._recover()
            yield from blocks or IDLE
        yield from self._rest()

    def _rest(self) -> list[Block]:
        """The samples still held to find their rate, now that no more are coming."""
        with contextlib.suppress(StreamError):  # it counts them as faults
            return self._receiver.finish()
        return self._receiver.take()

    def _drain(self) -> bool:
        """Whether frames are still waiting."""
        for _ in range(FRAMES_PER_STEP):
            try:
                packet, notes, *_ = self._socket.recvmsg(FRAME_BYTES, 2 * TIMESPEC.size + 16)
            except OSError:  # nothing is waiting, or the link is down
                return False
            seconds, nanoseconds = TIMESPEC.unpack(notes[0][2])
            payload = link_payload(ETHERNET, packet)
            try:
                asdus = parse_frame(payload.data, payload.sender)
            except StreamError:
                self._receiver.faults["malformed frames"] += 1
                continue
            for asdu in asdus:
                self._push(asdu, seconds * NS_PER_SECOND + nanoseconds)
        return True

    def _push(self, asdu: Asdu, time_ns: int) -> None:
        if not self._stream:
            if not is_named(asdu.stream, self._wanted):
                self._problem = self._problem or f"no stream {self._wanted}, but {asdu.stream}"
                return
            # From now on, only a replacement with the same svID may take this one's place.
            self._stream, self._problem = asdu.stream, ""
            self._wanted = self._wanted or asdu.stream.rpartition("@")[0]
            log.info("%s: reading %s", self._label, asdu.stream)
        if asdu.stream == self._stream:
            self._heard = time.monotonic()
            try:
                self._receiver.push(asdu, time_ns)
            except StreamError as problem:
                self._report(f"{self._label}: {problem}")

    def _recover(self) -> None:
        """An interface that was removed and has come back needs a new socket."""
        trouble = f"{self._label}: {self._problem or 'no frames are arriving'}"
        try:
            fresh = _open(self._settings.interface)
        except LinkError as problem:
            trouble = str(problem)
        else:
            self._socket.close()
            self._socket = fresh
        self._stream, self._heard = "", time.monotonic()
        self._report(trouble)


def _open(interface: str) -> socket.socket:
    if not hasattr(socket, "AF_PACKET"):
        raise LinkError("live Sampled Values need Linux")
    try:
        with contextlib.ExitStack() as on_failure:
            # Protocol 0 receives nothing until bound, so no other interface's frames slip in.
            raw = on_failure.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0))
            raw.setblocking(False)
            raw.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
            raw.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BUFFER_BYTES)
            with contextlib.suppress(PermissionError):
                raw.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, BUFFER_BYTES)
            raw.bind((interface, ETHERTYPE))
            request = struct.pack("@iHH8x", socket.if_nametoindex(interface), PACKET_MR_ALLMULTI, 0)
            raw.setsockopt(SOL_PACKET, PACKET_ADD_MEMBERSHIP, request)
            on_failure.pop_all()
    except PermissionError as problem:
        raise LinkError(f"listening on {interface} needs root or CAP_NET_RAW") from problem
    except OSError as problem:
        raise LinkError(f"cannot listen on {interface}: {problem.strerror or problem}") from problem
    return raw
