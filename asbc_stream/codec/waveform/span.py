"""One span of waveform channels: the order of its layers, and the state they leave behind.

After `open_span`, a channel is `code_base`, any long blocks, `open_path`, any cycles,
`code_ending`, and a flag for an override. `read_waveforms` takes every channel through these; the
encoder calls them in turn, and makes each decision just before it is coded, knowing what the
decoder will have by then.
"""

import math

from asbc_stream.codec.closing import FINE_STEPS, code_closing, on_grid
from asbc_stream.codec.entropy.fields import code_flag, code_step
from asbc_stream.codec.entropy.model import ADOPTS, LAYERS, OVERRIDE, SCALE
from asbc_stream.codec.entropy.range_coder import MODE, READ, Coder
from asbc_stream.codec.jit import Floats, Ints, bit_length, inlined_routine, kernel, routine
from asbc_stream.codec.modes import HOLD, WAVEFORM
from asbc_stream.codec.products import clear, copy_into
from asbc_stream.codec.waveform.bases import SMOOTH
from asbc_stream.codec.waveform.cycles import LAST, CyclePath, read_cycles, shift_records
from asbc_stream.codec.waveform.predictors import FROM_BASE, Past, lay_carrier
from asbc_stream.codec.waveform.state import (
    BASE,
    CLOSING,
    CYCLES,
    DECODED,
    LAPPED,
    LAYER_COUNT,
    NOBODY,
    SUBBANDS,
    Span,
    Waves,
    wave_grid,
)
from asbc_stream.codec.waveform.subbands import Envelopes, adopt, code_update, move_on
from asbc_stream.codec.waveform.synthesis import sum_subbands
from asbc_stream.codec.waveform.track import BEFORE_KEY, Steering, Tracks, code_track, limited
from asbc_stream.codec.waveform.transforms import Plans

# Why `read_waveforms` hands a channel back: it is no waveform, or has long blocks or an override.
AT_START, AT_BLOCKS, AT_OVERRIDE = range(3)
INTERHARMONIC = 1 << 62  # in a channel's bands, above the bit for each active subband


@routine
def code_layer(
    coder: Coder, used: Ints, theirs: Ints, cycles: int, layer: int, wanted: bool
) -> bool:
    setting = 2 * ((cycles > 2) + (cycles > 7)) + (used[layer - 1] if layer else 0)
    uses = code_flag(coder, LAYERS + layer, 3 * used[layer] + theirs[layer], setting, wanted)
    used[layer] = uses
    return uses


@inlined_routine
def uses(coder: Coder, waves: Waves, span: Span, index: int, layer: int, wanted: bool) -> bool:
    theirs, cycles = waves.used[span.relay[0].neighbour], len(span.phases.start)
    return code_layer(coder, waves.used[index], theirs, cycles, layer, wanted)


@inlined_routine
def code_scale(coder: Coder, waves: Waves, span: Span, index: int, scale: int) -> None:
    fresh, neighbour = waves.used[index, SUBBANDS] == BEFORE_KEY, span.relay[0].neighbour
    led = fresh and neighbour != NOBODY
    before = waves.states[neighbour if led else index].scale
    waves.states[index].scale = code_step(coder, SCALE, fresh + led, 0, before, scale)


@inlined_routine
def hold(waves: Waves, span: Span, index: int) -> None:
    """The base as the held envelopes give it."""
    base = span.signals[BASE, waves.history.shape[2] :]
    sum_subbands(waves.held[index], span.bands.change[:0], span.phases, span.scratch, base)


@inlined_routine
def decoded_samples(waves: Waves, span: Span, index: int) -> Floats:
    return span.signals[DECODED if waves.used[index, CYCLES] else BASE, waves.history.shape[2] :]


@kernel
def open_span(coder: Coder, span: Span, track: Tracks, steering: Steering) -> None:
    relay, bands = span.relay[0], span.bands
    relay.neighbour, relay.changed, relay.period = NOBODY, 0, 0.0
    relay.since_path = len(span.path.news)
    code_track(coder, track, steering, bands.bend, bands.bases[SMOOTH], span.phases)


@kernel
def code_base(
    coder: Coder, waves: Waves, span: Span, index: int, scale: int, update: Envelopes, lapped: bool
) -> bool:
    """The scale and the subbands. A writer has called `hold`. Returns whether blocks follow."""
    code_scale(coder, waves, span, index, scale)
    relay, held, bands = span.relay[0], waves.held[index], span.bands
    sends = uses(coder, waves, span, index, SUBBANDS, update.sends)
    if sends:
        code_update(coder, waves.states[index], waves.opened[index], bands, relay.changed, update)
    reading = coder.registers[MODE] == READ
    if sends or reading:
        change = bands.change[: len(held) if sends else 0]
        base = span.signals[BASE, waves.history.shape[2] :]
        sum_subbands(held if reading else held[:0], change, span.phases, span.scratch, base)
        waves.states[index].active |= move_on(held, change)
    relay.changed = sends
    return uses(coder, waves, span, index, LAPPED, lapped)


@kernel
def open_path(
    coder: Coder, waves: Waves, span: Span, track: Tracks, index: int, wanted: bool
) -> bool:
    """Whether the cycle path is used. If so, the decoded samples start out as the base."""
    if not uses(coder, waves, span, index, CYCLES, wanted):
        return False
    relay, history = span.relay[0], waves.history.shape[2]
    for row in range(2):
        copy_into(span.signals[row, :history], waves.history[index, row])
    copy_into(span.signals[DECODED, history:], span.signals[BASE, history:])
    shift_records(
        span.path.parts, span.path.levels, span.path.news, span.path.marked, relay.since_path
    )
    relay.since_path = 0
    if relay.period == 0:
        total = 0.0
        for speed in span.phases.speed:
            total += speed
        relay.period = 2 * math.pi / limited(track[0], total / len(span.phases.speed))
        lay_carrier(relay.period, span.path.carrier)
    return True


@routine
def path_of(waves: Waves, span: Span, index: int) -> tuple[CyclePath, Past]:
    scale, space = waves.states[index]["scale"], span.path
    memories = waves.memory[index], waves.last_levels[index], waves.mood[index]
    signals, period = span.signals, span.relay[0]["period"]
    return (
        CyclePath(span.phases.cycle, scale, space.parts, space.levels, space.news, *memories),
        Past(
            signals[DECODED],
            signals[BASE],
            scale,
            period,
            space.carrier,
            space.components,
            space.scratch,
        ),
    )


@routine
def _append(history: Floats, samples: Floats) -> None:
    kept = max(len(history) - len(samples), 0)
    copy_into(history[:kept], history[len(history) - kept :])
    copy_into(history[kept:], samples[len(samples) + kept - len(history) :])


@inlined_routine
def remember(waves: Waves, span: Span, index: int, adopted: bool) -> None:
    history = waves.history[index]
    if not waves.used[index, CYCLES]:
        waves.memory[index, LAST].predictor = FROM_BASE
    _append(history[DECODED], decoded_samples(waves, span, index))
    _append(history[BASE], history[DECODED] if adopted else span.signals[BASE, history.shape[1] :])


@inlined_routine
def deliver(waves: Waves, span: Span, index: int) -> None:
    """Round the channel's samples, and make it the next one's neighbour."""
    grid, relay = wave_grid(waves.states[index]), span.relay[0]
    decoded, result = decoded_samples(waves, span, index), span.results[index]
    for i in range(len(result)):
        result[i] = on_grid(grid, decoded[i])
    relay.neighbour = index
    relay.since_path += 1


@kernel
def code_ending(
    coder: Coder, waves: Waves, span: Span, track: Tracks, index: int, adopts: bool, closes: bool
) -> None:
    """Adoption and closing, after which the channel's results are ready."""
    wave, cycles = waves.states[index], len(span.phases.start)
    left_base = waves.memory[index, LAST].predictor != FROM_BASE
    adopted = waves.used[index, CYCLES] == 1 and code_flag(
        coder, ADOPTS, 1 if left_base else 0, bit_length(cycles), adopts
    )
    if adopted:
        adopt(
            wave,
            waves.held[index],
            span.signals[DECODED],
            track[0],
            span.bands,
            span.path.scratch,
            span.scratch,
        )
    remember(waves, span, index, adopted)
    if uses(coder, waves, span, index, CLOSING, closes):
        decoded, cycle = decoded_samples(waves, span, index), span.phases.cycle
        last_step, closed = FINE_STEPS * (wave.scale + 4), True
        for j in range(cycles):
            levels, samples = span.closing_levels[j], decoded[j * cycle : (j + 1) * cycle]
            if coder.registers[MODE] == READ:
                clear(levels)
            closed, last_step = code_closing(
                coder, 1 if closed else 0, last_step, span.closing_steps[j], levels, samples
            )
    deliver(waves, span, index)


@kernel
def read_waveforms(
    coder: Coder,
    waves: Waves,
    span: Span,
    track: Tracks,
    plans: Plans,
    modes: Ints,
    bands: Ints,
    first: int,
    stage: int,
) -> tuple[int, int]:
    """Read on from a channel's start, or from after its blocks. Returns where it had to stop.

    The bands that each channel uses are added to its `bands`.
    """
    for index in range(first, len(modes)):
        if modes[index] == HOLD:
            continue
        if modes[index] != WAVEFORM:
            return index, AT_START
        resumed = index == first and stage == AT_BLOCKS
        unknown = Envelopes(False, 0, 0, 0, span.bands.levels)
        if not resumed and code_base(coder, waves, span, index, 0, unknown, False):
            return index, AT_BLOCKS
        if open_path(coder, waves, span, track, index, False):
            path, past = path_of(waves, span, index)
            read_cycles(coder, path, past, plans)
        code_ending(coder, waves, span, track, index, False, False)
        bands[index] |= waves.states[index].active
        for layer in range(LAPPED, LAYER_COUNT):
            bands[index] |= INTERHARMONIC * waves.used[index, layer]
        if code_flag(coder, OVERRIDE, 0, 0, False):
            return index, AT_OVERRIDE
    return len(modes), AT_START
