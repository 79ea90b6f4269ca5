"""The archive: records as they came, in segment files, with an index that can be rebuilt from them.

docs/internals/layouts.md gives the formats.
"""

from asbc_stream.archive.reader import Archive, ArchivedStream
from asbc_stream.archive.trends.points import Trend
from asbc_stream.archive.writer import ArchiveWriter

__all__ = ["Archive", "ArchiveWriter", "ArchivedStream", "Trend"]
