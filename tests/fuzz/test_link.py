"""Mutated conversations into both ends of the link, and into a subscriber."""

import contextlib
import logging

from asbc_stream import AsbcError
from asbc_stream.coding import Coding
from asbc_stream.link import messages
from asbc_stream.link.messages import Ack, Burst, Order, Refusal, Request, Tune, Welcome
from asbc_stream.link.publishing import publication
from asbc_stream.link.records import EventLane, notice
from asbc_stream.link.sensor_end.sender import Sender
from asbc_stream.sensor.spool import Spool
from tests.fuzz.mutation import generators, mutate, mutate_some
from tests.link.world import World, second

TUNE = Tune(Coding(rmse=1.0), 0.5, "triggered")


def conversation():
    """All that a sensor says after an outage: runs, batches, single frames, events and pings."""
    world = World()
    node, said = world.sensor(), []
    node.reachable = False
    world.run(35)
    node.add([EventLane(node.session).record(notice("tuned", 0, "text"))])
    node.reachable = True
    for _ in range(8):
        world.now += 0.25
        node.run()
        said += node.wire.up
        world.hub.run()
    return [*said, *messages.split(messages.pack(messages.Reply(0, True, "x" * 9000)))], node


def test_the_concentrator_survives_any_peer(caplog):
    said, _ = conversation()
    refused = 0
    for rng in generators("link"):
        world = World()
        world.watch()
        sensor, operator = world.connect(), world.connect("boss")
        sensor.up += (
            [said[0], *mutate_some(said[1:], rng)]
            if rng.random() < 0.9
            else [mutate(said[0], rng), *said[1:]]
        )
        operator.up.append(mutate(messages.pack(Request(1, "a", TUNE)), rng))
        world.run(0.5)
        for stream in world.hub.fleet.streams.values():
            world.hub.fleet.status(stream)
        refused += world.hub.exchange.refusals
        assert not [record for record in caplog.records if record.levelno >= logging.ERROR]
        caplog.clear()
    assert refused


def test_a_sensor_survives_any_concentrator():
    said, node = conversation()
    script = [Welcome(True), Ack(2, 1), Order(0, Burst(1, 2)), Order(1, TUNE), Refusal("no", True)]
    for rng in generators("link replies"):
        spool = Spool(None, 1 << 24)
        for record in node.made:
            spool.append(record)
        sender = Sender(messages.unpack(said[0]), spool, 0.0)
        with contextlib.suppress(AsbcError):
            for data in mutate_some(map(messages.pack, script), rng):
                sender.receive(data, 0.0)
                sender.poll(0.0, 0)
        assert spool.spans(), "what was never sent can never be released"


def test_a_published_block_parses_or_raises():
    published = publication.Published(second(0), publication.Position(1, 2, 0), 9)
    [(topic, description, data)] = publication.BlockPacker("a").pack(published)
    for rng in generators("publication"):
        with contextlib.suppress(AsbcError):
            block = publication.unpack_block([topic, mutate(description, rng), data]).block
            assert block.samples.nbytes == len(data)
