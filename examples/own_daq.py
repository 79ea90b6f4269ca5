"""Feed a sensor from your own acquisition code, for some seconds.

python own_daq.py tcp://127.0.0.1:7700 bench-1 10
"""

import sys
import time

import numpy as np

from asbc_stream import Bound, Channel, Sensor

RATE, BUFFER = 6400, 640
CHANNELS = [Channel("VA", "V"), Channel("IA", "A", bound=Bound("rmse", 0.05))]


def acquire(seconds):
    """Stands in for a driver: each buffer, shaped (n, channels), and its first sample's time."""
    began_ns = time.time_ns()
    for first in range(0, round(seconds * RATE), BUFFER):
        start_ns = began_ns + first * 10**9 // RATE
        time.sleep(max(0, (start_ns - time.time_ns()) / 1e9 + BUFFER / RATE))
        angle = 2 * np.pi * 50 * np.arange(first, first + BUFFER) / RATE
        yield np.column_stack([325 * np.sin(angle), 14 * np.sin(angle - 0.3)]), start_ns


endpoint, name, seconds = sys.argv[1:]

with Sensor(name, endpoint, rate=RATE, channels=CHANNELS, line_frequency=50, rmse=0.5) as sensor:
    for samples, start_ns in acquire(float(seconds)):
        sensor.push(samples, start_ns)  # never waits for the network
    if not sensor.flush(timeout=30):
        sys.exit(f"{endpoint} has not acknowledged everything")
    status = sensor.status()
print(f"sent {status.samples} samples in {status.coded_bytes} bytes")
