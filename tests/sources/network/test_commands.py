"""A new user's way with a network board, on real time."""

import socket
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

from pqmon.cli import main
from pqmon.errors import SourceError
from pqmon.sources import build_source
from pqmon.sources.network import source as network
from pqmon.sources.network.sender import NEW_HOST_S, SenderLock
from tests.sources.devices import WifiBoard, config_for
from tests.sources.network.air import EVERY_S, RATE, TEXT, board
from tests.support import free_port


def pqmon(*arguments):
    return CliRunner().invoke(main, list(arguments), catch_exceptions=False)


@pytest.mark.parametrize("scheme", ["udp", "tcp"])
def test_init_calibrate_and_probe(scheme, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    datagrams = [each.data for each in board(TEXT, 30)]
    with WifiBoard(scheme, lambda: datagrams, EVERY_S / 2) as running:
        assert (
            pqmon("init", "c.toml", "--source", "network", "--device", running.source["address"]).exit_code
            == 0
        )
        options = "-c", "c.toml", "--set", f"source.sample_rate={RATE}"
        assert pqmon("calibrate", *options, "U1=230", "--write").exit_code == 0
        result = pqmon("check", *options, "--probe")
    assert tomllib.loads(Path("c.toml").read_text())["channels"]["U1"]["scale"] == pytest.approx(
        0.02, rel=1e-4
    )
    assert (result.exit_code, "Frequency: 50.020 Hz" in result.stdout) == (0, True), result.output
    assert f"network, {running.source['address']}" in result.stdout


@pytest.mark.parametrize(
    ("settings", "status", "message"),
    [
        ("address=udp://[::]:5005", 0, "is valid"),
        ("address=tcp://esp32.local:23 counter_column=0", 0, "is valid"),
        ("address=udp://0.0.0.0:5005 framing=binary inputs=1", 0, "Warning: without a counter"),
        ("address=udp://0.0.0.0:5005 counter_modulus=256", 0, "Warning: without a counter"),
        ("address=192.168.1.40:5005", 2, 'use "udp://HOST:PORT"'),
        ("address=udp://0.0.0.0:70000", 2, 'use "udp://HOST:PORT"'),
        ("address=tcp://a..b:23", 2, 'use "udp://HOST:PORT"'),
        ("address=udp://0.0.0.0:5005 sender=esp32", 2, "use the IP address"),
        ("address=tcp://esp32:23 sender=10.0.0.2", 2, "sender does nothing"),
        ("address=tcp://esp32:23 framing=daqopen", 2, '"text", "binary"'),
        ("address=tcp://esp32:23 crc=crc8", 2, "crc does nothing"),
    ],
)
def test_check_touches_no_network_and_names_faults(settings, status, message):
    keys = f"type=network sample_rate=4000 {settings}".split()
    result = pqmon("check", *(part for key in keys for part in ("--set", f"source.{key}")))
    assert (result.exit_code, message in result.output) == (status, True), result.output
    assert ("Warning" in result.output) == ("Warning" in message)


def test_a_port_in_use_silence_and_other_bytes_are_told_apart(monkeypatch):
    def refusal(address):
        with pytest.raises(SourceError) as error:
            build_source(config_for({"type": "network", "address": address, "sample_rate": RATE})).open()
        return str(error.value)

    monkeypatch.setattr(network, "START_TIMEOUT_S", 0.5)
    with socket.socket(type=socket.SOCK_DGRAM) as holder:
        holder.bind(("127.0.0.1", 0))
        assert "stop the program that has the port" in refusal(f"udp://127.0.0.1:{holder.getsockname()[1]}")
    assert "no firewall" in refusal(f"udp://127.0.0.1:{free_port()}")
    with WifiBoard("udp", lambda: [b"\x80\xf8" * 99] * 9999, 0.01) as running:
        assert "such as 80 f8" in refusal(running.source["address"])


def test_a_board_with_a_new_address_is_taken_only_after_a_long_silence():
    lock = SenderLock()
    lock.is_proven = lock.admits(("10.0.0.2", 4000), 0)
    assert [lock.admits(("10.0.0.3", 4000), at_s) for at_s in (5, NEW_HOST_S - 1, NEW_HOST_S)] == [
        False,
        False,
        True,
    ]
