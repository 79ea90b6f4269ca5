"""Users' programs, written for release 1.0's public API and run unchanged under every version.

    python programs.py FUNCTION "{'argument': 1}"

They report plain values, pickled, on standard output.
"""

import ast
import contextlib
import inspect
import io
import os
import pickle
import re
import runpy
import signal
import sys
import threading
import time
from pathlib import Path

import signals
from signals import NS, PAST_NS, RATE

import asbc_stream as asbc

_EVENT_FIELDS = (
    "stream", "kind", "time_ns", "start_ns", "end_ns",
    "channel", "value", "also", "suppressed", "detail",
)  # fmt: skip


def warm_up():
    encoder, decoder = asbc.Encoder(RATE, len(signals.CHANNELS)), asbc.Decoder()
    for frame in encoder.push(signals.waveform(0, RATE)) + encoder.flush():
        decoder.push(frame)


def encode(cases):
    for name, (kind, count, coding) in cases.items():
        block = _signal(kind, 0, count, PAST_NS)
        encoder = asbc.Encoder.for_block(block, asbc.Coding(**coding))
        Path(f"{name}.frames").write_bytes(pickle.dumps(encoder.push(block) + encoder.flush()))


def decode(names):
    for name in names:
        decoder = asbc.Decoder()
        for frame in pickle.loads(Path(f"{name}.frames").read_bytes()):
            _report_blocks(name, decoder.push(frame))


def write(files, count):
    for path, kind in files.items():
        with asbc.Writer(path) as writer:
            writer.write(_signal(kind, 0, count, PAST_NS))


def read(paths):
    for path in paths:
        _report_blocks(path, asbc.read(path, rate=RATE if path.endswith(".npy") else None))


def read_archive(directory, names):
    archive = asbc.Archive(directory)
    _report("streams", {each.name: (each.start_ns, each.end_ns) for each in archive.streams()})
    for name in names:
        _report_blocks(f"best {name}", archive.read(name, None, None))
        _report_blocks(f"coded {name}", archive.read(name, None, None, exact=False))
        for event in archive.events(name):
            _report(f"events {name}", _event(event))


def live_sensor(name, to, key):
    """Streams at the clock's pace, from the time in the file `start`, until it is stopped."""
    stopped, start = _stopped_by_signal(), Path("start")
    with _sensor(name, to, key=key) as sensor:
        assert sensor.wait_for_connection(60)
        _report("ready", _members(sensor) | {f"status().{n}" for n in _members(sensor.status())})
        while not start.exists():
            if stopped.wait(0.02):
                return
        start_ns, row, step = int(start.read_text()), 0, RATE // 10
        while not stopped.wait((start_ns + (row + step) * NS // RATE - time.time_ns()) / NS):
            sensor.push(_signal("waveform", row, step, start_ns))
            row += step
        assert sensor.flush(15)
    _report("sent", row)


def spooling_sensor(name, to, key, spool, start_ns, count):
    """Finds no concentrator, and leaves all in its spool."""
    sensor = _sensor(name, to, key=key, spool=spool)
    sensor.push(_signal("waveform", 0, count, start_ns))
    assert not sensor.close(0.1)


def resuming_sensor(name, to, key, spool):
    with _sensor(name, to, key=key, spool=spool) as sensor:
        assert sensor.wait_for_connection(30)
        assert sensor.flush(30)


def subscriber(endpoint, key, names):
    stopped, ready = _stopped_by_signal(), False
    streams = {name: asbc.subscribe_blocking(endpoint, name, key=key) for name in names}
    events = asbc.subscribe_events_blocking(endpoint, key=key)
    while not stopped.wait(0.05):
        for name, stream in streams.items():
            while (block := stream.receive(0)) is not None:
                _report_blocks(name, [block])
        while (event := events.receive(0)) is not None:
            _report(f"events {event.stream}", _event(event))
        if not ready and all(each.connected for each in (events, *streams.values())):
            ready = True
            _report("ready", _members(events))


def operator(to, key, names, start_ns, end_ns, rmse):
    for name in names:
        _report_blocks(name, asbc.burst(to, name, start_ns, end_ns, key=key))
        assert isinstance(asbc.tune(to, name, rmse=rmse, key=key), str)


def describe_api():
    """Each public name and member, with its parameters and its public base classes."""
    public = {name: getattr(asbc, name) for name in asbc.__all__}
    for name, thing in public.items():
        _report("api", (name, _parameters(thing)))
        if inspect.isclass(thing):
            for member in _members(thing) | (_PROTOCOLS & set(dir(thing))):
                _report("api", (f"{name}.{member}", _parameters(getattr(thing, member))))
            for base in thing.__mro__[1:]:
                if base.__name__ in public or base.__module__ == "builtins":
                    _report("api", (f"{name} is a {base.__name__}", None))


def describe_commands(words=()):
    """Each command, flag and choice, as `--help` shows them."""
    sys.argv, shown = ["asbc", *words, "--help"], io.StringIO()
    with contextlib.redirect_stdout(shown), contextlib.suppress(SystemExit):
        runpy.run_module("asbc_stream", run_name="__main__")
    command = " ".join(["asbc", *words])
    options, _, commands = shown.getvalue().partition("\nOptions:\n")[2].partition("\nCommands:\n")
    assert options, f"{command} has no help"
    for flags, value in re.findall(r"^  (-[\w-]+(?:(?:, | / )-[\w-]+)*)(?: (\S+))?", options, re.M):
        choices = value[1:-1].split("|") if value.startswith("[") else []
        for flag in re.split(", | / ", flags):
            for form in ["VALUE", *choices] if value else [""]:
                _report("usage", f"{command} {flag} {form}".strip())
    for word in re.findall(r"^  (\S+)", commands.split("\n\n")[0], re.M):
        describe_commands((*words, word))


_PROTOCOLS = {"__enter__", "__exit__", "__iter__", "__len__", "__getitem__"}


def _parameters(thing):
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None
    return [(each.name, each.kind, _default(each.default)) for each in parameters]


def _default(value):
    if value is inspect.Parameter.empty:
        return "required"
    return ("default", value) if isinstance(value, str | int | float | None) else "optional"


def _members(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def _sensor(name, to, **settings):
    return asbc.Sensor(name, to, rmse=0.5, latency=0.2, triggers=asbc.TriggerSettings(), **settings)


def _signal(name, first, count, start_ns):
    pmu = name == "phasors"
    rate, kind = (signals.PMU_RATE, "phasor") if pmu else (RATE, "analog")
    channels = tuple(asbc.Channel(*each, kind=kind) for each in signals.CHANNELS)
    samples = signals.SIGNALS[name](first, count)
    return asbc.Block(samples, start_ns + first * NS // rate, rate, channels, 0 if pmu else 50)


def _stopped_by_signal():
    stopped = threading.Event()
    # From a thread, since the handler may interrupt a wait that holds the event's lock.
    signal.signal(signal.SIGTERM, lambda *_: threading.Thread(target=stopped.set).start())
    return stopped


def _event(event):
    return {field: getattr(event, field) for field in _EVENT_FIELDS}


def _report_blocks(topic, blocks):
    for block in blocks:
        plain = {
            "samples": block.samples,
            "start_ns": block.start_ns,
            "rate": block.rate,
            "channels": [(channel.name, channel.unit) for channel in block.channels],
            "bounds": [(bound.kind, bound.value) for bound in block.bounds],
            "gaps": [{"channel": gap.channel, "reason": gap.reason} for gap in block.gaps],
        }
        _report(topic, plain)


def _report(topic, value):
    sys.stdout.buffer.write(pickle.dumps((topic, value)))
    sys.stdout.buffer.flush()


if __name__ == "__main__":
    expected = Path(os.environ["EXPECTED_TREE"], "asbc_stream")
    assert Path(asbc.__file__).parent == expected, f"imported {asbc.__file__}, not {expected}"
    globals()[sys.argv[1]](**ast.literal_eval(sys.argv[2]))
