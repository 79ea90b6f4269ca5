"""A short run of `python -m benchmarks.faults`, and proof that its audit can fail."""

import shutil

import pytest

from asbc_stream import Bound
from asbc_stream.archive import ArchiveWriter
from asbc_stream.link.records import Lane, Record
from benchmarks.faults.__main__ import audit, run
from benchmarks.faults.audit import Audit
from benchmarks.faults.ledger import read_ledger
from benchmarks.faults.plan import CRAMPED, KINDS, MEMBERS, schedule


def test_the_schedule_follows_from_its_seed():
    assert schedule(200, 1) == schedule(200, 1) != schedule(200, 2)
    assert len(schedule(200, 1)) == 200
    assert {fault.kind for fault in schedule(len(KINDS), 1)} == set(KINDS)


@pytest.mark.timeout(600)  # the kernels may have to be compiled first
@pytest.mark.slow
def test_every_sample_is_accounted_for_after_faults_of_every_kind(tmp_path):
    rig = run(tmp_path, schedule(12, seed=1), seed=1)
    findings = {member: audit(rig, member) for member in MEMBERS}
    assert [found.broken for found in findings.values()] == [[]] * len(MEMBERS)
    assert all(found.archived for found in findings.values())
    assert findings[CRAMPED].overflowed
    assert any(found.never_spooled for found in findings.values())

    member = MEMBERS[0]
    ledger = read_ledger(rig.ledger(member))

    def broken(archive=rig.archive, member=member, ledger=ledger, seen=()):
        return " ".join(Audit(archive, member, rig.source, ledger).findings(list(seen)).broken)

    assert "times its bound" in broken(member=member._replace(bound=Bound("rmse", 0.01)))
    assert "subscriber twice" in broken(seen=2 * rig.seen[member.name])
    last = [line for line in ledger if line.lane == Lane.LIVE][-1]
    lost = last._replace(number=last.number + 1, start_ns=last.end_ns, end_ns=last.end_ns + 10**9)
    assert "4,800 spooled samples are not in the archive" in broken(ledger=[*ledger, lost])

    copy = shutil.copytree(rig.archive, tmp_path / "copy")
    writer = ArchiveWriter(copy)
    writer.append([(member.name, Record(last.session, Lane.LIVE, 0, False, 0, 0, b"other", b"x"))])
    writer.close()
    assert "1 records are stored twice" in broken(archive=copy)
