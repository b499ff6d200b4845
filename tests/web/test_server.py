"""What the server answers: the verdict, trends, incidents and captures."""

import socket
import sys

import pytest
from click.testing import CliRunner

from pqmon.cli import main
from pqmon.store.format import DATABASE_NAME
from tests.support import run_pqmon
from tests.web.rig import Rig


def verdict(rig):
    return rig.get("/api/live").json["verdict"]


@pytest.mark.parametrize(
    ("fields", "level", "detail"),
    [
        ({"volts": 207.01}, "good", "voltage, frequency and THD"),
        ({"volts": 206.99}, "bad", "Voltage on U1 is too low"),
        ({"volts": 253.01}, "bad", "Voltage on U1 is too high"),
        ({"frequency_hz": 50.49}, "good", "frequency"),
        ({"frequency_hz": 50.51}, "bad", "Frequency is too high"),
        ({"unbalance": {"negative_pct": 2.01}}, "warning", "Unbalance is too high"),
        ({"frequency_hz": 55, "flags": ["gap"]}, "unknown", "Flagged gap"),
        ({"volts": 270, "flags": ["clipped"]}, "unknown", "Flagged clipped"),
    ],
)
def test_readings_are_held_to_their_limits(rig, fields, level, detail):
    rig.send(rig.window(**fields))
    assert verdict(rig)["level"] == level
    assert detail in verdict(rig)["detail"]


def test_no_samples_is_no_verdict_on_the_power(rig):
    rig.send(rig.window(), state="lost", error="the device is unplugged")
    assert (verdict(rig)["level"], verdict(rig)["detail"]) == ("unknown", "the device is unplugged")
    assert rig.get("/api/live").json["cards"] == []


@pytest.mark.parametrize("remote", [False, True])
def test_an_event_that_began_earlier_is_still_in_progress(tmp_path, remote):
    with Rig(tmp_path, remote=remote) as rig:
        swell, sag = (rig.run.start(10, kind, incident="one") for kind in ("swell", "sag"))
        rig.station.send([swell, sag])
        rig.station.recorder.flush()
        rig.station.send([rig.run.end(swell, 900)])
        rig.connect().send(rig.window())
        assert rig.beat_until(lambda: rig.live.snapshot().open_events) == [sag]
        assert verdict(rig)["headline"] == "Sag in progress"
        rig.send(rig.run.end(sag, 990))
        assert verdict(rig)["level"] == "good"


@pytest.mark.parametrize("remote", [False, True])
def test_a_trend_is_broken_where_there_was_no_data(tmp_path, remote):
    with Rig(tmp_path, remote=remote) as rig:
        records = [rig.run.aggregate("aggregate.3s", at_s, measured_s=3) for at_s in (0, 3, 60)]
        rig.station.send(records)
        rig.station.recorder.flush()
        start = rig.connect().run.start_time
        url = f"/api/trend?until={start + 63}&span_s=3600"
        rig.beat_until(lambda: rig.get(url).json["gaps"] == [[start + 6, start + 60]])
        first, second, last = (round(each["channels"]["U1"]["rms"], 3) for each in records)
        assert rig.get(url).json["lines"]["voltage"]["U1"] == [
            first,
            first,
            second,
            second,
            None,
            *[last] * 3,
        ]


def test_incidents_come_in_pages_without_a_hole(rig):
    rig.send(*(message for n in range(13) for message in rig.run.event(10 * n)))
    first = rig.get("/api/incidents").json
    second = rig.get(f"/api/incidents?until={first['incidents'][-1]['time']}").json
    times = [each["time"] - rig.run.start_time for each in first["incidents"] + second["incidents"]]
    assert times == pytest.approx(range(120, -1, -10))
    assert (first["more"], second["more"]) == (True, False)


def test_no_url_reaches_a_file_outside_the_captures(rig, tmp_path):
    (tmp_path / "store/captures").mkdir(exist_ok=True)
    for folder in (tmp_path, tmp_path / "store"):
        (folder / "private.cfg").write_text("private")
    names = ("../private", "..%2Fprivate", "%2E%2E%2F%2E%2E%2Fprivate", "..%5Cprivate", "..", "*", "a%00")
    for name in (*names, f"{tmp_path}/private", "private"):
        for url in (f"/captures/{name}.zip", f"/api/captures/{name}", f"/static/{name}.cfg"):
            assert rig.get(url, follow_redirects=True).status_code == 404, url
    assert rig.get("/static/../app.py").status_code == 404


def test_it_is_read_only(rig):
    assert {method for rule in rig.app.url_map.iter_rules() for method in rule.methods} == {
        "GET",
        "HEAD",
        "OPTIONS",
    }


@pytest.mark.parametrize("query", ["span_s=nan", "span_s=-1", "until=1e99", "until=soon"])
def test_a_bad_number_is_explained(rig, query):
    answer = rig.get(f"/api/trend?{query}")
    assert (answer.status_code, answer.mimetype) == (400, "text/plain")
    assert "use a number of seconds" in answer.text


def test_a_damaged_store_leaves_the_live_readings(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    with Rig(tmp_path, remote=True) as rig:
        (tmp_path / "elsewhere" / DATABASE_NAME).write_bytes(b"no database" * 1000)
        rig.connect().send(rig.window())
        assert rig.get("/api/trend").status_code == 200
        assert verdict(rig)["level"] == "good"
        assert "is damaged" in rig.get("/api/live").json["warnings"][0]


def test_a_port_in_use_is_explained():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = run_pqmon("web", "--port", taken.getsockname()[1])
    assert result.returncode == 1
    assert result.stderr.endswith("choose another port with --port\n")


def test_an_address_that_is_not_up_is_a_failure_after_which_the_unit_tries_again():
    result = CliRunner().invoke(main, ["web", "--set", "web.host=192.0.2.1"])
    assert (result.exit_code, "cannot listen" in result.stderr) == (1, True)


@pytest.mark.parametrize("module", ["flask", "plotly", "prometheus_client", "waitress"])
def test_a_missing_extra_gives_its_command(monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    result = CliRunner().invoke(main, ["web"])
    assert result.exit_code == 2
    assert "-m pip install '.[web]'" in result.stderr
