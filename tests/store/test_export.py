import csv
import io
import json
import subprocess
import time
import tracemalloc

import pytest
from click.testing import CliRunner

from pqmon.cli import main
from pqmon.cli.times import parse_time
from pqmon.store import Recorder
from pqmon.store.table import write_csv
from tests.store.made import T0, THREE_PHASES, Run, add, fill, store_config
from tests.support import PQMON


def export(directory, *arguments):
    return CliRunner().invoke(main, ["export", "--set", f"store.directory={directory}", *arguments])


def rows(result):
    assert result.exit_code == 0, result.output
    return list(csv.DictReader(io.StringIO(result.stdout_bytes.decode("utf-8-sig"), newline="")))


def test_json_lines_are_the_stored_records_of_a_range_while_the_writer_runs(tmp_path):
    run = Run()
    events = [record for at_s in (0, 60, 120) for record in run.event(at_s)]
    with Recorder(store_config(tmp_path)) as recorder:
        for record in (*events, run.frequency(70)):
            add(recorder, record)
        recorder.flush()
        times = "--since", "2026-01-01T01:01+01:00", "--until", "2026-01-01 00:02"
        result = export(tmp_path, "--format", "jsonl", "--topics", "event", *times)
    assert [json.loads(line) for line in result.stdout.splitlines()] == events[2:4]


def test_a_table_has_a_column_for_each_value_of_any_record(tmp_path):
    run = Run()
    single = run.aggregate("aggregate.10min", 0, power=None)
    three = run.aggregate("aggregate.10min", 600, THREE_PHASES)
    sag = run.end(run.start(700.25, phases=["U1", "U3"]), 0.1, ["gap", "partial"])
    start = run.record("status.run", 800, state="start", settings={"grid": {"x": 1}}, channels={"U1": "V"})
    fill(tmp_path, [single, three, sag, start])
    first, second, event, last = rows(export(tmp_path))

    assert (first["I3.rms"], first["power.total.active_w"], first["U3.harmonics_rms.5"]) == ("", "", "")
    assert "power" not in first
    assert float(second["I3.rms"]) == three["channels"]["I3"]["rms"]
    assert float(second["power.total.active_w"]) == three["power"]["total"]["active_w"]
    assert [float(second[f"U2.harmonics_rms.{n}"]) for n in range(51)] == three["channels"]["U2"][
        "harmonics_rms"
    ]
    assert second["U1.interharmonics_rms.50"] == ""
    assert (event["time_utc"], event["phases"], event["flags"]) == (
        "2026-01-01 00:11:40.250",
        "U1 U3",
        "gap partial",
    )
    assert json.loads(last["settings"]) == {"grid": {"x": 1}}


@pytest.mark.parametrize(
    ("site", "cell"),
    [
        ("=1+1", "'=1+1"),
        ("+A1", "'+A1"),
        ("-east", "'-east"),
        (" @SUM(1)", "' @SUM(1)"),
        ("a;=1+1", "a;'=1+1"),
        ("007", "'007"),
        ("3/4", "'3/4"),
        ("TRUE", "'TRUE"),
        ('hall "B",\nline 2', 'hall "B",\nline 2'),
        ("Süd-Ost", "Süd-Ost"),
    ],
)
def test_text_stays_text_and_numbers_stay_numbers(tmp_path, site, cell):
    fill(tmp_path, [Run(site=site).record("status.gap", 0, cause="=cmd", level=-1.5)])
    result = export(tmp_path)
    [row] = rows(result)
    assert (row["site"], row["cause"], row["level"]) == (cell, "'=cmd", "-1.5")
    assert result.stdout_bytes.startswith(b"time_utc" if site.isascii() else b"\xef\xbb\xbf")


def test_a_table_is_streamed_and_ignores_what_is_stored_meanwhile():
    class Discard:
        def write(self, text):
            pass

    def read():
        run, count = Run(), counts.pop(0)
        return (run.frequency(n) | {"cursor": n + 1} for n in range(count))

    counts = [3000, 3010]
    tracemalloc.start()
    written = write_csv(read, Discard())
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert written == 3000
    assert peak_bytes < 500_000  # the records together take 1.8 MB


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--topics", "measurement.window"], "published but not stored"),
        (["--topics", "events"], "no topic starts with 'events'"),
        (["--since", "01/02/2026"], "use 2026-03-14T22:00"),
        (["--since", "1h", "--until", "2h"], "not after --since"),
        ([], "there is no store in"),
    ],
)
def test_bad_usage_is_explained(tmp_path, arguments, message):
    result = export(tmp_path, *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_an_empty_range_says_what_there_is(tmp_path):
    fill(tmp_path, [Run().frequency(0)])
    result = export(tmp_path, "--since", "2030-01-01")
    assert rows(result) == []
    assert "2026-01-01 00:00:00.000 UTC to 2026-01-01 00:00:10.000 UTC" in result.stderr


def test_a_full_disk_is_an_error_and_no_traceback(tmp_path):
    fill(tmp_path, Run().event(0))
    with open("/dev/full", "w") as full:  # noqa: PTH123
        command = [*PQMON, "export", "--set", f"store.directory={tmp_path}"]
        result = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert result.returncode == 1
    assert result.stderr.splitlines() == [
        "Error: cannot write the export (No space left on device); what was written is cut short"
    ]


@pytest.mark.parametrize(
    "text",
    ["2026-01-01", "20260101", "2026-01-01T00:00Z", "2025-12-31 19:00-05:00", "1767225600", "2h", "-120min"],
)
def test_times_are_utc_unless_they_say_otherwise(monkeypatch, text):
    monkeypatch.setattr(time, "time", lambda: T0 + 7200)
    assert parse_time(text) == T0
