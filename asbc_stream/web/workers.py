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
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, TypeVar, cast

from asbc_stream.errors import AsbcError, FileError

_Result = TypeVar("_Result")
_NICENESS = 5
_MAX_CHILDREN = 4
_FAILED = "the job failed: see the concentrator's log"
_IDLE_SECONDS = 300.0  # a child takes seconds to load the codec, and one look leads to another
_RETRY_SECONDS = 1.0
_GRACE_SECONDS = 10.0  # for an abandoned job to end, which is cheaper than a new child
_LENGTH_BYTES = 8


class Workers:
    """A call takes the first child to be free, and has one more started if none is.

    `prepare` runs in each before its first job.
    """

    def __init__(self, prepare: Callable[[], object] = os.getpid) -> None:
        self._prepare = prepare
        self._idle: asyncio.LifoQueue[Process | None] = asyncio.LifoQueue()  # None failed to start
        self._children: set[Process] = set()
        self._tasks: set[asyncio.Task[Any]] = set()
        self._starting = False
        self._expiry: asyncio.TimerHandle | None = None

    def warm(self) -> None:
        """Have a child ready soon, and for a while."""
        loop = asyncio.get_running_loop()
        if self._expiry:
            self._expiry.cancel()
        self._expiry = loop.call_later(_IDLE_SECONDS, self._expire)
        if self._idle.empty() and not self._starting and len(self._children) < _MAX_CHILDREN:
            self._starting = True
            self._spawn(self._start())

    async def run(self, function: Callable[..., _Result], *arguments: object) -> _Result:
        """Call a module's function in a child, which is soon killed if this is cancelled."""
        order = await asyncio.to_thread(pickle.dumps, (function, arguments))
        child = await self._take()
        task = self._spawn(self._ask(child, order))
        try:
            result = await asyncio.shield(task)
        except asyncio.CancelledError:
            asyncio.get_running_loop().call_later(_GRACE_SECONDS, task.cancel)
            raise
        if isinstance(result, AsbcError):
            raise result
        return cast(_Result, result)

    async def run_brief(self, function: Callable[..., _Result], *arguments: object) -> _Result:
        """Likewise, but in a thread while no child is free: starting one takes far longer."""
        if not self._idle.empty():
            return await self.run(function, *arguments)
        if not self._children:
            self.warm()
        result = await asyncio.to_thread(_attempt, function, arguments)
        if isinstance(result, AsbcError):
            raise result
        return cast(_Result, result)

    async def close(self) -> None:
        if self._expiry:
            self._expiry.cancel()
        children = list(self._children)
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        for child in children:
            _kill(child)
        await asyncio.gather(*(child.wait() for child in children))

    def _spawn(self, work: Coroutine[None, None, object]) -> asyncio.Task[object]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _take(self) -> Process:
        while True:
            self.warm()
            with suppress(TimeoutError):  # the child that was started may have gone to another
                async with asyncio.timeout(_RETRY_SECONDS):
                    child = await self._idle.get()
                if child is None:
                    raise FileError(_FAILED)
                if child.returncode is None:
                    return child
                self._children.discard(child)

    async def _start(self) -> None:
        try:
            child = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-c", f"from {__name__} import work; work()"),
                stdin=PIPE,
                stdout=PIPE,
                env=os.environ
                | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
            )
            self._children.add(child)
            await self._ask(child, pickle.dumps((self._prepare, ())))
            failed = child not in self._children
        except OSError:
            failed = True
        finally:
            self._starting = False
        if failed and self._idle.empty():
            self._idle.put_nowait(None)

    async def _ask(self, child: Process, order: bytes) -> object:
        """Its answer, or an error to raise. Afterwards it is idle or dead."""
        assert child.stdin and child.stdout
        try:
            child.stdin.write(order)
            length = int.from_bytes(await child.stdout.readexactly(_LENGTH_BYTES))
            result = pickle.loads(await child.stdout.readexactly(length))
        except BaseException as problem:
            self._dismiss(child)
            if isinstance(problem, asyncio.IncompleteReadError):
                return FileError(_FAILED)
            raise
        self._idle.put_nowait(child)
        return result

    def _dismiss(self, child: Process) -> None:
        self._children.discard(child)
        _kill(child)

    def _expire(self) -> None:
        while not self._idle.empty():
            if child := self._idle.get_nowait():
                self._dismiss(child)
        if self._children:  # still at work
            self._expiry = asyncio.get_running_loop().call_later(_IDLE_SECONDS, self._expire)


def _attempt(function: Callable[..., object], arguments: tuple[object, ...]) -> object:
    try:
        return function(*arguments)
    except AsbcError as problem:
        return problem
    except OSError as problem:
        return FileError(str(problem))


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
            answer = pickle.dumps(_attempt(*pickle.load(sys.stdin.buffer)))
            sys.stdout.buffer.write(len(answer).to_bytes(_LENGTH_BYTES) + answer)
            sys.stdout.buffer.flush()
