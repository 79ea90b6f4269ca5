"""Append-only files of checksummed entries, in which the spool and the archive keep records.

An entry is a marker, a length, a check of that length, a CRC-32 and a msgpack body. Damage costs
the entries it touches, as a scan finds the next marker. Both checks start from a random salt in
the file's name, so bytes that a sensor sent cannot pass for an entry.
"""

import errno
import os
import re
import secrets
import struct
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Annotated, Any, NamedTuple
from zlib import crc32

import msgspec

from asbc_stream.errors import FileError
from asbc_stream.link import locks

Int64 = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]
Count = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]

MARKER = b"\xa5\xbc"
HEAD = struct.Struct("<2sIHI")  # marker, body length, check of the length, CRC-32 of the body
_NAME = re.compile(r"([0-9]{10})-([0-9a-f]{8})")
_encode = msgspec.msgpack.Encoder().encode


class Entry(msgspec.Struct, array_like=True, gc=False):
    """The base of every body: an array whose first item, a small integer, says what it is."""


class Opening(Entry, tag=0):
    """The first entry of every file, the same in every version."""

    format: str
    version: int
    stream: str = ""

    def check(self, path: Path, format: str, version: int) -> None:
        if (self.format, self.version) != (format, version):
            raise FileError(
                f"{path}: is {self.format!r} version {self.version}, and this release reads "
                f"{format!r} version {version}"
            )


class Name(NamedTuple):
    """What a file's name says: its place in the order of writing, and its salt."""

    number: int
    salt: int

    @classmethod
    def new(cls, number: int) -> "Name":
        return cls(number, secrets.randbits(32))

    def path(self, directory: Path, suffix: str) -> Path:
        return directory / f"{self.number:010d}-{self.salt:08x}{suffix}"


def names_in(directory: Path, suffix: str) -> list[Name]:
    """The journal files in a directory, oldest first."""
    return names_among(os.listdir(directory), suffix)


def names_among(files: Iterable[str], suffix: str) -> list[Name]:
    stems = (file.removesuffix(suffix) for file in files if file.endswith(suffix))
    return sorted(Name(int(m[1]), int(m[2], 16)) for m in map(_NAME.fullmatch, stems) if m)


def seal(body: bytes, salt: int) -> bytes:
    """`body` behind its head."""
    return HEAD.pack(MARKER, len(body), _check(len(body), salt), crc32(body, salt)) + body


def pack(entry: Entry, salt: int) -> bytes:
    return seal(_encode(entry), salt)


def entry_size(data: bytes | bytearray, at: int, salt: int) -> int:
    """The size of the whole entry whose head is at `at`, or 0 if no sound head is there."""
    if at + HEAD.size > len(data):
        return 0
    marker, length, check, _ = HEAD.unpack_from(data, at)
    return HEAD.size + length if marker == MARKER and check == _check(length, salt) else 0


def scan(
    data: bytes | bytearray, salt: int, decoder: msgspec.msgpack.Decoder
) -> Iterator[tuple[int, int, Any]]:
    """Each sound entry, with where it starts and stops. What lies between two is damage."""
    at = 0
    while (at := data.find(MARKER, at)) >= 0:
        stop = at + entry_size(data, at, salt)
        if stop == at or stop > len(data):
            at += len(MARKER)
            continue
        body = data[at + HEAD.size : stop]
        if crc32(body, salt) == HEAD.unpack_from(data, at)[3]:
            try:
                entry = decoder.decode(body)
            except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
                pass
            else:
                yield at, stop, entry
        at = stop


def _check(length: int, salt: int) -> int:
    return crc32(length.to_bytes(4, "little"), salt) & 0xFFFF


def write_all(file: IO[bytes], data: bytes | bytearray) -> None:
    """Write to an unbuffered file, which may take only part at a time."""
    left = memoryview(data)
    while left:
        left = left[file.write(left) :]


def sync_directory(directory: Path) -> None:
    """Make the names in a directory durable, where the system needs and allows that."""
    if sys.platform != "win32":
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def claim(directory: Path, user: str) -> IO[bytes]:
    """Make a directory and hold it for one `user`, until the file returned is closed."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        sync_directory(directory.absolute().parent)
        lock = (directory / "lock").open("ab")
    except OSError as problem:
        cause = "not a directory" if problem.errno == errno.EEXIST else problem.strerror
        raise FileError(f"{directory}: {cause}") from problem
    try:
        locks.lock(lock.fileno(), wait=False)
    except OSError as problem:
        lock.close()
        raise FileError(f"{directory}: another {user} is using this directory") from problem
    return lock
