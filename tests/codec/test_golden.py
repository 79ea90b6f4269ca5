"""Streams written by the first release decode to the same samples for ever."""

import numpy as np
import pytest

from tests.codec.golden_streams import FOLDER, NAMES, frames_of
from tests.codec.streams import decode


@pytest.mark.parametrize("name", NAMES)
def test_a_golden_stream_decodes_as_it_always_did(name):
    with np.load(FOLDER / f"{name}.npz") as stored:
        blocks, golden = decode(frames_of(name)), dict(stored)
    samples = np.concatenate([block.samples for block in blocks])
    assert [block.start_ns for block in blocks] == golden["starts_ns"].tolist()
    assert samples.dtype == golden["samples"].dtype
    # Another machine may round a float's last bit otherwise, but never an exact value's.
    precision = 0 if name == "lossless" or samples.dtype.kind == "i" else 1e4 * np.finfo(float).eps
    precision = 2**-22 if samples.dtype in (np.float32, np.complex64) else precision
    np.testing.assert_allclose(samples, golden["samples"], rtol=precision, atol=precision)
