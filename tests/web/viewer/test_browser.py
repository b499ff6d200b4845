"""The viewer and `pqmon view` in Chromium."""

import os
import re
import signal
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.store.made import T0
from tests.store.rolling.recorded import RATE, VOLTS, counts
from tests.support import PQMON, recording
from tests.web.chromium import chromium, overflows, visit
from tests.web.recorded import Recorded, served

PHONE = {"viewport": {"width": 360, "height": 740}, "has_touch": True}
# Where a lane's highest coloured pixel is, in the page's coordinates.
HIGHEST_PIXEL = """(canvas) => {
  const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let at = 0;
  while (!(data[at + 3] > 100 && data[at + 2] - data[at] > 100)) at += 4;
  const box = canvas.getBoundingClientRect();
  return [box.left + ((at / 4) % width) / devicePixelRatio, box.top + box.height / 2];
}"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def settled(page):
    expect(page.locator("#samples .viewer")).not_to_have_attribute("aria-busy", "true")


def test_a_glitch_too_small_for_any_threshold_is_found_by_eye(browser, tmp_path):
    volts, at = counts(120) * VOLTS, int(np.random.default_rng(4).integers(20 * RATE, 100 * RATE))
    volts[at] += 8
    store = Recorded(tmp_path).add(volts, RATE, "--set=store.waveform_mb=10")
    assert store.incidents() == []
    with served(store.app) as url, visit(browser, url, timezone_id="UTC") as page:
        change, stretch = page.locator("#samples .change canvas"), page.locator("#samples .stretch")
        expect(stretch).to_have_text("2 min from 2026-01-01 00:00:00")
        change.scroll_into_view_if_needed()
        for _ in range(2):  # drag over the one peak of the lowest lane
            x, y = change.evaluate(HIGHEST_PIXEL)
            page.mouse.move(x - 20, y)
            page.mouse.down()
            page.mouse.move(x + 20, y)
            page.mouse.up()
            settled(page)
        page.mouse.move(*change.evaluate(HIGHEST_PIXEL))
        page.mouse.wheel(0, -250)
        expect(stretch).to_contain_text(re.compile(r"^\d\d(\.\d)? ms"))
        settled(page)
        page.mouse.move(*change.evaluate(HIGHEST_PIXEL))
        minute, second = page.inner_text("#samples .cursor").split(":")[1:]
        assert 60 * int(minute) + float(second) == pytest.approx(at / RATE, abs=1e-6)
        expect(page.locator("#samples .voltage .values")).to_have_text(f"U1 {volts[at, 0]:.1f}")
        assert float(page.inner_text("#samples .change .values").split()[1]) == pytest.approx(8, abs=0.3)

        page.click("text=Show the latest")
        trend = page.locator("#trend .nsewdrag")
        expect(page.locator("#trend-note")).to_contain_text("Click a point")
        trend.click(position={"x": 0.51 * trend.bounding_box()["width"], "y": 100})
        expect(stretch).to_contain_text(re.compile(r"^6 s from 2026-01-01 00:00:58"))
    assert store.get("samples")["span"] == [T0, T0 + 120]


@contextmanager
def viewing(name, folder, stop):
    """`pqmon view`, which must end on that signal and leave nothing behind."""
    command, environment = [*PQMON, "view", recording(name)], os.environ | {"TMPDIR": str(folder)}
    with subprocess.Popen(command, env=environment, cwd=folder, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield next(found[0] for line in process.stderr if (found := re.search(r"http://\S+", line)))
        finally:
            process.send_signal(stop)
        assert (process.wait(120), list(folder.iterdir())) == (0, [])


def test_a_fault_record_on_a_phone(browser, tmp_path):
    name = "brazil-dfr/2020_04_15_14h14min29s_fault.cfg"
    with viewing(name, tmp_path, signal.SIGTERM) as url, visit(browser, url, **PHONE) as page:
        stretch = page.locator("#samples .stretch")
        expect(stretch).to_have_text("3.85 s from 2020-04-15 14:14:29.424")
        expect(page.locator("#headline")).to_contain_text("1 sag")
        expect(page.locator("#samples [role=switch]").first).to_have_text("U1 VA V_LT_EXT_230")
        expect(page.locator("#incidents .diagnosis")).to_be_visible()
        figures = page.locator("#incidents .diagnosis").get_by_text("impedance ratio")
        expect(figures).to_be_hidden()
        page.tap("#incidents .diagnosis button")
        expect(figures).to_be_visible()
        expect(page.locator("#summary")).to_contain_text("128.2 kV")
        assert "monitor" not in page.inner_text("body").lower()
        assert not overflows(page)

        lane = page.locator("#samples .voltage canvas")
        lane.scroll_into_view_if_needed()
        y, touch = lane.bounding_box()["y"] + 50, page.context.new_cdp_session(page)
        for kind, xs in (("Start", (180, 220)), ("Move", (150, 250)), ("Move", (120, 280)), ("End", ())):
            points = [{"x": x, "y": y, "id": number} for number, x in enumerate(xs)]
            touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
        expect(stretch).to_contain_text(re.compile("^96[23] ms"))  # a quarter
        page.tap("#samples .controls >> text=All")
        page.tap("#samples .marks button")
        expect(page.locator("#samples h3")).to_contain_text(re.compile(r"of the 1\d visible cycles, event"))


def test_a_stop_in_the_middle_of_the_analysis_leaves_nothing_behind(tmp_path):
    with viewing("sp-cup/Train_Grid_C_P5.wav", tmp_path, signal.SIGINT):
        assert list(tmp_path.iterdir())
