"""floor = "auto" spares the bytes of idle channels, and none of the accuracy of live ones."""

import numpy as np
import pytest

from asbc_stream import Block, Bound, Channel, Coding, Decoder, Encoder, read
from asbc_stream.codec.tolerance import worst_error
from asbc_stream.sensor.live import LiveCoder

RATE, CYCLE = 4000, 80
CHANNELS = (Channel("VA", "V"), Channel("VN", "V"), Channel("IA", "A", bound=Bound("nmse", -50)))


def feeder(seconds, *levels):
    """Each channel's level is a number, or a function of time. All have noise of 0.05."""
    t = np.arange(seconds * RATE) / RATE
    sizes = np.column_stack([level(t) if callable(level) else level + 0 * t for level in levels])
    noise = np.random.default_rng(1).normal(0, 0.05, sizes.shape)
    return sizes * np.sqrt(2) * np.sin(2 * np.pi * 50.03 * t)[:, None] + noise


def coded(samples, pieces=1, **options):
    encoder, decoder = Encoder(RATE, CHANNELS, **options), Decoder()
    frames = [f for piece in np.array_split(samples, pieces) for f in encoder.push(piece)]
    frames += encoder.flush()
    return frames, [block for frame in frames for block in decoder.push(frame)]


def relative_error(samples, blocks, column, decibels, rows=slice(None)):
    decoded = np.concatenate([block.samples for block in blocks])
    return worst_error(
        samples[rows, column], decoded[rows, column], Bound("nmse", decibels, 0), CYCLE
    )


@pytest.mark.parametrize("latency", [0.02, 1])
def test_idle_channels_cost_little_and_each_block_keeps_the_bound_it_states(latency):
    samples = feeder(6, 230, 0.2, 0)
    frames, blocks = coded(samples, floor="auto", latency=latency)
    assert sum(map(len, frames)) < sum(map(len, coded(samples, latency=latency)[0])) / 10
    assert frames == coded(samples, 37, floor="auto", latency=latency)[0]
    assert all(block.channels == CHANNELS and not block.gaps for block in blocks)
    assert [bound.floor > 1 for bound in blocks[-1].bounds] == [False, True, True]
    assert relative_error(samples, blocks, 0, -40) <= 1
    for block, original in zip(blocks, np.split(samples, len(blocks)), strict=True):
        for column, bound in enumerate(block.bounds):
            assert worst_error(original[:, column], block.samples[:, column], bound, CYCLE) <= 1


@pytest.mark.parametrize("latency", [0.1, 1])
def test_a_weak_load_that_comes_on_keeps_its_relative_bound_from_its_first_cycle(latency):
    samples = feeder(5, 230, 0, lambda t: 2.0 * (t >= 2.5))
    _, blocks = coded(samples, floor="auto", latency=latency)
    assert blocks[int(1.5 / latency)].bounds[2].floor > 2
    assert relative_error(samples, blocks, 2, -50, slice(round(2.5 * RATE), None)) <= 1


def test_a_line_that_is_switched_off_stops_costing():
    samples = feeder(8, lambda t: 230.0 * (t < 2), 0, lambda t: 100.0 * (t < 2))
    frames, _ = coded(samples, floor="auto")
    assert sum(map(len, frames[-3:])) < 100


def test_a_noisy_live_channel_is_left_alone():
    samples = feeder(3, 1, 1, 1)
    assert coded(samples, floor="auto")[0] == coded(samples)[0]


@pytest.mark.parametrize("hertz", [23, 37, 65])
def test_a_machine_far_off_the_line_frequency_is_no_noise(hertz):
    samples = feeder(2, 230, 0, 0)
    samples[:, 1:] += [5, 100] * np.sin(2 * np.pi * hertz * np.arange(2 * RATE) / RATE)[:, None]
    _, blocks = coded(samples, floor="auto")
    assert relative_error(samples, blocks, 1, -26) <= 1  # weak, so kept to a few times its noise
    assert relative_error(samples, blocks, 2, -50) <= 1


def test_a_lightly_loaded_phase_is_live_beside_a_heavy_one_and_a_neutral_is_not():
    encoder = Encoder(RATE, [Channel(name, "A") for name in ("IA1", "Ia2", "IN")], floor="auto")
    encoder.push(feeder(1, 500, 2, 2))
    assert [column for column, _ in encoder.header.floors] == [2]


def test_missing_samples_neither_keep_a_channel_from_idling_nor_hide_its_waking():
    samples = feeder(3, 230, 0, lambda t: 2.0 * (t >= 2))
    samples[RATE - 1, 2] = samples[2 * RATE :: CYCLE, 2] = np.nan
    _, blocks = coded(samples, floor="auto")
    assert blocks[0].bounds[2].floor > 2
    assert relative_error(samples, blocks, 2, -50, slice(2 * RATE, None)) <= 1


def test_floors_outlast_a_correction_of_the_rate():
    live, samples = LiveCoder(1, Coding(floor="auto", latency=0.02)), feeder(1, 230, 0, 0)
    live.push(Block(samples, 0, RATE, CHANNELS, 50), 0)
    floors = live.header.floors
    live.push(Block(samples[: 2 * CYCLE], 10**9, RATE + 0.01, CHANNELS, 50), 1)
    assert live.header.rate > RATE and live.header.floors == floors != ()


def test_the_neutrals_of_a_field_merging_unit(corpus):
    blocks = list(read(corpus / "pcap/sv92_digitalit.pcapng"))
    encoder = Encoder.for_block(blocks[0], Coding(floor="auto"))
    frames = [frame for block in blocks for frame in encoder.push(block)] + encoder.flush()
    assert sum(map(len, frames)) < 2000
    assert [blocks[0].channels[column].name for column, _ in encoder.header.floors] == ["IN", "VN"]


def test_values_whose_squares_overflow_get_no_floor():
    encoder = Encoder(50, 1, 0, floor="auto", latency=2)
    assert len(encoder.push(1e200 * np.random.default_rng(0).normal(size=(100, 1)))) == 2
    assert encoder.header.floors == ()
