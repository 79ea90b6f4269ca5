"""Child processes at low priority, for work that must not hold up the streams.

A thread would share the interpreter's lock with them, and could not be stopped.
"""

import asyncio
import os
import pickle
import signal
import sys
import warnings
from asyncio.subprocess import PIPE, Process
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from asbc_stream.errors import AsbcError, FileError

_Result = TypeVar("_Result")
_NICENESS = 5
_IDLE_SECONDS = 120.0  # a child takes seconds to load the codec, and one look leads to another
_LENGTH_BYTES = 8


class Workers:
    """Starts a child for each call under way, and keeps one for a while afterwards."""

    def __init__(self) -> None:
        self._idle: tuple[Process, asyncio.TimerHandle] | None = None
        self._children: set[Process] = set()

    async def run(self, function: Callable[..., _Result], *arguments: object) -> _Result:
        """Call a module's function in a child, which is killed if this is cancelled."""
        order = await asyncio.to_thread(pickle.dumps, (function, arguments))
        child = self._take_idle() or await self._start()
        assert child.stdin and child.stdout
        try:
            child.stdin.write(order)
            length = int.from_bytes(await child.stdout.readexactly(_LENGTH_BYTES))
            result = pickle.loads(await child.stdout.readexactly(length))
        except BaseException as problem:
            _kill(child)
            if isinstance(problem, asyncio.IncompleteReadError):
                raise FileError("the job failed: see the concentrator's log") from problem
            raise
        if self._idle:
            _kill(child)
        else:
            self._idle = child, asyncio.get_running_loop().call_later(_IDLE_SECONDS, self._expire)
        if isinstance(result, AsbcError):
            raise result
        return result

    async def close(self) -> None:
        self._take_idle()
        for child in self._children:
            _kill(child)
        await asyncio.gather(*(child.wait() for child in self._children))

    async def _start(self) -> Process:
        child = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-c", f"from {__name__} import work; work()"),
            stdin=PIPE,
            stdout=PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
        )
        self._children = {each for each in self._children if each.returncode is None} | {child}
        return child

    def _take_idle(self) -> Process | None:
        if self._idle is None:
            return None
        (child, expiry), self._idle = self._idle, None
        expiry.cancel()
        return child if child.returncode is None else None

    def _expire(self) -> None:
        if child := self._take_idle():
            _kill(child)


def _kill(child: Process) -> None:
    with suppress(ProcessLookupError):
        child.kill()


def work() -> None:
    """A child's life: answer orders from standard input until the parent goes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C too, and ends this
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    warnings.simplefilter("ignore")  # damage shows as a gap in the result
    with suppress(EOFError, BrokenPipeError):
        while True:
            function, arguments = pickle.load(sys.stdin.buffer)
            try:
                result = function(*arguments)
            except AsbcError as problem:
                result = problem
            except OSError as problem:
                result = FileError(str(problem))
            answer = pickle.dumps(result)
            sys.stdout.buffer.write(len(answer).to_bytes(_LENGTH_BYTES) + answer)
            sys.stdout.buffer.flush()
