"""The settings of each kind of source: the `[source]` table of a sensor, told apart by `kind`."""

import ipaddress
import math
from typing import Literal, get_args

import msgspec

from asbc_stream.block import TimeQuality
from asbc_stream.channel import ChannelKind
from asbc_stream.errors import SettingsError
from asbc_stream.limits import MAX_CHANNELS
from asbc_stream.timebase import exact_rate

EventKind = Literal["am", "fm", "chirp", "interharmonic", "sag", "swell", "phase_jump", "fault"]
PMU_RATES = (10, 1440)
SHORTEST_INTERVAL = 0.01  # seconds between events; closer ones are a signal, not events


def _require(holds: bool, message: str) -> None:
    if not holds:
        raise SettingsError(message)


def _require_from(lowest: float, **values: float | None) -> None:
    for name, value in values.items():
        _require(
            value is None or lowest <= value < math.inf,
            f"{name} must be a finite number from {lowest:g} up, not {value}",
        )


def _require_speed(speed: float) -> None:
    _require(speed > 0, f"speed must be above 0 (inf is as fast as possible), not {speed}")


def host_and_port(address: str) -> tuple[str, int]:
    """Split HOST:PORT, or [HOST]:PORT for IPv6."""
    host, _, port = address.rpartition(":")
    valid = bool(host) and port.isdecimal() and int(port) < 1 << 16
    _require(valid, f"an address is HOST:PORT, such as 127.0.0.1:4712, not {address!r}")
    return host.strip("[]"), int(port)


class Disturbance(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """A disturbance `at` seconds after the first sample, and again `every` so many seconds.

    What is left out takes the kind's typical value. `size` and `frequency` are:

    am             depth, as a fraction           Hz of the modulation
    fm             radians                        Hz of the modulation
    chirp          Hz/s                           Hz off nominal at the start
    interharmonic  fraction of the fundamental    Hz of the tone
    sag, swell     fraction lost or gained
    phase_jump     degrees
    fault          fraction of the voltage lost   Hz of the ringing
    """

    kind: EventKind
    at: float = 0.0
    duration: float | None = None
    size: float | None = None
    frequency: float | None = None
    phases: str | None = None
    every: float | None = None

    def __post_init__(self) -> None:
        _require(self.kind in get_args(EventKind), f"an event is one of {get_args(EventKind)}")
        _require_from(0, at=self.at)
        _require_from(SHORTEST_INTERVAL, every=self.every)
        _require(self.duration is None or self.duration > 0, "duration must be above 0")
        _require(
            math.isfinite((self.size or 0) + (self.frequency or 0)),
            "an event's size and frequency must be finite",
        )
        _require(
            self.phases is None or set() < set(self.phases) <= set("ABC"),
            f"phases must be letters of ABC, not {self.phases!r}",
        )
        _require(
            self.every is None or (self.duration or 0) <= self.every,
            "an event must end before it repeats",
        )


class _Settings(
    msgspec.Struct,
    frozen=True,
    kw_only=True,
    forbid_unknown_fields=True,
    omit_defaults=True,
    tag_field="kind",
):
    pass


class GridSettings(_Settings, frozen=True, kw_only=True):
    """What both simulators share. Times are in seconds.

    voltage, current  RMS of each phase, in V and A
    drift             RMS wander of the frequency, in Hz
    noise             RMS, as a fraction of `voltage` and `current`
    random_events     what the event state of the Markov chain chooses from; none by default
    mean_calm         mean time in the normal state, 1/λ
    mean_event        mean time in the event state, 1/μ
    events            scheduled events
    start_ns          the time of sample 0; by default, when the source opens. At speed 1 a source
                      opened later joins at the present sample, as on a real grid.
    seconds           where the signal ends, counted from sample 0; by default, never
    """

    rate: float
    line_frequency: float = 50.0
    seed: int = 0
    voltage: float = 230.0
    current: float = 100.0
    drift: float = 0.02
    noise: float = 0.0003
    random_events: tuple[EventKind, ...] = ()
    mean_calm: float = 10.0
    mean_event: float = 0.5
    events: tuple[Disturbance, ...] = ()
    start_ns: int | None = None
    seconds: float | None = None
    speed: float = 1.0

    def __post_init__(self) -> None:
        exact_rate(self.rate)
        _require_speed(self.speed)
        _require_from(1, line_frequency=self.line_frequency)
        _require_from(0, seed=self.seed, voltage=self.voltage, current=self.current)
        _require_from(0, drift=self.drift, noise=self.noise, seconds=self.seconds)
        _require_from(SHORTEST_INTERVAL, mean_calm=self.mean_calm, mean_event=self.mean_event)


class SimulatorSettings(GridSettings, frozen=True, kw_only=True, tag="simulator"):
    """Three-phase waveforms. `harmonics` scales a typical spectrum; int16 gives ADC counts."""

    rate: float = 4800.0
    harmonics: float = 1.0
    dtype: Literal["float32", "float64", "int16"] = "float32"

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_from(0, harmonics=self.harmonics)
        _require(self.rate > 2 * self.line_frequency, "rate must be over twice the line frequency")


class SimulatedPmuSettings(GridSettings, frozen=True, kw_only=True, tag="simulated-pmu"):
    """Phasors, frequency, ROCOF and a status word, at `rate` frames a second."""

    rate: float = 50.0
    noise: float = 0.0001

    def __post_init__(self) -> None:
        super().__post_init__()
        low, high = PMU_RATES
        _require(low <= self.rate <= high, f"a PMU's rate is {low} to {high}, not {self.rate:g}")


class ReplaySettings(_Settings, frozen=True, tag="replay"):
    """A recording, paced to the clock. From `rate` on, the settings are those of `read`."""

    path: str
    speed: float = 1.0
    loop: bool = False
    timestamps: Literal["now", "original"] = "now"
    rate: float | None = None
    channels: tuple[str, ...] | None = None
    encoding: str | None = None
    stream: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        _require_speed(self.speed)


class C37118Settings(_Settings, frozen=True, tag="c37118"):
    """A PMU or PDC that speaks IEEE C37.118.2.

    transport  tcp: commands and data on one connection to `host`
               udp: commands and data in datagrams to and from `host`
               tcp+udp: commands over TCP, data in datagrams to `listen`
               spontaneous: no commands; the device sends data and configuration to `listen`
    listen     HOST:PORT of this machine, for datagrams
    timeout    seconds of silence before connecting again
    interface  where to join a multicast group: an interface's name, or its IPv4 address
    data_off   whether to stop the output on connecting and leaving; by default, unless multicast
    performance  the class, P or M, which only a CFG-3 states
    """

    host: str = "127.0.0.1"
    port: int = 4712
    idcode: int = 1
    transport: Literal["tcp", "udp", "tcp+udp", "spontaneous"] = "tcp"
    listen: str | None = None
    configuration: Literal["cfg2", "cfg3"] = "cfg2"
    timeout: float = 5.0
    interface: str | None = None
    data_off: bool | None = None
    performance: Literal["P", "M"] | None = None

    @property
    def multicast(self) -> bool:
        try:
            return ipaddress.ip_address(host_and_port(self.listen or "")[0]).is_multicast
        except (ValueError, SettingsError):
            return False

    def __post_init__(self) -> None:
        _require(0 < self.port < 1 << 16, f"port must be from 1 to 65535, not {self.port}")
        _require(0 <= self.idcode < 1 << 16, f"idcode must be from 0 to 65535, not {self.idcode}")
        _require_from(0.05, timeout=self.timeout)
        _require(
            self.listen is not None or self.transport in ("tcp", "udp"),
            f'transport "{self.transport}" needs listen = "HOST:PORT"',
        )
        _require(self.listen is None or self.transport != "tcp", 'listen is not for "tcp"')
        if self.listen is not None:
            host_and_port(self.listen)
        _require(
            self.interface is None or self.multicast,
            "interface is for a multicast group in listen",
        )


class SampledValuesSettings(_Settings, frozen=True, tag="sampled-values"):
    """A merging unit on an Ethernet interface.

    stream    its svID, or svID@MAC; by default, the first seen
    currents  how many of its values are currents, for a data set other than four and four
    appid     its APPID, where that is what tells it from another
    promiscuous  take all frames from the card, which may otherwise drop those of unknown VLANs
    """

    interface: str
    stream: str | None = None
    rate: float | None = None
    line_frequency: float | None = None
    currents: int | None = None
    appid: int | None = None
    promiscuous: bool = True

    def __post_init__(self) -> None:
        _require_from(1, rate=self.rate, line_frequency=self.line_frequency)
        _require_from(0, currents=self.currents)
        _require(0 <= (self.appid or 0) < 1 << 16, f"appid is from 0 to 0xFFFF, not {self.appid}")


class ChannelSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """A column of raw samples. With `scale`, its values are `scale * sample + offset`."""

    name: str
    unit: str = ""
    kind: ChannelKind = "analog"
    scale: float | None = None
    offset: float = 0.0


class StdinSettings(_Settings, frozen=True, tag="stdin"):
    """Interleaved raw samples on standard input.

    channels  a count, or a list of names or tables
    start_ns  the first sample's time; by default, from the clock when it arrives
    max_lag   seconds that counted time may fall behind the clock before a new run starts
    time_quality  of `start_ns` and the sampling clock: "locked" for a DAQ disciplined by GPS
    """

    rate: float
    channels: int | tuple[str | ChannelSettings, ...] = 1
    dtype: Literal["int16", "uint16", "int32", "float32", "float64", "complex64"] = "int16"
    byte_order: Literal["little", "big"] = "little"
    line_frequency: float | None = None
    start_ns: int | None = None
    max_lag: float | None = None
    time_quality: TimeQuality = "unknown"

    def __post_init__(self) -> None:
        exact_rate(self.rate)
        _require_from(0, line_frequency=self.line_frequency, max_lag=self.max_lag)
        _require(
            self.time_quality != "locked" or self.start_ns is not None,
            'time_quality "locked" needs start_ns: without it, times come from the host',
        )
        count = self.channels if isinstance(self.channels, int) else len(self.channels)
        _require(1 <= count <= MAX_CHANNELS, f"give 1 to {MAX_CHANNELS} channels, not {count}")


SourceSettings = (
    SimulatorSettings
    | SimulatedPmuSettings
    | ReplaySettings
    | C37118Settings
    | SampledValuesSettings
    | StdinSettings
)
