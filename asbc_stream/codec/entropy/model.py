"""What is coded, and where its weights lie.

The log odds of each bit are a sum of weights picked by its contexts. Every key frame sets the
weights back to the trained ones in priors.npy; from there they follow the gradient of the cost.
"""

from functools import cache
from importlib.resources import files

import numpy as np

# Fields: single flags, choices and numbers.
(
    HOLD_MODE,
    EXACT_MODE,
    BLANKS,
    ADOPTS,
    RUN_VALUE,
    RUN_ENDS,
    RUN_LENGTH,
    SILENT,
    OVERRIDE,
    REACHED,
    SCALE,
    TURNS,
    TURN_STEP,
    TURN,
    BENDS,
    TRACK_STEP,
    SYMMETRY,
    ENVELOPE_STEP,
    GATE,
    MORE_GATES,
    LAPPED_BLOCKS,
    LAPPED_STEP,
    CODED,
    REPEAT,
    SPLIT,
    PREDICTOR,
    BORROWS,
    NEAR_GAIN,
    FAR_GAIN,
    BASIS,
    TRANSFORM,
    CYCLE_STEP,
    CLOSES,
    CLOSING_STEP,
    SHAPE,
    PLANE_STYLE,
    PLANE_STEP,
    LAST_SEGMENT,
    SEGMENT_LENGTH,
    KNOT,
    NUMBER_FORM,
    EXACT_METHOD,
    EXACT_NUMBER,
    LAYERS,  # one for each of a waveform's four layers
) = range(44)
FIELDS = LAYERS + 4

NODES = 16  # the bits of one field that have weights of their own
CONTEXTS = 16
FIELD_WEIGHTS = NODES * (1 + 2 * CONTEXTS)

# Families: sequences of quantiser levels. Those from LAPPED on are trellis coded.
(
    TRACK,
    FUNDAMENTAL,
    HARMONIC,
    CLOSING,
    RESIDUE,
    LAPPED,
    SINES,
    CYCLE,  # one for each of the cycle path's transforms
) = range(8)
FAMILIES = CYCLE + 4

QUESTIONS = 7
MAGNITUDE_CONTEXTS = 32
MAGNITUDE_WEIGHTS = QUESTIONS * MAGNITUDE_CONTEXTS
PLACES = 16
PLACE_QUESTIONS = 18
FAMILY_WEIGHTS = 4 * MAGNITUDE_WEIGHTS + PLACES * PLACE_QUESTIONS

FIRST_FAMILY_WEIGHT = FIELDS * FIELD_WEIGHTS
WEIGHTS = FIRST_FAMILY_WEIGHT + FAMILIES * FAMILY_WEIGHTS
PRIOR_SHIFT = 12  # priors.npy holds log odds in 16ths, as int8


@cache
def priors() -> np.ndarray:
    with files(__package__).joinpath("priors.npy").open("rb") as file:
        return np.load(file).astype(np.int32) << PRIOR_SHIFT
