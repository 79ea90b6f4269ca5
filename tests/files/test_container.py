import zlib

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from asbc_stream import Block, Channel, FileError
from asbc_stream.coding import Coding
from asbc_stream.files.native.container import FrameWriter, encode_blocks
from tests.files import golden
from tests.files.recordings import Loaded, load

RATE = 400
SAMPLES = np.random.default_rng(0).integers(-9, 9, (60 * RATE, 1)).astype(np.int16)
LOSSLESS = Coding(lossless=True, latency=0.5, line_frequency=50)


def stored(path, frames):
    with path.open("wb") as file:
        writer = FrameWriter(file)
        writer.write(frames)
        writer.finish()
    return path.read_bytes()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.asbc"


@pytest.fixture
def data(path):
    return stored(path, encode_blocks([Block(SAMPLES, 0, RATE)], LOSSLESS))


def seconds_recovered(got):
    """Checks that each sample is the right one for its time."""
    assert_array_equal(got.samples, SAMPLES[got.times * RATE // 10**9])
    return len(got.samples) / RATE


def test_a_sound_file_reads_whole(path, data):
    got = load(path)
    assert (seconds_recovered(got), got.warnings, got.gaps) == (60, "", [])


def test_overhead_is_a_byte_a_frame_and_little_more(path):
    wave = (9000 * np.sin(np.arange(120 * 800) * np.pi / 8)).astype(np.int16)[:, None]
    frames = list(encode_blocks([Block(wave, 0, 800)], Coding(rmse=90, latency=0.1)))
    payload = sum(map(len, frames))
    assert len(stored(path, frames)) < 1.06 * (payload + len(frames)) + 30


def test_a_cut_file_gives_up_its_start(path, data):
    for kept in (len(data) // 2, len(data) - 1):
        path.write_bytes(data[:kept])
        got = load(path)
        assert "truncated" in got.warnings
        assert seconds_recovered(got) > 60 * kept / len(data) - 10


def test_damage_costs_only_up_to_the_next_key_frame(path, data):
    at = len(data) // 2
    for damaged in (data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :], data[:at] + data[at + 9 :]):
        path.write_bytes(damaged)
        got = load(path)
        assert "damaged at byte" in got.warnings
        assert 40 <= seconds_recovered(got) < 60
        assert [gap.reason for gap in got.gaps] == ["damaged file"]
        assert got.blocks[-1].end_ns == 60 * 10**9


def test_a_whole_chunk_lost_is_noticed(path, data):
    starts = [at for at in range(len(data)) if data.startswith(b"\xa5\xbc", at)]
    path.write_bytes(data[: starts[2]] + data[starts[3] :])
    got = load(path)
    assert "damaged" in got.warnings
    assert seconds_recovered(got) >= 40


def test_a_damaged_header_is_made_good_from_its_spare(path, data):
    path.write_bytes(data[:12] + bytes([data[12] ^ 0xFF]) + data[13:])
    assert seconds_recovered(load(path)) == 60


def test_frames_are_never_read_under_another_header(path):
    first = Block(SAMPLES[:RATE], 0, RATE)
    size = len(stored(path, encode_blocks([first], LOSSLESS))) - 9  # less the end mark
    second = Block(SAMPLES[:50], 10**9, 2 * RATE)
    data = bytearray(stored(path, encode_blocks([first, second], LOSSLESS)))
    data[size + 6] ^= 0xFF
    path.write_bytes(data)
    got = load(path)
    assert (seconds_recovered(got), got.rates) == (1, [RATE])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"RIFF....WAVE", "not an .asbc file"),
        (b"\x89ASBC\x02", "version 2"),
        (b"\x89ASBC\x01", "truncated"),
        (b"\x89ASBC\x01" + b"\xa5\xbc\xff\xff\x01" * 20_000, "no samples can be recovered"),
    ],
    ids=range(4),
)
def test_what_cannot_be_read_is_named(path, content, cause):
    path.write_bytes(content)
    with pytest.raises(FileError, match=cause):
        load(path)


def test_the_layout_is_as_documented(path):
    def chunk(body):
        checked = bytes([len(body)]) + body
        return b"\xa5\xbc" + checked + zlib.crc32(checked).to_bytes(4, "little")

    header, frame = encode_blocks([Block(SAMPLES[:4], 0, RATE)], LOSSLESS)
    chunks = [b"\0\0" + header, b"\1\1" + bytes([len(frame)]) + frame, b"\2\2"]
    assert stored(path, [header, frame]) == b"\x89ASBC\x01" + b"".join(map(chunk, chunks))


def many_rates():
    channels = tuple(Channel(f"Feeder {n * 7919} voltage", "kV") for n in range(40))
    return [Block(np.zeros((8, 40), np.int16), n * 10**9, RATE + n, channels) for n in range(50)]


def test_a_change_of_rate_does_not_repeat_the_names(path):
    frames = list(encode_blocks(many_rates(), LOSSLESS))
    others = sum(map(len, frames[1::2]))
    assert len(stored(path, frames)) - others < len(frames[0]) + 50 * 90
    got = load(path)
    assert (got.rates, got.warnings) == ([block.rate for block in many_rates()], "")
    assert {block.channels for block in got.blocks} == {many_rates()[0].channels}


def test_a_lost_change_of_header_costs_only_its_own_frames(path):
    data = stored(path, encode_blocks(many_rates(), LOSSLESS))
    at = [at for at in range(len(data)) if data.startswith(b"\xa5\xbc", at)][4] + 8
    path.write_bytes(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :])
    assert load(path).rates == [RATE + n for n in range(50) if n != 2]


def test_the_golden_file_still_reads():
    got, expected = load(golden.PATH), Loaded(list(golden.blocks()), "")
    assert (got.names, got.rates, len(got.gaps)) == (expected.names, [800, 1600], 1)
    assert_array_equal(got.times, expected.times)
    assert (np.abs(got.samples - expected.samples) <= [golden.MAX_ERROR, 0]).all()
