import pytest

pytest.register_assert_rewrite("compatibility.signals")

from compatibility.releases import RELEASES  # noqa: E402
from compatibility.sites import run_site  # noqa: E402
from compatibility.versions import ROOT, Version, checked_out  # noqa: E402


@pytest.fixture(scope="session", params=RELEASES, ids=lambda release: release.name)
def release(request):
    return request.param


@pytest.fixture(scope="session")
def old(release, tmp_path_factory):
    return checked_out(release).prepare(tmp_path_factory.mktemp("old"))


@pytest.fixture(scope="session")
def today(tmp_path_factory):
    return Version("today", ROOT).prepare(tmp_path_factory.mktemp("today"))


@pytest.fixture(scope="session")
def versions(old, today):
    return {"old": old, "today": today}


@pytest.fixture(scope="session")
def keys(old, tmp_path_factory):
    """A folder with the key directory and the peers' key files, all made by the release."""
    folder = tmp_path_factory.mktemp("keys")
    old.asbc(folder, "keys", "init", "keys").finish()
    old.asbc(
        folder, "keys", "issue", "keys", "sensor.key", "--name", "feeder-*", "--name", "pmu-*"
    ).finish()
    for role in ("subscriber", "operator"):
        old.asbc(folder, "keys", "issue", "keys", f"{role}.key", "--role", role).finish()
    return folder


@pytest.fixture(scope="session")
def old_site(release, versions, keys, tmp_path_factory):
    return run_site(release, versions, "old", keys, tmp_path_factory.mktemp("old-site"))


@pytest.fixture(scope="session")
def today_site(release, versions, keys, tmp_path_factory):
    return run_site(release, versions, "today", keys, tmp_path_factory.mktemp("today-site"))
