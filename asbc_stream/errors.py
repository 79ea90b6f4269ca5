"""The errors this package raises, split by who is at fault. Each message is one line."""


class AsbcError(Exception):
    """The base of every error this package raises on purpose."""


class SettingsError(AsbcError, ValueError):
    """The caller asked for something impossible: a bad argument, flag or setting."""


class FileError(AsbcError):
    """A file is missing, damaged, ambiguous or cannot be written."""


class StreamError(AsbcError):
    """Bytes from a peer, a device or a store are not what their format says."""


class LinkError(AsbcError):
    """A peer is unreachable or refused a request, or an address cannot be used."""


class MissingExtraError(AsbcError, ImportError):
    """The job needs an optional dependency."""


class AsbcWarning(UserWarning):
    """The job was done, but something was mended, guessed or left out."""
