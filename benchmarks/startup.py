"""How soon a sensor's first frame reaches a subscriber, and the sensor's peak memory.

    python benchmarks/startup.py [ASBC…]

Each ASBC is the `asbc` command of an install; by default, the checkout's. The sensor is
configs/simulated-feeder.toml at one cycle of latency. Linux only.
"""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

from asbc_stream import subscribe_blocking

CONFIG = Path(__file__).parents[1] / "configs/simulated-feeder.toml"
ANY_PORT = "tcp://127.0.0.1:0"
ROUNDS = 5
LONG_RUN = {"ASBC_SOURCE__SECONDS": "120", "ASBC_SOURCE__SPEED": "inf"}  # fills the ring


def start_sensor(asbc: str, to: str, name: str, variables: dict[str, str]) -> subprocess.Popen:
    command = [asbc, "sensor", "--config", CONFIG, "--to", to, "--name", name]
    return subprocess.Popen(command, env=os.environ | variables, stderr=subprocess.DEVNULL)


def first_frame(asbc: str, to: str, publish: str, name: str) -> tuple[float, float]:
    """Seconds on the clock, and of the processor."""
    with subscribe_blocking(publish, name) as subscription:
        while not subscription.connected:
            subscription.receive(0.02)
        began = time.monotonic()
        with start_sensor(asbc, to, name, {"ASBC_CODING__LATENCY": "0.02"}) as sensor:
            block, waited = subscription.receive(300), time.monotonic() - began
            ticks = Path(f"/proc/{sensor.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
            sensor.terminate()
    if block is None:
        sys.exit(f"{asbc} sent nothing")
    return waited, sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def peak_megabytes(asbc: str, to: str, name: str) -> float:
    peak = 0
    with start_sensor(asbc, to, name, LONG_RUN) as sensor:
        while sensor.poll() is None:
            found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{sensor.pid}/status").read_text())
            peak = int(found[1]) if found else peak
            time.sleep(0.02)
    if sensor.returncode:
        sys.exit(f"{asbc} failed")
    return peak * 1024 / 1e6


def main() -> None:
    own = str(Path(sys.executable).with_name("asbc"))
    command = [own, "concentrator", "--listen", ANY_PORT, "--publish", ANY_PORT, "--http", "off"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as concentrator:
        try:
            greeting = next(line for line in concentrator.stderr if "sensors at" in line)
            to, publish = re.findall(r"tcp://[\d.]+:\d+", greeting)
            print(f"{'first frame':>12}{'processor':>12}{'peak':>10}")
            for number, asbc in enumerate(sys.argv[1:] or [own]):
                rounds = [first_frame(asbc, to, publish, f"s{number}-{n}") for n in range(ROUNDS)]
                waited, spent = map(min, zip(*rounds, strict=True))
                megabytes = peak_megabytes(asbc, to, f"s{number}")
                print(f"{waited:10.2f} s{spent:10.2f} s{megabytes:7.0f} MB  {asbc}", flush=True)
        finally:
            concentrator.terminate()


if __name__ == "__main__":
    main()
