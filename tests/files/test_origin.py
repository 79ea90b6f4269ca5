import json

import comtrade
import pytest

from asbc_stream.formats import Writer, read, read_origin
from asbc_stream.formats.origin import Origin, Wiring
from tests.files.recordings import START_NS, asbc, record

ANALOG = "1,U,A,Bus 1,V,0.5,1,12.5,-32767,32767,1100,1,S\n2,U,B,Bus 2,V,1,0,0,-9,9,400,5,P"


@pytest.fixture
def source(tmp_path):
    path = record(tmp_path, analog=ANALOG, status="1,Trip,,,0\n2,Open,,Q0,1")
    path.write_text("07.252000".join(path.read_text().rsplit("07.250000", 1)))
    return path


def test_station_trigger_and_ratios_survive_coding(source, tmp_path):
    assert asbc("encode", source, tmp_path / "a.asbc").returncode == 0
    assert asbc("decode", tmp_path / "a.asbc", tmp_path / "o.cfg").returncode == 0
    got = comtrade.load(str(tmp_path / "o.cfg"))
    assert (got.station_name, got.rec_dev_id) == ("Station", "Relay")
    assert got.trigger_time == pytest.approx(0.002)
    wiring = [(c.ccbm, c.skew, c.primary, c.secondary, c.pors) for c in got.cfg.analog_channels]
    assert wiring == [("Bus 1", 12.5, 1100, 1, "S"), ("Bus 2", 0, 400, 5, "P")]
    assert [(c.ccbm, c.y) for c in got.cfg.status_channels] == [("", 0), ("Q0", 1)]
    info = json.loads(asbc("info", tmp_path / "a.asbc", "--json").stdout)
    assert info["trigger"] == "2021-03-04T05:06:07.252Z"
    assert info["channels"][0]["transformer"] == "1100:1, secondary values"


def test_a_ratio_is_never_given_to_the_wrong_channel(source, tmp_path):
    with (
        pytest.warns(match="ratios are left out"),
        Writer(tmp_path / "o.cfg", origin=read_origin(source)) as writer,
    ):
        writer.write(next(read(source, channels=["2", "Open"])))
    kept = Origin("Station", "Relay", START_NS + 2 * 10**6, {"Open": [Wiring("Q0", normal=1)]})
    assert read_origin(tmp_path / "o.cfg") == kept
