"""TLS, passwords and settings."""

import os
import subprocess

import pytest

from pqmon import ConfigError, load_config
from pqmon.mqtt.broker import Broker
from pqmon.mqtt.messages import SiteTopics
from tests.mqtt.bridging import bridging, command, received_through
from tests.mqtt.mosquitto import Mosquitto
from tests.store.made import wait_until
from tests.support import program

PASSWORD = "s3cret wörd #1"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Self-signed certificates, each its own authority, and the password in both forms."""
    folder = tmp_path_factory.mktemp("login")
    for name, address in (("broker", "127.0.0.1"), ("misnamed", "127.0.0.2"), ("box", "127.0.0.1")):
        options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2"
        options += f" -subj /CN={name} -addext subjectAltName=IP:{address} -keyout {name}.key -out {name}.crt"
        subprocess.run(
            [program("openssl", "openssl"), *options.split()], cwd=folder, check=True, capture_output=True
        )
    subprocess.run(
        [program("mosquitto_passwd", "mosquitto"), "-c", "-b", folder / "users", "box", PASSWORD], check=True
    )
    (folder / "password").write_text(f"{PASSWORD}\r\n", encoding="utf-8-sig")  # as Notepad saves it
    (folder / "wrong").write_text("guess\n")
    return folder


def locked(folder, files, certificate="broker", more=""):
    tls = f"certfile {files}/{certificate}.crt\nkeyfile {files}/{certificate}.key"
    return Mosquitto(folder, f"password_file {files}/users\n{tls}\n{more}")


def login(files, **changes):
    given = {"username": "box", "password_file": files / "password", "ca_file": files / "broker.crt"}
    return {key: value for key, value in {**given, "tls": True, **changes}.items() if value is not None}


@pytest.mark.parametrize("source", ["file", "environment"])
def test_tls_and_a_password_that_is_never_logged(tmp_path, station, files, source):
    env = {**os.environ, "PQMON_MQTT_PASSWORD": PASSWORD} if source == "environment" else None
    given = login(files, password_file=None) if env else login(files)
    with locked(tmp_path, files) as broker:
        consumer, events = broker.consumer(), station.events(2)
        with command(station, broker, env, **given) as process:
            assert received_through(station, consumer, events[-1]) == events
            process.terminate()
            log = process.communicate(timeout=60)[1]
    assert "connected to the broker" in log
    assert "s3cret" not in log


def test_a_client_certificate(tmp_path, station, files):
    with locked(tmp_path, files, more=f"cafile {files}/box.crt\nrequire_certificate true") as broker:
        consumer = broker.consumer()
        with bridging(
            station, broker, **login(files, certificate_file=files / "box.crt", key_file=files / "box.key")
        ):
            events = station.events(1)
            assert received_through(station, consumer, events[-1]) == events


@pytest.mark.parametrize(
    ("certificate", "changes", "message"),
    [
        ("broker", {"password_file": "wrong"}, "check mqtt.username and the password"),
        ("broker", {"password_file": "wrong", "protocol": "3.1.1"}, "check mqtt.username and the password"),
        ("broker", {"ca_file": "box.crt"}, "certificate is not trusted"),
        ("misnamed", {"ca_file": "misnamed.crt"}, "mismatch"),
        ("broker", {"tls": False, "ca_file": None}, "mqtt.tls"),
    ],
)
def test_a_login_that_fails_is_explained(tmp_path, station, files, logs, certificate, changes, message):
    changes = {key: files / value if value and "file" in key else value for key, value in changes.items()}
    with locked(tmp_path, files, certificate) as broker:
        consumer = broker.consumer()
        with bridging(station, broker, **login(files, **changes)):
            wait_until(lambda: message in str(logs))
    assert not consumer.messages
    assert "s3cret" not in str(logs)
    assert "guess" not in str(logs)


def prepare(**mqtt):
    """All that the bridge does with its settings before it connects."""
    config = load_config(None, {f"mqtt.{key}": value for key, value in mqtt.items()})
    return Broker(config.mqtt, SiteTopics(config).presence(False))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"host": "mqtts://box:s3cret@example.invalid"}, "mqtt.host is no name or address"),
        ({"password": "s3cret"}, "did you mean password_file"),
        ({"username": "box", "password_file": "s3cret"}, "mqtt.password_file cannot be read"),
        ({"username": "box", "password_file": __file__}, "does not hold one line"),
        ({"password_file": "s3cret"}, "no effect without username"),
        ({"ca_file": __file__}, "no effect without tls"),
        ({"tls": True, "ca_file": __file__}, "mqtt.ca_file .* cannot be used"),
        ({"tls": True, "certificate_file": __file__}, "mqtt.certificate_file .* cannot be used"),
        ({"prefix": "plant/#"}, "without \\+ or #"),
        ({"prefix": "$SYS"}, "without \\+ or #"),
        ({"topics": ["events"]}, 'mqtt.topics has "events"'),
    ],
)
def test_bad_settings_are_explained_without_the_password(given, message):
    with pytest.raises(ConfigError, match=message) as raised:
        prepare(**given)
    assert "s3cret" not in str(raised.value)


@pytest.mark.parametrize(
    ("host", "tls", "port", "warned"),
    [
        ("example.invalid", False, 1883, True),
        ("example.invalid", True, 8883, False),
        ("::1", False, 1883, False),
    ],
)
def test_a_password_in_clear_beyond_loopback_warns(files, logs, host, tls, port, warned):
    assert prepare(host=host, tls=tls, username="box", password_file=files / "password").port == port
    assert ("unencrypted" in str(logs)) == warned
