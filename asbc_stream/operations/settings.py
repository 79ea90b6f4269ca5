"""Settings in layers: a TOML file, then the environment, then flags. Each overrides the last."""

import codecs
import difflib
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from asbc_stream.errors import FileError, SettingsError
from asbc_stream.operations.access import Access
from asbc_stream.operations.logs import LogFormat, LogLevel

ENVIRONMENT_PREFIX = "ASBC_"
Table = dict[str, Any]
_Settings = TypeVar("_Settings", bound=msgspec.Struct)

# A later layer's bound takes the place of an earlier one's, whatever their kinds.
_BOUND_KEYS = frozenset({"rmse", "nmse", "max_error", "tve", "lossless", "bitrate"})


class ProcessSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """What every long-running process takes."""

    log_level: LogLevel = "info"
    log_format: LogFormat = "text"
    http: str | None = None  # "" or "off": none. None: a concentrator's default, if it can be had
    http_token: str | None = None
    http_hosts: tuple[str, ...] = ()

    def http_access(self) -> Access | None:
        """Who may use the HTTP port, if one is given. Raises SettingsError for an unsafe one."""
        if self.http in (None, "", "off"):
            return None
        return Access(str(self.http), self.http_token, self.http_hosts)


def read_table(path: str | os.PathLike[str]) -> Table:
    """A TOML file, also as Windows saves it: behind a byte-order mark, or in UTF-16."""
    try:
        data = Path(path).read_bytes()
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(data.decode("utf-16" if wide else "utf-8-sig"))
    except OSError as problem:
        raise FileError(f"{path}: {problem.strerror}") from problem
    except UnicodeDecodeError:
        raise SettingsError(f"{path} is not UTF-8 text: save it as UTF-8") from None
    except tomllib.TOMLDecodeError as problem:
        raise SettingsError(f"{path} is not valid TOML: {problem}") from problem


def load(
    kind: type[_Settings],
    path: str | os.PathLike[str] | None = None,
    flags: Mapping[str, Any] | None = None,
    environment: Mapping[str, str] = os.environ,
) -> _Settings:
    """Settings from every layer. A flag that is None was not given."""
    table = read_table(path) if path is not None else {}
    origins = {}  # of the keys that did not come from the file
    for variable, keys, value in _from_environment(kind, environment):
        origins[".".join(keys)] = variable
        for key in reversed(keys):
            value = {key: value}
        table = overlay(table, value)
    given = {key: value for key, value in (flags or {}).items() if value is not None}
    origins |= {key: "--" + key.replace("_", "-") for key in given}
    try:
        table = _respelt(overlay(table, given), inspect.type_info(kind))
        return msgspec.convert(table, kind, strict=False)
    except msgspec.ValidationError as problem:
        key, complaint = _explain(str(problem), kind)
        origin = origins.get(key) or path
        raise SettingsError(f"{origin}: {complaint}" if origin else complaint) from problem


def overlay(under: Table, over: Table) -> Table:
    """`under`, with what `over` gives put in its place, table by table."""
    own_floor = {"floor"} if under.get("floor") != "auto" else set()  # "auto" suits any bound
    replaced = _BOUND_KEYS | own_floor if _BOUND_KEYS & over.keys() else frozenset()
    merged = {key: value for key, value in under.items() if key not in replaced}
    for key, value in over.items():
        both = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = overlay(merged[key], value) if both else value
    return merged


def _respelt(value: Any, info: inspect.Type) -> Any:
    """The value, with each choice among fixed words in the letter case that they have."""
    if isinstance(info, inspect.UnionType):
        for member in info.types:
            value = _respelt(value, member)
    elif isinstance(info, inspect.LiteralType):
        return _choice(value, info.values)
    elif isinstance(info, inspect.CollectionType) and isinstance(value, list):
        return [_respelt(item, info.item_type) for item in value]
    elif isinstance(info, inspect.DictType) and isinstance(value, dict):
        return {key: _respelt(item, info.value_type) for key, item in value.items()}
    elif isinstance(info, inspect.StructType) and isinstance(value, dict):
        types = {field.encode_name: field.type for field in info.fields}
        if info.tag_field in value:
            if _choice(value[info.tag_field], (info.tag,)) != info.tag:
                return value
            value = value | {info.tag_field: info.tag}
        return {k: _respelt(v, types[k]) if k in types else v for k, v in value.items()}
    return value


def _choice(value: Any, words: Iterable[Any]) -> Any:
    if not isinstance(value, str):
        return value
    spelt = {word.lower(): word for word in words if isinstance(word, str)}
    return spelt.get(value.strip().lower(), value)


def _from_environment(
    kind: type[msgspec.Struct], environment: Mapping[str, str]
) -> Iterator[tuple[str, list[str], Any]]:
    """ASBC_CODING__RMSE=30 is `rmse = 30` under `[coding]`. Other commands' variables pass."""
    for variable, text in sorted(environment.items()):
        keys = variable.removeprefix(ENVIRONMENT_PREFIX).lower().split("__")
        if variable.startswith(ENVIRONMENT_PREFIX) and keys[0] in kind.__struct_fields__:
            try:
                value = tomllib.loads(f"v = {text}")["v"] if text[:1] in ("[", "{") else text
            except tomllib.TOMLDecodeError:
                value = text  # such as [::1]:7780
            yield variable, keys, value


def _explain(message: str, kind: type[msgspec.Struct]) -> tuple[str, str]:
    """The dotted key that msgspec's message is about, and the message in a user's terms."""
    complaint, _, where = message.partition(" - at `$")
    key = where.strip(".`")
    found = re.fullmatch(r"Object (contains unknown|missing required) field `(.*)`", complaint)
    if not found:
        complaint = complaint.replace(" | null", "").replace("`object`", "a table")
        complaint = complaint.replace("Invalid enum value", "there is no choice")
        return key, f"{key}: {complaint}" if key else complaint
    dotted = f"{key}.{found[2]}".lstrip(".")
    if found[1] == "missing required":
        return dotted, f"the setting {dotted} is missing"
    known = dict(_known_keys(inspect.type_info(kind), ""))
    siblings = [name for path, name in known.items() if path.rpartition(".")[0] == key]
    close = [f"{key}.{n}".lstrip(".") for n in difflib.get_close_matches(found[2], siblings, 1)]
    elsewhere = [path for path, name in known.items() if name == found[2]]
    hint = next((each for each in elsewhere + close if each != dotted), None)
    return dotted, f"unknown setting {dotted}" + (f"; did you mean {hint}?" if hint else "")


def _known_keys(info: inspect.Type, prefix: str) -> Iterator[tuple[str, str]]:
    if isinstance(info, inspect.UnionType):
        for member in info.types:
            yield from _known_keys(member, prefix)
    elif isinstance(info, inspect.StructType):
        for field in info.fields:
            yield prefix + field.name, field.name
            yield from _known_keys(field.type, f"{prefix}{field.name}.")
