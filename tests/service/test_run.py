"""`pqmon run` from outside: its output, its signals and its exit status."""

import json
import math
import os
import pty
import re
import signal
import socket
import subprocess
import sys
import time
from collections import Counter

import numpy as np
import pytest
import zmq

import pqmon
from pqmon.sources.simulator import DEMO_OVERRIDES
from pqmon.store import StoreReader
from tests.service.running import Running
from tests.support import ROOT, of_topic, run_pqmon

ANY_PORT = "--set", "publish.endpoint=tcp://127.0.0.1:*"


def patched(code):
    """The command `pqmon`, with a fault built in."""
    return [sys.executable, "-c", f"{code}\nfrom pqmon.cli import main\nmain()"]


def field_names(values, prefix=""):
    for name, value in values.items():
        nested = name in ("source", "losses", "clock")
        yield from field_names(value, f"{name}.") if nested else [prefix + name]


def test_without_a_config_a_terminal_shows_a_grid_said_to_be_simulated_and_a_sag():
    screen, terminal = pty.openpty()
    env = {**os.environ, "TERM": "xterm", "COLUMNS": "100"}
    with Running(env=env, stdout=terminal, stderr=terminal) as daemon:
        os.close(terminal)
        shown = b""
        while not re.search(rb"Sag on U1 lasted.*I3", shown, re.DOTALL):
            shown += os.read(screen, 65536)
        assert daemon.next("event.sag")["elapsed_s"] < 5
        daemon.process.send_signal(signal.SIGINT)
        with pytest.raises(OSError):  # the terminal's last writer has gone
            while True:
                shown += os.read(screen, 65536)
        assert daemon.wait() == 0
    os.close(screen)
    text = shown.decode()
    assert "Simulated grid, not real measurements" in text
    volts, thd_pct = map(float, re.findall(r"U2 +([\d.]+) V +([\d.]+) %", text)[-1])
    assert volts == pytest.approx(0.995 * 230, abs=0.3)
    assert thd_pct == pytest.approx(math.hypot(*DEMO_OVERRIDES["source.harmonics_pct"].values()), abs=0.02)
    assert '"level"' not in text and "ready" in text
    assert text.rindex("\x1b[?25h") > text.rindex("\x1b[?25l")  # the cursor is back


def test_a_run_at_full_speed_prints_every_record_and_lasts_its_duration():
    done = run_pqmon("run", *ANY_PORT, "--set", "source.speed=0", "--duration", 40, "--format", "jsonl")
    assert done.returncode == 0, done.stderr
    records, sent = [json.loads(line) for line in done.stdout.splitlines()], Counter()
    for record in records:
        assert record["seq"] == sent[record["topic"]]
        sent[record["topic"]] += 1
    assert [records[0]["state"], records[-1]["state"]] == ["start", "stop"]
    assert records[-1]["elapsed_s"] == 40
    assert {"web", "mqtt"}.isdisjoint(records[0]["settings"])
    assert sent["measurement.tracker"] == 400
    assert sent["measurement.frequency"] in (3, 4)
    ends = [event["topic"] for event in of_topic(records, "event.") if event["state"] == "end"]
    assert ends == ["event.sag", "event.sag", "event.transient", "event.swell"]

    page = (ROOT / "docs" / "service.md").read_text() + (ROOT / "docs" / "messages.md").read_text()
    for record in records[0], of_topic(records, "status.heartbeat")[0]:
        assert [name for name in field_names(record) if f"`{name}`" not in page] == []


def test_sigterm_ends_open_events_and_the_store_and_catch_up_have_them(tmp_path):
    sag = 'source.disturbances=[{kind="sag", start_s=0.3, duration_s=1000}]'
    with Running(
        "--set", sag, "--set", "source.repeat_s=2000", "--set", f"store.directory={tmp_path}"
    ) as daemon:
        beat = daemon.next("status.heartbeat", lambda beat: beat["elapsed_s"] > 0.5)
        assert beat["store"]["error"] is None and beat["catch_up"]
        with pqmon.subscribe(daemon.endpoint, ["event."], since=0) as late:
            assert late.receive(60)["state"] == "start"
        assert daemon.stop() == 0
        assert [line["event"] for line in daemon.log][-1] == "stopped"
    end = daemon.of("event.sag")[-1]
    assert end["state"] == "end" and "partial" in end["flags"]
    stored = list(StoreReader(tmp_path).replay(0, 2**62, ["event.", "status."], None))
    assert stored[-2:] == [end, daemon.records[-1]]
    assert daemon.notes.count("READY=1") == 1
    assert {"WATCHDOG=1", "STATUS=source running", "STOPPING=1"} <= set(daemon.notes)


def test_sighup_reloads_thresholds_without_a_gap_and_a_bad_reload_changes_nothing(tmp_path):
    config = tmp_path / "pqmon.toml"
    source = '[source]\ntype = "simulator"\nvoltage_pct = 94\n'
    config.write_text(source)
    with Running("-c", config) as daemon:
        daemon.next("measurement.window")
        config.write_text(source + "[events]\nsag_pct = 120\n")
        daemon.process.send_signal(signal.SIGHUP)
        beat = daemon.next("status.heartbeat", lambda beat: beat["reload_error"])
        assert "events.sag_pct is 120" in beat["reload_error"]
        assert (beat["limits"]["sag_pct"], daemon.of("event.")) == (90, [])

        config.write_text('site = "elsewhere"\n' + source + "[events]\nsag_pct = 95\n")
        daemon.process.send_signal(signal.SIGHUP)
        assert daemon.next("event.sag")["magnitude_pct"] == pytest.approx(94, abs=0.2)
        assert daemon.stop() == 0
        assert [line["sections"] for line in daemon.log if "sections" in line] == [["site"]]
    beat = daemon.of("status.heartbeat")[-1]
    assert (beat["limits"]["sag_pct"], beat["reload_error"], beat["site"]) == (95, None, "pqmon")
    assert daemon.of("status.gap") == []
    starts_s = [window["elapsed_s"] for window in daemon.of("measurement.window")]
    assert np.diff(starts_s).max() < 0.201
    statuses = [note for note in daemon.notes if note.startswith("STATUS=")]
    assert re.match("STATUS=reload refused: .*events.sag_pct is 120", statuses[-2])
    assert statuses[-1] == "STATUS=source running"
    protocol = [note.split("=")[0] for note in daemon.notes if note.startswith(("READY", "RELOADING"))]
    assert protocol == ["READY", "RELOADING", "READY", "RELOADING", "READY"]


def test_a_stalled_subscriber_and_unread_output_hold_up_neither_measuring_nor_the_stop():
    unread, full = os.pipe()
    with Running("--set", "source.speed=50", "--format", "jsonl", stdout=full, stderr=full) as daemon:
        stalled = zmq.Context.instance().socket(zmq.SUB)
        stalled.rcvhwm, stalled.rcvbuf = 1, 1024
        stalled.connect(daemon.endpoint)
        stalled.subscribe("")
        daemon.next("aggregate.3s", lambda record: record["elapsed_s"] > 60)
        assert daemon.stop() == 0
        stalled.close(0)
    os.close(unread), os.close(full)
    assert daemon.of("status.gap") == []


def test_a_closed_pipe_ends_the_run_quietly():
    with Running("--format", "jsonl", stdout=subprocess.PIPE) as daemon:
        daemon.process.stdout.readline()
        daemon.process.stdout.close()
        assert daemon.wait() == 0
        assert daemon.log[-1]["event"] == "stopped"


def test_a_port_in_use_is_refused_before_systemd_hears_of_readiness():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        endpoint = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        with Running("--set", f"publish.endpoint={endpoint}") as daemon:
            assert daemon.wait() == 1
            assert endpoint in daemon.log_text and "Traceback" not in daemon.log_text
    assert daemon.notes == []


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--set", "events.sag_pct=120"], "events.sag_pct is 120"),
        (["--duration", "0"], "above 0"),
        (["--set", "source.type=file", "--set", "source.path=absent.wav"], "absent.wav"),
    ],
)
def test_what_a_restart_cannot_mend_exits_with_status_2(arguments, words):
    done = run_pqmon("run", *ANY_PORT, *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("thread", "code"),
    [
        ("acquisition", "from pqmon.sources.simulator import SimulatorSource as S; S.read = lambda _: 1 / 0"),
        ("analysis", "from pqmon.service.outputs import Outputs; Outputs.capture = lambda *_: 1 / 0"),
        ("display", "from pqmon.cli.terminal.display import Digest; Digest.show = lambda *_: 1 / 0"),
    ],
)
def test_a_crash_in_any_thread_ends_the_process_with_status_1(thread, code):
    with Running(command=patched(code)) as daemon:
        assert daemon.wait() == 1
        assert f"Error: the {thread} thread crashed: ZeroDivisionError" in daemon.log_text
        assert any("Traceback" in line.get("exception", "") for line in daemon.log)


def test_a_stop_while_the_kernels_compile_is_not_kept_waiting_and_leaves_no_compiler(tmp_path):
    command = patched("from pqmon.service import kernels; kernels.NEWS_EVERY_S = 0.05")
    cold = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    with Running(command=command, env=cold, stdout=subprocess.PIPE) as daemon:
        while "still compiling" not in daemon.log_text:
            assert daemon.process.poll() is None, daemon.log_text
            time.sleep(0.02)
        assert daemon.stop() == 0
        assert daemon.process.stdout.read() == b""  # waits for the compiler, which shares the pipe
    assert "READY=1" not in daemon.notes
    assert list(tmp_path.rglob("sogi*.nbi")) == []


def test_a_stuck_analysis_starves_the_watchdog_and_cannot_keep_the_process_from_ending():
    code = """
import time
from pqmon.service.daemon import Daemon
step = Daemon.step
def get_stuck(self, timeout_s):
    step(self, timeout_s)
    self._notifier.status("stuck")
    time.sleep(1000)
Daemon.step = get_stuck
import pqmon.service.supervisor
pqmon.service.supervisor.STOP_WITHIN_S = 0.5
"""
    with Running(command=patched(code)) as daemon:
        daemon.until_notified("STATUS=stuck")
        assert daemon.stop() == 1
        assert "cut short" in daemon.log_text
    assert daemon.notes[-1] == "STATUS=stuck"
