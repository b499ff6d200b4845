"""The page in Chromium."""

import os
import re
import signal
import subprocess
import sys
import zipfile

import comtrade
import numpy as np
import pytest
from playwright.sync_api import expect

from tests.analysis.signals import level, times, wave
from tests.support import ROOT
from tests.web.chromium import MARKUP, chromium, overflows, visit
from tests.web.recorded import Recorded, served
from tests.web.rig import Rig
from tests.web.test_metrics import promtool

PHONE = {"viewport": {"width": 360, "height": 740}, "has_touch": True}
STALE = re.compile("stale")


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def test_stale_data_looks_stale_and_the_page_recovers(browser, tmp_path):
    with Rig(tmp_path, site=MARKUP) as rig, visit(browser, rig.serve(), **PHONE) as page:
        headline, present = page.locator("#headline"), page.locator("#present")
        expect(headline).to_have_text("Waiting for the monitor")
        rig.connect().send(rig.window(229.5))
        expect(headline).to_have_text("Power is within its limits")
        expect(page.locator("#card-voltage .value")).to_have_text("229.5")

        rig.clock_s += 30
        expect(page.locator("#state")).to_have_text("No data for 30 s")
        expect(headline).to_have_text("The monitor is not answering")
        expect(present).to_have_class(STALE)

        rig.send(state="lost", error=MARKUP)
        expect(page.locator("#detail")).to_have_text(MARKUP)
        expect(page.locator("#site")).to_have_text(MARKUP)
        assert page.locator("img[src=x]").count() == 0
        assert not overflows(page)

        rig.send(rig.window(231.5))
        expect(page.locator("#card-voltage .value")).to_have_text("231.5")
        expect(present).not_to_have_class(STALE)

        page.context.set_offline(True)
        expect(headline).to_have_text("No connection to pqmon web")
        expect(present).to_have_class(STALE)
        page.context.set_offline(False)
        expect(headline).to_have_text("Power is within its limits")


@pytest.fixture
def demo(tmp_path_factory):
    """The address of `make demo`, which must stop on Ctrl-C and leave nothing behind."""
    folder = tmp_path_factory.mktemp("d")
    command = [sys.executable, "-m", "pqmon.web.demo", "--port=0"]
    with subprocess.Popen(
        command, env=os.environ | {"TMPDIR": str(folder)}, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            yield next(found[0] for line in process.stderr if (found := re.search(r"http://\S+", line)))
        finally:
            process.send_signal(signal.SIGINT)
        assert (process.wait(120), list(folder.iterdir())) == (0, [])


def test_the_demo_shows_its_first_sag_with_the_evidence(browser, demo, tmp_path):
    with visit(browser, demo, **PHONE) as page:
        page.locator("summary", has_text=re.compile(r"Sag on U1.*ms")).last.click()
        expect(page.locator("#simulated")).to_be_visible()
        expect(page.locator("#waveform .scatterlayer .trace")).to_have_count(6)
        expect(page.locator("#spectrum .barlayer .trace")).to_have_count(3)
        expect(page.locator("#phasors [data-channel=U2]")).to_contain_text("-120°")
        expect(page.locator("details .viewer [role=switch]")).to_have_count(6)
        expect(page.locator(".chart.itic .point").first).to_be_visible()
        expect(page.locator("#trend-note")).to_contain_text("Each point is 3 s")
        assert not overflows(page)

        sentence = page.text_content(".sentence")
        residual_pct = float(re.match(r"The voltage on U1 fell to ([\d.]+) % of nominal", sentence)[1])
        with page.expect_download() as download:
            page.click("details >> text=Download COMTRADE")
        zipfile.ZipFile(download.value.path()).extractall(tmp_path)
        capture = comtrade.load(str(next(tmp_path.glob("*.cfg"))))
        cycle = round(capture.cfg.sample_rates[0][0] / 50)
        squares = np.convolve(np.square(capture.analog[0]), np.ones(cycle) / cycle, "valid")
        assert 100 * np.sqrt(squares.min()) / 230 == pytest.approx(residual_pct, abs=0.2)

        metrics = page.request.get(f"{demo}metrics").text()
        promtool("check", "metrics", text=metrics)
        names = set(re.findall(r"^pqmon_\w+", metrics, re.MULTILINE))
        manual = (ROOT / "docs/web.md").read_text()
        assert "pqmon_up" in names
        assert {name for name in names if f"`{re.sub('^pqmon_(line_)?', '', name)}`" not in manual} == set()


def test_history_shows_without_a_daemon_and_a_lost_capture_is_explained(browser, tmp_path):
    with Rig(tmp_path) as rig:
        values = [rig.run.aggregate("aggregate.3s", at_s, measured_s=3) for at_s in (0, 3, 300, 303)]
        rig.station.send([*values, *rig.run.event(1)])
        rig.station.recorder.flush()
        with visit(browser, rig.serve()) as page:
            expect(page.locator("#trend .legend")).to_contain_text("No data")
            expect(page.locator("#trend .scatterlayer .trace").nth(3).locator(".js-line")).to_have_count(2)
            page.click("summary")
            expect(page.locator("details")).to_contain_text("no longer kept")
            expect(page.locator("figcaption:visible")).to_have_text(["ITIC curve"])


def test_a_summary_leads_its_incident(browser, rig):
    (start, end), older = rig.run.event(900), rig.run.event(800, kind="swell")
    rig.send(rig.window(), *older, start, end, rig.summary(end, MARKUP, sag_type="B", load_change_pct=-33.4))
    with visit(browser, rig.serve(), **PHONE) as page:
        expect(page.locator("summary strong")).to_have_text([MARKUP, "Swell on U1"])
        expect(page.locator("#latest")).to_contain_text(MARKUP)
        page.locator("summary").first.click()
        findings = ["load's side.*current rose.*6.25", "Not known.*No rule fits", "^BOne phase", "^-33 %"]
        expect(page.locator(".diagnosis dd")).to_have_text([re.compile(each) for each in findings])
        expect(page.locator(".diagnosis td")).to_have_text(["230.0 V", "76.7 V", "231.0 V", "–"])
        assert page.locator("img[src=x]").count() == 0
        assert not overflows(page)

        page.click("text=Sags, swells, outages")
        rig.send(*rig.run.event(950, kind="swell"))
        expect(page.locator("#latest")).to_contain_text("Swell on U1")


def test_a_stored_autumn_night_has_its_own_nominal_values_and_runs_forwards(browser, tmp_path):
    change = 1_761_440_400  # 2025-10-26 01:00 UTC, when 03:00 became 02:00 in Berlin
    t = times(30, 1200)
    samples = wave(60 * t, rms=128_000) * level(t, (5, 0.1, 0.5), (25, 0.1, 0.5))
    store = Recorded(tmp_path).add(samples, 1200, start=change - 15, volts=128_000, hz=60)
    with served(store.app) as url, visit(browser, url, timezone_id="Europe/Berlin") as page:
        expect(page.locator("#grid")).to_have_text("128 kV · 60 Hz · single-phase")
        began = ["2025-10-26 02:00:10 UTC+01:00", "2025-10-26 02:59:50 UTC+02:00"]
        expect(page.locator("summary time")).to_have_text(began)
        page.click("text=Show the latest")
        expect(page.locator("#trend .xtitle")).to_contain_text("all times are UTC+01:00")
        chart = page.locator("#trend")
        x = chart.evaluate("node => node.data.find(each => each.name == 'U1').x")
        assert (x == sorted(x), x[0][11:19], x[-1][11:18]) == (True, "01:59:45", "02:00:1")
        assert chart.evaluate("node => node.layout.shapes.map(each => each.y0)") == [115_200, 140_800]
        with page.expect_request(lambda request: "span_s=30" in request.url) as zoom:
            ends = {"xaxis.range[0]": "2025-10-26 01:59:40", "xaxis.range[1]": "2025-10-26 02:00:10"}
            chart.evaluate("(node, ends) => void Plotly.relayout(node, ends)", ends)
        assert f"until={change + 10}" in zoom.value.url
