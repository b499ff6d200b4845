"""EN 50160 on constructed weeks. The limits are typed in here, apart from the product's tables."""

import pytest

from tests.report.week import DAY_S, PHASES, Week, by_id, set_field, set_harmonic

HARMONICS_PCT = {2: 2, 3: 5, 4: 1, 5: 6, 7: 5, 9: 1.5, 11: 3.5, 13: 3, 15: 0.5, 17: 2, 19: 1.5, 21: 0.5}
HARMONICS_PCT |= {23: 1.5, 25: 1.5} | dict.fromkeys((6, 8, 10, 12, 14, 16, 18, 20, 22, 24), 0.5)
ALLOWED = 50  # 5 % of a week's 1008 values is 50.4
ALLOWED_PLT = 4  # 5 % of 84 is 4.2
ALLOWED_FREQUENCY = 302  # 0.5 % of 60,480 is 302.4


def on_the_edge(directory, step):
    """Each clause has as many values far out as it allows, and one more at its limit plus `step` of it."""
    week, over = Week(directory), 1 + step
    for n, (order, limit) in enumerate(HARMONICS_PCT.items()):
        *far, edge = week.ten_minutes[n // 3 * 60 :][: ALLOWED + 1]
        set_harmonic(far, PHASES[n % 3], order, 1.2 * limit)
        set_harmonic([edge], PHASES[n % 3], order, over * limit)
    *far, edge = week.ten_minutes[600:][: ALLOWED + 1]
    for order, share in ((26, 0.6), (40, 0.8), (41, 1.0)):  # 0.6² + 0.8² = 1, and THD ends at order 40
        set_harmonic(far, "U3", order, share * 9)
        set_harmonic([edge], "U3", order, share * over * 8)
    for record, pct in zip(week.ten_minutes[700:], [3] * ALLOWED + [over * 2], strict=False):
        record["unbalance"]["negative_pct"] = pct
    set_field(week.ten_minutes[800:][: ALLOWED - 1], "U2", rms=200)
    set_field(week.ten_minutes[900:901], "U2", rms=230 * (1 - over * 0.10))
    set_field(week.ten_minutes[901:902], "U2", rms=230 * (1 - over * 0.15))
    set_field(week.ten_minutes[902:903], "U1", rms=230 * (1 + over * 0.10))
    set_field(week.two_hours[:ALLOWED_PLT], "U3", plt=2)
    set_field(week.two_hours[-1:], "U3", plt=over)
    week.add_frequency()
    levels = [49.4] * (ALLOWED_FREQUENCY - 2) + [50 + over * 0.5, 50 + over * 2, 50 - over * 3]
    for record, hertz in zip(week.frequency[1000:], levels, strict=False):
        record["frequency_hz"] = hertz
    return week.store().report().facts


@pytest.mark.parametrize(("step", "verdict"), [(0, "pass"), (0.001, "fail")])
def test_each_clause_passes_at_its_limit_and_fails_just_beyond(tmp_path, step, verdict):
    facts, over = on_the_edge(tmp_path, step), 1 + step
    expected = {  # the limit, and what was measured
        "frequency_deviation": (1, over),
        "frequency_highest": (52, 50 + over * 2),
        "frequency_lowest": (47, 50 - over * 3),
        "voltage_deviation": (10, over * 10),
        "voltage_highest": (253, 230 + over * 23),
        "voltage_lowest": (195.5, 230 - over * 34.5),
        "flicker": (1, over),
        "unbalance": (2, over * 2),
        "voltage_thd": (8, over * 8),
        **{f"voltage_h{order}": (limit, over * limit) for order, limit in HARMONICS_PCT.items()},
    }
    assert {each["id"]: (each["verdict"], each["limit"], each["measured"]) for each in facts["clauses"]} == {
        name: (verdict, limit, pytest.approx(measured, abs=1e-8))
        for name, (limit, measured) in expected.items()
    }
    assert (facts["verdict"], facts["standard"]) == (verdict, "EN 50160:2010")
    assert facts["coverage"]["measured_pct"] == 100
    assert by_id(facts)["flicker"]["channel"] == "U3"


def test_each_phase_is_judged_by_itself(tmp_path):
    week = Week(tmp_path)
    for n, name in enumerate(PHASES):
        set_harmonic(week.ten_minutes[100 * n :][:ALLOWED], name, 5, 7)
    assert week.clauses()["voltage_h5"]["verdict"] == "pass"


def test_harmonics_are_of_the_measured_fundamental(tmp_path):
    week = Week(tmp_path, ["U1"])
    for record in week.ten_minutes:
        record["channels"]["U1"]["harmonics_rms"][1:6] = 210, 0, 0, 0, 13  # 5.65 % of nominal
    clause = week.clauses()["voltage_h5"]
    assert (clause["verdict"], clause["measured"]) == ("fail", pytest.approx(100 * 13 / 210))


def test_a_good_week_does_not_hide_a_bad_one(tmp_path):
    week = Week(tmp_path, ["U1"], 14 * DAY_S)
    set_harmonic(week.ten_minutes[-ALLOWED - 1 :], "U1", 5, 7)
    clause = week.clauses()["voltage_h5"]
    assert [each["verdict"] for each in clause["assessments"]] == ["pass", "fail"]
    assert clause["verdict"] == "fail"


def test_the_2019_edition_allows_more_of_orders_15_and_21(tmp_path):
    week = Week(tmp_path, ["U1"])
    set_harmonic(week.ten_minutes, "U1", 15, 1)
    set_harmonic(week.ten_minutes, "U1", 21, 0.751)
    old, new = week.store().report().facts, week.report(report__standard="en50160-2019").facts
    assert [by_id(old)[f"voltage_h{order}"]["verdict"] for order in (15, 21)] == ["fail", "fail"]
    assert [by_id(new)[f"voltage_h{order}"]["verdict"] for order in (15, 21)] == ["pass", "fail"]
    assert "Harmonic 15 is within the 1 % that EN 50160:2010+A3:2019 allows." in old["notes"]


@pytest.mark.parametrize(("count", "verdict"), [(10, "pass"), (11, "fail")])  # 1 % of 1008
def test_medium_voltage_allows_15_percent_but_less_often(tmp_path, count, verdict):
    week = Week(tmp_path, grid__nominal_voltage=6000)
    set_field(week.ten_minutes[:count], "U1", rms=6900)
    clauses = week.clauses()
    assert (clauses["voltage_deviation"]["verdict"], clauses["voltage_highest"]["verdict"]) == (
        verdict,
        "pass",
    )
    assert (clauses["voltage_lowest"]["limit"], clauses["voltage_highest"]["limit"]) == (5100, 6900)


def test_an_island_has_wider_frequency_limits(tmp_path):
    clauses = Week(tmp_path, length_s=600).clauses(report__island=True)
    rules = [clauses[f"frequency_{name}"] for name in ("deviation", "lowest", "highest")]
    assert [(each["limit"], each["percentile"]) for each in rules] == [(2, 95), (42.5, 100), (57.5, 100)]


@pytest.mark.parametrize(("carrier_hz", "limit_pct"), [(175, 9), (1050, 5)])
@pytest.mark.parametrize(("count", "verdict"), [(288, "not enough data"), (289, "fail")])  # 1 % of a day
def test_mains_signalling_is_judged_by_the_day(tmp_path, carrier_hz, limit_pct, count, verdict):
    week = Week(tmp_path, ["U1"], 1200, window__signalling_hz=carrier_hz)
    week.others = week.aggregates("3s")
    set_field(week.others, "U1", signalling_rms=2.3 * limit_pct)
    set_field(week.others[:count], "U1", signalling_rms=2.301 * limit_pct)
    assert week.clauses()["signalling"]["verdict"] == verdict
