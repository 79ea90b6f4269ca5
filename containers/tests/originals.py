"""What each sensor of the compose files was given, made again on the host."""

import itertools

import numpy as np

from asbc_stream import read
from asbc_stream.codec.tolerance import worst_error
from asbc_stream.operations.settings import load
from asbc_stream.sensor.settings import SensorSettings
from asbc_stream.sources import simulate
from asbc_stream.timebase import samples_in
from containers.tests.engine import ROOT


def simulated(config):
    """A function that gives so many samples from a numbered one."""
    simulation = simulate(load(SensorSettings, ROOT / "configs" / config, environment={}).source)
    return lambda first, count: simulation.block(first, count).samples


def looped(path):
    samples = np.concatenate([block.samples for block in read(path)])
    return lambda first, count: samples.take(range(first, first + count), axis=0, mode="wrap")


def assert_unbroken(blocks):
    for before, after in itertools.pairwise(blocks):
        assert not after.gaps
        assert abs(after.start_ns - before.end_ns) <= 1


def assert_within_bounds(blocks, original, origin_ns):
    """`origin_ns` is the time of the sensor's first sample, from which its cycles count."""
    assert blocks
    for block in blocks:
        first = samples_in(block.start_ns - origin_ns, block.rate)
        cycle = round(block.rate / (block.line_frequency or block.rate))
        whole = slice(-first % cycle, len(block) - (first + len(block)) % cycle)
        pairs = original(first, len(block))[whole].T, block.samples[whole].T
        for given, got, bound, channel in zip(*pairs, block.bounds, block.channels, strict=True):
            assert worst_error(given, got, bound, cycle, channel) <= 1
