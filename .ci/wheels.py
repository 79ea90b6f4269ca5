"""Check the platform wheels in dist/, installed outside the checkout, on an x86-64 machine.

python .ci/wheels.py [--python python3.13] [native] [baseline] [aarch64]

native    the demo and the codec's tests, without Numba
baseline  the golden streams under qemu, on a processor with no AVX
aarch64   the golden streams under qemu, with Debian's Python for it
"""

import argparse
import os
import shutil
import sys
import tempfile
from pathlib import Path

from package import PIP_INSTALL, ROOT, check_demo, check_extras, install, require, run

CHECKS = ("native", "baseline", "aarch64")
PYTHON = "venv/bin/python"
TEST_TOOLS = ("pytest", "hypothesis", "scipy")
PYTEST = (
    "-m",
    "pytest",
    "-q",
    "--import-mode=importlib",
    "-W",
    "ignore::pytest.PytestUnknownMarkWarning",
)
ARM_ROOT = ROOT / "build/emulated/aarch64-root"
VARIANT = "from asbc_stream.codec import jit; print(jit._compiler.variant)"
# What one machine encodes, another must decode within the bound.
RECORDING = """
import pickle
from asbc_stream.sources import Disturbance, Simulator, SimulatorSettings
from tests.codec.streams import encode
signal = Simulator(SimulatorSettings(events=(Disturbance("fault", at=1.2),))).block(0, 9600).samples
bounds = [("rmse", 0.5), ("max_error", 0.5), ("lossless", True)]
coded = [(kind, value, encode(signal, 4800, **{kind: value})) for kind, value in bounds]
open("coded", "wb").write(pickle.dumps((signal, coded)))
"""
AUDIT = """
import pickle, numpy as np
from tests.codec.streams import decode
signal, coded = pickle.load(open("coded", "rb"))
for kind, value, frames in coded:
    error = np.concatenate([block.samples for block in decode(frames)]) - signal.astype(float)
    window = 96 if kind == "rmse" else 1
    worst = np.sqrt((error.reshape(-1, window, 6) ** 2).mean(axis=1)).max()
    assert worst <= (0 if kind == "lossless" else value), (kind, worst)
"""


def newest_wheel(machine):
    wheels = list(ROOT.glob(f"dist/asbc_stream-*_{machine}.whl"))
    require(wheels, f"dist/ has no wheel for {machine}: run make wheel MACHINES={machine}")
    return max(wheels, key=os.path.getmtime)


def check_emulated(python, variant):
    used = run(*python, "-c", VARIANT, capture_output=True).stdout.strip()
    require(used == variant, f"{python[0]} used the {used} kernels")
    run(*python, *PYTEST, "tests/codec/test_golden.py")
    run(*python, "-c", RECORDING)
    run(PYTHON, "-c", AUDIT)


def arm_python():
    if not ARM_ROOT.exists():
        unfinished = ARM_ROOT.with_name("unfinished")
        shutil.rmtree(unfinished, ignore_errors=True)
        unfinished.parent.mkdir(parents=True, exist_ok=True)
        options = ["--quiet", "--variant=extract", "--architectures=arm64"]
        options += ["--include=python3-minimal,libpython3-stdlib,libstdc++6"]
        run("mmdebstrap", *options, "bookworm", "root.tar")
        unfinished.mkdir()
        run("tar", "--extract", "--file=root.tar", "--exclude=./dev", "--directory", unfinished)
        unfinished.rename(ARM_ROOT)
    platforms = [f"--platform=manylinux_2_{glibc}_aarch64" for glibc in range(17, 29)]
    options = ["--target=arm", "--only-binary=:all:", "--python-version=3.11"]
    run(*PIP_INSTALL, *options, *platforms, newest_wheel("aarch64"), *TEST_TOOLS)
    # The Cortex-A53 of a small gateway has nothing beyond the first ARMv8.
    emulator = ["qemu-aarch64", "-cpu", "cortex-a53", "-L", ARM_ROOT, "-E", "PYTHONPATH=arm"]
    return [*emulator, ARM_ROOT / "usr/bin/python3", "-s"]


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("checks", nargs="*", default=CHECKS)
    parser.add_argument("--python", default=sys.executable)
    arguments = parser.parse_args()
    require({*arguments.checks} <= {*CHECKS}, f"the checks are {', '.join(CHECKS)}")
    with tempfile.TemporaryDirectory(prefix="asbc-wheels-") as folder:
        os.chdir(folder)
        install(arguments.python, newest_wheel("x86_64"))
        for heavy in ("numba", "llvmlite", "scipy"):
            require(not any(Path("venv").glob(f"lib/*/*/{heavy}")), f"the wheel brought {heavy}")
        if "native" in arguments.checks:
            check_demo()
            check_extras()
        for source in ("tests", "training"):
            shutil.copytree(ROOT / source, source, ignore=shutil.ignore_patterns("__pycache__"))
        run(*PIP_INSTALL, *TEST_TOOLS)
        if "native" in arguments.checks:
            run(PYTHON, *PYTEST, "-m", "not slow", "tests/codec")
        if "baseline" in arguments.checks:
            # NumPy's own wheels need this much, x86-64-v2.
            check_emulated(["qemu-x86_64", "-cpu", "Nehalem", PYTHON], "baseline")
        if "aarch64" in arguments.checks:
            check_emulated(arm_python(), "baseline")
    print(f"The wheels pass: {', '.join(arguments.checks)}.")


if __name__ == "__main__":
    main()
