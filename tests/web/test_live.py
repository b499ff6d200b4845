"""What counts as the present."""

import pytest

from pqmon.records import Stamper
from tests.web.test_server import verdict


def test_an_old_record_that_has_only_just_come_is_not_the_present(rig):
    rig.send(rig.window() | {"elapsed_s": 900})
    assert verdict(rig)["headline"] == "No readings"


def test_a_restart_ends_the_last_runs_readings_and_events(rig):
    rig.send(rig.window(100, ["event"]), rig.run.start(990))
    assert verdict(rig)["headline"] == "Sag in progress"
    rig.run.stamper = Stamper("test")
    rig.beat_until(lambda: rig.live.snapshot().heartbeat["run"] == rig.run.stamper.run)
    assert verdict(rig)["headline"] == "No readings"


@pytest.mark.parametrize(("flags", "level"), [([], "warning"), (["event"], "good")])
def test_flicker_that_spans_an_event_is_not_judged(rig, flags, level):
    window, aggregate = rig.window(), rig.run.aggregate("aggregate.10min", 400) | {"flags": flags}
    window["channels"]["U1"]["pinst"], aggregate["channels"]["U1"]["pst"] = 0.1, 3.5
    rig.send(window, aggregate)
    assert verdict(rig)["level"] == level


def test_the_cards_have_the_extremes_of_the_last_3_s(rig):
    window, aggregate = rig.window(), rig.run.aggregate("aggregate.3s", 997, ("U1", "U2", "I1"))
    window["channels"]["I1"] = window["channels"]["U1"]
    for name, extremes in {"U1": (220, 231, 5), "U2": (229, 240, 4), "I1": (1, 76, 90)}.items():
        aggregate["channels"][name].update(
            zip(("cycle_min", "cycle_max", "thd_max_pct"), extremes, strict=True)
        )
    rig.send(window, aggregate)
    found = {
        card["key"]: card["extremes"][1:] for card in rig.get("/api/live").json["cards"] if card["extremes"]
    }
    assert found == {"voltage": [220, 240], "thd": [5], "current": [76]}
