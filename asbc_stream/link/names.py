"""Stream names, and text from peers that ends up in logs and terminals."""

from asbc_stream.errors import SettingsError

MAX_NAME_BYTES = 128
_MAX_QUOTED = 400
# A sensor NAME sends its meters' readings as NAME/pmu, and so on.
PHASORS, QUALITY, TEN_MINUTES = DERIVED = "pmu", "quality", "quality-10min"


def checked_name(name: str) -> str:
    """`name`, if it can name a stream. `*` is kept for patterns."""
    if not (
        isinstance(name, str)
        and name.isprintable()
        and 0 < len(name.encode()) <= MAX_NAME_BYTES
        and name == name.strip()
        and "*" not in name
    ):
        raise SettingsError(
            f"a stream's name must be 1 to {MAX_NAME_BYTES} bytes of printable text, without * "
            f"or a space at either end, not {printable(repr(name))}"
        )
    return name


def sensor_of(name: str) -> str:
    """The stream that this one's readings are taken from; or else itself."""
    sensor, _, ending = name.rpartition("/")
    return sensor if sensor and ending in DERIVED else name


def matches(pattern: str, name: str) -> bool:
    """Whether `name` is `pattern`, or starts as a pattern that ends in `*` does."""
    return name.startswith(pattern[:-1]) if pattern.endswith("*") else name == pattern


def checked_pattern(pattern: str) -> str:
    """`pattern`, if it is a name, or the start of one followed by `*`."""
    if pattern != "*":
        checked_name(pattern[:-1].rstrip() if pattern.endswith("*") else pattern)
    return pattern


def printable(text: str) -> str:
    """A peer's text as one short line with no control characters."""
    return "".join(c if c.isprintable() else "?" for c in text[:_MAX_QUOTED])
