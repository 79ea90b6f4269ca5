"""A stream's first watcher, whose decoder must start from the last key frame."""

import numpy as np
import pytest

from asbc_stream import Decoder
from asbc_stream.link.publishing import playback
from asbc_stream.link.publishing.audience import Playout
from tests.link.world import World, second, seconds_of


@pytest.fixture
def scene(monkeypatch):
    """An audience, a playout that has had 8 unwatched records, the rest, and the frames decoded."""
    world, decoded = World(), []
    node = world.sensor()
    world.run(25)

    class Counting(Decoder):
        def push(self, frame):
            blocks = super().push(frame)
            decoded.extend(blocks)
            return blocks

    monkeypatch.setattr(playback, "Decoder", Counting)
    audience, playout = world.hub.fleet.audience, Playout("b")
    assert [record.number for record in node.made if record.key][:2] == [0, 10]
    for record in node.made[:8]:
        audience.play(playout, record)
    return audience, playout, node.made[8:], decoded


def catch_up(audience):
    while audience.behind:
        audience.catch_up()


def test_no_call_decodes_more_than_a_frame_and_nothing_is_skipped(scene):
    audience, playout, records, decoded = scene
    blocks = []
    audience.watch("b", blocks.append)
    for count, record in enumerate(records[:5], 1):  # past the next key frame
        audience.play(playout, record)
        assert len(decoded) == count and audience.behind and not blocks
    catch_up(audience)
    assert len(decoded) == 13 and not any(block.gaps for block in blocks)
    wanted = np.concatenate([second(index).samples for index in range(8, 13)])
    assert np.array_equal(np.concatenate([block.samples for block in blocks]), wanted)


def test_catching_up_stops_when_the_watcher_leaves(scene):
    audience, playout, records, decoded = scene
    stop = audience.watch("b", lambda block: None)
    audience.play(playout, records[0])
    stop()
    catch_up(audience)
    assert len(decoded) == 1
    assert seconds_of(playout.playback.recent()) == list(range(9))


def test_damage_found_while_catching_up_costs_that_group_alone(scene):
    audience, playout, records, _ = scene
    audience.play(playout, records[0]._replace(data=b"\xfe"))
    blocks = []
    audience.watch("b", blocks.append)
    for record in records[1:4]:
        audience.play(playout, record)
    catch_up(audience)
    assert seconds_of(blocks) == [10, 11] and playout.damaged == 1
    assert [gap.reason for gap in blocks[0].gaps] == ["damaged frames"]
