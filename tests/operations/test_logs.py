import json
import logging

import pytest

from asbc_stream.operations import logs

log = logging.getLogger("asbc_stream")


@pytest.fixture(autouse=True)
def restored():
    before = log.handlers[:], log.level, log.propagate
    yield
    log.handlers[:], level, log.propagate = before
    log.setLevel(level)


def test_a_message_is_one_line_whatever_a_sensor_is_called(capsys):
    name = "a\n2030-01-01 error \x1b[2J"
    for form in ("text", "json"):
        logs.configure("info", form)
        log.debug("hidden")
        log.warning("%s: lost", name)
    text, structured = capsys.readouterr().err.splitlines()
    assert text.endswith(r"warning a\n2030-01-01 error \x1b[2J: lost")
    assert json.loads(structured)["message"] == f"{name}: lost"


def test_a_flood_is_counted_and_hides_nothing_else():
    flood = logs.FloodFilter()

    def passed(line, message, at):
        record = logging.makeLogRecord({"lineno": line, "msg": message, "created": at})
        return record if flood.filter(record) else None

    assert sum(bool(passed(1, f"sensor {n} connected", 100)) for n in range(1000)) == 20
    assert sum(bool(passed(2, "disk full", 100 + n)) for n in range(50)) == 3
    assert passed(2, "another cause", 150).suppressed == 47
    assert passed(1, "sensor 0 connected", 161).suppressed == 980
