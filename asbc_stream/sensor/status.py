"""What a sensor says of itself."""

import msgspec

from asbc_stream.link.messages import Mode


class SensorStatus(msgspec.Struct, frozen=True):
    """`backlog` counts records not yet sent; `refused` says that `trouble` will not pass.

    `late_by` is how many seconds the processor or the link is holding up the live stream.
    """

    name: str
    mode: Mode
    endpoint: str
    connected: bool
    delivered: bool
    refused: bool
    trouble: str
    backlog: int
    spool_bytes: int
    samples: int
    raw_bytes: int
    coded_bytes: int
    gaps: int
    events: int
    late_by: float = 0.0
