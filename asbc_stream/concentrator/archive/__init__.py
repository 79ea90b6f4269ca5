"""The archive: records as they came, in segment files, with an index that can be rebuilt from them.

docs/archive.md gives the formats.
"""

from asbc_stream.concentrator.archive.reader import Archive, ArchivedStream
from asbc_stream.concentrator.archive.writer import ArchiveWriter

__all__ = ["Archive", "ArchiveWriter", "ArchivedStream"]
