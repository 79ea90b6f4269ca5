"""A site in the middle of an upgrade: one concentrator, with peers of both versions."""

import http.client
import shutil
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

from compatibility.signals import NS, RATE, SAG_END, bounds_of
from compatibility.versions import free_addresses

SIDES = ("old", "today")
FEEDERS = [f"feeder-{side}" for side in SIDES]
PMUS = [f"pmu-{side}" for side in SIDES]
BURST_ROWS = (RATE // 10, RATE // 2)  # before the samples that the sag's own burst holds
TUNED_TO = {"old": 0.3, "today": 0.2}  # by each side's operator, in this order
_SETTLE_SECONDS = 2.5  # after the sag, for whatever more may be said of it


@dataclass
class Record:
    """What happened at a site. The keys of the first four are sides."""

    sensors: dict
    subscribers: dict
    operators: dict
    sensor_pages: dict
    pages: dict
    start_ns: int
    folder: Path


def get(address, path):
    with closing(http.client.HTTPConnection(address, timeout=60)) as server:
        server.request("GET", path)
        response = server.getresponse()
        return response.status, response.read()


def _healthy(address):
    with suppress(ConnectionError):
        return get(address, "/healthz")[0] == 200


@contextmanager
def concentrator(version, old, folder):
    """Under the release's own settings file, which wants `keys` and `archive` in the folder."""
    listen, publish, page = free_addresses(3)
    site = SimpleNamespace(listen=f"tcp://{listen}", publish=f"tcp://{publish}", http=page)
    settings = old.tree / "configs" / "secured-concentrator.toml"
    flags = ("--listen", site.listen, "--publish", site.publish, "--http", site.http)
    with version.asbc(folder, "concentrator", "--config", settings, *flags) as process:
        process.until(lambda: _healthy(site.http), "the concentrator to start")
        yield site
        process.stop()


def run_site(release, versions, serving, keys, folder):
    """Stream a sag, fetch bursts, tune, and visit the HTTP ports."""
    shutil.copytree(keys, folder, dirs_exist_ok=True)
    with concentrator(versions[serving], versions["old"], folder) as site, ExitStack() as running:
        sensors, subscribers, pmus, operators = {}, {}, {}, {}
        pmu_ports = dict(zip(SIDES, free_addresses(len(SIDES)), strict=True))
        pmu_settings = versions["old"].tree / "configs" / "simulated-pmu.toml"
        for side, version in versions.items():
            subscribers[side] = running.enter_context(
                version.program(
                    folder, "subscriber",
                    endpoint=site.publish, key="subscriber.key", names=FEEDERS + PMUS,
                )
            )  # fmt: skip
            sensors[side] = running.enter_context(
                version.program(
                    folder, "live_sensor", name=f"feeder-{side}", to=site.listen, key="sensor.key"
                )
            )
            pmus[side] = running.enter_context(
                version.asbc(
                    folder, "sensor", "--config", pmu_settings, "--name", f"pmu-{side}",
                    "--to", site.listen, "--key", "sensor.key", "--http", pmu_ports[side],
                )
            )  # fmt: skip

        def all_receive(names, condition, what):
            for each in subscribers.values():
                each.until(lambda e=each: all(condition(e.reports(n)) for n in names), what)

        for each in (*sensors.values(), *subscribers.values()):
            each.until(lambda e=each: e.reports("ready"), "a connection")
        all_receive(PMUS, bool, "phasors")
        start_ns = time.time_ns() // 10**8 * 10**8
        (folder / "starting").write_text(str(start_ns))
        (folder / "starting").rename(folder / "start")
        all_receive(FEEDERS, lambda blocks: _past(blocks, start_ns, SAG_END), "the sag's end")

        first_ns, last_ns = (start_ns + row * NS // RATE for row in BURST_ROWS)
        for side, rmse in TUNED_TO.items():
            operators[side] = versions[side].program(
                folder, "operator", to=site.listen, key="operator.key",
                names=FEEDERS, start_ns=first_ns, end_ns=last_ns, rmse=rmse,
            ).finish()  # fmt: skip
            all_receive(FEEDERS, lambda b, r=rmse: ("rmse", r) in bounds_of(b), "the new bound")
        settled = SAG_END + _SETTLE_SECONDS
        all_receive(FEEDERS, lambda blocks: _past(blocks, start_ns, settled), "calm samples")

        span = f"name=feeder-old&start={_epoch(first_ns)}&end={_epoch(last_ns)}"
        queries = {"/api/export": span, "/api/waveform": span, "/api/live": "name=feeder-old"}
        pages = {r: get(site.http, f"{r}?{queries.get(r, '')}".rstrip("?")) for r in release.routes}
        sensor_pages = {
            side: {route: get(port, route) for route in release.sensor_routes}
            for side, port in pmu_ports.items()
        }

        for name, sensor in zip(FEEDERS, sensors.values(), strict=True):
            [sent] = sensor.stop().reports("sent")
            all_receive([name], lambda b, s=sent: _past(b, start_ns, s / RATE), "the last samples")
        for each in (*subscribers.values(), *pmus.values()):
            each.stop()
    return Record(sensors, subscribers, operators, sensor_pages, pages, start_ns, folder)


def _past(blocks, start_ns, seconds):
    return blocks and (
        (blocks[-1]["start_ns"] - start_ns) / NS + (len(blocks[-1]["samples"]) + 0.5) / RATE
        > seconds
    )


def _epoch(time_ns):
    return f"{time_ns // NS}.{time_ns % NS:09}"
