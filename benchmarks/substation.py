"""The peak memory of one `asbc sensor` with many six-channel streams, once their rings are full.

    python benchmarks/substation.py [STREAMS [ASBC]]

Each is configs/simulated-feeder.toml, triggers included, in real time. ASBC is the `asbc`
command of an install, such as the wheel's; by default, the checkout's. Linux only.
"""

import contextlib
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from startup import ANY_PORT, CONFIG

from asbc_stream import Archive
from asbc_stream.codec import load_kernels

TARGET_MEGABYTES = 300
SECONDS = 15  # takes in a sag on all at once; the rings of twelve or more are full by then


def measure(asbc: str, to: str, folder: Path, streams: int) -> tuple[float, int]:
    """Peak megabytes, and the most open files."""
    for number in range(streams):
        settings = CONFIG.read_text().replace('"feeder-1"', f'"bay-{number}"')
        settings = settings.replace("seed = 1", f"seed = {number}\nseconds = {SECONDS}")
        (folder / f"bay-{number}.toml").write_text(settings)
    peak = files = 0
    with subprocess.Popen([asbc, "sensor", folder, "--to", to, "--log-level", "error"]) as sensor:
        while sensor.poll() is None:
            process = Path(f"/proc/{sensor.pid}")
            if found := re.search(r"VmHWM:\s*(\d+)", (process / "status").read_text()):
                with contextlib.suppress(OSError):  # it has just ended
                    peak, files = int(found[1]), max(files, len([*(process / "fd").iterdir()]))
            time.sleep(0.2)
    if sensor.returncode:
        sys.exit("the sensor failed")
    return peak * 1024 / 1e6, files


def main() -> None:
    streams = int(sys.argv[1]) if sys.argv[1:] else 50
    asbc = str(Path(sys.executable).with_name("asbc"))
    tried = sys.argv[2] if sys.argv[2:] else asbc
    load_kernels()  # or the sensor's peak would be that of compiling them
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "archive")
        command = [asbc, "concentrator", "--listen", ANY_PORT, "--publish", ANY_PORT]
        command += ["--http", "off", "--archive", str(archive)]
        log = Path(folder, "log")
        with log.open("w") as file, subprocess.Popen(command, stderr=file) as concentrator:
            try:
                while not (found := re.search(r"sensors at (tcp://[\d.]+:\d+)", log.read_text())):
                    if concentrator.poll() is not None:
                        sys.exit(log.read_text())
                    time.sleep(0.1)
                megabytes, files = measure(tried, found[1], Path(folder), streams)
            finally:
                concentrator.terminate()
        held = (Archive(archive).stream(f"bay-{number}") for number in range(streams))
        whole = sum(bool(s and s.end_ns - s.start_ns > (SECONDS - 0.01) * 1e9) for s in held)
    print(f"{whole} of {streams} streams delivered to their end, with {files} open files")
    print(f"peak {megabytes:.0f} MB (the target for 50 is {TARGET_MEGABYTES} MB)")
    sys.exit(whole < streams or megabytes > TARGET_MEGABYTES)


if __name__ == "__main__":
    main()
