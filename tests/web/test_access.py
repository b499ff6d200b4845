"""The password and the host names, on the real command."""

import re
import subprocess
import sys
from contextlib import contextmanager

import pytest

from pqmon import ConfigError
from pqmon.web.app import create_app
from pqmon.web.history import Past
from pqmon.web.live import Live
from tests.store.made import store_config
from tests.web.rig import Rig

PASSWORD = "Süd: 230 V"


@pytest.fixture
def password_file(tmp_path):
    (tmp_path / "password").write_text(f"{PASSWORD}\r\n", "utf-8-sig")
    return str(tmp_path / "password")


def test_the_password_covers_every_route(tmp_path, password_file):
    with Rig(tmp_path, web__password_file=password_file) as rig:
        urls = [re.sub("<.*?>", "page.css", rule.rule) for rule in rig.app.url_map.iter_rules()]
        assert {"/", "/metrics", "/api/live", "/static/page.css"} < set(urls)
        for url in (*urls, "/no-such-page"):
            for login in (None, ("me", ""), ("me", PASSWORD[:-1]), ("me", f"{PASSWORD} "), (PASSWORD, "")):
                answer = rig.get(url, auth=login)
                assert (answer.status_code, answer.www_authenticate.type) == (401, "basic"), (url, login)
            with rig.get(url, auth=("anyone", PASSWORD)) as answer:
                assert answer.status_code != 401, url
        assert "pqmon_up" in rig.get("/metrics", auth=("", PASSWORD)).text
        for header in ("Basic", "Basic ???", "Basic /w==", "Bearer token", 'Digest password="x"'):
            assert rig.get("/metrics", headers={"Authorization": header}).status_code == 401


@pytest.mark.parametrize("content", [None, b"", b"\n", b"two\nlines", "Süd".encode("latin-1")])
def test_a_bad_password_file_is_refused_and_not_repeated(tmp_path, content):
    if content is not None:
        (tmp_path / "hunter2").write_bytes(content)
    config = store_config(tmp_path, web__password_file=str(tmp_path / "hunter2"))
    with pytest.raises(ConfigError, match=r"web\.password_file .* only the password") as error:
        create_app(config, Live(), Past(config))
    assert "hunter2" not in str(error.value)


@contextmanager
def started(tmp_path, *arguments):
    own = ("--port=0", f"--set=publish.endpoint=ipc://{tmp_path}/bus")
    command = [sys.executable, "-m", "pqmon", "web", *own, *arguments]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        yield process


@pytest.mark.parametrize(
    ("host", "protected", "warned"),
    [("127.0.0.1", False, False), ("0.0.0.0", False, True), ("0.0.0.0", True, False)],
)
def test_it_warns_beyond_loopback_without_a_password(tmp_path, password_file, host, protected, warned):
    with started(
        tmp_path, f"--host={host}", *[f"--set=web.password_file={password_file}"] * protected
    ) as process:
        said = ""
        while "The page is at" not in said and (line := process.stderr.readline()):
            said += line
        process.terminate()
    assert "The page is at" in said
    assert ("set web.password_file" in said) == warned


def test_an_unknown_host_name_is_refused(rig):
    hosts = ("localhost:8556", "[::1]:8556", "127.0.0.1", "other.example")
    assert [rig.get("/metrics", headers={"Host": host}).status_code for host in hosts] == [200, 200, 200, 403]
