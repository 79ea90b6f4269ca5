"""Build a wheel for each machine named, or for this one: python -m wheelbuild x86_64 aarch64"""

import argparse
import platform
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from asbc_stream.codec.jit.prebuilt import PACKAGE
from wheelbuild import extension, kernels, wheels

CACHE = Path(__file__).parents[1] / "build/kernels"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("machines", nargs="*", default=[platform.machine()])
    parser.add_argument("--out", type=Path, default=Path("dist"))
    arguments = parser.parse_args()
    if unknown := set(arguments.machines) - extension.MACHINES.keys():
        parser.error(f"wheels are for {' and '.join(extension.MACHINES)}, not {unknown.pop()}")
    began = time.time()
    code, sources = kernels.link(kernels.find_kernels()), kernels.loaded_sources()
    with ProcessPoolExecutor(len(arguments.machines)) as pool:
        builds = {
            machine: pool.submit(extension.build, code, sources, machine, CACHE)
            for machine in arguments.machines
        }
    if edited := [file for file in sources if (PACKAGE / file).stat().st_ctime > began]:
        sys.exit(f"{edited[0]} changed during the build: build again")
    for machine, build in builds.items():
        print(wheels.pack(build.result(), machine, arguments.out))


if __name__ == "__main__":
    main()
