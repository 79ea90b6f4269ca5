"""Real NATS servers on loopback."""

import contextlib
import json
import shutil
import socket
import subprocess
import sysconfig

from tests.processes.running import until

BINARY = shutil.which("nats-server", path=sysconfig.get_path("scripts")) or "nats-server"


def free_ports(count):
    with contextlib.ExitStack() as stack:
        probes = [stack.enter_context(socket.socket()) for _ in range(count)]
        for probe in probes:
            probe.bind(("127.0.0.1", 0))
        return [probe.getsockname()[1] for probe in probes]


class Servers:
    """`count` nodes with JetStream, clustered if there are several. `extra` joins each's config."""

    def __init__(self, folder, count=3, **extra):
        self._folder = folder
        ports = free_ports(2 * count)
        self.ports, routes = ports[:count], ports[count:]
        self.urls = [f"nats://127.0.0.1:{port}" for port in self.ports]
        self.url = ",".join(self.urls)
        self.processes = {}
        for node in range(count):
            config = {
                "server_name": f"n{node}",
                "listen": f"127.0.0.1:{self.ports[node]}",
                "jetstream": {"store_dir": str(folder / f"n{node}")},
                **extra,
            }
            if count > 1:
                config["cluster"] = {
                    "name": "test",
                    "listen": f"127.0.0.1:{routes[node]}",
                    "routes": [f"nats://127.0.0.1:{port}" for port in routes],
                }
            (folder / f"n{node}.conf").write_text(json.dumps(config, indent=1))

    def start(self, node):
        log = self._folder / f"n{node}.log"
        with log.open("w") as file:
            command = [BINARY, "-c", self._folder / f"n{node}.conf"]
            process = self.processes[node] = subprocess.Popen(command, stdout=file, stderr=file)
        until(lambda: "Server is ready" in log.read_text() or process.poll() is not None)
        assert process.poll() is None, log.read_text()

    def kill(self, node):
        self.processes[node].kill()
        self.processes.pop(node).wait()

    def ask(self, subject, request=None):
        """JetStream's answer by way of any running node, or {} if there is none yet."""
        body = json.dumps(request or {})
        port = self.ports[min(self.processes)]
        with socket.create_connection(("127.0.0.1", port), 2) as server:
            server.sendall(
                f'CONNECT {{"verbose":false}}\r\nSUB answer{port}.{id(body)} 1\r\n'
                f"PUB {subject} answer{port}.{id(body)} {len(body)}\r\n{body}\r\n".encode()
            )
            with server.makefile("rb") as lines, contextlib.suppress(TimeoutError):
                for line in lines:
                    if line.startswith(b"MSG"):
                        return json.loads(lines.read(int(line.split()[-1])))
        return {}

    def info(self, stream, **request):
        def answer():
            info = self.ask(f"$JS.API.STREAM.INFO.{stream}", request)
            return "state" in info and info.get("cluster", {"leader": 1}).get("leader") and info

        return until(answer)

    def leader(self, stream):
        return int(self.info(stream)["cluster"]["leader"][1:])

    def __enter__(self):
        try:
            for node in range(len(self.ports)):
                self.start(node)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for node in list(self.processes):
            self.kill(node)
