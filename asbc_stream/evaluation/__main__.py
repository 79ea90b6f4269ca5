"""`python -m asbc_stream.evaluation` reruns the paper's experiments."""

from dataclasses import replace
from pathlib import Path

import click
from tqdm import tqdm

from asbc_stream.codec import load_kernels
from asbc_stream.coding import Coding
from asbc_stream.errors import AsbcError
from asbc_stream.evaluation import claims, tables
from asbc_stream.evaluation import experiments as ex
from asbc_stream.evaluation.comparison import compare
from asbc_stream.evaluation.excerpt import find_excerpt
from asbc_stream.evaluation.plots import plot_comparison, plot_results
from asbc_stream.sources import Disturbance, SimulatorSettings
from asbc_stream.sources.simulator import Simulator

PICTURES = {
    "paper-events.png": (ex.AM, ex.FM, ex.CHIRP),
    "paper-voltage.png": (ex.VOLTAGE, ex.INTERHARMONICS),
    "paper-phasor.png": (ex.MODULATION, ex.PHASOR),
    "paper-frequency.png": (ex.SIMULATED_FREQUENCY, ex.FIELD_FREQUENCY),
}


@click.command(epilog="Example: python -m asbc_stream.evaluation --corpus recordings")
@click.option(
    "--corpus",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    envvar="ASBC_CORPUS",
    show_envvar=True,
    help="The folder of field recordings. Without it, only simulated signals are used.",
)
@click.option(
    "--docs",
    type=click.Path(file_okay=False, path_type=Path),
    default="docs",
    show_default=True,
    help="Plots go to its images/. With a corpus, its evaluation.md gets the new tables.",
)
def main(corpus: Path | None, docs: Path) -> None:
    """Rerun the paper's experiments, with this codec beside its baselines."""
    try:
        _rerun(corpus, docs)
    except (AsbcError, OSError) as problem:
        raise click.ClickException(str(problem)) from problem


def _rerun(corpus: Path | None, docs: Path) -> None:
    (docs / "images").mkdir(parents=True, exist_ok=True)
    recorded = list(ex.recorded(corpus)) if corpus else []
    experiments = [*ex.simulated(), *recorded]
    load_kernels()
    sweeps = sum(len(experiment.sweeps) * len(experiment.methods) for experiment in experiments)
    with tqdm(total=sweeps, unit="curve", disable=None, leave=False) as bar:
        results = {experiment.name: ex.run(experiment, bar.update) for experiment in experiments}
    for picture, names in PICTURES.items():
        if set(names) <= set(results):
            plot_results([results[name] for name in names], docs / "images" / picture)
    _draw_example(docs / "images" / "compare.png")
    standings = [claims.standing(result) for result in results.values()]
    for name, table in (
        ("claims", tables.markdown(claims.CLAIM_HEADINGS, claims.claims(results))),
        ("standings", tables.markdown(claims.STANDING_HEADINGS, standings)),
    ):
        click.echo(f"{table}\n")
        if corpus and (page := docs / "evaluation.md").exists():
            tables.refresh(page, name, table)


def _draw_example(path: Path) -> None:
    """What `asbc compare` draws, for a simulated fault."""
    grid = Simulator(SimulatorSettings(events=(Disturbance("fault", 2.013),)))
    block = grid.block(0, round(4 * grid.rate))
    phase_a = replace(block, samples=block.samples[:, ::3], channels=block.channels[::3])
    plot_comparison(compare(find_excerpt([phase_a]), Coding()), "a simulated fault", path)


if __name__ == "__main__":
    main()
