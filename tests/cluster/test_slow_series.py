import asyncio
import time

import numpy as np
import pytest

from asbc_stream import Block, Sensor
from asbc_stream.cluster import cursor
from asbc_stream.cluster.connection import Connection
from asbc_stream.cluster.jetstream import JetStream
from tests.cluster.test_serving import deliver, member


@pytest.mark.slow
def test_a_reader_that_starts_within_a_slow_group_gets_all_of_it(joining, monkeypatch):
    monkeypatch.setattr(cursor, "SEEK_NS", 0)
    block = Block(np.arange(8.0)[:, None], 480_000 * 3600 * 10**9, 1 / 3, (), 0)
    with member(joining) as hub, Sensor("slow", hub.listen) as sensor:
        deliver(sensor, block.rows(0, 4))
        since_ns = time.time_ns()
        deliver(sensor, block.rows(4))

    async def numbers():
        connection = Connection(joining["nats"].split(","), joining["cluster"])
        await connection.open()
        stream = JetStream(connection, joining["cluster"])
        await stream.look()
        subject = stream.subjects.data(None, None, "live.*")
        readings = cursor.Cursor(stream, [subject], since_ns=since_ns).read()
        found = [record.number async for reading in readings for record in reading.records]
        await connection.close()
        return found

    assert asyncio.run(numbers()) == list(range(8))
