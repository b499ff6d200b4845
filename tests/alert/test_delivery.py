"""From samples, through the analyzer, the store and the sockets, to an SMTP and an HTTP server."""

import json
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import apprise
import numpy as np
import pytest
from click.testing import CliRunner
from structlog.testing import capture_logs

from pqmon import Analyzer, Config, load_config
from pqmon.alert import notices, outbox
from pqmon.alert.run import alert, send_tests
from pqmon.cli import main
from pqmon.config.model import public_settings
from tests.alert.servers import SECRET, Mail, Webhook
from tests.bus.station import Station
from tests.service.measured import Site
from tests.store.made import Run, wait_until

RATE = 1600


class Grid:
    """Feeds a Station from a real analyzer."""

    def __init__(self, station):
        self.station, self.run = station, Run(time.time())
        self.analyzer = Analyzer(Config(), RATE, stamper=self.run.stamper)
        self.analyzer.set_clock(0, time.time(), RATE)
        self.source = {"state": "running", "error": None}
        station.send([self.run.record("status.run", 0, state="start", version="1", settings={}, channels={})])

    def play(self, *stretches):
        for seconds, level in stretches:
            angle = 2 * np.pi * 50 * (self.analyzer.index + np.arange(round(seconds * RATE))) / RATE
            self.station.send(self.analyzer.process(level * 230 * np.sqrt(2) * np.sin(angle)))

    def sag(self, level=0.4):
        self.play((2, 1), (0.2, level), (4, 1))

    def until(self, condition):
        def beat():
            body = {"store": self.station.recorder.status(), "source": self.source}
            self.station.send([self.run.record("status.heartbeat", self.analyzer.elapsed_s, **body)])

        wait_until(lambda: beat() or condition())


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(outbox, "FIRST_RETRY_S", 0.02)
    monkeypatch.setattr(outbox, "GATHER_S", 0.1)


@pytest.fixture
def grid(tmp_path):
    with Station(tmp_path / "store", start_time=time.time()) as station:
        yield Grid(station)


@pytest.fixture
def hook():
    with Webhook() as server:
        yield server


@contextmanager
def alerting(grid, *servers, **settings):
    settings |= {
        "store.directory": grid.station.config.store.directory,
        "publish.endpoint": grid.station.endpoint,
    }
    config = load_config(None, {"site": "hall", "alert.urls": [each.url for each in servers], **settings})
    stop = threading.Event()
    with capture_logs() as logs, ThreadPoolExecutor(1) as pool:
        done = pool.submit(alert, config, stop)
        try:
            wait_until(lambda: "alerting" in str(logs) or done.done())
            grid.analyzer.set_clock(grid.analyzer.index, time.time(), RATE)
            yield logs
        finally:
            stop.set()
            done.result()
    assert SECRET not in str(logs)


def test_a_dead_destination_holds_up_no_other_and_a_restart_loses_nothing(grid, hook):
    grid.analyzer.set_clock(0, time.time() - 100, RATE)
    grid.sag(0.1234)  # before the first start
    with Mail() as mail:
        with alerting(grid, mail, hook) as logs:
            grid.sag(0.41)
            grid.until(lambda: str(logs).count("'sent'") == 2)  # a letter that is not confirmed is repeated
            mail.stop()
            grid.play((2, 1), (3, 0.93), (5, 1))  # a rapid change is not worth a message
            grid.sag(0.42)
            grid.until(lambda: str(logs).count("'sent'") == 3 and "connection was refused" in str(logs))
        grid.sag(0.43)  # while it is not running
        hook.stop()
        with alerting(grid, mail, hook):
            mail.start()
            grid.until(lambda: len(mail.letters) == 3)
            hook.start()
            grid.until(lambda: len(hook.letters) == 3)
    for server in (mail, hook):
        assert server.titles == ["hall: Sag on U1"] * 3
        for (_, body), pct in zip(server.letters, (41, 42, 43), strict=True):
            assert f"{pct} %" in body and f"before 230.0 V, lowest {2.3 * pct:.0f}"[:-1] in body


def test_an_outage_is_told_as_it_begins_and_when_it_is_over_even_across_a_restart(grid, hook):
    with alerting(grid, hook):
        grid.play((2, 1), (40, 0))
        grid.until(lambda: hook.letters)
    grid.play((50, 0), (5, 1))
    with alerting(grid, hook):
        grid.until(lambda: len(hook.letters) == 2)
    assert hook.titles == ["hall: Going on: Interruption", "hall: Over: Interruption on U1"]
    assert "critical" in hook.letters[0][1] and "lasted 90 s" in hook.letters[1][1]


def test_an_outage_that_takes_the_monitor_with_it_is_told_when_that_is_back(grid, hook):
    with alerting(grid, hook, **{"alert.min_severity": "critical"}):
        grid.play((2, 1), (0.5, 0))
        Grid(grid.station).until(lambda: hook.letters)
    assert hook.titles == ["hall: Interruption"]
    assert "went down" in hook.letters[0][1]


def test_a_box_that_was_shut_down_properly_says_so_when_it_is_back(grid, hook):
    def run(state, at_s):
        return Run(time.time()).record("status.run", at_s, state=state, version="1", settings={}, channels={})

    saved = Path(grid.station.config.store.directory, "alert-cursor.json")
    with alerting(grid, hook):
        [*_, stop] = grid.station.send([run("stop", 0), run("start", 59), run("stop", 100)])
        grid.until(lambda: str(stop["cursor"]) in saved.read_text())
    grid.station.send([run("start", 7300)])
    with alerting(grid, hook):
        grid.until(lambda: hook.letters)
    [(title, body)] = hook.letters
    assert title == "hall: The monitor was down" and "stopped for 2 h" in body


def test_a_backlog_becomes_one_digest_that_leads_with_the_gravest(grid, hook):
    hook.status = 503
    with alerting(grid, hook) as logs:
        grid.sag()
        grid.play((2, 1), (5, 0), (5, 1))
        for _ in range(28):
            grid.sag()
        saved = Path(grid.station.config.store.directory, "alert-cursor.json")
        grid.until(lambda: "status 503" in str(logs) and '"unlisted": 10' in saved.read_text())
        hook.status = 200
        grid.until(lambda: hook.letters)
    ((title, body),) = hook.letters
    assert title == "hall: 30 alerts, the gravest: Interruption on U1"
    assert "10 are not listed" in body and "critical" in body.split("\n")[1]


def test_a_recipient_that_is_refused_brings_the_others_no_repeat(grid):
    with Mail() as mail:
        mail.recipients, mail.refused = "a@example.org,b@example.org", {"a@example.org"}
        with alerting(grid, mail) as logs:
            grid.sag()
            grid.until(lambda: mail.letters and mail.refusals >= 3)
            mail.refused = set()
            grid.until(lambda: mail.last["to"] == "a@example.org")
    assert len(mail.letters) == 2
    assert "cannot send to alert.urls[1] (mailto, recipient 1)" in str(logs)


def test_a_slow_answer_is_waited_for(hook, monkeypatch):
    monkeypatch.setattr(apprise.URLBase, "socket_read_timeout", 0.05)
    hook.delay_s = 0.2
    assert list(send_tests(load_config(None, {"alert.urls": [hook.url]})).values()) == [None]


def test_a_lost_source_and_daemon_are_told_and_so_is_their_return(grid, hook, monkeypatch):
    monkeypatch.setattr(notices, "TROUBLE_S", 0.3)
    monkeypatch.setattr(notices, "SILENCE_S", 1.5)
    with alerting(grid, hook):
        grid.source = {"state": "lost", "error": "no such device"}
        grid.until(lambda: "hall: The monitor has lost its source" in hook.titles)
        wait_until(lambda: hook.titles[-1] == "hall: The monitor has lost its daemon")
        grid.source = {"state": "running", "error": None}
        grid.until(lambda: all(f"{part} is back" in str(hook.letters) for part in ("source", "daemon")))
    assert "no such device" in str(hook.letters)


def test_the_commands_together_keep_the_site_as_text_and_the_urls_secret(tmp_path):
    name = "<b>Hall</b> & 2\r\nBcc: x@example.org"
    sag = {"kind": "sag", "start_s": 1, "magnitude_pct": 40}
    with (
        Mail() as mail,
        Site(
            tmp_path, site=name, alert__urls=[f"{mail.url}&format=html"], source__disturbances=[sag]
        ) as site,
    ):
        site.start("alert", "--set", "log.level=debug", env=os.environ | {"TZ": "XYZ-9"})
        wait_until(lambda: "alerting" in site.log("alert"))
        site.start("run", "--format", "jsonl")
        wait_until(lambda: mail.letters)
        site.start("check").wait()
    assert (
        mail.last["subject"].startswith("<b>Hall</b> & 2??Bcc: x@example.org: Sag on")
        and not mail.last["bcc"]
    )
    assert "<b>" not in mail.last.get_body(("html",)).get_content()
    assert " XYZ, " in mail.letters[0][1]
    assert "status.run" in site.log("run") and "is valid" in site.log("check")
    assert SECRET not in site.log("alert") + site.log("run") + site.log("check")


def test_the_test_says_which_destination_failed(tmp_path, hook):
    with Webhook() as refusing:
        refusing.status = 401
        (tmp_path / "urls").write_text(
            f"# on call\r\n{refusing.url}\r\n\r\n{Mail().url}\r\n", encoding="utf-16"
        )
        settings = "--set", f"alert.urls={hook.url}", "--set", f"alert.urls_file={tmp_path / 'urls'}"
        result = CliRunner().invoke(main, ["alert", "--test", *settings])
    assert (result.exit_code, hook.titles) == (1, ["pqmon: Test"])
    assert result.output.splitlines() == [
        "alert.urls[1] (json): sent.",
        "line 2 of alert.urls_file (json): FAILED: the server answered with status 401.",
        "line 4 of alert.urls_file (mailto): FAILED: the connection was refused.",
    ]


@pytest.mark.parametrize(
    "line",
    [
        'urls = ["nosuch://{}"]',
        'urls = ["{}"]',
        "urls = [json://127.0.0.1/{}]",
        'urls = [["json://127.0.0.1/{}"]]',
        'urls_file = "json://127.0.0.1/{}"',
        'url = "json://127.0.0.1/{}"',
        'min_severity = "json://127.0.0.1/{}"',
        '"json://127.0.0.1/{}" = 1',
    ],
)
def test_a_faulty_setting_is_refused_without_its_secret(tmp_path, line):
    (tmp_path / "pqmon.toml").write_text(f"[alert]\n{line.format(SECRET)}\n")
    result = CliRunner().invoke(main, ["alert", "--test", "-c", str(tmp_path / "pqmon.toml")])
    assert result.exit_code == 2 and "Error: " in result.output
    assert SECRET not in result.output


def test_a_config_shows_no_url():
    config = load_config(None, {"alert.urls": [Webhook().url]})
    assert SECRET not in repr(config) + json.dumps(public_settings(config))
