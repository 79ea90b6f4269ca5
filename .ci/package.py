"""Install the package without extras in a clean environment, and use it from outside the checkout.

python .ci/package.py [--python python3.13] [git+file:///path/to/clone]

Given nothing to install, it builds the pure wheel, whose kernels Numba compiles.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import threading
import urllib.request
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "asbc_stream/web/page"
DEMO_SECONDS = 600  # it compiles the codec first
ENVIRONMENT = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "ASBC_"))}
PIP_INSTALL = ("venv/bin/pip", "install", "--quiet", "--disable-pip-version-check")
# Commands, and the extra that each must ask for.
NEEDS = {
    "decode wave.asbc wave.parquet": "formats",
    "decode wave.asbc wave.flac": "formats",
    "compare wave.npy --rate 4000": "evaluation",
}
WAVE = (
    "import numpy as np; np.save('wave.npy', np.int16(900 * np.sin(np.arange(8000) * np.pi / 40)))"
)


def run(*command, **options):
    return subprocess.run(command, env=ENVIRONMENT, text=True, **{"check": True, **options})


def require(holds, complaint):
    if not holds:
        sys.exit(f"package check: {complaint}")


def install(python, requirement):
    if requirement is None:
        run(sys.executable, "-m", "build", "--outdir", "dist", ROOT, stdout=subprocess.DEVNULL)
        requirement = next(Path("dist").glob("*.whl"))
    run(python, "-m", "venv", "venv")
    run(*PIP_INSTALL, requirement)
    require(any(Path("venv").glob("lib/*/site-packages/asbc_stream/py.typed")), "no py.typed")


def check_page(url):
    fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    paths = {f"page/{file.name}": file for file in PAGE.iterdir()} | {"": PAGE / "index.html"}
    for path, file in paths.items():
        with fetch(url + path, timeout=60) as answer:
            require(answer.read() == file.read_bytes(), f"/{path} is not the checkout's")


def check_demo():
    command, url = ["venv/bin/asbc", "demo", "--seconds", "5"], None
    with subprocess.Popen(command, env=ENVIRONMENT, text=True, stdout=subprocess.PIPE) as demo:
        watchdog = threading.Timer(DEMO_SECONDS, demo.kill)
        watchdog.daemon = True
        watchdog.start()
        try:
            for line in demo.stdout:
                print(line, end="", flush=True)
                if found := re.match(r"Page: +(http\S+)", line):
                    check_page(url := found[1])
        except BaseException:
            demo.terminate()
            raise
    require(demo.returncode == 0, f"the demo exited with {demo.returncode}")
    require(url, "the demo served no page")


def check_extras():
    run("venv/bin/python", "-c", WAVE)
    run("venv/bin/asbc", "encode", "wave.npy", "wave.asbc", "--rate", "4000")
    for command, extra in NEEDS.items():
        ended = run("venv/bin/asbc", *command.split(), check=False, capture_output=True)
        named = ended.stderr.count("\n") == 1 and f"asbc-stream[{extra}]" in ended.stderr
        require(ended.returncode and named, f"asbc {command} said {ended.stderr!r}")


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("requirement", nargs="?")
    parser.add_argument("--python", default=sys.executable)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="asbc-package-") as folder:
        os.chdir(folder)
        install(arguments.python, arguments.requirement)
        check_demo()
        check_extras()
    print("The package installs, runs the demo, serves its page, and names missing extras.")


if __name__ == "__main__":
    main()
