import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from asbc_stream import read

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def corpus():
    folder = os.environ.get("ASBC_CORPUS")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set ASBC_CORPUS to the folder of field recordings")
    return Path(folder)


@pytest.fixture
def capture(tmp_path):
    """Saves bytes as a capture, and gives its path and its blocks."""

    def save_and_read(data, **options):
        path = tmp_path / "test.pcap"
        path.write_bytes(data)
        return path, list(read(path, **options))

    return save_and_read
