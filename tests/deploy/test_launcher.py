"""containers/bin/asbc, in front of a command that prints its environment."""

import os
import platform
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.deploy.stack import ROOT

pytestmark = pytest.mark.skipif(platform.system() != "Linux", reason="images are Linux")


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


@pytest.fixture
def launch(tmp_path):
    shutil.copytree(ROOT / "containers/bin", tmp_path / "bin")
    script(tmp_path / "venv/bin/asbc", "env")
    for cpu in ("generic", "x86-64-v2", "x86-64-v3"):
        (tmp_path / "kernels" / cpu).mkdir(parents=True)
        (tmp_path / "kernels" / cpu / "code").write_text(cpu)
        (tmp_path / "kernels" / cpu / "code").chmod(0o444)

    def launch(machine="x86_64", levels="", **variables):
        script(tmp_path / "bin/uname", f"echo {machine}")
        script(tmp_path / "bin/ld.so", f"echo '{levels}'")
        variables |= {"PATH": f"{tmp_path}/bin:{os.defpath}", "TMPDIR": str(tmp_path)}
        output = subprocess.check_output([tmp_path / "bin/asbc"], env=variables, text=True)
        return dict(line.split("=", 1) for line in output.splitlines())

    return launch


@pytest.mark.parametrize(
    ("machine", "levels", "cpu"),
    [
        ("x86_64", "x86-64-v4\nx86-64-v3 (supported, searched)", "x86-64-v3"),
        ("x86_64", "x86-64-v3\nx86-64-v2 (supported, searched)", "x86-64-v2"),
        ("aarch64", "", "generic"),
    ],
)
def test_it_gives_numba_a_writable_copy_of_the_kernels_for_this_cpu(launch, machine, levels, cpu):
    given = launch(machine, levels)
    assert (given["NUMBA_CPU_NAME"], given["NUMBA_CPU_FEATURES"]) == (cpu, "")
    copy = Path(given["NUMBA_CACHE_DIR"], "code")
    assert copy.read_text() == cpu
    assert copy.stat().st_mode & 0o200
    assert launch(machine, levels) == given


def test_a_cache_of_the_users_own_is_left_to_compile_for_the_real_cpu(launch):
    given = launch(NUMBA_CACHE_DIR="mine")
    assert given["NUMBA_CACHE_DIR"] == "mine"
    assert "NUMBA_CPU_NAME" not in given
