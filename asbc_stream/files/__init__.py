"""Files, to and from Blocks."""

from asbc_stream.files.reader import read, read_origin
from asbc_stream.files.writer import Writer

__all__ = ["Writer", "read", "read_origin"]
