"""Live Sampled Values, from a raw Ethernet socket. Linux only; it needs CAP_NET_RAW."""

import contextlib
import ctypes
import socket
import struct
import sys
import time
from collections.abc import Iterator

from asbc_stream.block import Block
from asbc_stream.errors import LinkError, StreamError
from asbc_stream.protocols.network import ETHERNET, TAG_BYTES, link_payload
from asbc_stream.protocols.sampled_values.choice import SILENCE_SECONDS, UnitChoice
from asbc_stream.protocols.sampled_values.frame import ETHERTYPE, Asdu, parse_frame
from asbc_stream.protocols.sampled_values.receiver import Receiver
from asbc_stream.sources.settings import SampledValuesSettings
from asbc_stream.sources.source import IDLE, Source, log
from asbc_stream.timebase import NS_PER_SECOND

# From Linux's headers; Python's socket module does not name them.
SOL_PACKET, PACKET_ADD_MEMBERSHIP, PACKET_MR_PROMISC, PACKET_MR_ALLMULTI = 263, 1, 1, 2
ETH_P_ALL, PACKET_OUTGOING = 3, 4
BPF_LOAD_HALF, BPF_JUMP_IF_EQUAL, BPF_RETURN, BPF_PACKET_TYPE = 0x28, 0x15, 0x06, 0xFFFFF004
SO_ATTACH_FILTER, SO_RCVBUFFORCE, SO_TIMESTAMPNS = 26, 33, 35
TIMESPEC = struct.Struct("@ll")

BUFFER_BYTES = 1 << 23  # a few seconds of frames, so that a busy moment loses none
FRAME_BYTES = 9216
FRAMES_PER_STEP = 2048
STUDY_NS = 250_000_000  # enough to tell the rate, and for the encoder to tell 50 Hz from 60


class MergingUnitSource(Source):
    counted = True

    def __init__(self, settings: SampledValuesSettings, tick: float) -> None:
        super().__init__(tick)
        self._settings, self._label = settings, f"Sampled Values on {settings.interface}"
        self._socket = _open(settings)
        self._receiver = Receiver(
            settings.rate, settings.line_frequency, settings.currents, STUDY_NS
        )
        self._choice = UnitChoice(settings.stream, settings.appid)
        self._heard, self._warned_of_twins = 0.0, False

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
        if sys.platform != "linux":  # the socket would not have opened
            return False
        for _ in range(FRAMES_PER_STEP):
            try:
                packet, notes, *_ = self._socket.recvmsg(FRAME_BYTES, 2 * TIMESPEC.size + 16)
            except OSError:  # nothing is waiting, or the link is down
                return False
            seconds, nanoseconds = TIMESPEC.unpack(notes[0][2])
            payload = link_payload(ETHERNET, packet)
            if payload.ethertype != ETHERTYPE:
                continue
            try:
                asdus = parse_frame(payload.data, payload.sender)
            except StreamError:
                self._receiver.faults["malformed frames"] += 1
                continue
            for asdu in asdus:
                self._push(asdu, seconds * NS_PER_SECOND + nanoseconds)
        return True

    def _push(self, asdu: Asdu, time_ns: int) -> None:
        choice, now = self._choice, time.monotonic()
        before = choice.reading
        if not choice.takes(asdu.stream, now):
            if choice.twins and not self._warned_of_twins:
                self._warned_of_twins = True
                log.warning(
                    '%s: %s has the svID of %s: choose one with stream = "svID@MAC"',
                    *(self._label, min(choice.twins), choice.reading),
                )
            return
        self._heard = now
        try:
            if choice.reading != before:
                log.info("%s: reading %s", self._label, choice.reading)
                self._receiver.end_run()
            self._receiver.push(asdu, time_ns)
        except StreamError as problem:
            self._report(f"{self._label}: {problem}")

    def _recover(self) -> None:
        """An interface that was removed and has come back needs a new socket."""
        trouble = f"{self._label}: {self._choice.problem or 'no frames are arriving'}"
        try:
            fresh = _open(self._settings)
        except LinkError as problem:
            trouble = str(problem)
        else:
            self._socket.close()
            self._socket = fresh
        self._heard = time.monotonic()
        self._report(trouble)


def _keep_sampled_values(raw: socket.socket) -> None:
    """Have the kernel pass only incoming frames that are Sampled Values, or have a tag on top."""
    kinds = [ETHERTYPE, *TAG_BYTES]
    program = [
        (BPF_LOAD_HALF, 0, 0, BPF_PACKET_TYPE),
        (BPF_JUMP_IF_EQUAL, len(kinds) + 1, 0, PACKET_OUTGOING),
        (BPF_LOAD_HALF, 0, 0, 12),  # the EtherType
        *((BPF_JUMP_IF_EQUAL, len(kinds) - n, 0, kind) for n, kind in enumerate(kinds)),
        (BPF_RETURN, 0, 0, 0),
        (BPF_RETURN, 0, 0, FRAME_BYTES),
    ]
    code = ctypes.create_string_buffer(b"".join(struct.pack("@HBBI", *step) for step in program))
    request = struct.pack("@HP", len(program), ctypes.addressof(code))
    raw.setsockopt(socket.SOL_SOCKET, SO_ATTACH_FILTER, request)


def _open(settings: SampledValuesSettings) -> socket.socket:
    interface = settings.interface
    if sys.platform != "linux":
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
            _keep_sampled_values(raw)
            raw.bind((interface, ETH_P_ALL))
            mode = PACKET_MR_PROMISC if settings.promiscuous else PACKET_MR_ALLMULTI
            request = struct.pack("@iHH8x", socket.if_nametoindex(interface), mode, 0)
            raw.setsockopt(SOL_PACKET, PACKET_ADD_MEMBERSHIP, request)
            on_failure.pop_all()
    except PermissionError as problem:
        raise LinkError(f"listening on {interface} needs root or CAP_NET_RAW") from problem
    except OSError as problem:
        raise LinkError(f"cannot listen on {interface}: {problem.strerror or problem}") from problem
    return raw
