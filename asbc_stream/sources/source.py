"""What every source is: an iterator of Blocks that never keeps its caller waiting for long."""

import logging
import threading
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from typing import Self

from asbc_stream.block import Block

log = logging.getLogger("asbc_stream")
FAULT_LOG_SECONDS = 60
IDLE = (None,)  # the step of an iteration that brought no samples


class Source(ABC):
    """Iterate once, from one thread.

    Each step gives a Block, or None after about `tick` seconds without samples, so that the caller
    can flush what it holds. Iteration ends with the input or after `stop`. An input that cannot go
    on raises an AsbcError; one that may come back says what is wrong in `trouble`.
    """

    counted = False  # whether blocks of time quality "host" are only counted, and so may drift

    def __init__(self, tick: float) -> None:
        self.tick = tick
        self.trouble = ""
        self._stopped = threading.Event()
        self._next_fault_log = 0.0

    @abstractmethod
    def __iter__(self) -> Iterator[Block | None]: ...

    def stop(self) -> None:
        """End the iteration within a tick. Any thread may call this."""
        self._stopped.set()

    def close(self) -> None:
        """Release what the source holds, once iteration is over."""
        self.stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _report(self, trouble: str) -> None:
        """Log changes only, so that a device that stays down does not flood the log."""
        if trouble and trouble != self.trouble:
            log.warning("%s", trouble)
        elif self.trouble and not trouble:
            log.info("samples are arriving again")
        self.trouble = trouble

    def _log_faults(self, origin: str, faults: Counter[str]) -> None:
        """Log what a receiver had to leave out, at once and then once a minute at most."""
        if faults and time.monotonic() >= self._next_fault_log:
            counts = ", ".join(f"{what}: {count}" for what, count in faults.items())
            log.warning("%s: left out %s", origin, counts)
            faults.clear()
            self._next_fault_log = time.monotonic() + FAULT_LOG_SECONDS
