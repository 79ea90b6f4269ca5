"""Imports of optional dependencies, failing with the name of the extra that provides them."""

import importlib
from types import ModuleType

from asbc_stream.errors import MissingExtraError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say which extra `purpose` needs."""
    try:
        return importlib.import_module(module)
    except ImportError as problem:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]}: install asbc-stream[{extra}]"
        ) from problem
