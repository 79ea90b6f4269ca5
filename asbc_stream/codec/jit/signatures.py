"""What a kernel's annotations say of its arguments, for whichever compiler makes it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, get_args, get_origin, get_type_hints

SCALARS = (bool, int, float, complex)


@dataclass(frozen=True)
class Array:
    """An aligned, writable array in C order, of numbers or records."""

    dtype: Any
    dimensions: int = 1


@dataclass(frozen=True)
class Fields:
    """A tuple, or a NamedTuple."""

    kind: type
    fields: tuple["Layout", ...]


Layout = type | Array | Fields


def parameters(function: Callable[..., Any]) -> dict[str, Layout]:
    hints = get_type_hints(function, include_extras=True)
    return {name: _layout(hint) for name, hint in hints.items() if name != "return"}


def bit_length(value: int) -> int:
    """Of a 64-bit word, so 64 if negative."""
    return (int(value) % 2**64).bit_length()


@cache
def _layout(hint: Any) -> Layout:
    if hint in SCALARS:
        return hint
    if hasattr(hint, "_fields"):
        return Fields(hint, tuple(map(_layout, get_type_hints(hint, include_extras=True).values())))
    if get_origin(hint) is tuple:
        return Fields(tuple, tuple(map(_layout, get_args(hint))))
    for note in getattr(hint, "__metadata__", ()):
        if isinstance(note, Array):
            return note
    raise TypeError(f"a kernel cannot take {hint}")
