"""A file piped into `asbc sensor` comes faster than real time, and none may be passed over."""

import numpy as np

from asbc_stream import Archive, subscribe_blocking
from tests.processes.running import Command, concentrator, free_endpoint, joined, take, wave

CONFIG = """
name = "pipe"
[source]
kind = "stdin"
rate = 4000
channels = 2
dtype = "int16"
[coding]
lossless = true
"""


def test_a_pipe_reaches_subscriber_and_archive_whole_though_the_concentrator_is_late(tmp_path):
    samples, listen, publish = wave(60), free_endpoint(), free_endpoint()
    samples.tofile(tmp_path / "raw")
    (tmp_path / "pipe.toml").write_text(CONFIG)
    with (
        (tmp_path / "raw").open("rb") as raw,
        subscribe_blocking(publish, "pipe") as subscription,
        Command(tmp_path, "sensor", "--config", "pipe.toml", "--to", listen, stdin=raw) as sensor,
    ):
        sensor.says("no concentrator answers")
        with concentrator(listen=listen, publish=publish, archive=str(tmp_path / "archive")):
            assert np.array_equal(joined(take(subscription, len(samples))), samples)
            assert sensor.end() == 0
    assert np.array_equal(joined(Archive(tmp_path / "archive").read("pipe")), samples)
