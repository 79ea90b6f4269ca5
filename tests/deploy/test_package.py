import ast
import importlib.metadata
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import click
import pytest

from asbc_stream import __version__
from asbc_stream.cli import asbc

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
OWNERS = importlib.metadata.packages_distributions()
SOURCES = [path.read_text() for path in (ROOT / "asbc_stream").rglob("*.py")]


def commands(command=asbc, path="asbc"):
    yield pytest.param(path, command, id=path)
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from commands(command.get_command(context, name), f"{path} {name}")


@pytest.mark.parametrize(("path", "command"), list(commands()))
def test_every_commands_help_has_an_example(path, command):
    example = command.get_help(click.Context(command)).partition("Example")[2]
    assert path in " ".join(example.split())


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "asbc_stream", "--help"]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = set(re.findall(r"\| +(\w+)$", ended.stderr, re.M))
    assert "click" in imported
    assert not imported & {"aiohttp", "numba", "numpy", "scipy", "zmq"}


def test_the_version_is_the_distributions():
    assert __version__ == PROJECT["version"]


def provides(requirements, module):
    named = {re.match(r"[\w-]+", requirement)[0].lower() for requirement in requirements}
    owners = OWNERS.get(module.partition(".")[0], ())
    return any(owner.lower().replace("_", "-") in named for owner in owners)


def test_an_error_names_the_extra_that_has_what_is_missing():
    asked = re.findall(r'\brequire\(\s*"([\w.]+)",\s*"(\w+)"', "".join(SOURCES))
    assert asked
    extras = PROJECT["optional-dependencies"]
    # The judge's buffers come with the judge.
    asked = {(module, extra) for module, extra in asked if not module.startswith("daqopen")}
    assert not {pair for pair in asked if not provides(extras.get(pair[1], ()), pair[0])}


def test_every_dependency_is_used():
    used = set(re.findall(r'\brequire\(\s*"(\w+)', "".join(SOURCES)))
    examples = [path.read_text() for path in ROOT.glob("examples/*.py")]
    for node in (node for source in SOURCES + examples for node in ast.walk(ast.parse(source))):
        if isinstance(node, ast.Import):
            used |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            used.add(node.module)
    groups = PROJECT["optional-dependencies"]
    extras = [groups[name] for name in groups.keys() - {"all", "dev", "wheel"}]
    listed = [*PROJECT["dependencies"], *(each for extra in extras for each in extra)]
    if "zoneinfo" in used:  # which loads this where the system has no zones
        listed = [each for each in listed if not each.startswith("tzdata")]
    assert not [each for each in listed if not any(provides([each], module) for module in used)]
