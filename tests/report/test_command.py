"""`pqmon report` as a user runs it, and its page in a browser."""

import json
import sys

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

from pqmon.cli import main
from tests.report.week import Week, by_id, set_harmonic
from tests.web.chromium import MARKUP, chromium, overflows, visit


def pqmon(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    week = Week(tmp_path_factory.mktemp("store"), site=MARKUP)
    set_harmonic(week.ten_minutes[:51], "U2", 5, 6.001)
    week.event("sag", 86_400, 0.3, 62, itic="no damage")
    week.others.append(week.run.record("status.gap", 5000, 2, samples=None, cause=MARKUP))
    return f"--set=store.directory={week.store().directory}"


def test_the_page_stands_alone_and_keeps_text_as_text(store, tmp_path):
    config, path = tmp_path / "pqmon.toml", tmp_path / "week.html"
    text = json.dumps(MARKUP)
    config.write_text(f'[report]\ntime_zone = "Asia/Kolkata"\ndetails = {{ {text} = {text} }}\n')
    assert pqmon("report", "-c", config, store, "-o", path).exit_code == 0
    with chromium() as browser, visit(browser, path.as_uri(), viewport={"width": 390, "height": 800}) as page:
        assert page.text_content("h1") == page.text_content("dt:last-of-type") == MARKUP
        assert page.title().startswith(MARKUP)
        assert page.locator("img, script").count() == 0
        assert page.text_content("#result .verdict") == "fail"
        row = page.locator("#verdicts tr", has_text="Voltage harmonics").locator("td").all_inner_texts()
        assert row[1:4] == ["≤ 6 %", "6.001 %", "U2, h5"]  # 6.00 % would read as a pass
        sag = page.locator("#event-list td").all_inner_texts()
        assert sag[:6] == ["2026-01-02 05:30:00.000", "sag", "U1", "62.00 %", "300 ms", "C2"]
        assert page.locator("svg[aria-label*=ITIC] circle.outside").count() == 1
        assert not overflows(page)
        assert page.pdf(format="A4").count(b"/Type /Page\n") in range(4, 8)


def test_a_recording_is_analysed_and_judged(tmp_path):
    """30 s at 52.5 Hz break "47 to 52 Hz always", whatever the rest of the week was."""
    rate, store = 6400, f"--set=store.directory={tmp_path}/store"
    wave = 0.5 * np.sin(2 * np.pi * 52.5 * np.arange(30 * rate) / rate)
    soundfile.write(tmp_path / "mains.wav", wave, rate)
    analysis = pqmon("analyze", tmp_path / "mains.wav", store, "--scale=650", "--nominal-frequency=50")
    assert analysis.exit_code == 0, analysis.output
    facts = json.loads(pqmon("report", store, "--format=json").stdout)
    highest = by_id(facts)["frequency_highest"]
    assert (highest["verdict"], highest["measured"]) == ("fail", pytest.approx(52.5, abs=0.01))
    assert {each["verdict"] for each in facts["clauses"] if each is not highest} == {"not enough data"}
    for standard in ("en50160", "ieee519"):
        assert "<svg" in pqmon("report", store, "--standard", standard).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--since=2027-01-01"], "the store holds 2026-01-01T00:00:00Z to 2026-01-08"),
        (["--since=2026-01-03", "--until=2026-01-02"], "--since is not before --until"),
        (["--since=yesterday"], "got 'yesterday'"),
        (["-o", "week.pdf"], "print the HTML from a browser"),
        (["-o", "absent/week.html"], "there is no folder absent"),
        (["--set=report.time_zone=Mars/Base"], "Europe/Berlin"),
        (["--set=report.bus_voltage=110000"], "only up to 36 kV"),
        (["--set=store.directory=absent"], "there is no store in"),
    ],
)
def test_bad_input_is_explained(store, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    result = pqmon("report", store, *arguments)
    assert (result.exit_code, result.stdout, list(tmp_path.iterdir())) == (2, "", [])
    assert message in result.stderr


def test_without_the_extra_html_names_it_and_json_works(store, monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    result = pqmon("report", store)
    assert result.exit_code == 2
    assert "pip install '.[report]'" in result.stderr
    assert json.loads(pqmon("report", store, "--format=json").stdout)["site"] == MARKUP
