import secrets

import pytest

from asbc_stream.cluster.settings import ClusterSettings
from tests.cluster.servers import Servers


@pytest.fixture(scope="session")
def nats(tmp_path_factory):
    with Servers(tmp_path_factory.mktemp("nats")) as servers:
        yield servers


@pytest.fixture
def joining(nats):
    """The settings of a concentrator in a cluster of this test's own."""
    return {"nats": nats.url, "cluster": ClusterSettings(name=f"t{secrets.token_hex(4)}")}
