"""The concentrator's trend worker: what it costs, and how far it is behind."""

import os
import time
from contextlib import closing, suppress
from pathlib import Path

from asbc_stream import Archive
from asbc_stream.archive.trends.store import Store, trends_path
from benchmarks.fleet.rig import Meter

_SAMPLED = 20  # streams


class TrendWatch:
    def __init__(self, directory, parent, names):
        self._directory, self._parent = directory, parent
        self._names = names[:: max(1, len(names) // _SAMPLED)]
        self._meter, self._lags = None, []

    def begin(self):
        """Start measuring, if the worker has been through every stream once. It gets any core."""
        if not trends_path(self._directory).exists() or None in self._ends_ns():
            return False
        os.sched_setaffinity(worker := self._worker(), range(os.cpu_count()))
        self._meter = Meter(worker)
        return True

    def sample(self):
        self._lags += [(time.time_ns() - end_ns) / 1e9 for end_ns in self._ends_ns()]

    def report(self):
        lags = sorted(self._lags)
        print(f"trend worker: {self._meter}")
        print(f"stored trends lag by {lags[len(lags) // 2]:.0f} s, and at most {lags[-1]:.0f} s")

    def time_queries(self):
        """Call it once the sensors have stopped, which it would hold up."""
        taken = []
        for name in self._names:
            began = time.thread_time()
            Archive(self._directory).trend(name, time.time_ns() - 3600 * 10**9, time.time_ns())
            taken.append(time.thread_time() - began)
        print(f"a stream's last hour takes {1e3 * sorted(taken)[len(taken) // 2]:.0f} ms of CPU")

    def _ends_ns(self):
        with closing(Store(self._directory, writable=False)) as store:
            last = [[] if store.blank else store.outermost(name, True) for name in self._names]
        return [int(chunks[0].keys[-1]) if chunks else None for chunks in last]

    def _worker(self):
        for process in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                parent = int((process / "stat").read_text().rpartition(")")[2].split()[1])
                if parent == self._parent and "trends.worker" in (process / "cmdline").read_text():
                    return int(process.name)
        raise RuntimeError("the concentrator has no trend worker")
