"""Order statistics of a few dozen values, for use inside kernels."""

from asbc_stream.codec.jit import Floats, routine


@routine
def sort(values: Floats) -> None:
    for i in range(1, len(values)):
        value, place = values[i], i
        while place > 0 and values[place - 1] > value:
            values[place] = values[place - 1]
            place -= 1
        values[place] = value


@routine
def median(values: Floats, scratch: Floats) -> float:
    """The upper one, or 0 of no values. `scratch` may be `values` itself."""
    for i in range(len(values)):
        scratch[i] = values[i]
    sort(scratch[: len(values)])
    return scratch[len(values) // 2] if len(values) else 0.0
