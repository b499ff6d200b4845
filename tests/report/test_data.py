"""Missing, flagged and doubtful values, and the event tables."""

import pytest

from pqmon.errors import InputError
from pqmon.report import build_report
from tests.report.week import DAY_S, WEEK_S, Week, by_id, set_field, set_harmonic
from tests.store.made import T0, fill, store_config


@pytest.fixture
def week(tmp_path):
    return Week(tmp_path, ["U1"])


def test_a_healthy_day_passes_nothing(tmp_path):
    week = Week(tmp_path, length_s=DAY_S)
    week.add_frequency(3600)
    facts = week.store().report().facts
    assert {each["verdict"] for each in facts["clauses"]} == {facts["verdict"]} == {"not enough data"}


@pytest.mark.parametrize(("kept", "verdict"), [(958, "pass"), (957, "not enough data")])  # 95 % is 957.6
def test_a_pass_needs_95_percent_of_the_week(week, kept, verdict):
    del week.ten_minutes[1 : 1 + 1008 - kept]
    facts = week.store().report().facts
    assert by_id(facts)["voltage_thd"]["verdict"] == verdict
    assert facts["coverage"]["measured_pct"] == pytest.approx(100 * kept / 1008)
    assert facts["verdict"] == "not enough data"  # no frequency is stored


@pytest.mark.parametrize(("count", "verdict"), [(50, "not enough data"), (51, "fail")])
def test_a_day_fails_if_no_rest_of_the_week_could_mend_it(tmp_path, count, verdict):
    week = Week(tmp_path, ["U1"], DAY_S)
    set_harmonic(week.ten_minutes[:count], "U1", 3, 5.1)
    assert week.clauses()["voltage_h3"]["verdict"] == verdict


def test_orders_that_the_sample_rate_misses_allow_no_pass(week):
    for record in week.ten_minutes:
        record["channels"]["U1"]["harmonics_rms"][20:] = [None] * 31
    clauses = week.clauses()
    verdicts = [clauses[f"voltage_{name}"]["verdict"] for name in ("h19", "h20", "thd")]
    assert verdicts == ["pass", "not enough data", "not enough data"]
    assert "sample rate" in clauses["voltage_thd"]["reason"]


def test_a_clipped_value_neither_fails_nor_passes(week):
    set_field(week.ten_minutes[:1], "U1", rms=270)
    week.ten_minutes[0]["flags"] = ["clipped"]
    assert week.clauses()["voltage_highest"]["verdict"] == "not enough data"


def test_an_outage_is_an_event_and_no_voltage_violation(week):
    set_field(week.ten_minutes[10:13], "U1", rms=1, rms_min=0)
    week.event("sag", 5999.99, 1800.02, 0)
    week.event("interruption", 6000, 1800, 0)
    facts = week.store().report().facts
    assert by_id(facts)["voltage_lowest"]["verdict"] == "pass"
    assert [each["kind"] for each in facts["events"]["list"]] == ["long interruption"]
    assert facts["coverage"]["flagged_pct"] == pytest.approx(100 * 5 / 1008)
    assert by_id(week.report(report__flagged="include").facts)["voltage_lowest"]["verdict"] == "fail"


def test_a_lasting_undervoltage_fails_although_it_is_flagged(week):
    set_field(week.ten_minutes[10:61], "U1", rms=202, rms_min=202)
    week.event("sag", 6000, 51 * 600, 87.8)
    assert week.clauses()["voltage_deviation"]["verdict"] == "fail"


def test_an_event_of_the_release_lasts_only_where_the_values_show_it(week):
    """Each is a 200 ms dip that hysteresis held open, but for one true undervoltage."""
    set_field(week.two_hours[:10], "U1", plt=3)
    set_field(week.ten_minutes[200:201], "U1", rms=190)
    for at_s in (*range(100, 72_000, 7200), 120_100):
        week.event("sag", at_s, 430, 50)
        del week.others[-1]["beyond_s"]
    facts = week.store().report().facts
    assert [by_id(facts)[name]["verdict"] for name in ("flicker", "voltage_lowest")] == ["pass", "fail"]
    assert any(note.startswith("For 11 of the under- and overvoltages") for note in facts["notes"])


@pytest.mark.parametrize(("lost", "verdict"), [(1, "pass"), (2, "not enough data")])
def test_five_crashes_cost_no_plt_unless_more_than_one_pst_is_lost(week, lost, verdict):
    set_field(week.ten_minutes, "U1", pst=0.3)
    for n in (70, 50, 30, 20, 10):
        week.two_hours[n] |= {"measured_s": 600, "duration_s": 600, "flags": ["partial"]}
        for key in ("time", "elapsed_s"):
            week.two_hours[n][key] += 6600
        week.ten_minutes[12 * n + 11]["flags"] = ["unsynced"]  # just after the boot
        del week.ten_minutes[12 * n + 11 - lost : 12 * n + 11]
    assert week.clauses()["flicker"]["verdict"] == verdict


def test_a_week_that_begins_off_the_tick_is_reported_whole(tmp_path):
    period = build_report(Week(tmp_path, ["U1"], start_s=300).store().config).facts["period"]
    assert (period["start"], period["end"]) == pytest.approx((T0 + 300, T0 + 300 + WEEK_S), abs=1)


def test_flicker_from_sags_is_left_out_and_noted(week):
    set_field(week.two_hours[:10], "U1", plt=3)
    for n in range(10):
        week.event("sag", 7200 * n + 100, 0.1, 50)
    facts = week.store().report().facts
    assert (by_id(facts)["flicker"]["verdict"], by_id(facts)["flicker"]["measured"]) == ("pass", 0.3)
    assert any(note.endswith("counted too: Flicker Plt.") for note in facts["notes"])


def test_flicker_that_still_rings_with_an_event_is_left_out(week):
    set_field(week.two_hours[:10], "U1", plt=3)
    for record in week.two_hours[:10]:
        record["flags"] = ["settling"]
    clause = week.clauses()["flicker"]
    assert (clause["verdict"], clause["assessments"][0]["flagged"]) == ("pass", 10)


@pytest.mark.parametrize(("count", "verdict"), [(21, "pass"), (22, "not enough data")])  # a quarter of 84
def test_too_many_flagged_values_allow_no_pass(week, count, verdict):
    for n in range(count):
        week.event("sag", 7200 * n + 100, 0.1, 50)
    assert week.clauses()["flicker"]["verdict"] == verdict


def test_half_a_week_stored_twice_is_half_a_week(tmp_path):
    for _ in range(2):
        week = Week(tmp_path, ["U1"], WEEK_S // 2)
        week.event("sag", 100, 0.1, 50)
        facts = week.store().report().facts
    assert by_id(facts)["voltage_thd"]["coverage_pct"] == 50
    assert facts["events"]["counts"]["sag"] == 1


def test_events_fall_into_the_cells_of_en_50160(tmp_path):
    cases = [
        *[("sag", 0.2, 80, "A1"), ("sag", 0.201, 79.99, "B2"), ("sag", 0.5, 70, "B2")],
        *[("sag", 0.501, 69.99, "C3"), ("sag", 1, 40, "C3"), ("sag", 1.001, 39.99, "D4")],
        *[("sag", 5, 5, "D4"), ("sag", 5.001, 4.99, "X5"), ("sag", 60, 89.99, "A5")],
        *[("swell", 0.5, 120, "S1"), ("swell", 0.501, 119.99, "T2"), ("swell", 5.001, 110.01, "T3")],
        *[("sag", 60.001, 85, "undervoltage"), ("swell", 60.001, 112, "overvoltage")],
        *[("interruption", 180, 0, "short interruption"), ("interruption", 180.001, 0, "long interruption")],
    ]
    week = Week(tmp_path, ["U1"], DAY_S)
    for n, (kind, duration_s, magnitude_pct, _) in enumerate(cases):
        week.event(kind, 1000 * n, duration_s, magnitude_pct)
    events = week.store().report().facts["events"]
    assert [each["cell"] or each["kind"] for each in events["list"]] == [case[-1] for case in cases]
    counted = {cell: n for cell, n in (events["sag_table"] | events["swell_table"]).items() if n}
    assert counted == {"A1": 1, "A5": 1, "B2": 2, "C3": 2, "D4": 2, "X5": 1, "S1": 1, "T2": 1, "T3": 1}


def test_the_default_period_is_the_last_week(tmp_path):
    week = Week(tmp_path, ["U1"], 8 * DAY_S).store()
    period = build_report(week.config).facts["period"]
    assert (period["start"], period["end"]) == (T0 + DAY_S, T0 + 8 * DAY_S)


def test_a_change_of_nominal_voltage_is_refused(tmp_path):
    Week(tmp_path, ["U1"], DAY_S).store()
    later = Week(tmp_path, ["U1"], DAY_S, start_s=DAY_S, grid__nominal_voltage=120).store()
    with pytest.raises(InputError, match=r"nominal_voltage changed from 230.* at 2026-01-02T00:00:00Z"):
        build_report(later.config)
    assert later.report().facts["supply"]["nominal_voltage"] == 120


def test_an_interval_that_is_still_open_counts_as_measured(tmp_path):
    week = Week(tmp_path, ["U1"], 900)
    week.ten_minutes, week.two_hours, week.others = week.ten_minutes[:1], [], week.aggregates("3s", 810)
    assert week.store().report().facts["coverage"]["measured_pct"] == 90


def test_a_chart_draws_each_value_at_its_own_time(tmp_path):
    week = Week(tmp_path, ["U1"], DAY_S)
    set_field(week.two_hours[3:4], "U1", plt=0.9)
    trend = build_report(week.store().config, T0 + 2500, T0 + DAY_S).trends["flicker"]
    assert trend.origin + trend.slice_s * list(trend.highest["U1"]).index(0.9) == T0 + 6 * 3600


def lasting_undervoltage(week, magnitude_pct=80):
    """Through the intervals 10 to 14, of which the 12th has a low RMS. Frequency is stored too."""
    week.length_s = 14_400
    week.add_frequency()
    week.event("sag", 6000, 3000, magnitude_pct)
    set_field(week.ten_minutes[12:13], "U1", rms=150, rms_min=140)


def put_aside(week, name):
    return week.clauses()[name]["assessments"][0]["flagged"]


def test_an_interruption_inside_an_undervoltage_is_left_out_with_the_minute_around_it(week):
    lasting_undervoltage(week)
    week.event("interruption", 7230, 100, 7)  # too much is left for a dead phase
    assert put_aside(week, "voltage_lowest") == 2


def test_a_dead_phase_is_no_undervoltage(week):
    lasting_undervoltage(week)
    set_field(week.ten_minutes[12:13], "U1", rms_min=11)
    assert put_aside(week, "voltage_lowest") == 1


@pytest.mark.parametrize(("magnitude_pct", "flagged"), [(5, 0), (4.9, 300)])
def test_frequency_counts_in_an_undervoltage_unless_a_phase_is_dead(week, magnitude_pct, flagged):
    lasting_undervoltage(week, magnitude_pct)
    assert put_aside(week, "frequency_lowest") == flagged


def test_a_dip_inside_an_undervoltage_spoils_its_harmonics_but_not_its_voltage(week):
    lasting_undervoltage(week)
    week.event("sag", 7300, 0.2, 30)
    clauses = week.clauses()
    assert [clauses[name]["assessments"][0]["flagged"] for name in ("voltage_lowest", "voltage_h5")] == [0, 1]


@pytest.mark.parametrize(("kind", "magnitude_pct"), [("sag", 50), ("interruption", 7)])
def test_flicker_that_rings_with_a_brief_event_inside_an_undervoltage_is_left_out(week, kind, magnitude_pct):
    lasting_undervoltage(week)
    week.event(kind, 7196, 0.2, magnitude_pct)
    week.two_hours[0]["flags"], week.two_hours[1]["flags"] = [], ["settling"]
    assert put_aside(week, "flicker") == 1


@pytest.mark.parametrize(("volts", "name"), [(184, "voltage_lowest"), (260, "voltage_highest")])
def test_a_value_that_was_beyond_throughout_counts_without_its_event(week, volts, name):
    set_field(week.ten_minutes[:1], "U1", rms=volts, rms_min=volts, rms_max=volts)
    week.ten_minutes[0]["flags"] = ["event"]
    assert week.clauses()[name]["verdict"] == "fail"


@pytest.mark.parametrize(
    ("down_s", "flags", "counted"), [(6, [], 1), (7, [], 0), (5, ["unsynced"], 0), (-100, [], 0)]
)
def test_the_parts_of_an_interval_are_joined_where_that_is_sound(tmp_path, down_s, flags, counted):
    week = Week(tmp_path, ["U1"], 1200)
    first, second = week.ten_minutes
    first |= {"duration_s": 198, "measured_s": 198, "flags": ["partial"]}
    rest_s = 402 - down_s
    second |= {
        "time": T0 + 600 - rest_s,
        "duration_s": rest_s,
        "measured_s": rest_s,
        "flags": ["partial", *flags],
    }
    second["elapsed_s"] = 600 - rest_s
    set_harmonic([first], "U1", 5, 9)
    [h5] = week.clauses()["voltage_h5"]["assessments"]
    assert (h5["counted"], h5["measured"]) == (counted, pytest.approx(9 / 3**0.5) if counted else None)


def test_data_without_their_settings_are_not_called_simulated(tmp_path):
    week = Week(tmp_path, ["U1"], 1200)
    fill(tmp_path, week.ten_minutes)
    facts = week.report().facts
    assert (facts["supply"]["simulated"], facts["supply"]["source"]) == (False, "unknown")
    assert any("no longer has the settings" in note for note in facts["notes"])


def test_a_sag_that_was_still_held_open_at_an_outage_is_counted(week):
    week.event("sag", 6000, 1000, 60, beyond_s=0.2, beyond_spans_s=[[0, 0.2]])
    week.event("sag", 6500, 10.02, 0)
    week.event("interruption", 6500.01, 10, 0)
    kinds = [each["kind"] for each in week.store().report().facts["events"]["list"]]
    assert kinds == ["sag", "short interruption"]


def test_flicker_that_rings_with_a_dead_phase_is_left_out(week):
    lasting_undervoltage(week, magnitude_pct=0)
    week.two_hours[0]["flags"], week.two_hours[1]["flags"] = [], ["settling"]
    assert put_aside(week, "flicker") == 1


def test_the_parts_of_a_plt_are_joined_by_their_cubes(tmp_path):
    week = Week(tmp_path, ["U1"], 14_400)
    for n, (part, plt) in enumerate(zip(week.two_hours, (0, 2), strict=True)):
        part |= {"time": T0 + 3600 * n, "elapsed_s": 3600 * n, "duration_s": 3600, "measured_s": 3600}
        set_field([part], "U1", plt=plt)
    assert week.clauses()["flicker"]["measured"] == pytest.approx(4 ** (1 / 3))


@pytest.mark.parametrize("flag", ["partial", "gap"])
def test_a_frequency_that_was_cut_short_fails_nothing(tmp_path, flag):
    week = Week(tmp_path, ["U1"], 600)
    week.add_frequency()
    week.frequency[5] |= {"frequency_hz": 53, "flags": [flag]}
    assert week.clauses()["frequency_highest"]["verdict"] == "not enough data"


def test_a_short_run_with_another_demand_current_changes_no_limit(tmp_path):
    Week(tmp_path, ["U1", "I1"], 14_400, grid__demand_current=100).store()
    Week(tmp_path, ["U1", "I1"], 7200, start_s=14_400, grid__demand_current=10).store()
    facts = build_report(
        store_config(tmp_path, report__standard="ieee519", report__short_circuit_current=1000)
    ).facts
    assert by_id(facts)["current_tdd_week_p95"]["limit"] == 5  # for Isc/IL under 20
    assert [each["key"] for each in facts["supply"]["changes"]] == ["grid.demand_current"]
