"""A concentrator and its sensors as real processes, each sensor behind a relay."""

import asyncio
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from asbc_stream import subscribe
from asbc_stream.link.security.keys import Grant, Keyring, create_key
from asbc_stream.sources import Disturbance, SimulatorSettings
from benchmarks.faults.audit import Seen, is_coarse
from benchmarks.faults.plan import CONCENTRATOR, MEMBERS, Fault, Member
from benchmarks.faults.relay import HOST, Relay

_WITNESS = (sys.executable, "-m", "benchmarks.faults.ledger")
_ROOT = Path(__file__).parents[2]
_POLL_SECONDS = 0.05
_SAG_SECONDS = 13
_SETTLE_SECONDS = 2  # for the last step of a clock to be followed


class Process:
    """A command that is started again after each kill. `sign` grows once it is at work."""

    def __init__(self, folder: Path, name: str, command: list[str], sign: Callable[[], int]):
        self.name, self._folder, self._command, self._sign = name, folder, command, sign
        self._turn = asyncio.Lock()
        self._start()

    def _start(self) -> None:
        self._sign_at_start = self._sign()
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("ASBC_")}
        with (self._folder / f"{self.name}.log").open("a") as log:
            self.popen = subprocess.Popen(
                self._command,
                cwd=self._folder,
                env={**inherited, "PYTHONPATH": str(_ROOT)},
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
            )

    async def working(self) -> None:
        while self.popen.poll() is None and self._sign() == self._sign_at_start:
            await asyncio.sleep(_POLL_SECONDS)
        if self.popen.poll() is not None:
            raise RuntimeError(f"{self.name} ended by itself: see its log")

    async def recovered(self) -> None:
        async with self._turn:
            await self.working()

    async def kill(self, seconds: float) -> None:
        """Once it is at work: a kill of a process that is still starting would prove little."""
        async with self._turn:
            await self.working()
            await asyncio.sleep(seconds)
            self.close()
            await asyncio.sleep(seconds)
            self._start()

    async def freeze(self, seconds: float) -> None:
        async with self._turn:
            await self.working()
            self.popen.send_signal(signal.SIGSTOP)
            await asyncio.sleep(seconds)
            self.popen.send_signal(signal.SIGCONT)

    async def ended(self) -> None:
        while self.popen.poll() is None:
            await asyncio.sleep(_POLL_SECONDS)
        if self.popen.returncode:
            raise RuntimeError(f"{self.name} ended with status {self.popen.returncode}")

    def close(self) -> None:
        self.popen.kill()
        self.popen.wait()
        self.popen.stdin.close()


class Rig:
    """Everything lives in `folder`. CURVE and the archive are on."""

    def __init__(self, folder: Path, seed: int) -> None:
        self.folder, self.archive = folder, folder / "archive"
        self._processes: dict[str, Process] = {}
        self._relays: dict[str, Relay] = {}
        self._watchers: list[asyncio.Task[None]] = []
        self.seen: dict[str, list[Seen]] = {member.name: [] for member in MEMBERS}
        sags = (Disturbance("sag", at=_SAG_SECONDS, every=_SAG_SECONDS),)
        start_ns = int(time.time()) * 10**9
        self.source = SimulatorSettings(rate=4800, seed=seed, start_ns=start_ns, events=sags)

    def ledger(self, member: Member) -> Path:
        return self.folder / f"{member.name}.ledger"

    async def open(self) -> None:
        keyring = Keyring.create(self.folder / "keys")
        for grant in (Grant("sensor", "sensor", ("*",)), Grant("subscriber", "subscriber")):
            key = create_key(self.folder / f"{grant.label}.key", keyring.key.public)
            keyring.allow(key.public, grant)
        with socket.create_server((HOST, 0)) as one, socket.create_server((HOST, 0)) as other:
            port, publish = one.getsockname()[1], f"tcp://{HOST}:{other.getsockname()[1]}"
        log = self.folder / f"{CONCENTRATOR}.log"
        log.touch()
        command = [*_WITNESS, CONCENTRATOR, "concentrator", "--keys", "keys", "--http", "off"]
        command += ["--listen", f"tcp://{HOST}:{port}", "--publish", publish]
        command += ["--archive", str(self.archive)]
        hub = Process(self.folder, CONCENTRATOR, command, lambda: log.read_text().count("ready:"))
        self._processes[CONCENTRATOR] = hub
        await hub.working()
        for member in MEMBERS:
            self._watchers.append(asyncio.create_task(self._watch(publish, member)))
            relay = self._relays[member.name] = Relay(port)
            self._processes[member.name] = self._sensor(member, await relay.open())
        await self._all_working()

    async def strike(self, faults: list[Fault]) -> None:
        """Faults overlap: none waits for the last to end."""
        async with asyncio.TaskGroup() as group:
            for fault in faults:
                if not fault.hasty:
                    await self._processes[CONCENTRATOR].recovered()
                await asyncio.sleep(fault.pause)
                group.create_task(self._inject(fault))
                await asyncio.sleep(0)

    async def _inject(self, fault: Fault) -> None:
        process, relay = self._processes[fault.target], self._relays.get(fault.target)
        match fault.kind:
            case "kill -9 of a sensor" | "kill -9 of the concentrator":
                await process.kill(fault.seconds)
            case "frozen process":
                await process.freeze(fault.seconds)
            case "reset":
                relay.reset()
            case "stall":
                await relay.stall(fault.seconds)
            case "thin link":
                await relay.throttle(fault.seconds, *fault.size)
            case "clock step":
                draft = self.folder / "clock"
                draft.write_text(str(round(fault.size[0] * 1e9)))
                draft.replace(self.folder / f"{fault.target}.clock")
            case "lost acknowledgements":
                await relay.partition(fault.seconds, ("down",))
            case "long partition" | "spool overflow":
                await relay.partition(fault.seconds)
            case unknown:
                raise ValueError(unknown)

    async def finish(self) -> None:
        """End the sources. Each sensor exits by itself, once all it holds is acknowledged."""
        await self._all_working()
        await asyncio.sleep(_SETTLE_SECONDS)
        sensors = [self._processes[member.name] for member in MEMBERS]
        for sensor in sensors:
            sensor.popen.stdin.close()
        for sensor in sensors:
            await sensor.ended()
        for watcher in self._watchers:
            if not watcher.cancel():
                watcher.result()
        self._processes[CONCENTRATOR].close()  # no clean stop may save an acknowledged frame

    def close(self) -> None:
        for part in (*self._processes.values(), *self._relays.values()):
            part.close()

    async def _watch(self, publish: str, member: Member) -> None:
        async with subscribe(publish, member.name, key=self.folder / "subscriber.key") as blocks:
            async for block in blocks:
                kept = member.counted or member.prefer == "latency" or is_coarse(block, member)
                seen = Seen(block.start_ns, block.end_ns, block.gaps, block if kept else None)
                self.seen[member.name].append(seen)

    async def _all_working(self) -> None:
        for process in self._processes.values():
            await process.working()

    def _sensor(self, member: Member, port: int) -> Process:
        source, bound, ledger = self.source, member.bound, self.ledger(member)
        lines = [
            f'name = "{member.name}"',
            f'to = "tcp://{HOST}:{port}"',
            'key = "sensor.key"',
            f'spool = "{member.name}.spool"' if member.on_disk else "",
            f'prefer = "{member.prefer}"',
            f"spool_megabytes = {member.spool_megabytes}",
            '[source]\nkind = "simulator"',
            f"rate = {source.rate}\nseed = {source.seed}\nstart_ns = {source.start_ns}",
            f'events = [{{ kind = "sag", at = {_SAG_SECONDS}, every = {_SAG_SECONDS} }}]',
            f"[coding]\nlatency = {member.latency}",
            f"{bound.kind} = {'true' if bound.kind == 'lossless' else bound.value}",
            "[triggers]" if member.triggers else "",
        ]
        config = self.folder / f"{member.name}.toml"
        config.write_text("\n".join(lines))
        ledger.touch()
        command = [*_WITNESS, member.name, "sensor", "--config", str(config)]
        return Process(self.folder, member.name, command, lambda: ledger.stat().st_size)
