"""Field recordings against independent readers, and through an .asbc file and back."""

from contextlib import closing

import comtrade
import numpy as np
import pandas
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from asbc_stream import FileError, Sensor, subscribe_blocking
from tests.files.recordings import Loaded, load, save
from tests.processes.running import concentrator, connected, take

RECORDS = {
    "cn_xtz_220kv_4rates_gbk.cfg": "gbk",
    "ge850_nrates0_utf8.cfg": "utf-8",
    "ion7650_30khz_ascii.cfg": "utf-8",
    "moreto2_60hz_5760hz.cfg": "utf-8",
    "pyc_2013_ascii_tiny_single.cff": "utf-8",
    "pyc_2013_float32.cff": "utf-8",
    "pyc_2013_latin1_tiny.cfg": "latin-1",
    "ru_1991_ascii_cp866.cfg": "cp866",
    "steelworks_float32_60hz.cfg": "utf-8",
    "strathmore_275kv_2001.cfg": "utf-8",
    "wisp1_83rates_cp1251.cfg": "cp1251",
    "wisp2_55ch_16s_cp1251.cfg": "cp1251",
    "wisp5_2013_binary32.cfg": "utf-8",
}


def independent(path, encoding="utf-8"):
    record = comtrade.Comtrade(
        use_double_precision=True, use_numpy_arrays=True, ignore_warnings=True
    )
    if path.suffix == ".cff":
        record.load(str(path))
        return record
    config, data = path.read_text(encoding), path.with_suffix(".dat").read_bytes()
    if "\nASCII" in config:  # the package stumbles on blank lines and empty status fields
        data = "\n".join(line + "0" * line.endswith(",") for line in data.decode().split())
    record.read(config, data)
    return record


def values(record):
    return np.transpose([*record.analog, *record.status])


@pytest.mark.parametrize("name", RECORDS)
def test_comtrade_records(corpus, tmp_path, name):
    got, theirs = (
        load(corpus / "comtrade" / name),
        independent(corpus / "comtrade" / name, RECORDS[name]),
    )
    rows = theirs.total_samples  # it stops at the declared number
    assert len(got.samples) - rows == name.startswith("wisp2")
    assert got.names == theirs.analog_channel_ids + theirs.status_channel_ids
    assert_array_equal(got.samples[:rows], values(theirs))
    elapsed = (got.times - got.times[0]) / 1e9
    assert_allclose(elapsed[:rows], theirs.time - theirs.time[0], atol=1e-6)

    save(tmp_path / "r.asbc", got.blocks)
    assert not save(tmp_path / "r.cfg", load(tmp_path / "r.asbc").blocks)
    ours = independent(tmp_path / "r.cfg")
    assert ours.analog_channel_ids + ours.status_channel_ids == got.names
    assert_array_equal(values(ours), got.samples)
    assert np.abs(load(tmp_path / "r.cfg").times - got.times).max() <= 2


def test_the_malformed_record_is_named(corpus):
    with pytest.raises(FileError, match=r"DAT.*truncated: 186 of 45,600"):
        load(corpus / "comtrade/malformed_truncated.cff")


def test_waveforms(corpus):
    for path in (corpus / "waveform").iterdir():
        if path.suffix == ".npy":
            expected, got = np.load(path).reshape(-1, 6), load(path, rate=6400)
        else:
            (expected, rate), got = soundfile.read(path, dtype="int16", always_2d=True), load(path)
            assert got.rates == [rate]
        assert_array_equal(got.samples, expected, strict=True)


@pytest.mark.parametrize(
    ("name", "rate"), [("mhkit_modaq_3ph_50khz", 50_000), ("mitdev_generator_abg_fault", 960)]
)
def test_tables(corpus, name, rate):
    path = corpus / "csv" / f"{name}.csv"
    got, frame = load(path), pandas.read_csv(path, engine="pyarrow")
    assert_array_equal(got.samples, frame.iloc[:, 1:])
    assert (got.rates, got.gaps) == ([rate], [])


def test_pmu_table(corpus, tmp_path):
    path = corpus / "pmu/alsetlab_sample_format_a.csv"
    got, frame = load(path), pandas.read_csv(path, engine="pyarrow")
    assert (got.rates, len(got.gaps)) == ([30], 14)
    stamps = frame["Timestamp"].to_numpy().astype("datetime64[ns]").astype(np.int64)
    assert np.abs(got.times - stamps).max() <= 500_000
    voltage = frame["VoltageMag"] * np.exp(1j * np.deg2rad(frame["VoltageAng"]))
    assert_allclose(got.samples[:, got.names.index("Voltage")], voltage, rtol=1e-15)

    save(tmp_path / "p.asbc", got.blocks)
    save(tmp_path / "p.csv", load(tmp_path / "p.asbc").blocks)
    back = pandas.read_csv(tmp_path / "p.csv", engine="pyarrow")
    assert_array_equal(back.iloc[:, 1:], frame.iloc[:, 1:])


def test_captures_are_routed(corpus):
    assert load(corpus / "pcap/sv92_digitalit.pcapng").rates == [4000]
    assert load(corpus / "pcap/c37118_1pmu_udp.pcap").samples.dtype.kind == "c"


def test_every_sound_file_reaches_a_subscriber(corpus):
    paths = [corpus / "comtrade" / name for name in RECORDS]
    paths += [
        path for kind in ("waveform", "pmu", "csv", "pcap") for path in (corpus / kind).iterdir()
    ]
    with concentrator() as hub:
        for path in paths:
            expected = load(path, rate=6400 if path.suffix == ".npy" else None)
            with closing(connected(subscribe_blocking(hub.publish, path.stem))) as subscription:
                with Sensor(path.stem, hub.listen, lossless=True, in_order=True) as sensor:
                    for block in expected.blocks:
                        sensor.push(block)
                got = Loaded(take(subscription, len(expected.samples)), "")
            assert_array_equal(got.samples, expected.samples, path.name)
            assert got.names == expected.names
            assert np.abs(got.times - expected.times).max() <= 2, path.name
