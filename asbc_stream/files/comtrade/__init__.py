"""COMTRADE (IEEE C37.111): a .cfg and its .dat, or both in one .cff."""

from pathlib import Path

from asbc_stream.block import TimeQuality

REVISIONS = {".cfg": (1999, 2013), ".cff": (2013,)}  # that are written
# Locked; unlocked but within 10 s, the widest that there is a code for; not to be relied on.
CLOCK_CODES: dict[TimeQuality, int] = {"locked": 0x0, "host": 0xB, "unknown": 0xF}
NO_UNIT = "NONE"  # the field may not be empty


def companion(path: Path, suffix: str) -> Path | None:
    """The existing file of the same name with this extension, in any letter case."""
    if path.suffix.lower() == suffix:
        return path
    exact = path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)
    if exact.is_file():
        return exact
    found = [other for other in path.parent.iterdir() if other.name.lower() == exact.name.lower()]
    return max(found, key=lambda other: other.stem == path.stem, default=None)


def data_path(config_path: Path) -> Path:
    """Where the .dat of a new .cfg goes."""
    return config_path.with_suffix(".DAT" if config_path.suffix.isupper() else ".dat")
