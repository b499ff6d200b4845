"""Incidents by side and cause, and SARFI."""

from pytest import approx

from pqmon.report.page import render
from tests.report.week import DAY_S, Week
from tests.web.chromium import MARKUP


def summary(week, at_s, direction, cause, severity="info", text="A fault."):
    fields = {"direction": direction, "cause": cause, "severity": severity, "text": text}
    week.others.append(week.run.record("incident.summary", at_s, 0.1, incident=f"i{at_s}", **fields))


def test_all_incidents_are_counted_and_the_gravest_listed(tmp_path):
    week = Week(tmp_path, length_s=7200)
    for at_s in range(10, 610, 10):
        summary(week, at_s, "downstream", "motor start")
    summary(week, 700, None, "fault", "warning")
    summary(week, 800, "upstream", None, "critical", MARKUP)
    summary(week, 7300, "upstream", "fault")  # after the period
    report = week.store().report()
    incidents = report.facts["incidents"]
    counts = {(cause, side): n for cause, by in incidents["by_cause"].items() for side, n in by.items() if n}
    assert counts == {("motor start", "downstream"): 60, ("fault", "unknown"): 1, ("unknown", "upstream"): 1}
    assert [each["id"] for each in incidents["list"][-2:]] == ["i700", "i800"]
    page = render(report)
    assert "The 50 most severe of 62." in page
    assert MARKUP not in page


def test_sarfi_joins_a_minutes_sags_and_scales_by_the_time_measured(tmp_path):
    week = Week(tmp_path, length_s=4 * DAY_S)
    del week.ten_minutes[-144:]
    for at_s, duration_s, level in (
        (1000, 0.1, 85),
        (1030, 0.1, 45),
        (1070, 0.1, 80),
        (5000, 2, 0),
        (9000, 90, 60),
    ):
        week.event("sag", at_s, duration_s, level)
    week.event("interruption", 5000.01, 1.98, 0)
    report = week.store().report()
    indices = report.facts["sarfi"]
    assert {each["below_pct"]: each["count"] for each in indices} == {90: 3, 80: 2, 70: 2, 50: 2, 10: 1}
    assert [each["per_30_days"] for each in indices] == approx([30, 20, 20, 20, 10])
    assert "<h2>Incidents" not in render(report)  # none has a summary


def test_sarfi_says_nothing_of_what_was_not_watched_for(tmp_path):
    indices = Week(tmp_path, length_s=7200, events={"sag_pct": 75}).store().report().facts["sarfi"]
    assert [(each["below_pct"], each["per_30_days"]) for each in indices] == [
        (70, None),
        (50, None),
        (10, None),
    ]
