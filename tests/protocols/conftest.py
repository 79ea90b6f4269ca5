import pytest

from asbc_stream.formats import read


@pytest.fixture
def capture(tmp_path):
    """Saves bytes as a capture, and gives its path and its blocks."""

    def save_and_read(data, **options):
        path = tmp_path / "test.pcap"
        path.write_bytes(data)
        return path, list(read(path, **options))

    return save_and_read
