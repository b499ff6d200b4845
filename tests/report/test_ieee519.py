"""IEEE 519 on constructed weeks. The limits are typed in here, apart from the product's tables."""

import pytest

from tests.report.week import DAY_S, DEMAND_A, Week, by_id, set_harmonic

AMERICAN = {"grid__nominal_frequency": 60, "grid__nominal_voltage": 277}


def site(short_circuit_ratio, **settings):
    currents = {
        "grid__demand_current": DEMAND_A,
        "report__short_circuit_current": short_circuit_ratio * DEMAND_A,
    }
    return currents | settings


@pytest.fixture(scope="module")
def brief(tmp_path_factory):
    return Week(tmp_path_factory.mktemp("store"), ["U1", "I1"], 600, **AMERICAN).store()


@pytest.mark.parametrize(
    ("bus_v", "each", "total"),
    [(1000, 5, 8), (1001, 3, 5), (69e3, 3, 5), (69_001, 1.5, 2.5), (161e3, 1.5, 2.5), (161_001, 1, 1.5)],
)
def test_voltage_limits_follow_the_bus(brief, bus_v, each, total):
    clauses = by_id(brief.report(report__bus_voltage=bus_v).facts)
    names = ("h2_week_p95", "h50_week_p95", "thd_week_p95", "h5_day_p99", "thd_day_p99")
    assert [clauses[f"voltage_{name}"]["limit"] for name in names] == [
        each,
        each,
        total,
        1.5 * each,
        1.5 * total,
    ]


@pytest.mark.parametrize(
    ("bus_v", "ratios", "row"),
    [
        (480, (19.9,), (4, 2, 1.5, 0.6, 0.3, 5)),
        (480, (20, 49.9), (7, 3.5, 2.5, 1, 0.5, 8)),
        (480, (50, 99.9), (10, 4.5, 4, 1.5, 0.7, 12)),
        (69e3, (100, 1000), (12, 5.5, 5, 2, 1, 15)),
        (480, (1000.1,), (15, 7, 6, 2.5, 1.4, 20)),
        (230e3, (24.9,), (1, 0.5, 0.38, 0.15, 0.1, 1.5)),
        (230e3, (25, 49.9), (2, 1, 0.75, 0.3, 0.15, 2.5)),
        (230e3, (50,), (3, 1.5, 1.15, 0.45, 0.22, 3.75)),
    ],
)
def test_current_limits_follow_the_short_circuit_ratio(brief, bus_v, ratios, row):
    def limits(ratio, volts, orders):
        clauses = by_id(brief.report(**site(ratio, report__bus_voltage=volts)).facts)
        return tuple(clauses[f"current_{name}_week_p95"]["limit"] for name in (*orders, "tdd"))

    assert limits(ratios[0], bus_v, ("h3", "h11", "h17", "h23", "h35")) == row
    assert limits(ratios[-1], bus_v, ("h10", "h16", "h22", "h34", "h50")) == row
    if bus_v <= 69e3:
        assert limits(ratios[0], 138e3, ("h9", "h15", "h21", "h33", "h49")) == tuple(pct / 2 for pct in row)


@pytest.mark.parametrize(("edition", "limits"), [("2014", [1, 1, 1, 0.075]), ("2022", [2, 2, 4, 0.3])])
def test_even_orders_follow_the_edition(brief, edition, limits):
    facts = brief.report(**site(10, report__standard=f"ieee519-{edition}")).facts
    assert [by_id(facts)[f"current_h{order}_week_p95"]["limit"] for order in (2, 6, 8, 50)] == limits
    assert facts["standard"] == f"IEEE 519-{edition}"


@pytest.mark.parametrize(("over", "verdict"), [(1, "pass"), (1.001, "fail")])
def test_weekly_rules_pass_at_their_limit_and_fail_just_beyond(tmp_path, over, verdict):
    week = Week(tmp_path, ["U1", "I1"], **AMERICAN)
    cases = {  # the channel, each order's share of the level, the limit, and how many values may exceed it
        "voltage_h5_week_p95": ("U1", {5: 1}, 5, 50),
        "voltage_thd_week_p95": ("U1", dict.fromkeys((2, 7, 41, 50), 0.5), 8, 50),
        "current_h11_week_p95": ("I1", {11: 1}, 3.5, 50),
        "current_h23_week_p99": ("I1", {23: 1}, 1.5, 10),
    }
    for n, (channel, shares, limit, allowed) in enumerate(cases.values()):
        *far, edge = week.ten_minutes[100 * n :][: allowed + 1]
        for order, share in shares.items():
            set_harmonic(far, channel, order, 1.1 * share * limit)
            set_harmonic([edge], channel, order, over * share * limit)
    for order in (3, 7, 9, 10):
        set_harmonic(week.ten_minutes[500:511], "I1", order, over * 12 / 2)
        set_harmonic(week.ten_minutes[600:640], "I1", order, over * 8 / 2)
    limits = {name: case[2] for name, case in cases.items()}
    limits |= {"current_tdd_week_p95": 8, "current_tdd_week_p99": 12}
    weekly = {name: each for name, each in week.clauses(**site(30)).items() if "week" in name}
    for name, limit in limits.items():
        clause = weekly.pop(name)
        assert (clause["verdict"], clause["measured"]) == (verdict, pytest.approx(over * limit)), name
    assert {each["verdict"] for each in weekly.values()} == {"pass"}


def test_daily_rules_go_by_3_s_values(tmp_path):
    week = Week(tmp_path, ["U1", "I1"], DAY_S // 2, **AMERICAN)
    week.others = week.aggregates("3s")
    for channel, limit in (("U1", 1.5 * 5), ("I1", 2 * 7)):
        set_harmonic(week.others[:1000], channel, 5, limit)
        set_harmonic(week.others[:144], channel, 5, 1.001 * limit)  # 1 % of the values
        set_harmonic(week.others[2000:2145], channel, 7, 1.001 * limit)
    daily = {
        name: each
        for name, each in week.clauses(**site(30), report__min_coverage_pct=50).items()
        if "day" in name
    }
    failed = {name: each["verdict"] for name, each in daily.items() if each["verdict"] != "pass"}
    assert failed == {"voltage_h7_day_p99": "fail", "current_h7_day_p99": "fail"}


def test_currents_without_their_limits_allow_no_pass(brief):
    clause = by_id(brief.report().facts)["current"]
    assert clause["verdict"] == "not enough data"
    assert "report.short_circuit_current" in clause["reason"]
