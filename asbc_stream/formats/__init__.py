"""Files and field protocols, to and from Blocks."""

from asbc_stream.formats.reading import read, read_origin
from asbc_stream.formats.writer import Writer

__all__ = ["Writer", "read", "read_origin"]
