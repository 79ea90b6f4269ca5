"""CURVE keys on disk: a peer's key file, and the concentrator's directory of who may do what.

Keys are written as 64 hex digits, which are safe in a shell.
"""

import contextlib
import logging
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal, Self, TypeVar

import msgspec
import zmq
from zmq.utils import z85

from asbc_stream.errors import FileError, SettingsError
from asbc_stream.link.journal import sync_directory
from asbc_stream.link.locks import locked
from asbc_stream.link.names import checked_name, checked_pattern, matches, sensor_of

log = logging.getLogger("asbc_stream")

Role = Literal["sensor", "subscriber", "operator"]
_HEX_KEY = r"\A[0-9a-f]{64}\Z"
_Hex = Annotated[str, msgspec.Meta(pattern=_HEX_KEY)]
_Stored = TypeVar("_Stored")


class Key(msgspec.Struct, frozen=True):
    """A key pair. A peer's also names the public key of the concentrator that it trusts."""

    version: Literal[1]
    public: _Hex
    secret: _Hex
    concentrator: _Hex | None = None

    def __repr__(self) -> str:
        return f"Key({self.public})"


class Grant(msgspec.Struct, frozen=True):
    """What one key may do. `names` are a sensor's streams; one may end in `*`."""

    role: Role
    label: str
    names: tuple[str, ...] = ()

    def checked(self) -> Self:
        checked_name(self.label)
        if (self.role == "sensor") != bool([checked_pattern(name) for name in self.names]):
            raise SettingsError("a sensor's key needs --name, and no other key takes one")
        return self

    @property
    def may_operate(self) -> bool:
        return self.role == "operator"

    @property
    def may_read(self) -> bool:
        return self.role != "sensor"

    def may_publish(self, name: str) -> bool:
        """A stream's readings go with it."""
        return self.role == "sensor" and any(
            matches(pattern, name) or matches(pattern, sensor_of(name)) for pattern in self.names
        )


class _Grants(msgspec.Struct):
    version: Literal[1]
    keys: dict[_Hex, Grant]


def checked_public(text: str) -> str:
    """`text` as a public key."""
    if not re.match(_HEX_KEY, text.lower()):
        raise SettingsError(f"a public key is 64 hex digits, as `asbc keys` prints, not {text!r}")
    return text.lower()


def create_key(path: Path, concentrator: str | None = None) -> Key:
    """Write a new key pair that only its owner can read. Never overwrites."""
    public, secret = (z85.decode(half).hex() for half in zmq.curve_keypair())
    key = Key(1, public, secret, None if concentrator is None else checked_public(concentrator))
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with _written(path, key) as temporary:
            os.link(temporary, path)
    except FileExistsError:
        raise FileError(f"{path} exists, and a key is never overwritten") from None
    return key


def load_key(path: str | os.PathLike[str]) -> Key:
    """Read a key file."""
    key = _load(Path(path), Key, "a key file from `asbc keys`")
    # Windows has no such bits: there a file takes the permissions of its folder.
    if sys.platform != "win32" and os.stat(path).st_mode & 0o077:
        log.warning("others can read the private key %s: run chmod 600 on it", path)
    return key


def load_peer_key(path: str | os.PathLike[str] | None) -> Key | None:
    """Read the key file of a sensor, subscriber or operator, if there is one."""
    key = None if path is None else load_key(path)
    if key is not None and key.concentrator is None:
        raise FileError(f"{path} is a concentrator's own key: make a peer's with `asbc keys new`")
    return key


class Keyring:
    """A concentrator's key directory. Other processes may change it while it is open."""

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        own, self._path = self._files(Path(directory))
        if not own.exists():
            raise FileError(f"no keys in {directory}: make them with `asbc keys init {directory}`")
        self.key = load_key(own)
        self._seen = self._signature()
        self.grants = self._read()

    @classmethod
    def create(cls, directory: Path) -> "Keyring":
        """Open the directory, making it and the concentrator's key if they are not there."""
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        own, grants = cls._files(directory)
        with locked(directory):
            if not grants.exists():
                with _written(grants, _Grants(1, {})) as temporary:
                    os.replace(temporary, grants)
            if not own.exists():
                create_key(own)
        return cls(directory)

    def refresh(self) -> bool:
        """Whether the grants changed on disk. If they cannot be read, nobody has any."""
        signature = self._signature()
        if signature == self._seen:
            return False
        self._seen = signature
        try:
            self.grants = self._read()
        except FileError as problem:
            log.error("refusing every key until this is mended: %s", problem)
            # The cause may pass without the file changing, as a lack of descriptors does.
            changed, self.grants, self._seen = bool(self.grants), {}, ()
            return changed
        return True

    def allow(self, public: str, grant: Grant) -> None:
        """Give a key its grant, in place of any it had."""
        with self._changing():
            self.grants[checked_public(public)] = grant.checked()

    def revoke(self, which: str) -> list[Grant]:
        """Remove the keys with this label or public key."""
        with self._changing():
            found = [k for k, g in self.grants.items() if which == g.label or which.lower() == k]
            if not found:
                raise SettingsError(f"no allowed key is, or is labelled, {which!r}")
            return [self.grants.pop(key) for key in found]

    @staticmethod
    def _files(directory: Path) -> tuple[Path, Path]:
        return directory / "concentrator.key", directory / "allowed.json"

    def _read(self) -> dict[str, Grant]:
        return _load(self._path, _Grants, "a list of allowed keys").keys

    def _signature(self) -> tuple[int, ...] | None:
        try:
            stat = self._path.stat()
        except OSError:
            return None
        return stat.st_ino, stat.st_ctime_ns, stat.st_size

    @contextlib.contextmanager
    def _changing(self) -> Iterator[None]:
        with locked(self._path.parent):
            self.grants = self._read()
            yield
            with _written(self._path, _Grants(1, self.grants)) as temporary:
                # Under sudo, the service must still be able to read it.
                if sys.platform != "win32" and os.geteuid() == 0:
                    owner = self._path.stat()
                    os.chown(temporary, owner.st_uid, owner.st_gid)
                os.replace(temporary, self._path)


def _load(path: Path, kind: type[_Stored], what: str) -> _Stored:
    try:
        return msgspec.json.decode(path.read_bytes(), type=kind)
    except OSError as problem:
        raise FileError(f"{path}: {problem.strerror}") from problem
    except (msgspec.DecodeError, UnicodeDecodeError) as problem:
        raise FileError(f"{path} is not {what}: {problem}") from problem


@contextlib.contextmanager
def _written(path: Path, content: msgspec.Struct) -> Iterator[str]:
    """A whole, durable file of mode 0600 beside `path`, for the caller to move into place."""
    descriptor, temporary = tempfile.mkstemp(dir=path.parent, prefix=".")
    try:
        with open(descriptor, "wb") as file:
            file.write(msgspec.json.format(msgspec.json.encode(content)) + b"\n")
            file.flush()
            os.fsync(descriptor)
        yield temporary
        sync_directory(path.parent)  # or a power cut could bring back a revoked key
    finally:
        Path(temporary).unlink(missing_ok=True)
