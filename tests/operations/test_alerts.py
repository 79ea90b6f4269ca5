"""The alert rules, with Prometheus's own tool as the judge."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from asbc_stream.web.server import METRICS, STREAM_METRICS

RULES = Path(__file__).parents[2] / "configs/alerts.yml"
# Each stream's up, healthy, late_seconds, time_locked and gap_seconds_total, for ten minutes.
STREAMS = {
    "well": ("1x10", "1x10", "0x10", "1x10", "0x10"),
    "ended": ("0x10", "1x10", "0x10", "0x10", "0x10"),
    "lost": ("0x10", "0x10", "0x10", "0x10", "0x10"),
    "late": ("1x10", "0x10", "60x10", "0x10", "0x10"),
    "skewed": ("1x10", "0x10", "0x10", "0x10", "0x10"),
    "adrift": ("1x10", "1x10", "0x10", "1 0x9", "0x5 3x4"),
}
FIRING = {
    "AsbcStreamDown": "lost",
    "AsbcStreamLate": "late",
    "AsbcStreamInTrouble": "skewed",
    "AsbcTimeUnlocked": "adrift",
    "AsbcSamplesLost": "adrift",
}


def test_the_rules_name_only_metrics_that_exist():
    served = {f"asbc_{metric.name}" for metric in METRICS + STREAM_METRICS}
    assert set(re.findall(r"asbc_\w+", RULES.read_text())) <= served


def test_each_trouble_raises_its_own_alert_and_no_other(tmp_path):
    if not shutil.which("promtool"):
        pytest.skip("promtool is not installed")
    names = "up", "healthy", "late_seconds", "time_locked", "gap_seconds_total"
    series = [
        {"series": f'asbc_stream_{name}{{stream="{stream}",instance="a"}}', "values": values}
        for stream, row in STREAMS.items()
        for name, values in zip(names, row, strict=True)
    ]
    for name in ("up", "healthy"):  # the concentrator that "well" has moved away from
        series.append({"series": f'asbc_stream_{name}{{stream="well"}}', "values": "0x10"})
    firing = [
        {"labels": f'{{alertname="{a}",stream="{s}"}}', "value": 1} for a, s in FIRING.items()
    ]
    query = 'count by (alertname, stream) (ALERTS{alertstate="firing"})'
    check = {"expr": query, "eval_time": "9m", "exp_samples": firing}
    case = {"interval": "1m", "input_series": series, "promql_expr_test": [check]}
    (tmp_path / "case.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": [case]}))
    for command in (["check", "rules", RULES], ["test", "rules", tmp_path / "case.yml"]):
        ran = subprocess.run(["promtool", *command], capture_output=True, text=True)
        assert ran.returncode == 0, ran.stdout + ran.stderr
