"""Who takes part, and which fault strikes whom when. It all follows from the seed."""

import random
from collections import defaultdict
from typing import NamedTuple

from asbc_stream import Bound
from asbc_stream.link.limits import SILENCE_SECONDS

CONCENTRATOR = "concentrator"


class Member(NamedTuple):
    """A sensor of six simulated channels, or of a `counted` DAQ that goes by its host's clock."""

    name: str
    bound: Bound
    latency: float
    on_disk: bool = True
    spool_megabytes: float = 256
    triggers: bool = False
    prefer: str = "accuracy"
    counted: bool = False


CRAMPED = Member("cramped", Bound("lossless"), 0.5, spool_megabytes=0.6)  # about 15 s of signal
MEMBERS = (
    Member("feeder", Bound("rmse", 0.5), 1.0, triggers=True),
    Member("quick", Bound("max_error", 2.0), 0.06),
    Member("timely", Bound("max_error", 0.2), 0.2, prefer="latency"),
    Member("counted", Bound("lossless"), 0.2, counted=True),
    Member("diskless", Bound("nmse", -40), 0.2, on_disk=False),
    CRAMPED,
)
_SENSORS = tuple(member.name for member in MEMBERS)
_ROOMY = tuple(name for name in _SENSORS if name != CRAMPED.name)
_ON_DISK = tuple(member.name for member in MEMBERS if member.on_disk)


class Kind(NamedTuple):
    """`weight` is how many of every 50 faults are of this kind."""

    weight: int
    targets: tuple[str, ...]
    least_seconds: float = 0.0
    most_seconds: float = 0.0


KINDS = {
    "kill -9 of a sensor": Kind(8, _ON_DISK, 0, 1),
    "kill -9 of the concentrator": Kind(3, (CONCENTRATOR,), 0, 2),
    "reset": Kind(11, _SENSORS),
    "stall": Kind(6, _SENSORS, 0.5, 8),
    "frozen process": Kind(3, (*_SENSORS, CONCENTRATOR), 0.5, 4),
    "thin link": Kind(8, ("timely", *_ROOMY), 6, 25),
    "clock step": Kind(6, ("counted", "counted", "feeder", CONCENTRATOR)),
    "lost acknowledgements": Kind(2, _SENSORS, 3, SILENCE_SECONDS + 5),
    "long partition": Kind(2, _ROOMY, SILENCE_SECONDS + 5, 45),
    "spool overflow": Kind(1, (CRAMPED.name,), 25, 40),
}
_MEAN_PAUSE_SECONDS = 0.8
_THIN_LINKS = ((9600, 1.2), (9600, 0.1), (20_000, 0.6), (64_000, 0.3))  # bit/s, round trip
_STEP_SECONDS = (0.3, 3, 30, 3600, 86_400)
_HASTY_SHARE = 0.2
# The first of each strikes its first target, whose audit shows the most of it.
_AIMED = ("thin link", "clock step", "kill -9 of a sensor")


class Fault(NamedTuple):
    """It comes `pause` seconds after the last; unless `hasty`, with the concentrator at work.

    `size` is a thin link's bit/s and round trip, or how many seconds a clock is then wrong by.
    """

    pause: float
    hasty: bool
    kind: str
    target: str
    seconds: float
    size: tuple[float, ...]


def schedule(count: int, seed: int) -> list[Fault]:
    """It opens with one of each kind, the longest first, so that a short run has them all."""
    rng = random.Random(seed)
    kinds = sorted(KINDS, key=lambda kind: -KINDS[kind].least_seconds)
    opening = len(kinds)
    deck = [name for name, kind in KINDS.items() for _ in range(kind.weight)]
    while len(kinds) < count:
        kinds += rng.sample(deck, len(deck))
    faults = []
    struck: dict[tuple[str, str], int] = defaultdict(lambda: -1)
    for index, name in enumerate(kinds[:count]):
        kind = KINDS[name]
        # Not the last one struck, or a kill would often find its victim still starting.
        rested = sorted(kind.targets, key=lambda target: struck[name, target])
        target = rng.choice(rested[:-1] or rested)
        target = kind.targets[0] if index < opening and name in _AIMED else target
        seconds = rng.uniform(kind.least_seconds, kind.most_seconds)
        seconds = seconds if index >= opening else max(kind.least_seconds, min(seconds, 5))
        pause, hasty = rng.uniform(0, 2 * _MEAN_PAUSE_SECONDS), rng.random() < _HASTY_SHARE
        step = (rng.choice(_STEP_SECONDS) * rng.uniform(-2, 2),)
        size = {"thin link": rng.choice(_THIN_LINKS), "clock step": step}.get(name, ())
        faults.append(Fault(pause, hasty, name, target, seconds, size))
        struck[name, target] = index
    return faults
