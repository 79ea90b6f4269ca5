"""Inject faults into real processes on loopback, then account for every sample.

python -m benchmarks.faults [--faults 500] [--seed 1] [--keep DIR]
"""

import asyncio
import logging
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import click

from asbc_stream.codec import load_kernels
from benchmarks.faults.audit import Audit, Findings
from benchmarks.faults.counted import audit_counted
from benchmarks.faults.ledger import read_ledger
from benchmarks.faults.plan import KINDS, MEMBERS, Fault, Member, schedule
from benchmarks.faults.rig import Rig

# A run that takes longer than this is ended, as a failure. It leaves room for a busy machine.
_SPARE_SECONDS, _SECONDS_A_FAULT = 240, 5


def run(folder: Path, faults: list[Fault], seed: int) -> Rig:
    load_kernels()  # so that no process has to compile them
    rig = Rig(folder.absolute(), seed)
    asyncio.run(_strike(rig, faults))
    return rig


def audit(rig: Rig, member: Member) -> Findings:
    ledger = read_ledger(rig.ledger(member))
    if member.counted:
        return audit_counted(rig.archive, member, ledger, rig.seen[member.name])
    return Audit(rig.archive, member, rig.source, ledger).findings(rig.seen[member.name])


async def _strike(rig: Rig, faults: list[Fault]) -> None:
    try:
        async with asyncio.timeout(_SPARE_SECONDS + _SECONDS_A_FAULT * len(faults)):
            await rig.open()
            await rig.strike(faults)
            await rig.finish()
    finally:
        rig.close()


@click.command(help=__doc__)
@click.option("--faults", "count", type=click.IntRange(1, 2000), default=500)
@click.option("--seed", type=click.IntRange(0), default=1)
@click.option("--keep", type=click.Path(path_type=Path), help="A new folder for logs and archive.")
def main(count: int, seed: int, keep: Path | None) -> None:
    faults, began = schedule(count, seed), time.monotonic()
    kinds = Counter(fault.kind for fault in faults)
    print(", ".join(f"{kinds[kind]} × {kind}" for kind in KINDS), flush=True)
    logging.getLogger("asbc_stream").setLevel(logging.ERROR)  # the subscribers' broken links
    with tempfile.TemporaryDirectory() as scratch:
        if keep:
            keep.mkdir(parents=True)
        rig = run(keep or Path(scratch), faults, seed)
        findings = {member.name: audit(rig, member) for member in MEMBERS}
    columns = ("taken", "spooled", "archived", "overflowed", "never_spooled")
    columns += ("seen_live", "seen_coarse", "exact")
    print(f"{'samples':10}", *(f"{c.replace('_', ' '):>13}" for c in columns), "  error/bound")
    for name, found in findings.items():
        counts = (f"{getattr(found, column):13,}" for column in columns)
        print(f"{name:10}", *counts, f"{found.worst_error:13.4f}")
    broken = [f"{name}: {what}" for name, found in findings.items() for what in found.broken]
    print("\n".join(broken) or "Every promise was kept.")
    print(f"{count} faults in {time.monotonic() - began:.0f} s")
    sys.exit(bool(broken))


if __name__ == "__main__":
    main()
