"""Time, key frames, gaps and changes of coding, through the public API."""

import subprocess
import sys
import warnings

import msgpack
import numpy as np
import pytest

from asbc_stream import (
    AsbcWarning,
    Block,
    Bound,
    Channel,
    Decoder,
    Encoder,
    Gap,
    SettingsError,
    StreamError,
)
from asbc_stream.codec import Timeline, frame_kind
from asbc_stream.coding import Accuracy, Coding
from tests.codec.golden_streams import frames_of
from tests.codec.streams import assert_within_bounds, decode, encode, mains, round_trip

NOON_NS = 1_790_000_000 * 10**9


def test_a_block_tells_its_time_its_bound_and_its_subbands():
    samples = np.hstack([mains(6400, 2, 50.2), np.random.default_rng(0).normal(size=(12800, 1))])
    block = round_trip(samples, 6400, rmse=0.003, start_ns=NOON_NS).blocks[1]
    assert (block.start_ns, block.rate, block.line_frequency) == (NOON_NS + 10**9, 6400, 50)
    assert block.bounds == (Bound("rmse", 0.003),) * 2
    assert block.subbands[0] == (1, 5, 7)
    assert block.interharmonic == (False, True)


def test_channels_come_back_as_described_and_keep_their_own_bounds():
    channels = [
        Channel("Напряжение", "kV", phase="A", scale=1e-4, offset=0.5),
        Channel("I", "A", bound=Bound("max_error", 1e-4)),
        Channel("trip", kind="status", bound=Bound("rmse", 9)),
    ]
    samples = mains(4000, 1, phases=3, noise=1e-3)
    samples[:, 2] = samples[:, 2] > 1.3
    block = round_trip(samples, 4000, 50, channels, rmse=0.02).blocks[0]
    assert block.channels == tuple(channels)
    assert block.bounds == (Bound("rmse", 0.02), Bound("max_error", 1e-4), Bound("lossless"))


@pytest.mark.parametrize("latency", [0.02, 0.3, 1, 7, 10])
def test_a_late_decoder_joins_within_ten_seconds_and_gets_the_same_samples(latency):
    trip = round_trip(mains(400, 31, 50.03, noise=0.002), 400, latency=latency)
    keys = [
        b.start_ns
        for f, b in zip(trip.frames[1:], trip.blocks, strict=True)
        if frame_kind(f) == "key"
    ]
    assert keys[0] == 0
    assert np.diff([*keys, 31 * 10**9]).max() <= 10**10
    late = np.concatenate([block.samples for block in decode(trip.frames[:1] + trip.frames[2:])])
    assert len(late) >= 21 * 400
    assert np.array_equal(late, trip.samples[-len(late) :])


@pytest.mark.parametrize("lost", [1, 10])
def test_lost_frames_are_a_gap_and_never_wrong_samples(lost):
    trip = round_trip(mains(400, 25), 400)
    blocks = decode(trip.frames[:4] + trip.frames[4 + lost :])
    resumes_ns = 10**10 * (1 + lost // 10)
    assert [gap for block in blocks for gap in block.gaps] == [
        Gap(3 * 10**9, resumes_ns, "frames lost")
    ]
    for block in blocks:
        assert np.array_equal(block.samples, trip.blocks[block.start_ns // 10**9].samples)


def test_nan_and_infinity_are_a_gap_on_that_channel_alone():
    samples = mains(1000, 1, phases=3)
    samples[100:130, 1], samples[700, 1] = np.nan, -np.inf
    trip = round_trip(samples, 1000)
    assert [(g.start_ns, g.end_ns, g.channel) for g in trip.blocks[0].gaps] == [
        (100_000_000, 130_000_000, 1),
        (700_000_000, 701_000_000, 1),
    ]
    assert np.array_equal(np.isnan(trip.samples), ~np.isfinite(samples))


@pytest.mark.parametrize("step_ns", [5 * 10**9 + 123, -(10**12)])
def test_a_clock_that_steps_starts_a_new_run_with_its_own_cycles(step_ns):
    first = Block(mains(1000, 0.513), NOON_NS, 1000)
    second = Block(mains(1000, 1.2), first.end_ns + step_ns, 1000)
    encoder = Encoder(1000, 1)
    blocks = decode(encoder.push(first) + encoder.push(second) + encoder.flush())
    assert [b.start_ns for b in blocks] == [NOON_NS, second.start_ns, second.start_ns + 10**9]
    assert blocks[1].gaps == (
        (Gap(first.end_ns, second.start_ns, "no samples"),) if step_ns > 0 else ()
    )
    assert_within_bounds(second.samples, np.concatenate([b.samples for b in blocks[1:]]), blocks[1])


def test_time_does_not_drift_at_a_rate_that_is_no_whole_number():
    encoder, timeline = Encoder(30707.2, 1, 60, latency=10, start_ns=NOON_NS), Timeline()
    silence, infos = np.zeros((153_536, 1), np.int16), []  # five seconds exactly
    for _ in range(240):
        infos += map(timeline.push, encoder.push(silence))
    infos += map(timeline.push, encoder.flush())
    assert infos[-1].end_ns == NOON_NS + 1200 * 10**9


def test_a_change_of_coding_or_rate_sends_a_header_that_a_decoder_must_not_miss():
    samples, encoder = mains(1000, 3, noise=0.01), Encoder(1000, 1, rmse=0.1)
    frames = encoder.push(samples[:1510]) + encoder.recode(
        Coding(channels={"ch1": Accuracy(lossless=True)})
    )
    frames += encoder.push(samples[1510:]) + encoder.push(Block(mains(800, 1), 3 * 10**9, 800))
    blocks = decode(frames)
    assert np.array_equal(np.concatenate([b.samples for b in blocks[2:-1]]), samples[1510:])
    assert (blocks[2].start_ns, blocks[-1].rate) == (1_510_000_000, 800)
    assert not any(block.gaps for block in blocks)
    assert len(decode(frames[:1] + [f for f in frames if frame_kind(f) != "header"])) == 2


def test_frames_end_on_cycles_again_after_a_flush():
    samples, encoder = mains(4000, 0.5), Encoder(4000, 1, latency=0.1)
    blocks = decode(encoder.push(samples[:130]) + encoder.flush() + encoder.push(samples[130:]))
    assert [len(block) for block in blocks] == [130, 350, 400, 400, 400]


def test_a_repeated_header_changes_nothing():
    frames = encode(mains(400, 3), 400)
    assert len(decode([*frames[:2], frames[0], *frames[2:]])) == 3


def test_the_encoder_keeps_no_reference_to_the_callers_array():
    samples, encoder = mains(1000, 0.5), Encoder(1000, 1, lossless=True)
    scratch = samples.copy()
    frames = encoder.push(scratch)
    scratch[:] = 0
    assert np.array_equal(decode(frames + encoder.flush())[0].samples, samples)


def test_lossless_is_bit_for_bit_and_finds_the_integers_behind_floats():
    counts = (3000 * mains(4000, 1, noise=0.001)).round()
    least = round_trip(counts.astype(np.int16), 4000, lossless=True).size
    for samples in (
        counts / 1000 + 0.0,
        (counts / 32768 + 0.0).astype(np.float32),
        counts.astype(np.int32) << 8,
    ):
        assert round_trip(samples, 4000, lossless=True).size < 1.02 * least
    odd = np.array([[0.0], [-0.0], [5e-324], [1.7976931348623157e308], [1 / 3]])
    assert round_trip(odd, 4000, lossless=True).samples.tobytes() == odd.tobytes()


def test_a_dead_channel_does_not_spend_bytes_on_noise():
    noise = np.random.default_rng(0).normal(size=(40_000, 1))
    assert round_trip((0.6 * noise).round().astype(np.int16), 4000).size < 80
    assert round_trip(0.02 * noise, 4000, nmse=-40, floor=11.5).size < 80
    assert round_trip(0.02 * noise, 4000, nmse=-40).size > 20_000


def test_a_bitrate_buys_accuracy_and_is_used():
    samples = mains(4000, 4, phases=3, noise=0.003)
    trips = [round_trip(samples, 4000, bitrate=bitrate) for bitrate in (1000, 8000, 30_000)]
    errors = [np.std(trip.samples - samples) for trip in trips]
    assert errors == sorted(errors, reverse=True)
    assert errors[0] < 0.005
    assert 0.9 < trips[2].size * 8 / 4 / 30_000 <= 1


def test_a_second_that_straddles_a_new_header_stays_within_the_bitrate():
    samples, encoder = (
        mains(800, 3, phases=2, noise=0.1),
        Encoder(800, 2, bitrate=4000, latency=0.1),
    )
    frames = encoder.push(samples[:1200]) + encoder.recode(Coding(bitrate=4000, latency=0.1))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        frames += encoder.push(samples[1200:])
    sizes = [len(frame) for frame in frames]
    sizes[16:18] = [sizes[16] + sizes[17]]  # a header counts with the frame after it
    assert frame_kind(frames[16]) == "header"
    assert max(sum(sizes[i : i + 10]) for i in range(1, 21)) <= 4000 / 8
    assert not caught


def test_status_words_outrank_a_bitrate_and_it_says_so():
    words = np.random.default_rng(0).integers(0, 2**16, (100, 1))
    with pytest.warns(AsbcWarning, match="over the bitrate"):
        trip = round_trip(words, 50, 0, [Channel("STAT", kind="status")], bitrate=600)
    assert np.array_equal(trip.samples, words)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"rmse": 1, "tve": 0.1}, "one bound"),
        ({"rmse": 1, "bitrate": 1e5}, "not both"),
        ({"rmse": 0}, "lossless"),
        ({"rmse": float("nan")}, "finite"),
        ({"nmse": 40}, "negative"),
        ({"latency": 0.01}, "one cycle"),
        ({"latency": 11}, "10 s"),
        ({"rate": 0}, "rate"),
        ({"rate": "fast"}, "rate"),
        ({"channels": 0}, "1 to 1024"),
        ({"channels": 10**9}, "1 to 1024"),
        ({"channels": ["VA"]}, "Channel"),
        ({"line_frequency": -50}, "line_frequency"),
        ({"rate": 1e6, "channels": 200}, "limit"),
        ({"start_ns": 1.5}, "nanoseconds"),
    ],
)
def test_bad_settings_are_refused_with_their_cause(settings, cause):
    with pytest.raises(SettingsError, match=cause):
        Encoder(**{"rate": 1000, "channels": 1} | settings)


def test_bad_samples_are_refused_and_nothing_held_is_lost():
    encoder = Encoder(1000, 2, lossless=True)
    frames = encoder.push(np.ones((10, 2)))
    for bad in (np.ones((10, 3)), np.ones(10), np.full((10, 2), "x"), [[1, 2], [3]]):
        with pytest.raises(SettingsError, match="samples"):
            encoder.push(bad)
    assert decode(frames + encoder.flush())[0].samples.tolist() == [[1, 1]] * 10


@pytest.mark.parametrize(
    "fields", [[200, 50, 1, 2**21, 9, 1], [1e7, 1e7 / 2**21, 10**6, 2**21, 9, 1]]
)
def test_a_header_with_absurd_frames_or_cycles_is_refused(fields):
    with pytest.raises(StreamError, match="outside the limits"):
        Decoder().push(b"\xff\x01" + msgpack.packb(fields))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["noisy", "pmu", "random_waveforms", "random_baseband"])
def test_a_damaged_payload_decodes_quietly_and_the_next_stream_is_unharmed(name):
    frames, rng = frames_of(name)[:3], np.random.default_rng(0)
    before = [block.samples.tobytes() for block in decode(frames)]
    for _ in range(10):
        kept = rng.integers(1, len(frames[2]) + 1) + 4
        assert len(decode([*frames[:2], frames[2][:kept] + rng.bytes(200)])) == len(before)
    assert [block.samples.tobytes() for block in decode(frames)] == before


def test_a_later_format_is_named():
    header = encode(np.zeros((1, 1)), 1000)[0]
    with pytest.raises(StreamError, match="version 2"):
        Decoder().push(header[:1] + b"\x02" + header[2:])


def test_placing_frames_in_time_needs_no_kernels():
    script = "import sys, asbc_stream.codec as c; c.Encoder(400, 1); print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
