"""A NATS that is away, refuses, or has limits. One server is enough for these."""

import secrets
import shutil
import subprocess
import sys
import urllib.error
import urllib.request

import pytest

from asbc_stream import (
    AsbcWarning,
    ClusterArchive,
    FileError,
    LinkError,
    Sensor,
    SettingsError,
    subscribe_blocking,
    web,
)
from asbc_stream.cluster.settings import ClusterSettings
from asbc_stream.concentrator.backends import clustered
from tests.archive.recordings import signal, within_bound
from tests.cluster.servers import Servers
from tests.processes.running import PATIENCE, concentrator, connected, joined, take, until


def deliver(hub, block):
    with Sensor("s", hub.listen, rmse=20) as sensor:
        sensor.push(block)
        assert sensor.flush(PATIENCE)


def test_nothing_is_acknowledged_while_nats_is_down_and_nothing_is_lost(
    tmp_path, caplog, monkeypatch
):
    monkeypatch.setattr(clustered, "_START_SECONDS", 0.2)
    source, nats = signal(6), Servers(tmp_path, 1)
    with concentrator(nats=nats.url, http="127.0.0.1:0") as hub:  # before NATS is there
        page = web.serve(hub)
        url = hub.wait(page.__aenter__()).rstrip("/")

        def get(path):
            try:
                answer = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                    url + path
                )
            except urllib.error.HTTPError as refusal:
                answer = refusal
            with answer:
                return answer.status, answer.read().decode()

        assert get("/healthz")[0] == 503
        with (
            nats,
            connected(subscribe_blocking(hub.publish, "s")) as subscription,
            Sensor("s", hub.listen, rmse=20) as sensor,
        ):
            sensor.push(source.rows(0, 1600))
            assert sensor.flush(PATIENCE)
            until(lambda: get("/healthz")[0] == 200)
            caplog.clear()
            nats.kill(0)
            sensor.push(source.rows(1600, 4800))
            until(lambda: get("/healthz")[0] == 503)
            assert not sensor.flush(0.5)
            assert f"cannot reach NATS at {nats.url}" in get("/healthz")[1]
            assert "asbc_archive_writable 0" in get("/metrics")[1]
            assert "not acknowledging, so sensors will spool: cannot reach NATS" in caplog.text
            nats.start(0)
            assert sensor.flush(PATIENCE)
            until(lambda: get("/healthz")[0] == 200)
            for blocks in (take(subscription, 4800), list(ClusterArchive(nats.url).read("s"))):
                assert len(joined(blocks)) == 4800 and within_bound(blocks, source)
        hub.wait(page.__aexit__(None, None, None))


def test_a_concentrator_cut_off_from_nats_sends_its_sensors_to_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(clustered, "_UNFIT_SECONDS", 4)
    with (
        Servers(tmp_path, 1) as nats,
        concentrator(nats=nats.url) as cut_off,
        concentrator() as standby,
        Sensor("s", [cut_off.listen, standby.listen], rmse=20) as sensor,
    ):
        until(lambda: cut_off.call(cut_off.status).streams)
        nats.kill(0)
        sensor.push(signal(2))
        assert sensor.flush(PATIENCE)
        assert standby.call(standby.status).streams[0].frames


def test_retention_follows_the_settings_and_a_deleted_stream_is_made_again(tmp_path):
    with Servers(tmp_path, 1) as nats:
        for given in ({"days": 2}, {"gigabytes": 0.5}, {}):
            with concentrator(nats=nats.url, cluster=ClusterSettings(**given)):
                pass
        config = nats.info("asbc")["config"]
        assert (config["max_age"], config["max_bytes"]) == (2 * 86_400 * 10**9, 5 * 10**8)
        with (
            pytest.raises(SettingsError, match="single server"),
            concentrator(nats=nats.url, cluster=ClusterSettings(name="three", replicas=3)),
        ):
            pass
        with concentrator(nats=nats.url) as hub, subscribe_blocking(hub.publish, "s") as live:
            connected(live)
            for _ in range(2):
                deliver(hub, signal(3))
                assert len(joined(take(live, 2400))) == 2400
                assert nats.ask("$JS.API.STREAM.DELETE.asbc")["success"]


def test_a_message_of_another_version_is_skipped_with_a_warning(tmp_path):
    with Servers(tmp_path, 1) as nats, concentrator(nats=nats.url) as hub:
        assert nats.ask("asbc.data.s.472222.live.more", {"version": 2})["seq"]
        deliver(hub, signal(2))
        with pytest.warns(AsbcWarning, match="skipped message 1 .* not of version 1"):
            assert len(joined(list(ClusterArchive(nats.url).read("s")))) == 1600


def nkey(folder):
    import nkeys

    seed = nkeys.encode_seed(secrets.token_bytes(32), nkeys.PREFIX_BYTE_USER)
    (folder / "user.nk").write_bytes(seed)
    public = nkeys.from_seed(bytearray(seed)).public_key.decode()
    return {"users": [{"nkey": public}]}, {"credentials": str(folder / "user.nk")}


@pytest.mark.parametrize("way", ["password", "token", "nkey"])
def test_a_login_is_used_and_a_wrong_one_stops_the_start(tmp_path, way):
    login = {"token": "right"} if way == "token" else {"user": "me", "password": "right"}
    allowed, login = nkey(tmp_path) if way == "nkey" else (login, login)
    if way == "password":  # with no more rights than docs/cluster.md asks for
        rights = {
            "publish": ["asbc.>", "$JS.API.>", "_INBOX.>"],
            "subscribe": ["asbc.>", "_INBOX.>"],
        }
        allowed = {"users": [{**login, "permissions": rights}]}
    with Servers(tmp_path, 1, authorization=allowed) as nats:
        with concentrator(nats=nats.url, cluster=ClusterSettings(**login)) as hub:
            deliver(hub, signal(1))
        assert ClusterArchive(nats.url, **login).stream("s")
        with (
            pytest.raises(LinkError, match="Authorization Violation") as refusal,
            concentrator(nats=nats.url.replace("//", "//me:wrong@")),
        ):
            pass
        assert "wrong" not in str(refusal.value)


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make certificates")
def test_tls_is_checked_both_ways(tmp_path):
    def certificate(name):
        files = str(tmp_path / f"{name}.pem"), str(tmp_path / f"{name}.key")
        make = f"req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN={name} -addext"
        where = ["subjectAltName=IP:127.0.0.1", "-out", files[0], "-keyout", files[1]]
        subprocess.run(["openssl", *make.split(), *where], check=True, capture_output=True)
        return files

    (server, server_key), (client, client_key) = certificate("server"), certificate("client")
    tls = {"cert_file": server, "key_file": server_key, "ca_file": client, "verify": True}
    mine = {"tls_cert": client, "tls_key": client_key}
    with Servers(tmp_path, 1, tls=tls) as nats:
        with concentrator(nats=nats.url, cluster=ClusterSettings(tls_ca=server, **mine)) as hub:
            deliver(hub, signal(1))
        with pytest.raises(LinkError, match="certificate verify failed"):
            ClusterArchive(nats.url, tls_ca=client, **mine).streams()
        with pytest.raises(LinkError):
            ClusterArchive(nats.url, tls_ca=server).streams()
        with pytest.raises(FileError, match="cannot be used for TLS"):
            ClusterArchive(nats.url, tls_ca=str(tmp_path / "missing")).streams()
    with Servers(tmp_path, 1) as plain, pytest.raises(LinkError, match="secure connection"):
        ClusterArchive(plain.url, tls_ca=server).streams()


def test_nats_is_imported_only_when_asked_for():
    script = """
import sys
sys.modules["nats"] = None
import asbc_stream
from tests.processes.running import concentrator
with concentrator():
    pass
try:
    with concentrator(nats="127.0.0.1:1"):
        pass
except asbc_stream.MissingExtraError as problem:
    print(problem)
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert ended.stdout == "a cluster needs nats: install asbc-stream[cluster]\n", ended.stderr
