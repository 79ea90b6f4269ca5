"""The bitstream pages are enough to write a decoder, and the golden streams use all they define."""

import json
from collections import defaultdict
from functools import cache

import numpy as np
import pytest

from asbc_stream import Bound, StreamError
from asbc_stream.codec.tolerance import worst_error
from tests.codec.golden_streams import FOLDER, NAMES, frames_of
from tests.codec.reference import decoder as reference
from tests.codec.reference.entropy import Family, Field, Reader
from tests.codec.reference.header import Invalid
from tests.codec.streams import decode, encode

FAULTY = json.loads((FOLDER / "faulty.json").read_text())


def joined(blocks):
    return np.concatenate([block.samples for block in blocks])


@cache
def read(name):
    """A golden stream's blocks, and for each piece of syntax the values that it read."""
    seen = defaultdict(set)

    def watch(method, note):
        plain = getattr(Reader, method)

        def watched(reader, *arguments):
            value = plain(reader, *arguments)
            key, kept = note(value, *arguments)
            seen[method, *key].add(kept)
            return value

        patch.setattr(Reader, method, watched)

    with pytest.MonkeyPatch.context() as patch:
        watch("flag", lambda value, field, a, b: ((field, 2), value))
        watch("choice", lambda value, field, a, b, count: ((field, count), value))
        watch("number", lambda value, field, a, b: ((field, 2), value != 0))
        watch("levels", lambda value, family, *rest: ((family, 2), any(value)))
        return list(reference.decode(frames_of(name))), seen


@pytest.mark.parametrize("name", NAMES)
def test_the_reference_decodes_a_golden_stream(name):
    blocks, golden = read(name)[0], np.load(FOLDER / f"{name}.npz")
    samples = joined(blocks)
    assert [block.start_ns for block in blocks] == golden["starts_ns"].tolist()
    assert (samples.dtype, samples.shape) == (golden["samples"].dtype, golden["samples"].shape)
    if name == "lossless" or samples.dtype.kind in "iu":
        assert samples.tobytes() == golden["samples"].tobytes()
    else:
        precision = 2**-22 if samples.dtype in (np.float32, np.complex64) else 1e-11
        np.testing.assert_allclose(samples, golden["samples"], rtol=precision, atol=precision)


def test_the_golden_streams_use_every_field_family_and_option():
    seen = defaultdict(set)
    for name in NAMES:
        for key, values in read(name)[1].items():
            seen[key] |= values
    families = {index for method, index, _ in seen if method == "levels"}
    fields = {index for method, index, _ in seen if method != "levels"}
    assert families == set(range(Family.CYCLE + 4))
    assert fields == set(range(Field.LAYERS + 4))
    unused = {key: set(range(key[0] == "levels", key[2])) - values for key, values in seen.items()}
    assert not {key: values for key, values in unused.items() if values}


@pytest.mark.parametrize("name", ["bitrate", "random_bitrate"])
def test_both_decoders_read_the_same_errors_from_silent_and_ordinary_frames(name):
    blocks, seen = read(name)
    assert seen["flag", Field.SILENT, 2] == {0, 1}
    for ours, theirs in zip(blocks, decode(frames_of(name)), strict=True):
        for r, bound, channel in zip(ours.reached, theirs.bounds, theirs.channels, strict=True):
            if channel.kind == "status" or r <= -4400:
                assert bound.kind == "lossless"
            else:
                assert bound.kind == ("rmse" if channel.kind == "analog" else "max_error")
                assert bound.value == pytest.approx(2 ** (min(r, 4095) / 4))


@pytest.mark.parametrize("fault", FAULTY)
def test_both_decoders_refuse_a_faulty_stream_at_its_last_frame(fault):
    frames = [bytes.fromhex(frame) for frame in FAULTY[fault]]
    for run, refusal in ((decode, StreamError), (lambda f: list(reference.decode(f)), Invalid)):
        run(frames[:-1])
        with pytest.raises(refusal):
            run(frames)


def subsynchronous():
    theta = 2 * np.pi * np.arange(16000)[:, None] / 32
    return np.cos(theta) + 0.3 * np.cos(0.07 * theta)


def out_of_the_tracks_reach():
    return np.cos(0.7 * 2 * np.pi * np.arange(64000)[:, None] / 128)


@pytest.mark.parametrize(
    ("signal", "rate", "line"),
    [(subsynchronous, 1600, 50), (out_of_the_tracks_reach, 6400, 50)],
)
def test_other_arithmetic_stays_within_the_margin_up_to_the_next_key_frame(signal, rate, line):
    """In frames of one cycle. But for snapping, these would drift far past the bound."""
    samples, bound = signal(), Bound("rmse", 1e-3)
    frames = encode(samples, rate, line, rmse=bound.value, latency=1 / line)
    ours, theirs = joined(reference.decode(frames)), joined(decode(frames))
    assert abs(ours - theirs).max() < 2**-38 * abs(samples).max()
    assert worst_error(samples[:, 0], ours[:, 0], bound, round(rate / line)) <= 1
