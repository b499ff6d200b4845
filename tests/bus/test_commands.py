"""`pqmon keys` and `pqmon watch`, used as docs/catch-up.md says."""

import json
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest
from click.testing import CliRunner
from zmq.auth import load_certificate

from pqmon.cli import main
from tests.bus.station import Station
from tests.store.made import wait_until
from tests.support import PQMON


@contextmanager
def watching(output, *arguments, python=PQMON):
    with (
        output.open("w") as out,
        output.with_suffix(".err").open("w") as err,
        subprocess.Popen([*python, "watch", *map(str, arguments)], stdout=out, stderr=err) as process,
    ):
        try:
            yield process
        finally:
            process.kill()


def lines(station, output, count):
    wait_until(lambda: output.read_text().count("\n") >= count or station.beat())
    return output.read_text().splitlines()


def make_keys(stem):
    result = CliRunner().invoke(main, ["keys", str(stem)])
    assert result.exit_code == 0
    return result


def test_keys_prints_the_public_key_and_never_the_secret(tmp_path):
    result = make_keys(tmp_path / "laptop")
    public, secret = load_certificate(tmp_path / "laptop.key_secret")
    assert result.stdout == f"{public.decode()}\n"
    assert load_certificate(tmp_path / "laptop.key") == (public, None)
    assert secret.decode() not in result.output


def test_watch_with_new_keys_gives_the_past_then_the_present_and_stops_cleanly(tmp_path):
    server, client = (make_keys(tmp_path / name).stdout.strip() for name in ("server", "laptop"))
    keys = {"publish__secret_key_file": tmp_path / "server.key_secret", "publish__allowed_clients": [client]}
    options = [f"--server-key={server}", "--secret-key-file", tmp_path / "laptop.key_secret"]
    options += ["--since=2026-01-01T01:00:02+01:00", "--topics=event", "--format=jsonl"]
    output = tmp_path / "out"
    with Station(tmp_path / "store", **keys) as station:
        past = station.events(5)
        with watching(output, station.endpoint, *options) as process:
            lines(station, output, 3)
            present = station.events(2, 10)
            assert list(map(json.loads, lines(station, output, 5))) == past[2:] + present
            process.send_signal(signal.SIGTERM)
            assert process.wait(60) == 0
    assert "Traceback" not in output.with_suffix(".err").read_text()


def test_watch_shows_text_from_a_cursor_without_loading_the_numerics(station, tmp_path):
    first, _ = station.events(2)
    output, python = tmp_path / "out", [sys.executable, "-X", "importtime", "-m", "pqmon"]
    with watching(output, station.endpoint, f"--cursor={first['cursor']}", "--topics=event", python=python):
        (line,) = lines(station, output, 1)
    assert all(part in line for part in ("00:00:01", "Sag", "U1", "33.3"))
    imported = {row.rpartition("|")[2].strip() for row in output.with_suffix(".err").read_text().splitlines()}
    assert imported & {"zmq", "numba", "scipy"} == {"zmq"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["watch", "localhost:5556"], "use tcp://HOST:PORT"),
        (["watch", "ipc://none", "--since=Saturday"], "an age such as 2h"),
        (["watch", "ipc://none", "--topics=sags"], "no topic starts with"),
        (["watch", "ipc://none", "--server-key=no.key", "--secret-key-file=no"], "cannot be read"),
        (["keys", "no/folder/server"], "use a folder that you may write to"),
    ],
)
def test_bad_usage_is_explained(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    result = CliRunner().invoke(main, arguments)
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
