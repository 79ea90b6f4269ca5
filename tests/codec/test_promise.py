"""The bound and the latency hold on any signal, however it is pushed."""

import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asbc_stream import Channel, Decoder, Encoder
from tests.codec.streams import AWKWARD, assert_within_bounds, awkward, encode, mains, round_trip

pytestmark = pytest.mark.filterwarnings("error")
EXAMPLES = int(os.environ.get("ASBC_EXAMPLES", 250))

GRIDS = [
    (400, 50), (400, 60), (1000, 60), (1601.3, 50), (4800, 60), (6400, 50), (30707.2, 60),
    (2000, 16.7), (8000, 400), (1000, 400), (30, 0), (1440, 0),
]  # fmt: skip
SIZES = {
    "int8": [40],
    "uint16": [3, 9000],
    "int16": [2, 300, 30000],
    "int32": [1e9],
    "int64": [1e3, 4e18],
    "uint64": [1e19],
    "float32": [1e-40, 1e-9, 230, 1e36],
    "float64": [1e-320, 1e-60, 1, 1e60, 1e305],
    "complex64": [1e-9, 2e5],
    "complex128": [1e-200, 1, 1e200],
}


@st.composite
def cases(draw):
    rate, line = draw(st.sampled_from(GRIDS))
    cycle = round(rate / line) if line else 5
    length = draw(
        st.sampled_from([1, 2, cycle - 1, cycle + 1, 7 * cycle + 3, 24 * cycle, 70 * cycle + 1])
    )
    dtype = np.dtype(draw(st.sampled_from(sorted(SIZES))))
    size = draw(st.sampled_from(SIZES[dtype.name]))
    kinds = draw(st.lists(st.sampled_from(AWKWARD), min_size=1, max_size=3))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    values = np.stack([awkward(kind, length, rate / (line or 1), rng) for kind in kinds], axis=1)
    if dtype.kind == "c":
        values = values * np.exp(0.1j * np.arange(length))[:, None]
    values = values * size
    if dtype.kind in "iu":
        values = np.clip(
            values, np.iinfo(dtype).min * (1 - 1e-15), np.iinfo(dtype).max * (1 - 1e-15)
        ).round()
    samples = values.astype(dtype)
    if dtype.kind in "fc" and draw(st.integers(0, 3)) == 0:
        start = rng.integers(length)
        samples[start : start + rng.choice([1, cycle, length]), 0] = rng.choice([np.nan, np.inf])
    ratio = draw(st.sampled_from([1e-2, 1e-3, 0.3, 1e-5, 1e-8, 1e-13]))
    absolute = max(ratio * size, 5e-324)
    bound = draw(
        st.sampled_from(
            [
                {"rmse": absolute},
                {"max_error": absolute},
                {"nmse": 20 * np.log10(ratio)},
                {"tve": ratio},
                {"nmse": 20 * np.log10(ratio), "floor": 0},
                {"lossless": True},
                {"rmse": 1e300},
                {"max_error": 1},
                {},
            ]
        )
    )
    latency = draw(st.sampled_from([1, 0.1, 10, 1 / (line or rate)]))
    return samples, rate, line, bound | {"latency": latency}


@settings(max_examples=EXAMPLES)
@given(cases(), st.integers(0, 1000), st.booleans())
def test_bound_and_latency_hold(case, seed, stalls):
    samples, rate, line, coding = case
    encoder, decoder = Encoder(rate, samples.shape[1], line, **coding), Decoder()
    frames, blocks, pushed = [], [], 0
    cuts = np.sort(np.random.default_rng(seed).integers(0, len(samples) + 1, 6))
    for piece in np.split(samples, cuts):
        new = encoder.push(piece) + (encoder.flush() if stalls else [])
        frames, pushed = frames + new, pushed + len(piece)
        blocks += [block for frame in new for block in decoder.push(frame)]
        assert pushed - sum(map(len, blocks)) <= coding["latency"] * rate
    new = encoder.flush()
    blocks += [block for frame in new for block in decoder.push(frame)]

    decoded = np.concatenate([block.samples for block in blocks])
    assert (decoded.shape, decoded.dtype) == (samples.shape, samples.dtype)
    assert_within_bounds(samples, decoded, blocks[0])
    if not stalls:
        assert frames + new == encode(samples, rate, line, **coding)


@settings(max_examples=EXAMPLES // 4)
@given(
    st.sampled_from(AWKWARD),
    st.sampled_from(["rmse", "max_error"]),
    st.floats(0.001, 50),
    st.sampled_from([0, 50]),
    st.booleans(),
)
def test_a_recorders_grid_is_kept_and_the_bound_holds_on_it(kind, name, bound, line, on_grid):
    counts = 3000 * awkward(kind, 700, 32, np.random.default_rng(1))
    samples = (0.0137 * (counts.round() if on_grid else counts) - 4.2)[:, None]
    channels = [Channel("V", scale=0.0137, offset=-4.2)]
    decoded = round_trip(samples, 1600, line, channels, **{name: bound}).samples
    if on_grid:
        assert np.array_equal(decoded, 0.0137 * np.rint((decoded + 4.2) / 0.0137) - 4.2)


@settings(max_examples=EXAMPLES // 4)
@given(cases(), st.sampled_from([1, 1.5, 8, 100]))
def test_a_bitrate_is_kept_and_each_block_is_honest(case, generosity):
    samples, rate, line, coding = case
    with pytest.raises(ValueError, match="smallest that works") as refusal:
        Encoder(rate, samples.shape[1], line, bitrate=1, latency=coding["latency"])
    bitrate = generosity * (int(str(refusal.value).split()[-2]) + 8)
    samples = np.where(np.isfinite(samples), samples, 0).astype(samples.dtype)
    trip = round_trip(samples, rate, line, bitrate=bitrate, latency=coding["latency"])

    starts = np.array([0] + [block.start_ns for block in trip.blocks])
    bits = 8 * np.array([len(frame) for frame in trip.frames])
    for start in starts:
        window = (starts >= start) & (starts < start + 10**9 - 1)
        assert bits[window].sum() <= bitrate * max(1, coding["latency"])
    cycle, position = round(rate / line) if line else 1, 0
    for block in trip.blocks:
        skip = -position % cycle
        assert_within_bounds(
            samples[position + skip : position + len(block)], block.samples[skip:], block
        )
        position += len(block)


@pytest.mark.parametrize("grid", [{"scale": 1e-9, "offset": 1e13}, {"scale": 1e-320}])
def test_the_bound_holds_on_a_grid_that_floats_cannot_round_to(grid):
    round_trip(mains(1600, 0.2), 1600, 50, [Channel("V", **grid)], rmse=1e-4)


def test_the_bound_holds_where_float32_runs_out_of_digits():
    samples = (1e-42 * mains(1600, 1, noise=0.003)).astype(np.float32)
    round_trip(samples, 1600, rmse=1e-45)


def test_the_bound_is_what_the_manual_says():
    """Worked out by hand, so that the shared check is not the only judge."""
    samples = (1000 * mains(1000, 1.03, 60, noise=0.02)).round().astype(np.int16)
    samples[400:500] //= 4
    original = samples[:, 0].astype(float)
    for coding, allowed in (
        ({"rmse": 7}, lambda x: 7),
        ({}, lambda x: 0.01 * np.sqrt(np.mean(x**2))),
    ):
        decoded = round_trip(samples, 1000, 60, **coding).samples[:, 0]
        shares = [
            np.sqrt(np.mean((original[i : i + 17] - decoded[i : i + 17]) ** 2))
            / allowed(original[i : i + 17])
            for i in range(0, 1030, 17)
        ]
        assert 0.9 < max(shares) <= 1
    assert np.abs(round_trip(samples, 1000, 60, max_error=5).samples[:, 0] - original).max() == 5


@pytest.mark.parametrize("coding", [{"rmse": 0.003}, {"max_error": 0.01}, {"lossless": True}])
def test_a_megahertz(coding):
    samples = mains(1e6, 0.25, noise=0.001).astype(np.float32)
    samples[130_000:] *= 0.5
    assert round_trip(samples, 1e6, latency=0.2, **coding).size < samples.nbytes
