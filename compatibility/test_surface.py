"""All that a user could name in a release is still there. More may be added."""

import ast
import json
import re
from inspect import Parameter

import numpy as np

from compatibility.signals import assert_one_sag, waveform
from compatibility.sites import BURST_ROWS, SIDES

_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
_VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def broken_calls(was, now):
    """The ways in which a call that fitted the parameters `was` does not fit `now`."""
    places = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    for place, (name, kind, default) in enumerate(was):
        if kind in _VARIADIC:
            if kind not in [each[1] for each in now]:
                yield f"{name} is gone"
        elif name not in places:
            yield f"{name} is gone"
        else:
            new_place, new_kind, new_default = places.pop(name)
            if new_kind not in (kind, Parameter.POSITIONAL_OR_KEYWORD):
                yield f"{name} is now {new_kind.description}"
            elif kind in _POSITIONAL and new_place != place:
                yield f"{name} has moved"
            if default not in ("required", new_default):
                yield f"{name} had {default}, and has {new_default}"
    for name, (_, kind, default) in places.items():
        if default == "required" and kind not in _VARIADIC:
            yield f"{name} is new and required"


def test_public_names_take_the_same_calls(old, today, tmp_path):
    was, now = (
        dict(v.program(tmp_path, "describe_api").finish().reports("api")) for v in (old, today)
    )
    assert was["Sensor.push"] and was["Coding"]
    assert not was.keys() - now.keys()
    assert not [
        f"{name}: {problem}"
        for name, parameters in was.items()
        if parameters is not None
        for problem in broken_calls(parameters, now[name] or [])
    ]


def test_sensors_and_subscriptions_keep_their_attributes(today_site):
    for peers in (today_site.sensors, today_site.subscribers):
        [was], [now] = (peers[side].reports("ready") for side in SIDES)
        assert not was - now


def test_commands_keep_their_flags(old, today, tmp_path):
    was, now = (
        set(v.program(tmp_path, "describe_commands").finish().reports("usage"))
        for v in (old, today)
    )
    assert {"asbc keys issue --role operator", "asbc encode --lossless"} <= was
    assert not was - now


def test_imports_of_the_manual_and_examples_work(release, old, today, tmp_path):
    imports = set(release.prose_imports)
    for page in old.tree.rglob("*.md"):
        imports.update(
            re.findall(
                r"^ *((?:from|import) asbc_stream\b[^(\n]*(?:\([^)]*\))?)", page.read_text(), re.M
            )
        )
    for example in (old.tree / "examples").glob("*.py"):
        nodes = ast.walk(ast.parse(example.read_text()))
        lines = [ast.unparse(n) for n in nodes if isinstance(n, ast.Import | ast.ImportFrom)]
        imports.update(line for line in lines if "asbc_stream" in line)
    assert len(imports) > 10
    today.python(tmp_path, "-c", "\n".join(sorted(imports))).finish()
    today.python(tmp_path, "-m", "asbc_stream.evaluation", "--help").finish()


def fields(value, path=""):
    """The path of every field in a JSON value."""
    if isinstance(value, list):
        return {field for item in value for field in fields(item, path)}
    if isinstance(value, dict):
        return {f for key, item in value.items() for f in fields(item, f"{path}/{key}")} | {path}
    return {path}


def assert_same_routes(was, now):
    for pages in (was, now):
        assert {route: status for route, (status, _) in pages.items()} == dict.fromkeys(was, 200)
    for route in was.keys() & {"/api/status", "/api/events"}:
        assert not fields(json.loads(was[route][1])) - fields(json.loads(now[route][1]))
    metrics = [set(re.findall(rb"^asbc_\w+", pages["/metrics"][1], re.M)) for pages in (was, now)]
    assert metrics[0]
    assert not metrics[0] - metrics[1]


def test_a_concentrator_keeps_its_routes_fields_and_metrics(old_site, today_site):
    assert_same_routes(old_site.pages, today_site.pages)


def test_a_sensor_keeps_its_routes_fields_and_metrics(today_site):
    assert_same_routes(*(today_site.sensor_pages[side] for side in SIDES))


def test_http_gives_the_events_and_the_samples(old_site, today_site):
    events = json.loads(today_site.pages["/api/events"][1])["events"]
    for side in SIDES:
        assert_one_sag([e for e in events if e["stream"] == f"feeder-{side}"], today_site.start_ns)
    was, now = (
        site.pages["/api/export"][1].decode().splitlines() for site in (old_site, today_site)
    )
    assert now[0] == was[0]
    first, stop = BURST_ROWS
    samples = np.loadtxt(now[1:], delimiter=",", usecols=(1, 2, 3, 4))
    np.testing.assert_allclose(samples, waveform(first, stop - first), atol=1e-3)
