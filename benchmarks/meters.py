"""The meters against every test of their standards, and what they cost.

python benchmarks/meters.py [standards] [cost] [pqopen] [wire] [--corpus DIR] [--page FILE]

With no part named, it runs the standards' tests. `wire` needs `unshare`, `ip` and an idle
machine, as a sensor that is late spends bytes on saying so.
"""

import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import click
import numpy as np

from asbc_stream import Coding, Encoder, PhasorSettings, QualityMeter, QualitySettings, Sensor, read
from asbc_stream.codec import load_kernels
from asbc_stream.evaluation import measures, tables
from asbc_stream.evaluation.conformance import quality
from asbc_stream.evaluation.conformance.bench import Bench
from asbc_stream.evaluation.conformance.phasors import REPORTING_RATES, PmuTests
from asbc_stream.evaluation.excerpt import joined
from asbc_stream.evaluation.power_quality import readings
from asbc_stream.meters.triggers import Triggers, TriggerSettings
from asbc_stream.sensor.readings import Readings
from asbc_stream.sources import SimulatorSettings
from asbc_stream.sources.simulator import Simulator

RATES = {50: 4096, 60: 4000}  # neither is a multiple of its line frequency
RECORDINGS = {"openpmu_2ch_12800hz_63s.flac": 50, "nagothu_60hz_44100hz_20s.wav": 60}
CALM = Simulator(SimulatorSettings(rate=12800))
WIRE_SECONDS, WIRE_SETTLING_SECONDS = 63, 20
ETHERNET_BYTES = 14  # which the loopback's counters include


def share_text(share):
    return "" if share is None else "<1%" if share < 0.005 else f"{share:.0%}"


def worst(results):
    found = {}
    for shares in results:
        for key, share in shares.items():
            found[key] = max(found.get(key, 0), share)
    return found


def pmu_table():
    columns = {
        f"{performance}, {label}": worst(
            PmuTests(Bench(line, RATES[line], phases), performance, per_second).run()
            for line, rates in REPORTING_RATES.items()
            for per_second in rates
        )
        for performance in "MP"
        for phases, label in ((3, "three phases"), (1, "one phase"))
    }
    tests = {}
    for test, reading in worst(columns.values()):
        tests.setdefault(test, []).append(reading)
    rows = [
        [
            f"{test}: {', '.join(names)}".rstrip(": "),
            *(
                " / ".join(share_text(shares[test, n]) for n in names if (test, n) in shares)
                for shares in columns.values()
            ),
        ]
        for test, names in tests.items()
    ]
    return tables.markdown(["Test", *columns], rows)


def quality_table():
    benches = (Bench(line, rate) for line in (50, 60) for rate in (12800, RATES[line]))
    shares = worst(map(quality.steady_tests, benches))
    shares |= quality.pinst_tests(3200) | quality.pst_tests(3200)
    rows = [(test, share_text(share)) for (test, _), share in shares.items()]
    return tables.markdown(("Test", "Share of its limit"), rows)


def core_share(push, blocks):
    """Over the least disturbed of ten stretches of 2 s, after one to warm up."""
    times, count = [], len(blocks) // 11
    for start in range(0, len(blocks), count):
        began = time.process_time()
        for block in blocks[start : start + count]:
            push(block)
        times.append(time.process_time() - began)
    return f"{min(times[1:]) / 2:.1%}"


def sensors_meters(latency):
    """As a sensor feeds them, but with the readings thrown away."""
    coding = Coding(latency=1)
    meters = Readings("m", coding, PhasorSettings(latency=latency), QualitySettings(230), ())
    meters.open(lambda _, seconds: SimpleNamespace(coding=Coding(latency=seconds), push=len))
    return lambda block: meters.push(block, 0)


def cost_table():
    signal, rows = CALM.block(0, 22 * 12800), []
    for seconds in (1, 0.02, 0.005):
        size = round(seconds * 12800)
        blocks = [signal.rows(start, start + size) for start in range(0, len(signal), size)]
        pushes = sensors_meters(1), sensors_meters(0.02), Triggers(TriggerSettings()).push
        rows.append((f"{seconds:g} s", *(core_share(push, blocks) for push in pushes)))
    headings = "Source's blocks", "Both meters", "With `phasors.latency = 0.02`", "Triggers"
    return tables.markdown(headings, rows)


def pqopen_readings(x, rate, line):
    """RMS, frequency and the harmonics from the first, over the whole record."""
    from daqopen.channelbuffer import AcqBuffer
    from pqopen.powersystem import PowerSystem

    voltage = AcqBuffer(len(x) + 1, dtype=np.float64)
    voltage.put_data(x)
    meter = PowerSystem(
        voltage, rate, line, measures.rms(x) / 10, nominal_frequency=line, nper=line // 5
    )
    meter.add_phase(voltage)
    meter.enable_harmonic_calculation(50)
    meter.process()
    rms, hz, harmonics = (
        meter.output_channels[name].read_data_by_acq_sidx(0, len(x))[0].astype(float)
        for name in ("U1_rms", "Freq", "U1_H_rms")
    )
    return rms[1:], hz[line // 5 :], harmonics[1:, 1:]


def pqopen_table(corpus):
    """Up to the 13th harmonic, as pqopen-lib's resampling reads higher ones low."""
    rows = []
    for name, line in RECORDINGS.items():
        record = joined(list(read(corpus / "waveform" / name)))
        x = record.samples[:, 0].astype(float)
        ours = readings(x, record.rate, line)
        sides = (
            (ours.rms[1:], ours.frequency_hz[1:], ours.harmonics[1:]),
            pqopen_readings(x, record.rate, line),
        )
        rms = [measures.rms(side[0]) for side in sides]
        hz = [1 / np.mean(1 / side[1]) for side in sides]
        harmonics = np.array([np.sqrt(np.mean(side[2][:, :13] ** 2, axis=0)) for side in sides])
        thd = 100 * np.linalg.norm(harmonics[:, 1:], axis=1) / harmonics[:, 0]
        allowance = np.maximum(0.05 * harmonics[0], 0.0005 * rms[0])
        rows.append(
            (
                f"{line} Hz at {record.rate / 1000:g} kHz",
                f"{abs(rms[1] / rms[0] - 1):.4%}",
                f"{1000 * abs(hz[1] - hz[0]):.2f} mHz",
                f"{thd[0]:.3f}% and {thd[1]:.3f}%",
                share_text(np.max(np.abs(harmonics[1] - harmonics[0]) / allowance)),
            )
        )
    headings = "Voltage", "RMS", "Frequency", "THD: ours and theirs", "Harmonics, of class I"
    return tables.markdown(headings, rows)


def wire_table():
    """Each sensor runs with its concentrator in a network namespace that carries nothing else."""
    command = ["unshare", "--map-root-user", "--net", sys.executable, __file__, "--isolated"]
    load_kernels()  # or each process would compile them
    runs = [subprocess.Popen([*command, kind], stdout=subprocess.PIPE) for kind in ("bare", "both")]
    bare, both = (float(run.communicate()[0]) for run in runs)
    # Any one row with all its harmonics codes to about the same. Its header is sent only once.
    [row] = QualityMeter(230, 1).push(CALM.block(0, 2 * 12800))
    encoder = Encoder.for_block(row, Coding())
    seldom = len((encoder.push(row) + encoder.flush())[-1]) / 600
    figures = bare, both - bare, seldom
    cells = *(f"{each:.1f} B/s" for each in figures), f"{(both + seldom) / bare - 1:.0%}"
    headings = "Waveform", "Quick readings", "Ten-minute readings, as frames", "Added"
    return tables.markdown(headings, [cells])


def bytes_a_second(with_quality):
    """Of IP packets, both ways."""

    def carried():
        [line] = (t for t in Path("/proc/net/dev").read_text().splitlines() if " lo:" in t)
        size, packets = map(int, line.partition(":")[2].split()[:2])
        return size - ETHERNET_BYTES * packets

    if Path("/proc/net/route").read_text().count("\n") > 1:
        raise click.ClickException("this is not a new network namespace")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    command = [sys.executable, "-m", "asbc_stream", "concentrator", "--http", "off"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as hub:
        try:
            with Sensor(
                "calm", "127.0.0.1:7700", quality=QualitySettings(230) if with_quality else None
            ) as sensor:
                sensor.wait_for_connection()
                began, counts = time.monotonic(), []
                source = Simulator(SimulatorSettings(rate=12800, start_ns=time.time_ns()))
                for tenth in range(10 * (WIRE_SETTLING_SECONDS + WIRE_SECONDS) + 1):
                    time.sleep(max(0, began + (tenth + 1) / 10 - time.monotonic()))
                    counts.append(carried())
                    sensor.push(source.block(tenth * 1280, 1280))
        finally:
            hub.terminate()
    return (counts[-1] - counts[10 * WIRE_SETTLING_SECONDS]) / WIRE_SECONDS


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(["standards", "cost", "pqopen", "wire"]))
@click.option("--corpus", envvar="ASBC_CORPUS", type=click.Path(exists=True, path_type=Path))
@click.option("--page", type=click.Path(exists=True, path_type=Path), help="Gets the new tables.")
@click.option("--isolated", hidden=True)
def main(parts, corpus, page, isolated):
    if isolated:
        return click.echo(bytes_a_second(isolated == "both"))
    if "pqopen" in parts and not corpus:
        raise click.UsageError("pqopen needs --corpus")
    makers = {
        "standards": {"phasor tests": pmu_table, "quality tests": quality_table},
        "cost": {"cost": cost_table},
        "pqopen": {"pqopen": lambda: pqopen_table(corpus)},
        "wire": {"wire": wire_table},
    }
    for part in parts or ("standards",):
        for name, make in makers[part].items():
            click.echo(f"{(table := make())}\n")
            if page:
                tables.refresh(page, name, table)


if __name__ == "__main__":
    main()
