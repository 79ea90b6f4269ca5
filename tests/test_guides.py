"""Every snippet of docs/guides/ is run in order, on free ports of loopback."""

import contextlib
import json
import re
import shlex
import socket
import urllib.request
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
from click.testing import CliRunner

from asbc_stream import Archive, Writer, read, subscribe_blocking
from asbc_stream.cli import asbc
from asbc_stream.sources import Disturbance, SimulatorSettings, simulate
from tests.processes.running import ANY_PORT, PATIENCE, Command, free_endpoint, joined, until, wave
from tests.protocols import wire

GUIDES = Path(__file__).parents[1] / "docs/guides"
LISTEN, PUBLISH, HTTP, PDC, INFLUX = "7700", "7701", "7780", "4712", "8086"
PRINTED_KEYS = {"init": "HUB_PUBLIC", "new": "SENSOR_PUBLIC"}


class Reader:
    """Follows a guide. What would hold a terminal runs as a process, and the rest in this one."""

    def __init__(self, running):
        self.ports = {
            p: free_endpoint().split(":")[2] for p in (LISTEN, PUBLISH, HTTP, PDC, INFLUX)
        }
        self.words = {
            **self.ports,
            **dict.fromkeys(("0.0.0.0", "hub", "pmu-7.example"), "127.0.0.1"),
            "eth1": "no-such-card",
        }
        self.said, self.processes, self.scope, self._running = {}, {}, {}, running
        self.first_stream = None

    def follow(self, name):
        for language, code in re.findall(r"```(\w+)\n(.*?)```", (GUIDES / name).read_text(), re.S):
            if language == "toml":
                path = Path(code.split()[1])
                path.parent.mkdir(exist_ok=True)
                path.write_text(self._local(code))
            elif language == "python":
                exec(self._local(code), self.scope)
            else:
                for line in code.splitlines():
                    self._run(shlex.split(self._local(line), comments=True)[1:])

    def address(self, port):
        return f"127.0.0.1:{self.ports[port]}"

    def get(self, path):
        url = f"http://{self.address(HTTP)}{path}"
        with contextlib.suppress(OSError), urllib.request.urlopen(url) as answer:
            return answer.read().decode()
        return ""

    def _local(self, code):
        return re.sub(r"[\w.-]+", lambda word: self.words.get(word[0], word[0]), code)

    def _run(self, arguments):
        command = arguments[0]
        if command == "concentrator":
            self._start([*arguments, "--http", self.address(HTTP)], self._endpoints(arguments))
            until(lambda: self.get("/healthz") or self._died(command))
        elif command == "sensor" or "--loop" in arguments:
            self._start(arguments)
            until(lambda: self.first_stream in self._sending() or self._died(command))
        else:
            result = CliRunner().invoke(asbc, arguments, catch_exceptions=False)
            assert result.exit_code == 0, result.output
            self.said[command] = result.output
            if command == "keys" and arguments[1] in PRINTED_KEYS:
                self.words[PRINTED_KEYS[arguments[1]]] = re.search("[0-9a-f]{64}", result.output)[0]

    def _sending(self):
        streams = json.loads(self.get("/api/status") or "{}").get("streams", ())
        return [stream["name"] for stream in streams if stream["frames"]]

    def _endpoints(self, arguments):
        both = ["--listen", self.address(LISTEN), "--publish", self.address(PUBLISH)]
        return [] if "--listen" in arguments else both

    def _start(self, arguments, more=()):
        process = Command(Path.cwd(), *arguments, *more)
        self.processes[arguments[0]] = self._running.enter_context(process)

    def _died(self, command):
        assert self.processes[command].process.poll() is None, self.processes[command].output


@pytest.fixture
def reader(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("asbc_stream.operations.logs.configure", lambda *_, **__: None)
    grid = simulate(SimulatorSettings(events=(Disturbance("fault", 0.4),)))
    with Writer("fault.cfg") as writer:
        writer.write(grid.block(0, 4800))
    with contextlib.ExitStack() as running:
        yield Reader(running)


def test_every_guide_has_a_test():
    tested = re.findall(r'follow\("(.*?)"\)', Path(__file__).read_text())
    assert sorted(tested) == sorted(path.name for path in GUIDES.iterdir())


@pytest.mark.slow
def test_connect(reader):
    waveform = next(iter(read("fault.cfg", channels=["VA", "IA"]))).samples
    reader.scope["daq"], reader.first_stream = [waveform[:480], waveform[480:960]], "pmu-7"
    # The PMU is a simulated one, served by a concentrator of its own.
    listen = free_endpoint()
    Path("pmu.toml").write_text(f'name = "pmu"\nto = "{listen}"\n[source]\nkind = "simulated-pmu"')
    Path("pdc.toml").write_text(
        f'listen = "{listen}"\npublish = "{ANY_PORT}"\nhttp = "off"\n'
        f'[pdc]\nlisten = "{reader.address(PDC)}"\nstreams = {{ pmu = 7 }}'
    )
    with (
        Command(Path.cwd(), "concentrator", "--config", "pdc.toml"),
        Command(Path.cwd(), "sensor", "pmu.toml"),
    ):
        reader.follow("connect.md")
        with subscribe_blocking(reader.address(PUBLISH), "pmu-7") as blocks:
            assert "FREQ" in [channel.name for channel in blocks.receive(PATIENCE).channels]
    assert sum(map(len, Archive("archive").read("bench"))) == 960
    assert "bench" in reader.said["status"] and "pmu-7" in reader.said["status"]
    reader.processes["sensor"].says("bay-3: .*trying again")  # there is no process bus here


@pytest.mark.slow
def test_choose_a_bound(reader):
    reader.first_stream = "feeder-1"
    reader.follow("choose-a-bound.md")
    assert Path("fault-compare.png").exists()
    bounds = next(iter(read("fault.asbc"))).bounds
    assert (bounds[0].value, bounds[3].kind) == (-50, "max_error")
    until(lambda: Archive("archive").events("feeder-1", kinds=["tuned"]))


def test_investigate_an_event(reader):
    reader.follow("investigate-an-event.md")
    assert "sag" in reader.said["events"] and 0.3 < reader.scope["event"].value < 0.5
    assert reader.scope["block"].bounds[0].kind == "lossless"
    assert "2013" in Path("event.cfg").read_text().splitlines()[0]
    assert "FREQ" in Path("phasors.csv").read_text() and "VA" in Path("trend.csv").read_text()


@pytest.mark.slow
def test_pdc_and_grafana(reader):
    written = []

    class Database(BaseHTTPRequestHandler):
        def do_POST(self):
            written.append(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(204)
            self.end_headers()

    reader.first_stream = "feeder-1/pmu"
    with HTTPServer(("127.0.0.1", int(reader.ports[INFLUX])), Database) as database:
        database.timeout = PATIENCE
        reader.follow("pdc-and-grafana.md")
        database.handle_request()
    assert written[0].startswith(b"asbc_")
    until(lambda: "asbc_reading{" in reader.get("/metrics"))
    with socket.create_connection(("127.0.0.1", int(reader.ports[PDC])), PATIENCE) as pdc:
        pdc.sendall(wire.command(5, idcode=101))  # send CFG-2
        assert pdc.recv(2) in (b"\xaa\x31", b"\xaa\x32")


@pytest.mark.slow
def test_deploy_with_keys(reader):
    reader.first_stream = "feeder-1"
    reader.follow("deploy-with-keys.md")
    assert sum(map(len, read("second.csv"))) >= 4800
    assert "feeder-1" in reader.said["keys"] and "desk" not in reader.said["keys"]


def test_the_encoder_of_the_api_page():
    code = re.search(r"```python\n(.*?)```", (GUIDES.parent / "api.md").read_text(), re.S)[1]
    scope = {"samples": wave(0.2, 12800)}
    exec(code, scope)
    error = joined(scope["blocks"]) - scope["samples"]
    assert (error.astype(float) ** 2).mean() <= 1
