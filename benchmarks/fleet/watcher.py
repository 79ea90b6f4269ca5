"""Subscribers, one connection for each stream, in a process that the load cannot hold up."""

import multiprocessing
import select
import time
from array import array

import numpy as np
import zmq

from asbc_stream.link.dialer import readable, secure
from asbc_stream.link.publishing.publication import BLOCK, EVENT, topic, unpack_block
from benchmarks.fleet.load import many_sockets

_ARRIVAL = np.dtype([(field, "i8") for field in ("stream", "frame", "start", "end", "arrived")])
_EVENTS = -1  # in place of a stream's number


class Watcher:
    """A context manager. Streams are numbered in the order in which they were asked for."""

    def __init__(self, endpoint, key=None):
        self.names = []
        spawn = multiprocessing.get_context("spawn")
        self._pipe, theirs = spawn.Pipe()
        self._process = spawn.Process(target=_serve, args=(theirs, endpoint, key), daemon=True)
        self._process.start()
        self.pid = self._process.pid
        self._pipe.recv()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.join()

    def watch(self, names):
        self._pipe.send(list(enumerate(names, len(self.names))))
        self.names += names

    def arrivals(self):
        """The blocks and the events so far. Times are UTC nanoseconds."""
        self._pipe.send(None)
        rows = np.frombuffer(self._pipe.recv_bytes(), _ARRIVAL)
        return rows[rows["stream"] != _EVENTS], rows[rows["stream"] == _EVENTS]


def _serve(pipe, endpoint, key):
    context, poller, sockets, rows = many_sockets(), select.epoll(), {}, array("q")

    def read(socket, stream):
        while readable(socket):
            if stream == _EVENTS:
                socket.recv_multipart()
                rows.extend((stream, 0, 0, 0, time.time_ns()))
                continue
            block, position, _ = unpack_block([socket.recv(), socket.recv(), socket.recv()])
            rows.extend((stream, position.frame, block.start_ns, block.end_ns, time.time_ns()))

    def subscribe(stream, wanted):
        socket = context.socket(zmq.SUB)
        socket.rcvhwm = 0
        secure(socket, key)
        socket.subscribe(wanted)
        socket.connect(endpoint)
        sockets[socket.fileno()] = socket, stream
        poller.register(socket.fileno(), select.EPOLLIN)
        read(socket, stream)

    subscribe(_EVENTS, EVENT)
    poller.register(pipe.fileno(), select.EPOLLIN)
    pipe.send(None)
    while True:
        for descriptor, _ in poller.poll():
            if descriptor in sockets:
                read(*sockets[descriptor])
            elif (asked := pipe.recv()) is None:
                pipe.send_bytes(rows)
            else:
                for stream, name in asked:
                    subscribe(stream, topic(BLOCK, name))


def delays(blocks, since="end"):
    """In words, the time from the blocks' "end" or "start" until a subscriber had them."""
    if not len(blocks):
        return "no blocks"
    median, tail, worst = np.percentile(blocks["arrived"] - blocks[since], [50, 99, 100]) / 1e6
    return f"median {median:.1f} ms, 99% {tail:.1f} ms, worst {worst:.0f} ms"
