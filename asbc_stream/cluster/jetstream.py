"""The cluster's JetStream stream, through JetStream's JSON API."""

import base64
import hashlib
import logging
from collections import Counter
from datetime import datetime
from typing import Any, NamedTuple

import msgspec

from asbc_stream.cluster.connection import Connection
from asbc_stream.cluster.settings import ClusterSettings
from asbc_stream.cluster.subjects import Subjects
from asbc_stream.errors import LinkError, SettingsError
from asbc_stream.link.names import printable
from asbc_stream.timebase import NS_PER_SECOND

log = logging.getLogger("asbc_stream")

_REPLICAS = 3
_DUPLICATE_NS = 120 * NS_PER_SECOND  # JetStream holds every message's id in memory for so long
_NS_PER_DAY = 86_400 * NS_PER_SECOND
_NO_MESSAGE, NO_STREAM, _NOT_CLUSTERED = 10037, 10059, 10074  # JetStream's err_code


class JetStreamError(LinkError):
    """JetStream answered, and said no."""

    def __init__(self, text: str, code: int = 0) -> None:
        super().__init__(text)
        self.code = code


class Stored(NamedTuple):
    """A message, with its place in the stream and the server's time when it was stored."""

    subject: str
    body: bytes
    sequence: int
    stored_ns: int


class JetStream:
    """`size_bytes`, `last_sequence` and `created` are as of the last `look`."""

    def __init__(self, connection: Connection, settings: ClusterSettings) -> None:
        self.connection, self.name = connection, settings.name
        self.subjects = Subjects(settings.name)
        self.size_bytes = self.last_sequence = 0
        self.created = ""
        self._settings = settings

    async def call(self, action: str, request: dict[str, Any], consumer: str = "") -> Any:
        subject = f"$JS.API.{action}.{self.name}" + (f".{consumer}" if consumer else "")
        return _answer(await self.connection.request(subject, msgspec.json.encode(request)))

    async def look(self) -> dict[str, Any]:
        """The stream's configuration. Raises LinkError unless the stream can take messages."""
        info = await self.call("STREAM.INFO", {})
        if "cluster" in info and not info["cluster"].get("leader"):
            raise LinkError("JetStream has no leader")
        self.size_bytes, self.last_sequence = info["state"]["bytes"], info["state"]["last_seq"]
        self.created = info["created"]
        return dict(info["config"])

    async def establish(self) -> None:
        """Create the stream, or bring it in line with those settings that are given."""
        given = self._given()
        try:
            config = await self.look()
        except JetStreamError as problem:
            if problem.code != NO_STREAM:
                raise
            await self._create(given)
            config = await self.look()
        if config.get("subjects") != [self.subjects.everything]:
            raise SettingsError(
                f"the JetStream stream {self.name!r} holds something else: set cluster.name"
            )
        if any(config.get(key) != value for key, value in given.items()):
            await self._configure("STREAM.UPDATE", config | given)
            log.info("changed the JetStream stream %s: %s", self.name, given)

    async def store(self, subject: str, body: bytes) -> None:
        """Return once a quorum has the message. Storing it again soon after changes nothing."""
        digest = hashlib.blake2b(subject.encode() + b" " + body, digest_size=15).digest()
        headers = {"Nats-Msg-Id": base64.b64encode(digest).decode()}
        if not _answer(await self.connection.request(subject, body, headers)).get("seq"):
            raise LinkError("JetStream has not stored the message yet")

    async def last(self, subject: str) -> Stored | None:
        return await self._get({"last_by_subj": subject})

    async def next(self, subject: str, sequence: int) -> Stored | None:
        """The first message on `subject` from `sequence` on."""
        return await self._get({"next_by_subj": subject, "seq": sequence})

    async def counts(self, subject: str) -> Counter[str]:
        """How many messages each subject that matches holds."""
        counts: Counter[str] = Counter()
        while True:
            request = {"subjects_filter": subject, "offset": len(counts)}
            info = await self.call("STREAM.INFO", request)
            before = len(counts)
            counts |= Counter(info["state"].get("subjects") or {})
            if len(counts) == before or len(counts) >= info.get("total", 0):
                return counts

    async def _get(self, request: dict[str, Any]) -> Stored | None:
        try:
            message = (await self.call("STREAM.MSG.GET", request))["message"]
        except JetStreamError as problem:
            if problem.code == _NO_MESSAGE:
                return None
            raise
        stored_ns = round(datetime.fromisoformat(message["time"]).timestamp() * NS_PER_SECOND)
        body = base64.b64decode(message.get("data", ""))
        return Stored(message["subject"], body, message["seq"], stored_ns)

    def _given(self) -> dict[str, int]:
        settings, given = self._settings, {}
        if settings.replicas:
            given["num_replicas"] = settings.replicas
        if settings.gigabytes:
            given["max_bytes"] = max(1, round(settings.gigabytes * 1e9))
        if settings.days:
            given["max_age"] = max(NS_PER_SECOND, round(settings.days * _NS_PER_DAY))
            given["duplicate_window"] = min(_DUPLICATE_NS, given["max_age"])
        return given

    async def _create(self, given: dict[str, int]) -> None:
        config = {
            "name": self.name,
            "subjects": [self.subjects.everything],
            "storage": "file",
            "retention": "limits",
            "discard": "old",
            "num_replicas": _REPLICAS,
            "duplicate_window": _DUPLICATE_NS,
        }
        try:
            await self._configure("STREAM.CREATE", config | given)
        except SettingsError:
            if "num_replicas" in given:
                raise
            await self._configure("STREAM.CREATE", config | given | {"num_replicas": 1})
            log.warning("NATS is a single server, so the streams have no replica")

    async def _configure(self, action: str, config: dict[str, Any]) -> None:
        try:
            await self.call(action, config)
        except JetStreamError as problem:
            if problem.code == _NOT_CLUSTERED:
                raise SettingsError("cluster.replicas: NATS is a single server") from problem
            raise


def _answer(data: bytes) -> dict[str, Any]:
    try:
        answer = msgspec.json.decode(data, type=dict[str, Any])
    except msgspec.DecodeError as problem:
        raise LinkError("something other than JetStream answers on its subjects") from problem
    if error := answer.get("error"):
        text = printable(str(error.get("description")))
        raise JetStreamError(f"JetStream: {text}", error.get("err_code", 0))
    return answer
