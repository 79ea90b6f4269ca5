"""Packet captures as `read` takes them."""

from collections.abc import Iterator

from asbc_stream.block import Block
from asbc_stream.formats.capture import read_capture
from asbc_stream.formats.request import Request


def read_blocks(request: Request) -> Iterator[Block]:
    size, done = request.path.stat().st_size, 0

    def advance(count: int) -> None:
        nonlocal done
        done += count
        request.progress(done / size)

    return read_capture(request.path, stream=request.stream, rate=request.rate, progress=advance)
