"""Incidents in the list and in the verdict, as a daemon sends them."""

import pytest

from pqmon.web import memory
from tests.web.rig import Rig
from tests.web.test_server import verdict


def test_a_page_does_not_end_between_incidents_of_one_instant(rig):
    rig.send(*(message for n in range(9) for message in rig.run.event(100 + 10 * n)))
    rig.send(*rig.run.event(50, kind="unbalance"), *rig.run.event(50, kind="harmonic_distortion"))
    first = rig.get("/api/incidents").json["incidents"]
    second = rig.get(f"/api/incidents?until={first[-1]['time']}").json["incidents"]
    assert len({each["id"] for each in first + second}) == 11


def test_a_flood_of_transients_does_not_push_a_sag_out_of_memory(rig, monkeypatch):
    monkeypatch.setattr(memory, "MAX_MESSAGES", 20)
    start, end = rig.run.event(1)
    spikes = [rig.run.event(10 + n, 0.001, "transient")[1] for n in range(200)]
    kept = memory.Memory()
    for record in (start, end, rig.summary(end, "A sag."), *spikes):
        kept.add(record)
    assert len(kept.messages()) <= 50
    assert [each["topic"] for each in kept.messages()[:3]] == ["event.sag", "event.sag", "incident.summary"]
    assert kept.messages()[-20:] == spikes[-20:]


def test_a_dip_inside_a_lasting_sag_does_not_end_it(rig):
    outer = rig.run.start(10)
    rig.send(outer, *rig.run.event(500, within=outer["id"]), rig.window(190, ["event"]))
    assert (verdict(rig)["level"], verdict(rig)["headline"]) == ("bad", "Sag in progress")
    rig.send(rig.window(209.3))  # 91 %, where hysteresis still holds it open
    assert verdict(rig)["level"] == "warning"
    assert "within its limits again" in verdict(rig)["detail"]


@pytest.mark.parametrize("remote", [False, True])
def test_a_summary_from_before_the_start_leads_its_incident(tmp_path, remote):
    with Rig(tmp_path, remote=remote) as rig:
        sag = rig.run.start(10)
        rig.station.send([sag, rig.summary(sag, "A phase was lost.", ongoing=True, severity="critical")])
        rig.station.recorder.flush()
        rig.connect().send(rig.window(80, ["event"]))
        rig.beat_until(lambda: verdict(rig)["detail"] == "A phase was lost.")
        (incident,) = rig.get("/api/incidents").json["incidents"]
        assert (incident["text"], incident["level"]) == ("A phase was lost.", "bad")


def test_tihd_is_too_high_only_when_the_daemon_says_so(rig):
    def row():
        (card,) = [each for each in rig.get("/api/live").json["cards"] if each["key"] == "tihd"]
        return card["rows"][0]["value"], card["rows"][0]["judgement"]

    rig.send(rig.window(), rig.segment(0.4))
    assert row() == (0.4, "ok")
    rig.send(rig.segment(30, ["event"]))
    assert row() == (None, None)
    rig.send(rig.segment(2.5))  # a step of the voltage does this too
    assert (row(), verdict(rig)["level"]) == ((2.5, None), "good")
    rig.send(rig.run.start(990, "interharmonic_distortion"))
    assert (row(), verdict(rig)["level"]) == ((2.5, "high"), "warning")


def test_an_incident_goes_by_its_gravest_event(rig):
    spike = rig.run.event(10, 0.001, "transient", incident="one")[1]
    shallow, deep = (
        rig.run.event(at_s, incident="one", magnitude_pct=pct)[1] for at_s, pct in ((11, 80), (12, 40))
    )
    rig.send(spike, shallow, deep)
    (incident,) = rig.get("/api/incidents").json["incidents"]
    assert [each["id"] for each in incident["events"]] == [deep["id"], shallow["id"], spike["id"]]
    assert incident["others"] == "1 sag, 1 transient"
