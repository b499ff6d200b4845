import msgpack
import pytest
import zmq
from click.testing import CliRunner
from structlog.testing import capture_logs
from zmq.auth import load_certificate
from zmq.utils.monitor import recv_monitor_message

from pqmon import ConfigError, load_config, subscribe
from pqmon.bus import Publisher, endpoints
from pqmon.bus.keys import create_key_files
from pqmon.cli import main
from pqmon.config.outputs import PublishSettings
from tests.bus.station import Station, plain_socket

FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


@pytest.fixture
def locked(tmp_path):
    public = {name: create_key_files(tmp_path / name)[2] for name in ("server", "by_key", "by_file", "other")}
    settings = {
        "publish__secret_key_file": str(tmp_path / "server.key_secret"),
        "publish__allowed_clients": [public["by_key"], str(tmp_path / "by_file.key")],
    }
    with Station(tmp_path / "store", **settings) as station:
        yield station


@pytest.mark.parametrize("name", ["by_key", "by_file"])
def test_an_allowed_client_gets_past_and_live_records(locked, tmp_path, name):
    past = locked.events(2)
    keys = {"server_key": tmp_path / "server.key", "secret_key_file": tmp_path / f"{name}.key_secret"}
    with subscribe(locked.endpoint, "event", cursor=0, **keys) as records:
        assert locked.take(records, 2) == past
        live = locked.events(1, 5)
        assert locked.take(records, 1) == live


def test_a_plain_client_asks_many_times_on_one_encrypted_connection(locked, tmp_path):
    events = locked.events(1)
    with plain_socket(zmq.REQ) as client:
        client.curve_publickey, client.curve_secretkey = load_certificate(tmp_path / "by_key.key_secret")
        client.curve_serverkey = load_certificate(tmp_path / "server.key")[0]
        client.connect(locked.catch_up)
        for _ in range(20):
            client.send(msgpack.packb({"request": "records"}))
            assert msgpack.unpackb(client.recv())["records"] == events


def test_the_daemons_own_config_gives_the_keys(locked):
    publish = locked.config.publish.model_copy(update={"endpoint": locked.endpoint})
    events = locked.events(1)
    with subscribe(locked.config.model_copy(update={"publish": publish}), "event", cursor=0) as records:
        assert locked.take(records, 1) == events


@pytest.mark.parametrize("socket_type", [zmq.SUB, zmq.DEALER], ids=["live", "catch-up"])
@pytest.mark.parametrize(("own", "server"), [("other", "server"), ("by_key", "other"), (None, None)])
def test_a_client_with_a_wrong_key_or_none_gets_nothing(locked, tmp_path, socket_type, own, server):
    with plain_socket(socket_type) as client:
        if own:
            client.curve_publickey, client.curve_secretkey = load_certificate(tmp_path / f"{own}.key_secret")
            client.curve_serverkey = load_certificate(tmp_path / f"{server}.key")[0]
        with client.get_monitor_socket(FAILED | zmq.EVENT_HANDSHAKE_SUCCEEDED) as monitor:
            client.connect(locked.endpoint if socket_type == zmq.SUB else locked.catch_up)
            if socket_type == zmq.SUB:
                client.subscribe("")
            elif client.poll(0, zmq.POLLOUT):
                client.send(msgpack.packb({"request": "records"}), zmq.NOBLOCK)
            assert monitor.poll(60_000)
            outcome = recv_monitor_message(monitor)["event"]
            client.disable_monitor()
        locked.events(3)
        assert outcome & FAILED
        assert not client.poll(50)


def test_the_default_is_loopback():
    assert endpoints.is_local(load_config().publish.endpoint)
    local = ["tcp://127.0.0.1:1", "tcp://[::1]:1", "ipc:///run/x"]
    assert all(map(endpoints.is_local, local))
    assert not any(map(endpoints.is_local, ["tcp://0.0.0.0:1", "tcp://[::]:1", "tcp://192.0.2.1:1"]))


@pytest.mark.parametrize(
    ("host", "encrypted", "warnings"), [("*", False, 2), ("*", True, 0), ("127.0.0.1", False, 0)]
)
def test_listening_beyond_loopback_without_keys_warns_for_each_socket(tmp_path, host, encrypted, warnings):
    keys = {"publish__secret_key_file": str(create_key_files(tmp_path / "s")[1])} if encrypted else {}
    with capture_logs() as logs:
        Station(tmp_path, publish__endpoint=f"tcp://{host}:*", **keys).close()
    assert sum("without encryption" in each["event"] for each in logs) == warnings


def test_keys_are_private_and_never_overwritten(tmp_path):
    made = CliRunner().invoke(main, ["keys", str(tmp_path / "laptop")])
    public, secret = load_certificate(tmp_path / "laptop.key_secret")
    assert made.stdout.strip().encode() == public == zmq.curve_public(secret)
    assert load_certificate(tmp_path / "laptop.key") == (public, None)
    assert (tmp_path / "laptop.key_secret").stat().st_mode & 0o777 == 0o600

    assert CliRunner().invoke(main, ["keys", str(tmp_path / "laptop")]).exit_code == 2
    assert load_certificate(tmp_path / "laptop.key_secret") == (public, secret)


@pytest.mark.parametrize(
    ("secret", "allowed", "message"),
    [
        ("s.key", [], "holds no secret key"),
        ("absent", [], "cannot be read"),
        ("s.key_secret", ["short"], r"publish\.allowed_clients is 'short'"),
    ],
)
def test_a_bad_key_stops_the_start(tmp_path, secret, allowed, message):
    create_key_files(tmp_path / "s")
    settings = PublishSettings(
        endpoint="tcp://127.0.0.1:*", secret_key_file=str(tmp_path / secret), allowed_clients=allowed
    )
    with pytest.raises(ConfigError, match=message):
        Publisher(settings)


def test_allowed_clients_without_a_secret_key_are_refused():
    with pytest.raises(ConfigError, match="anyone could connect"):
        load_config(None, {"publish.allowed_clients": ["laptop.key"]})
