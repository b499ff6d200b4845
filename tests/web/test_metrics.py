"""/metrics and the example alert rules, read by Prometheus's own tools."""

import json
import subprocess

import pytest
from prometheus_client.parser import text_string_to_metric_families

from pqmon.store import StoreReader
from tests.support import ROOT, program
from tests.web.chromium import MARKUP
from tests.web.rig import Rig

RULES = ROOT / "config/prometheus-alerts.yml"


def promtool(*arguments, text=None):
    command = [program("promtool", "prometheus"), *map(str, arguments)]
    result = subprocess.run(command, input=text, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stdout + result.stderr


def samples(rig):
    return [
        each for family in text_string_to_metric_families(rig.get("/metrics").text) for each in family.samples
    ]


def scrape(rig):
    """By name and the values of the labels, the site aside."""
    return {
        " ".join([each.name, *(text for label, text in each.labels.items() if label != "site")]): each.value
        for each in samples(rig)
    }


def test_values_are_in_base_units_and_the_site_stays_text(tmp_path):
    with Rig(tmp_path, site=MARKUP) as rig:
        rig.connect().send(rig.window(), *rig.run.event(10))
        values = scrape(rig)
        assert values["pqmon_voltage_volts U1"] == 230
        assert values["pqmon_voltage_thd_ratio U1"] == pytest.approx(0.03)
        assert values["pqmon_harmonic_voltage_volts U1 5"] == pytest.approx(6.9)
        assert values["pqmon_sample_clock_error_ratio"] == pytest.approx(20e-6)
        assert values["pqmon_events_total sag"] == 1  # its two messages count once
        assert "pqmon_harmonic_voltage_volts U1 50" not in values  # not measured
        assert {each.labels["site"] for each in samples(rig)} == {MARKUP}
        promtool("check", "metrics", text=rig.get("/metrics").text)


def test_energy_is_in_joules_and_a_crash_cannot_set_it_back(rig, tmp_path):
    rig.station.recorder.flush()
    rig.send(rig.window(energy={"imported_wh": 1000.0, "exported_wh": 2.0}))
    rig.station.recorder.flush()
    rig.send(rig.window(energy={"imported_wh": 1500.0, "exported_wh": 2.0}))
    rig.send()
    values, on_disk = scrape(rig), StoreReader(tmp_path / "store").energy()
    assert 3.6e6 <= values["pqmon_imported_energy_joules_total"] <= 3600 * on_disk["imported_wh"]
    assert values["pqmon_exported_energy_joules_total"] == 7200


def test_distortion_flicker_power_and_health_are_in_base_units(rig, monkeypatch):
    status = rig.station.recorder.status() | {"size_mb": 2.5}
    monkeypatch.setattr(rig.station.recorder, "status", lambda: status)
    line = {"active_w": 900, "reactive_var": -300, "apparent_va": 1000, "factor": 0.9}
    power = {"L1": line, "total": line | {"effective_va": 1200, "effective_factor": 0.75}}
    window = rig.window(power=power, unbalance={"negative_pct": 1.5, "zero_pct": 0.5})
    window["channels"]["I1"] = {
        "rms": 4,
        "thd_pct": 40,
        "tdd_pct": 20,
        "harmonics_rms": [0, 3.7],
        "angle_deg": 0,
    }
    fields = {"3s": {"thd_max_pct": 5}, "10min": {"pst": 0.7}, "2h": {"plt": 0.6}}
    aggregates = [rig.run.aggregate(f"aggregate.{name}", 997) for name in fields]
    for aggregate, values in zip(aggregates, fields.values(), strict=True):
        aggregate["channels"]["U1"] |= values
    rig.send(window, rig.segment(0.4), *aggregates)
    expected = {
        "voltage_tihd_ratio U1": 0.004,
        "voltage_thd_max_ratio U1": 0.05,
        "flicker_pst U1": 0.7,
        "flicker_plt U1": 0.6,
        "negative_sequence_ratio": 0.015,
        "zero_sequence_ratio": 0.005,
        "current_amperes I1": 4,
        "current_thd_ratio I1": 0.4,
        "current_tdd_ratio I1": 0.2,
        "active_power_watts": 900,
        "line_reactive_power_vars L1": -300,
        "apparent_power_voltamperes": 1000,
        "power_factor_ratio": 0.9,
        "effective_power_voltamperes": 1200,
        "effective_power_factor_ratio": 0.75,
        "store_size_bytes": 2.5e6,
        "load_ratio": 0.02,
        "ring_fill_ratio": 0.01,
    }
    values = scrape(rig)
    assert {name: values[f"pqmon_{name}"] for name in expected} == pytest.approx(expected)


def test_stale_values_disappear_and_come_back(rig):
    rig.send(rig.window())
    rig.clock_s += 6
    assert {name.split()[0] for name in scrape(rig)} == {"pqmon_up", "pqmon_events_total"}
    assert scrape(rig)["pqmon_up"] == 0
    rig.send()  # heartbeats alone bring no old reading back
    assert scrape(rig)["pqmon_up"] == 1
    assert "pqmon_voltage_volts U1" not in scrape(rig)
    rig.send(rig.window(231))
    assert scrape(rig)["pqmon_voltage_volts U1"] == 231


@pytest.mark.parametrize(
    ("window", "source", "alerts"),
    [
        ({}, {}, []),
        ({"volts": 206}, {}, ["VoltageOutOfRange"]),
        (
            {"frequency_hz": 49.4, "unbalance": {"negative_pct": 2.1}},
            {},
            ["FrequencyOutOfRange", "VoltageUnbalanceHigh"],
        ),
        ({"flags": ["clipped"]}, {}, ["PqmonInputClipping"]),
        ({"volts": 0}, {"state": "lost"}, ["PqmonSourceLost"]),
    ],
)
def test_the_example_rules_fire_on_real_scrapes(rig, tmp_path, window, source, alerts):
    rig.send(rig.window(**window), **source)
    lines = (line.rpartition(" ") for line in rig.get("/metrics").text.splitlines() if line[0] != "#")
    series = [{"series": name, "values": f"{float(value):f}x40"} for name, _, value in lines]
    firing = {
        "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
        "eval_time": "35m",
        "exp_samples": [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in alerts],
    }
    case = {"interval": "1m", "input_series": series, "promql_expr_test": [firing]}
    (tmp_path / "test.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": [case]}))
    promtool("test", "rules", tmp_path / "test.yml")
