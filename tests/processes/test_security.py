"""CURVE on both sockets, roles, revocation, and each way in which ZeroMQ fails open."""

import contextlib

import pytest
import zmq
from click.testing import CliRunner
from zmq.utils.monitor import recv_monitor_message

from asbc_stream import FileError, LinkError, Sensor, SettingsError, burst, subscribe_blocking, tune
from asbc_stream.cli import asbc
from asbc_stream.concentrator.settings import ConcentratorSettings
from asbc_stream.link import messages
from asbc_stream.link.security.gate import LISTEN, Gate
from asbc_stream.link.security.keys import Keyring, create_key, load_key
from tests.processes.running import ANY_PORT, PATIENCE, concentrator, connected, take, until, wave


def keys(*arguments):
    result = CliRunner().invoke(asbc, ["keys", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout.strip()


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A secured concentrator, with a key of each role in the working directory."""
    monkeypatch.chdir(tmp_path)
    public = keys("init", "keys")
    keys("allow", "keys", keys("new", "sensor.key", "--concentrator", public), "--name", "feeder-1")
    for label, role in ("viewer", "subscriber"), ("guest", "subscriber"), ("boss", "operator"):
        keys("issue", "keys", f"{label}.key", "--role", role)
    keys("new", "stranger.key", "--concentrator", public)
    with concentrator(keys="keys") as hub:
        yield hub


def sensor(hub, name="feeder-1", key="sensor.key"):
    return Sensor(name, hub.listen, key=key, rate=4000, line_frequency=50, lossless=True)


@contextlib.contextmanager
def client(context, kind, endpoint, key, **options):
    """A bare socket, and a function that waits for how its handshake went."""
    with context.socket(kind) as socket:
        socket.linger, socket.rcvtimeo = 0, PATIENCE * 1000
        socket.curve_publickey = bytes.fromhex(key.public)
        socket.curve_secretkey = bytes.fromhex(key.secret)
        socket.curve_serverkey = bytes.fromhex(key.concentrator)
        for name, value in options.items():
            setattr(socket, name, value)
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        with socket.get_monitor_socket(events) as monitor:
            monitor.rcvtimeo = PATIENCE * 1000
            socket.connect(endpoint)
            yield socket, lambda: recv_monitor_message(monitor)["event"]
            socket.disable_monitor()


def test_each_role_does_its_own_work_and_no_other(site, tmp_path):
    assert {path.stat().st_mode & 0o777 for path in tmp_path.rglob("*.key")} == {0o600}
    with (
        connected(subscribe_blocking(site.publish, "feeder-1", key="viewer.key")) as subscription,
        sensor(site) as source,
    ):
        source.push(wave(1))
        take(subscription, 4000)
        assert sum(map(len, burst(site.listen, "feeder-1", key="boss.key"))) == 4000
        with pytest.raises(LinkError, match="operator's key"):
            tune(site.listen, "feeder-1", rmse=1e6, key="sensor.key")
        with pytest.raises(LinkError, match="not allowed here"):
            burst(site.listen, "feeder-1", key="viewer.key")
    with (
        subscribe_blocking(site.publish, "feeder-1", key="sensor.key") as subscription,
        pytest.raises(LinkError, match="not allowed here"),
    ):
        subscription.receive(PATIENCE)


@pytest.mark.parametrize(
    ("name", "key", "advice"),
    [
        ("feeder-10", "sensor.key", "may not publish 'feeder-10'"),
        ("feeder-1", "boss.key", "may not publish"),
        ("feeder-1", "viewer.key", "in a role that fits"),
        ("feeder-1", "stranger.key", "asbc keys list"),
        ("feeder-1", None, "needs a key"),
    ],
)
def test_a_refused_sensor_is_told_what_to_check(site, caplog, name, key, advice):
    with sensor(site, name, key) as source, pytest.raises(LinkError, match=advice):
        source.wait_for_connection(PATIENCE)
    assert any(advice in r.getMessage() for r in caplog.records if r.threadName == "asbc-link")
    assert not site.call(site.status).streams


def test_a_key_made_for_another_concentrator_is_told_so(site):
    keys("issue", "elsewhere", "foreign.key", "--name", "feeder-1")
    with sensor(site, key="foreign.key") as source:
        until(lambda: "was made for it" in source.status().trouble)


def test_a_refused_sensor_keeps_trying_and_gets_in_once_allowed(site):
    with sensor(site, "new", "stranger.key") as source:
        source.push(wave(1))
        until(lambda: source.status().refused)
        keys("allow", "keys", load_key("stranger.key").public, "--name", "new")
        until(lambda: source.status().connected)
        assert source.flush(PATIENCE)


def test_revoking_cuts_off_those_already_connected_and_nobody_else(site):
    with (
        connected(subscribe_blocking(site.publish, "feeder-1", key="viewer.key")) as viewer,
        zmq.Context() as context,
        client(context, zmq.SUB, site.publish, load_key("guest.key")) as (guest, event),
        sensor(site) as source,
    ):
        guest.subscribe(b"")  # a client that would never leave of its own accord
        assert event() == zmq.EVENT_HANDSHAKE_SUCCEEDED and guest.recv()
        keys("revoke", "keys", "guest")
        assert event() == zmq.EVENT_DISCONNECTED
        source.push(wave(1))
        take(viewer, 4000)
        while guest.poll(100):
            assert not guest.recv_multipart()[0].startswith(b"block")
        keys("revoke", "keys", "feeder-1")
        until(lambda: source.status().refused)
        source.push(wave(1))
        assert viewer.receive(0.3) is None
        assert "revoked" in site.call(lambda: site.stream_status("feeder-1")).trouble
        keys("revoke", "keys", "viewer")
        with pytest.raises(LinkError, match="not allowed"):
            viewer.receive(PATIENCE)


def test_a_subscriber_revoked_before_it_subscribes_is_cut_off_when_it_does(site):
    with (
        zmq.Context() as context,
        client(context, zmq.SUB, site.publish, load_key("guest.key")) as (guest, event),
    ):
        assert event() == zmq.EVENT_HANDSHAKE_SUCCEEDED
        keys("revoke", "keys", "guest")
        guest.subscribe(b"")
        assert event() == zmq.EVENT_DISCONNECTED


def test_with_the_authenticator_gone_nobody_gets_in(tmp_path):
    keyring = Keyring.create(tmp_path)
    key = create_key(tmp_path / "peer.key", keyring.key.public)
    with zmq.Context() as context, context.socket(zmq.ROUTER) as server:
        gate = Gate(context, keyring, insecure=False)
        endpoint = gate.bind(server, ANY_PORT, LISTEN)
        assert server.zap_domain, "without a domain, ZAP_ENFORCE_DOMAIN skips authentication"
        gate.zap.unbind("inproc://zeromq.zap.01")
        gate.zap.close()
        with zmq.Context() as other, client(other, zmq.DEALER, endpoint, key) as (_, event):
            assert event() == zmq.EVENT_DISCONNECTED


def test_an_exception_while_checking_a_key_refuses_that_peer_alone(site, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Gate, "grant", lambda *_: 1 / 0)
        with pytest.raises(LinkError, match="not allowed"):
            burst(site.listen, "feeder-1", key="boss.key")
    with sensor(site) as source:
        assert source.wait_for_connection(PATIENCE)


def test_a_routing_id_does_not_carry_anothers_rights(site):
    hello = messages.pack(messages.Hello(1, "feeder-1", 7, 0, "continuous", False))
    ping = messages.pack(messages.Ping(0, 0, "continuous"))
    with zmq.Context() as context:
        with client(context, zmq.DEALER, site.listen, load_key("sensor.key"), routing_id=b"x") as c:
            c[0].send(hello)
            assert isinstance(messages.unpack(c[0].recv()), messages.Welcome)

        def answer():  # the id is free only once the first connection has been cleared away
            with client(
                context, zmq.DEALER, site.listen, load_key("boss.key"), routing_id=b"x"
            ) as c:
                c[0].send(ping)
                return c[0].poll(500) and messages.unpack(c[0].recv())

        assert isinstance(until(answer), messages.Refusal)


def test_a_damaged_list_of_keys_admits_nobody(site, tmp_path):
    allowed = tmp_path / "keys/allowed.json"
    sound = allowed.read_bytes()
    with sensor(site) as source:
        source.wait_for_connection(PATIENCE)
        allowed.write_bytes(sound[:-9])
        until(lambda: source.status().refused)
        allowed.write_bytes(sound)
        until(lambda: source.status().connected)


@pytest.mark.parametrize("side", ["listen", "publish"])
def test_binding_beyond_loopback_needs_keys_or_insecure(side):
    beyond = {side: "tcp://0.0.0.0:7700"}
    with pytest.raises(SettingsError, match="--insecure"):
        ConcentratorSettings(**beyond)
    assert ConcentratorSettings(**beyond, insecure=True) != ConcentratorSettings(**beyond, keys="k")


def test_mistakes_with_keys_are_named(site, tmp_path):
    public = keys("init", "keys")
    assert keys("list", "keys").startswith(public), "init must not replace the key"
    with pytest.raises(FileError, match="never overwritten"):
        keys("new", "sensor.key", "--concentrator", public)
    with pytest.raises(SettingsError, match="needs --name"):
        keys("issue", "keys", "nameless.key")
    assert not (tmp_path / "nameless.key").exists()
    with pytest.raises(SettingsError, match="64 hex"):
        keys("allow", "keys", "abc", "--name", "a")
    with pytest.raises(SettingsError, match="no allowed key"):
        keys("revoke", "keys", "nobody")
    with pytest.raises(FileError, match="concentrator's own"):
        subscribe_blocking(site.publish, "a", key="keys/concentrator.key")
    with pytest.raises(FileError, match="asbc keys init"), concentrator(keys="missing"):
        pass
