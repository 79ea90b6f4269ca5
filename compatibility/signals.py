"""The signals that both versions are fed, and the judge of what comes back. Only NumPy."""

import numpy as np

RATE, CYCLE, PMU_RATE = 4800, 96, 50
CHANNELS = [("VA", "V"), ("VB", "V"), ("VC", "V"), ("IA", "A")]
NS = 10**9
PAST_NS = 1_740_830_400 * NS  # 2025-03-01T12:00:00Z
# One sag on VA, which deepens after its alarm has gone out, and then clears.
SAG_START, SAG_DEEPENS, SAG_END = 1.5, 2.0, 2.5
_NOISE = np.random.default_rng(1).normal(0, 0.05, (10_007, len(CHANNELS)))


def waveform(first, count):
    rows = np.arange(first, first + count)
    seconds = rows / RATE
    angle = 2 * np.pi * (50.02 * seconds[:, None] + [0, -1 / 3, 1 / 3, -0.05])
    samples = (np.sin(angle) + 0.02 * np.sin(5 * angle)) * [325, 325, 325, 140]
    samples[:, 0] *= np.select(
        [seconds < SAG_START, seconds < SAG_DEEPENS, seconds < SAG_END], [1, 0.7, 0.4], 1
    )
    return (samples + _NOISE[rows % len(_NOISE)]).astype(np.float32)


def counts(first, count):
    return np.rint(waveform(first, count) * 80).astype(np.int16)


def holed(first, count):
    samples = waveform(first, count)
    samples[np.arange(first, first + count) // CYCLE == 30, 1] = np.nan
    return samples


def phasors(first, count):
    seconds = np.arange(first, first + count)[:, None] / PMU_RATE
    angle = 2 * np.pi * (0.02 * seconds + [0, -1 / 3, 1 / 3, -0.05])
    return 230 * (1 + 0.05 * np.sin(4 * seconds)) * np.exp(1j * angle)


SIGNALS = {"waveform": waveform, "counts": counts, "holed": holed, "phasors": phasors}


def joined(blocks):
    return np.concatenate([block["samples"] for block in blocks])


def assert_same_samples(blocks, others):
    """But for a float's last bits, which the bitstream leaves to each decoder."""
    got, wanted = joined(blocks), joined(others)
    precision = 2**-22 if wanted.dtype == np.float32 else 1e4 * np.finfo(float).eps
    np.testing.assert_allclose(got, wanted, rtol=precision, atol=precision, strict=True)


def assert_within_bounds(blocks, start_ns, signal="waveform", first=0):
    """The blocks run unbroken from sample `first`, and each meets the bounds that it states.

    Returns how many samples they hold.
    """
    assert blocks, "no samples came"
    row = first
    for block in blocks:
        got = block["samples"]
        assert block["rate"] == (PMU_RATE if signal == "phasors" else RATE)
        assert abs(block["start_ns"] - start_ns - row * NS / block["rate"]) < 1000
        assert block["channels"] == CHANNELS
        assert not [gap for gap in block["gaps"] if gap["channel"] is None]
        true = SIGNALS[signal](row, len(got))
        assert got.dtype == true.dtype
        np.testing.assert_array_equal(np.isnan(got), np.isnan(true))
        got, true = (np.nan_to_num(each.astype(complex)) for each in (got, true))
        for error, size, bound in zip(abs(got - true).T, abs(true).T, block["bounds"], strict=True):
            _assert_within(error, size, row, *bound)
        row += len(got)
    return row - first


def _assert_within(error, size, row, kind, value):
    if kind in ("rmse", "nmse"):
        # A block may hold only part of a cycle, whose error is at most the whole cycle's.
        cycles = np.arange(row, row + len(error)) // CYCLE - row // CYCLE
        error, size = (np.sqrt(np.bincount(cycles, each**2) / CYCLE) for each in (error, size))
    allowed = (
        size * 10 ** (value / 20) if kind == "nmse" else size * value if kind == "tve" else value
    )
    assert np.all(error <= allowed * (1 + 1e-6)), f"{kind} {value} is broken after sample {row}"


def assert_one_sag(events, start_ns):
    sags = [event for event in events if event["kind"] == "sag"]
    assert len(sags) == 1, events
    assert sags[0]["channel"] == "VA"
    assert abs((sags[0]["time_ns"] - start_ns) / NS - SAG_START) < 0.05
    assert sags[0]["start_ns"] <= sags[0]["time_ns"] < sags[0]["end_ns"]
    assert 0.38 < sags[0]["value"] < 0.72  # the level at the alarm, or the lowest of all


def bounds_of(blocks):
    return {bound for block in blocks for bound in block["bounds"]}
