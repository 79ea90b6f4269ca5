"""A C37.118 device on loopback that does what each test tells it to."""

import queue
import socket
import threading
import time

PATIENCE = 60


class MockPmu:
    """`commands` holds each command's code; `expect` skips ahead to one."""

    def __init__(self, kind=socket.SOCK_STREAM):
        self.socket = socket.socket(socket.AF_INET, kind)
        self.socket.settimeout(PATIENCE)
        self.socket.bind(("127.0.0.1", 0))
        self.port = self.socket.getsockname()[1]
        self.connection, self.peer, self.commands = self.socket, None, []

    def accept(self):
        self.socket.listen()
        self.connection, self.peer = self.socket.accept()
        self.connection.settimeout(PATIENCE)

    def expect(self, code):
        while True:
            frame, sender = self.connection.recvfrom(18)
            assert len(frame) == 18
            self.peer = sender or self.peer
            self.commands.append(int.from_bytes(frame[14:16]))
            if self.commands[-1] == code:
                return frame

    def send(self, *frames):
        for frame in frames:
            self.connection.sendto(frame, self.peer)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.connection.close()
        self.socket.close()


class Running:
    """A source iterated in a thread, as a sensor does it."""

    def __init__(self, source):
        self.source, self.blocks, self._queue = source, [], queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self):
        for block in self.source:
            if block is not None:
                self._queue.put(block)

    def wait_for_samples(self, total):
        while sum(map(len, self.blocks)) < total:
            self.blocks.append(self._queue.get(timeout=PATIENCE))
        return self.blocks

    def wait_for_trouble(self, text):
        deadline = time.monotonic() + PATIENCE
        while text not in self.source.trouble:
            assert time.monotonic() < deadline, self.source.trouble
            time.sleep(0.005)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.source.stop()
        self._thread.join(PATIENCE)
        assert not self._thread.is_alive()
        self.source.close()


def free_udp_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
