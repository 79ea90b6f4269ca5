from contextlib import closing

import numpy as np
import pytest

from asbc_stream import Archive, Block, Channel, Coding, Encoder, read
from asbc_stream.archive import ArchiveWriter
from asbc_stream.codec import frame_kind
from asbc_stream.files.native.container import FrameWriter, encode_blocks
from tests.archive.recordings import named, records
from tests.files import golden
from tests.files.recordings import load

HOUR_NS = 3600 * 10**9
START_NS = 480_000 * HOUR_NS


def frequency(rows, period):
    steps = np.random.default_rng(1).normal(0, 0.002, (rows, 1))
    channels = (Channel("f", "Hz", "frequency"),)
    return Block(np.round(50 + steps.cumsum(0), 3), START_NS, 1 / period, channels, 0)


@pytest.mark.parametrize("period", [1, 3, 10, 600])
def test_a_file_is_under_half_of_float32(tmp_path, period):
    block, path = frequency(500, period), tmp_path / "f.asbc"
    with path.open("wb") as file:
        writer = FrameWriter(file)
        writer.write(encode_blocks([block], Coding()))
        writer.finish()
    got = load(path)
    assert np.abs(got.samples - block.samples).max() <= 0.0005
    assert np.array_equal(got.times, block.times_ns())
    assert path.stat().st_size < 2 * len(block)


@pytest.mark.parametrize(("period", "keys"), [(3, [0, 64, 128]), (600, range(0, 150, 6))])
def test_a_streamed_group_ends_after_64_samples_or_with_its_hour(period, keys):
    block = frequency(150, period)
    frames = Encoder.for_block(block, Coding()).push(block)[1:]
    assert [i for i, frame in enumerate(frames) if frame_kind(frame) == "key"] == list(keys)
    assert sum(map(len, frames)) < 4 * len(block)


def test_the_golden_file_of_packed_frames_still_reads():
    (block,), got = golden.slow_blocks(), load(golden.SLOW_PATH)
    assert golden.SLOW_PATH.read_bytes()[:6] == b"\x89ASBC\x81"
    assert np.array_equal(got.samples, block.samples)
    assert np.array_equal(got.times, block.times_ns())
    assert next(read(golden.SLOW_PATH)).origin == block.origin


def test_the_archive_finds_a_key_frame_far_back_in_another_segment(tmp_path):
    block = frequency(6, 600)
    for record in records([block]):
        with closing(ArchiveWriter(tmp_path)) as writer:
            writer.append(named("f", [record]))
    got = Archive(tmp_path).read("f", START_NS + HOUR_NS * 2 // 3)
    assert next(got).start_ns == block.times_ns()[4]
