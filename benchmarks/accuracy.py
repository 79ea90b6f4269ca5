"""What each bound does to readings taken from a coded waveform: power quality, and phasors.

python benchmarks/accuracy.py [--corpus DIR] [--page docs/evaluation.md]
"""

from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np

from asbc_stream import Block, read
from asbc_stream.coding import Coding
from asbc_stream.evaluation import measures, tables
from asbc_stream.evaluation.conformance.phasors import coding_errors
from asbc_stream.evaluation.excerpt import joined, single_channel
from asbc_stream.evaluation.power_quality import CLASS_I_RMSE, Disagreement, disagreement
from asbc_stream.evaluation.round_trip import round_trip
from asbc_stream.sources import SimulatorSettings
from asbc_stream.sources.compliance import STANDARD_SIGNALS
from asbc_stream.sources.simulator import Simulator

RECORDINGS = {"openpmu_2ch_12800hz_63s.flac": 50, "nagothu_60hz_44100hz_20s.wav": 60}
RMSE_FRACTIONS = (0.01, 0.003, 0.002, 0.001, 0.0007, CLASS_I_RMSE)
NMSE_DB = (-40, -50, -60, -70, -80)
RAW_BITS = 16


def voltages(corpus: Path | None) -> Iterator[Block]:
    settings = SimulatorSettings(rate=12800, dtype="int16", random_events=("am", "fm", "sag"))
    yield single_channel(Simulator(settings).block(0, 30 * 12800), 0, 50)
    if corpus:
        for name, line in RECORDINGS.items():
            yield single_channel(joined(list(read(corpus / "waveform" / name))), 0, line)


def power_quality(records: list[Block]) -> str:
    rows, kept = [], []
    for fraction in RMSE_FRACTIONS:
        ratios, found = [], []
        for record in records:
            x = record.samples[:, 0]
            coded = round_trip(record, Coding(rmse=fraction * measures.rms(x)))
            ratios.append(RAW_BITS * len(x) / coded.bits)
            found.append(disagreement(x, coded.samples[:, 0], record.rate, record.line_frequency))
        worst = Disagreement(*np.max(found, axis=0))
        kept += [fraction] * bool(worst.class_i <= 1)
        rows.append(
            (
                f"{100 * fraction:.3g}%",
                " / ".join(map(tables.ratio_text, ratios)),
                f"{worst.rms_fraction:.3%}",
                f"{1000 * worst.frequency_hz:.1f} mHz",
                f"{worst.thd_points:.3f}",
                f"{worst.class_i:.2f}",
            )
        )
    headings = "`rmse`, of nominal", "Ratios", "RMS", "Frequency", "THD, points", "Harmonics"
    loosest = f"{100 * max(kept):.3g}%" if kept else "none"
    return f"{tables.markdown(headings, rows)}\n\nThe loosest that kept class I: {loosest}."


def phasors() -> str:
    waveforms = [signal.waveform(4800, 10) for signal in STANDARD_SIGNALS.values()]
    rows = []
    for nmse in NMSE_DB:
        errors = [coding_errors(w, round_trip(w, Coding(nmse=nmse)).samples) for w in waveforms]
        tve, fe = np.max(errors, axis=0)
        rows.append((f"−{-nmse} dB", f"{tve:.3%}", f"{1000 * fe:.1f} mHz"))
    return tables.markdown(("`nmse`", "TVE added", "FE added"), rows)


@click.command(help=__doc__)
@click.option("--corpus", envvar="ASBC_CORPUS", type=click.Path(exists=True, path_type=Path))
@click.option("--page", type=click.Path(exists=True, path_type=Path), help="Gets the new tables.")
def main(corpus: Path | None, page: Path | None) -> None:
    made = {"power quality": power_quality(list(voltages(corpus))), "phasors": phasors()}
    for name, table in made.items():
        click.echo(f"{table}\n")
        if page:
            tables.refresh(page, name, table)


if __name__ == "__main__":
    main()
