"""Wireshark's dissectors, as the independent judge of what is read and written."""

import re
import shutil
import subprocess
from datetime import UTC, datetime

import numpy as np
import pytest

NUMBER = r"\s*(-?(?:[\d.]+|nan))"
REAL_VALUE = rf'(?i)(?:(?:actual|of) frequency(?: value)?:|Analog value #.*",){NUMBER}'
PRINTED = 0.0006  # tshark prints three decimals


def run(path, *arguments):
    if not shutil.which("tshark"):
        pytest.skip("tshark is not installed")
    command = ["tshark", "-n", "-r", str(path), *arguments]
    return subprocess.run(command, capture_output=True, check=True, text=True).stdout


def fields(path, *names, options=()):
    """Each field's values, through the whole capture."""
    text = run(path, *options, "-T", "fields", *(part for name in names for part in ("-e", name)))
    rows = [line.split("\t") for line in text.splitlines()]
    return [[v for row in rows for v in row[n].split(",") if v] for n in range(len(names))]


def data_frames(path):
    """(time_ns, values in the order sent) of each C37.118 data frame. Phasors are (size, °)."""
    text = run(path, "-O", "synphasor")
    assert "incorrect" not in text and "Malformed" not in text
    frames = []
    for part in text.split("IEEE C37.118 Synchrophasor Protocol, ")[1:]:
        if part.startswith("Data Frame"):
            frames.append((_time_ns(part), _values(part)))
    return frames


def _time_ns(text):
    stamp = re.search(r"SOC time stamp: (.*)\.0+ UTC", text)[1]
    second = datetime.strptime(stamp, "%b %d, %Y %H:%M:%S").replace(tzinfo=UTC).timestamp()
    milliseconds = float(re.search(r"Fraction of second: ([\d.]+)", text)[1])
    return int(second) * 10**9 + round(milliseconds * 1e6)


def _values(text):
    values, quality = [], 0
    for line in map(str.strip, text.splitlines()):
        if found := re.match(r"([.01]{4}(?: [.01]{4})*) = ", line):
            bits = found[1].replace(" ", "").replace(".", "0")
            if len(bits) == 8:
                quality |= int(bits, 2)
            elif values:
                values[-1] |= int(bits, 2)
        elif line == "Flags":
            values.append(0)
        elif found := re.match(rf'Phasor #.*",{NUMBER}[VA] ∠{NUMBER}°', line):
            values.append((float(found[1]), float(found[2])))
        elif found := re.search(REAL_VALUE, line):
            values.append(float(found[1]))
        elif found := re.match(r"Digital status word #\d+: (0x\w+)", line):
            values.append(int(found[1], 16))
    return [*values, quality]


def assert_same_phasor_data(blocks, path):
    """Every time and every value of the blocks is what tshark sees, as far as it prints."""
    frames = data_frames(path)
    times = np.concatenate([block.times_ns() for block in blocks])
    rows = [row for block in blocks for row in block.samples]
    assert len(rows) == len(frames) > 0
    assert np.abs(times - [time_ns for time_ns, _ in frames]).max() <= 1000
    for row, (_, values) in zip(rows, frames, strict=True):
        for ours, theirs in zip(row.tolist(), values, strict=True):
            if isinstance(theirs, tuple):
                assert abs(abs(ours) - theirs[0]) <= PRINTED + 2e-7 * theirs[0]
                turn = (np.angle(ours, deg=True) - theirs[1] + 180) % 360 - 180
                assert abs(turn) <= PRINTED or ours == 0
            else:
                assert abs(ours - theirs) <= PRINTED


def assert_same_sampled_values(blocks, path):
    names = "sv.meas_value", "sv.meas_quality", "sv.smpCnt", "sv.smpSynch"
    values, qualities, counters, synchronised = fields(
        path, *names, options=("-o", "sv.decode_data_as_phsmeas:TRUE")
    )
    samples = np.concatenate([block.samples for block in blocks])
    scales = np.repeat([0.001, 0.01], 4)
    assert np.array_equal(samples[:, :8], np.array(values, int).reshape(-1, 8) * scales)
    assert samples[:, 8:16].ravel().tolist() == [int(word, 16) for word in qualities]
    assert samples[:, 16].tolist() == [int(value) for value in synchronised]
    times = np.concatenate([block.times_ns() for block in blocks])
    rate = blocks[0].rate
    assert (np.rint(times % 10**9 * rate / 1e9) % rate).tolist() == [int(n) for n in counters]
