"""An operator's requests to a running sensor, by way of its concentrator.

These block; under asyncio, use `asyncio.to_thread`.
"""

import os
import time
import warnings
from typing import Any

import msgspec
import zmq

from asbc_stream.block import Block
from asbc_stream.coding import Coding
from asbc_stream.errors import AsbcWarning, LinkError, SettingsError
from asbc_stream.link import messages
from asbc_stream.link.concentrator_end.relay import IN_DOUBT, Answer
from asbc_stream.link.dialer import Dialer
from asbc_stream.link.endpoints import Endpoints
from asbc_stream.link.messages import Burst, Bye, Exact, Mode, Refusal, Reply, Request, Tune
from asbc_stream.link.names import checked_name
from asbc_stream.link.security.keys import load_peer_key
from asbc_stream.timebase import NS_PER_SECOND, samples_in

__all__ = ["burst", "tune"]

_CONNECT_SECONDS = 3.0
_POLL_SECONDS = 0.1
_GOODBYE_MS = 300
_MAX_SECONDS = 1e6  # far more than any ring, and far inside 64 bits of nanoseconds


def burst(
    endpoints: Endpoints,
    name: str,
    start_ns: int | None = None,
    end_ns: int | None = None,
    *,
    last: float | None = None,
    key: str | os.PathLike[str] | None = None,
    timeout: float = 90.0,
) -> list[Block]:
    """Fetch exact samples from a sensor's ring: a range, or the `last` so many seconds.

    `endpoints` are where sensors connect. An open end means the oldest or newest sample held, and
    a range that is partly gone gives a warning. A concentrator with an archive keeps them too.
    Raises LinkError if there are none, or after `timeout` seconds without progress.
    """
    if last is not None and (start_ns is not None or not 0 < last < _MAX_SECONDS):
        raise SettingsError("give a start, or the last so many seconds (above 0), not both")
    if start_ns is not None and end_ns is not None and end_ns <= start_ns:
        raise SettingsError("a burst's end must be after its start")
    start_ns, end_ns = (None if each is None else int(each) for each in (start_ns, end_ns))
    action = Burst(start_ns, end_ns, None if last is None else round(last * NS_PER_SECOND))
    blocks = _ask(endpoints, name, action, key, timeout).blocks()
    if last is not None:
        start_ns = (blocks[-1].end_ns if end_ns is None else end_ns) - round(last * NS_PER_SECOND)
    early_ns = 0 if start_ns is None else blocks[0].start_ns - start_ns
    late_ns = 0 if end_ns is None else end_ns - blocks[-1].end_ns
    for side, short_ns in (("first", early_ns), ("last", late_ns)):
        if samples_in(short_ns, blocks[0].rate) > 1:
            missing = f"{side} {short_ns / NS_PER_SECOND:.4g} s"
            warnings.warn(f"the sensor does not hold the {missing} of that range", AsbcWarning, 2)
    return blocks


def tune(
    endpoints: Endpoints,
    name: str,
    *,
    mode: Mode | None = None,
    latency: float | None = None,
    key: str | os.PathLike[str] | None = None,
    timeout: float = 30.0,
    **bound: Any,
) -> str:
    """Change a running sensor until it restarts: `tune(endpoint, "feeder-1", rmse=0.5)`.

    The bound is named as for Encoder; `channels={"IA": {"rmse": 2}}` sets single channels. What
    is left out stays. Returns the settings now in force, as text. Raises LinkError if refused,
    or after `timeout` seconds, when the change is withdrawn unless it has reached the sensor.
    """
    if not bound and mode is None and latency is None:
        raise SettingsError("nothing to change: give a bound, a latency or a mode")
    try:
        coding = msgspec.convert(bound, Coding) if bound else None
        action = Tune(coding, latency and float(latency), msgspec.convert(mode, Mode | None))
    except msgspec.ValidationError as problem:
        raise SettingsError(f"cannot tune that: {problem}") from problem
    if coding:
        coding.bound()
    return _ask(endpoints, name, action, key, timeout).text()


def _ask(
    endpoints: Endpoints,
    name: str,
    action: Burst | Tune,
    key: str | os.PathLike[str] | None,
    timeout: float,
) -> Answer:
    request = Request(messages.VERSION, checked_name(name), action)
    dialer = Dialer(zmq.DEALER, endpoints, load_peer_key(key), [(zmq.RCVHWM, 0)])
    problems = []
    try:
        for _ in dialer.endpoints:
            try:
                return _converse(dialer, request, timeout)
            except LinkError as problem:
                problems.append(f"{dialer.endpoint}: {problem}")
    finally:
        dialer.close(_GOODBYE_MS if dialer.connected else 0)
    raise LinkError("; ".join(problems))


def _converse(dialer: Dialer, request: Request, timeout: float) -> Answer:
    began = time.monotonic()
    dialer.dial(began)
    while not dialer.connected:
        if time.monotonic() - began > min(timeout, _CONNECT_SECONDS) and not dialer.reached:
            raise LinkError("no concentrator answers there")
        zmq.select(dialer.sockets[1:], [], [], _POLL_SECONDS)
        dialer.check(time.monotonic())
    dialer.send(messages.pack(request))
    answer, progress_at = Answer(), time.monotonic()
    while time.monotonic() - progress_at < timeout:
        zmq.select(dialer.sockets, [], [], _POLL_SECONDS)
        while parts := dialer.receive():
            message = messages.unpack(parts[0])
            if isinstance(message, Refusal):
                raise message.error()
            if isinstance(message, Reply | Exact):
                progress_at = time.monotonic()
                if answer.push(message):
                    dialer.send(messages.pack(Bye()))
                    return answer
        dialer.check(time.monotonic())
    dialer.send(messages.pack(Bye()))  # which withdraws the order
    doubt = IN_DOUBT if isinstance(request.action, Tune) else ""
    raise LinkError(f"the sensor did not answer in {timeout:g} s{doubt}")
