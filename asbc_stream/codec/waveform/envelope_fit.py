"""The search for the fewest envelope levels that keep each cycle within its budget.

Subbands are orthogonal, so a cycle's error is what lies outside them plus each envelope's squared
error. That makes the search cheap: it never touches a sample. Levels are added largest first, and
the best point is kept by their bits plus what the cycle path would need to mend the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from asbc_stream.codec.direct import direct
from asbc_stream.codec.entropy.fields import step_size
from asbc_stream.codec.jit import (
    Floats,
    Floats2,
    Ints,
    Ints2,
    fast_kernel,
    fast_routine,
    inlined_routine,
)
from asbc_stream.codec.layout import MOST_SPAN_CYCLES
from asbc_stream.codec.products import clear

# What things cost, in bits, as measured on the coder.
MENDING_BITS, MENDING_GROWTH = 18.0, 15.0  # a cycle's; and more by its RMS error over the bound
GATE_BITS, ORDER_BITS = 4.0, 0.5
LEVEL_BITS, LEVEL_GROWTH = 3.0, 1.6  # and more for each doubling
CYCLE_BITS = 12.0  # the side information of a cycle that is coded on its own
ROOM_FILLED = 0.7  # the worst cycle decides, so the mean error stays below the budget
THRESHOLDS = (4.0, 2.4, 1.7, 1.3, 1.05, 0.88, 0.74, 0.62, 0.52)  # in steps


class Problem(NamedTuple):
    """Rows are real: a complex envelope has two, one after the other."""

    targets: Floats2  # [row, cycle]
    weights: Floats2  # [row, order]: the targets in the basis
    basis: Floats2
    outside: Floats  # each cycle's mean square that no envelope can take away
    budgets: Floats  # each cycle's; infinite where it does not count
    care: Floats  # bits that an error as large as the budget will cost in later spans


class Fit(NamedTuple):
    bits: float
    step: int
    levels: np.ndarray  # [row, order]


class _Work(NamedTuple):
    left: Floats2  # the targets less what is sent
    errors: Floats
    levels: Ints2
    widths: Ints  # the orders in use, for each pair of rows
    added: Ints  # row·MOST_SPAN_CYCLES + order, in turn


def fit_levels(problem: Problem, last_step: int) -> Fit:
    """The best of a few steps, each an even distance from `last_step`."""
    shape = problem.weights.shape
    work = _Work(
        np.empty_like(problem.targets),
        np.empty_like(problem.outside),
        np.empty(shape, np.int64),
        np.empty(shape[0], np.int64),
        np.empty(shape[0] * shape[1], np.int64),
    )
    levels = np.empty(shape, np.int64)
    bits, step = _direct_fit(problem, last_step, work, levels)
    return Fit(bits, step, levels)


@fast_routine
def _mending_bits(problem: Problem, errors: Floats) -> float:
    bits = 0.0
    for j in range(len(errors)):
        share = abs(errors[j]) / problem.budgets[j]
        bits += problem.care[j] * share + (
            MENDING_BITS + MENDING_GROWTH * (math.sqrt(share) - 1) if share > 1 else 0.0
        )
    return bits


@fast_routine
def _bandwidth(levels: Ints2, row: int, width: int) -> int:
    """The orders that a row and its pair use, given that it is at most `width`."""
    pair = row ^ 1 if len(levels) > 1 else row
    while width > 0 and levels[row, width - 1] == 0 and levels[pair, width - 1] == 0:
        width -= 1
    return width


@fast_routine
def _set_level(
    problem: Problem, work: _Work, size: float, row: int, order: int, level: int
) -> float:
    """Change one level and the errors with it. Returns the change in bits."""
    old, width = work.levels[row, order], work.widths[row // 2]
    work.levels[row, order] = level
    left, shape, errors, change = (
        work.left[row],
        problem.basis[order],
        work.errors,
        (level - old) * size,
    )
    for j in range(len(left)):
        after = left[j] - change * shape[j]
        errors[j] += after * after - left[j] * left[j]
        left[j] = after
    wider = work.widths[row // 2] = _bandwidth(work.levels, row, max(width, order + 1))
    bits = GATE_BITS * ((wider > 0) - (width > 0)) + ORDER_BITS * (wider - width)
    if level:
        bits += LEVEL_BITS + LEVEL_GROWTH * math.log2(abs(level))
    if old:
        bits -= LEVEL_BITS + LEVEL_GROWTH * math.log2(abs(old))
    return bits


@inlined_routine
def _fit_at(problem: Problem, size: float, work: _Work) -> float:
    rows, orders = problem.weights.shape
    for j in range(len(work.errors)):
        work.errors[j] = problem.outside[j]
    for row in range(rows):
        target, left = problem.targets[row], work.left[row]
        for j in range(len(left)):
            left[j] = target[j]
            work.errors[j] += target[j] * target[j]
        clear(work.levels[row])
    clear(work.widths)
    # Note the candidates once, then order them by falling size, a threshold at a time.
    candidates = 0
    for row in range(rows):
        for order in range(orders):
            if abs(problem.weights[row, order]) > THRESHOLDS[-1] * size:
                work.added[candidates] = row * MOST_SPAN_CYCLES + order
                candidates += 1
    bits, count = 0.0, 0
    best, best_bits, best_count = _mending_bits(problem, work.errors), 0.0, 0
    for threshold in THRESHOLDS:
        for candidate in range(count, candidates):
            row, order = divmod(work.added[candidate], MOST_SPAN_CYCLES)
            weight = problem.weights[row, order] / size
            if abs(weight) <= threshold or bits > best:
                continue
            work.added[candidate], work.added[count] = work.added[count], work.added[candidate]
            count += 1
            level = max(int(abs(weight) + 0.42), 1)
            bits += _set_level(problem, work, size, row, order, level if weight > 0 else -level)
            cost = bits + _mending_bits(problem, work.errors)
            if cost < best:
                best, best_bits, best_count = cost, bits, count
    for candidate in range(best_count, count):
        row, order = divmod(work.added[candidate], MOST_SPAN_CYCLES)
        _set_level(problem, work, size, row, order, 0)
    # Size is not all: a level may be no help in the worst cycles, or just what they need.
    for candidate in range(min(candidates, 2 * best_count + 12) - 1, -1, -1):
        row, order = divmod(work.added[candidate], MOST_SPAN_CYCLES)
        old = work.levels[row, order]
        if abs(old) > 1 or (old == 0 and best - best_bits <= LEVEL_BITS):
            continue
        level = 0 if old else 1 if problem.weights[row, order] > 0 else -1
        bits = best_bits + _set_level(problem, work, size, row, order, level)
        cost = bits + _mending_bits(problem, work.errors)
        if cost < best:
            best, best_bits = cost, bits
        else:
            _set_level(problem, work, size, row, order, old)
    return best


@inlined_routine
def _first_step(problem: Problem) -> float:
    """By reverse water-filling: the step at which the errors would just fill what room there is."""
    room = budget = counted = 0.0
    for j in range(len(problem.budgets)):
        if problem.budgets[j] < math.inf:
            room += max(problem.budgets[j] - problem.outside[j], 0.05 * problem.budgets[j])
            budget += math.log2(problem.budgets[j])
            counted += 1
    room *= ROOM_FILLED * len(problem.budgets) / counted
    low, high = 2 * budget / counted - 8, 2 * math.log2(room) + 2
    for _ in range(5):
        middle, error = (low + high) / 2, 0.0
        dead, coded = (0.65 * step_size(middle)) ** 2, 0.1 * step_size(middle) ** 2
        for row in range(len(problem.weights)):
            weights = problem.weights[row]
            for order in range(len(weights)):
                error += weights[order] ** 2 if weights[order] ** 2 < dead else coded
        low, high = (low, middle) if error > room else (middle, high)
    return (low + high) / 2


@fast_kernel
def _fit(problem: Problem, last_step: int, work: _Work, levels: Ints2) -> tuple[float, int]:
    first = last_step + 2 * int(np.rint((_first_step(problem) - last_step) / 2))
    best, best_step, step, stride = math.inf, first, first, -2
    for attempt in range(6):
        cost = _fit_at(problem, step_size(step), work) + 1.5 * math.log2(1 + abs(step - last_step))
        if cost < best or attempt == 0:
            best, best_step = cost, step
            for row in range(len(levels)):
                for order in range(levels.shape[1]):
                    levels[row, order] = work.levels[row, order]
        elif stride > 0 or best_step < first:
            if cost > 1.1 * best:
                break
        elif cost > 1.1 * best or attempt == 2:
            step, stride = first, 2
        step += stride
    return best, best_step


_direct_fit = direct(_fit)


@fast_kernel
def cycle_path_bits(problem: Problem, held: Floats) -> float:
    """About what the cycle path alone would spend on these envelopes. `held` starts as zeros."""
    bits = 0.0
    for j in range(len(problem.budgets)):
        error = problem.outside[j]
        for row in range(len(held)):
            error += (problem.targets[row, j] - held[row]) ** 2
        if problem.budgets[j] == math.inf:
            bits += CYCLE_BITS
        elif error > problem.budgets[j]:
            room = max(problem.budgets[j] - problem.outside[j], 0.05 * problem.budgets[j])
            bits += CYCLE_BITS
            for row in range(len(held)):
                change = (problem.targets[row, j] - held[row]) ** 2 * (8 / room)
                if change > 0.5:
                    bits += 0.8 * math.log2(1 + change) + 1
        if error > problem.budgets[j] or problem.budgets[j] == math.inf:
            for row in range(len(held)):
                held[row] = problem.targets[row, j]
    return bits
