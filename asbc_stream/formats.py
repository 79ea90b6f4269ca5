"""The name under which release 1.0 documented these. They live in `files`."""

from asbc_stream.files import Writer, read, read_origin

__all__ = ["Writer", "read", "read_origin"]
