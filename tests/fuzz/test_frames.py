"""Any bytes given to the decoder either decode or raise StreamError."""

import contextlib

import pytest

from asbc_stream import Decoder, StreamError
from tests.codec.golden_streams import NAMES, frames_of
from tests.fuzz.mutation import generators, mutate

pytestmark = pytest.mark.filterwarnings("error")
FRAMES_TRIED = 4


def test_damaged_frames_decode_or_are_refused():
    streams = [frames_of(name)[:FRAMES_TRIED] for name in NAMES]
    for rng in generators("frames"):
        frames = list(rng.choice(streams))
        victim = rng.randrange(len(frames))
        noise = frames[victim][: rng.randrange(1, 6)] + rng.randbytes(rng.choice([3, 60, 3000]))
        frames[victim] = rng.choice(
            [mutate(frames[victim], rng), noise, frames[victim][:2] + b"\xff" * 900]
        )
        decoder = Decoder()
        for frame in frames:
            with contextlib.suppress(StreamError):
                for block in decoder.push(frame):
                    assert block.samples.shape[1] == len(decoder.header.channels)
                    assert 0 < len(block) <= decoder.header.frame_samples
