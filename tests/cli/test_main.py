"""The terminal's panel, and what every command does when its standard streams fail."""

import subprocess
from pathlib import Path

import pytest
from rich.console import Console

from pqmon.cli.terminal.panel import LivePanel
from tests.support import PQMON


@pytest.mark.parametrize(("flags", "shown"), [([], True), (["event"], False)])
def test_the_panel_shows_no_tihd_that_a_sag_has_spoiled(flags, shown):
    console = Console(record=True, width=100)
    panel = LivePanel(console)
    panel.show(
        {
            "topic": "measurement.segment",
            "flags": flags,
            "frequency_hz": 50.0,
            "channels": {"U1": {"rms": 230.0, "thd_pct": 1.0, "tihd_pct": 10.64}},
        }
    )
    panel.show(
        {
            "topic": "status.heartbeat",
            "site": "a",
            "channels": {"U1": {"unit": "V"}},
            "load_pct": 1,
            "store": None,
        }
        | {
            "source": {
                "state": "running",
                "type": "file",
                "simulated": False,
                "error": None,
                "sample_rate": 8000,
            }
        }
        | {"losses": {"gaps": 0, "samples": 0}, "clock": {"synced": True, "ppm": None}, "reload_error": None}
    )
    console.print(panel.render())
    assert ("10.64" in console.export_text()) == shown


def test_a_full_disk_under_standard_output_is_one_line():
    with Path("/dev/full").open("w") as full:
        result = subprocess.run([*PQMON, "init"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert result.returncode == 1
    assert result.stderr.splitlines() == ["Error: input or output: No space left on device"]


def test_the_daemon_runs_with_its_standard_streams_closed():
    options = ["--duration=1", "--set=source.speed=0", "--set=publish.endpoint=tcp://127.0.0.1:*"]
    assert subprocess.call(["sh", "-c", '"$@" >&- 2>&-', "sh", *PQMON, "run", *options], timeout=300) == 0
