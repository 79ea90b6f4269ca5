import json
from pathlib import Path

import pytest

from asbc_stream import Archive, FileError
from asbc_stream.web.trend import TrendQuery, trend_json

GOLDEN = Path(__file__).parents[1] / "archive" / "golden" / "trends"


def test_a_trend_as_json_has_null_in_its_gaps():
    answer = json.loads(trend_json(Archive(GOLDEN), TrendQuery("feeder/1", channels="FREQ, Va")))
    assert (answer["start"], answer["times"][:2]) == ("2023-11-14T22:13:20Z", [0, 1000])
    assert [channel["name"] for channel in answer["channels"]] == ["FREQ", "Va"]
    assert answer["low"][:2] == [pytest.approx([50.02, 7071], rel=0.01), [None, None]]


def test_without_an_archive_it_says_so():
    with pytest.raises(FileError, match="keeps no archive"):
        trend_json(None, TrendQuery("a"))
