"""Blocks that carry on from each other, from the archive or from a live stream."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from asbc_stream.block import Block
from asbc_stream.web.channels import labels


def same_channels(one: Block, other: Block) -> bool:
    return one.channels == other.channels or labels(one.channels) == labels(other.channels)


def goes_on(last: Block, block: Block) -> bool:
    """Neither a drifting clock nor a change from coded to exact samples is a break."""
    if block.line_frequency != last.line_frequency or not same_channels(last, block):
        return False
    return block.continues(last) or replace(block, channels=last.channels).continues(last)


def runs(blocks: Iterable[Block]) -> Iterator[list[Block]]:
    run: list[Block] = []
    for block in blocks:
        if run and not goes_on(run[-1], block):
            yield run
            run = []
        run.append(block)
    if run:
        yield run


def as_one(run: list[Block]) -> Block:
    """A short run in one block, at its mean rate."""
    samples = np.concatenate([block.samples for block in run])
    steady = all(block.rate == run[0].rate for block in run)
    rate = len(samples) / sum(len(block) / block.rate for block in run)
    return replace(run[0], samples=samples, rate=run[0].rate if steady else rate, gaps=())


def is_exact(block: Block) -> bool:
    return all(bound.kind == "lossless" for bound in block.bounds)
