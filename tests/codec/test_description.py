"""Time quality and origin travel in the header, and on to subscribers."""

from dataclasses import replace

import numpy as np

from asbc_stream import Block, Coding, Decoder, Encoder
from asbc_stream.link.publishing.publication import BlockPacker, Position, Published, unpack_block
from asbc_stream.origin import Origin, Wiring

ORIGIN = Origin("North", "relay 7", None, {"ch1": [Wiring(primary=125, secondary=5, side="S")]})


def test_each_block_says_what_its_source_said_of_it():
    wave = np.sin(np.arange(800) * np.pi / 8)[:, None]
    first = Block(wave, 0, 800, line_frequency=50, time_quality="host", origin=ORIGIN)
    second = replace(first, start_ns=first.end_ns, time_quality="locked")
    encoder, decoder = Encoder.for_block(first, Coding()), Decoder()
    frames = encoder.push(first) + encoder.push(second) + encoder.recode(Coding(nmse=-60))
    frames += encoder.push(wave)
    blocks = [block for frame in frames for block in decoder.push(frame)]
    assert [block.time_quality for block in blocks] == ["host", "locked", "locked"]
    assert all(block.origin == ORIGIN and not block.gaps for block in blocks)

    (parts,) = BlockPacker("a").pack(Published(blocks[0], Position(1, 0, 0), 10))
    heard = unpack_block(list(parts)).block
    assert (heard.time_quality, heard.origin) == ("host", ORIGIN)
