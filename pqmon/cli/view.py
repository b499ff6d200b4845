"""`pqmon view`: the page, on a recording."""

import os
import signal
import sys
import tempfile
import threading
import webbrowser
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from pqmon.cli.extras import require
from pqmon.cli.recording import Messages, describe, prepare, recording_options
from pqmon.cli.terminal.summary import summary_lines
from pqmon.config.grid import unit_of
from pqmon.config.outputs import StoreSettings
from pqmon.offline.plan import Plan
from pqmon.offline.summary import Summary
from pqmon.recordings import Recording

_ROOM_MB = 1e9  # all that the disk can spare


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--port", type=int, metavar="N", help="The page's port; by default a free one.")
@recording_options
def command(
    file: Path, port: int | None, config_path: Path | None, overrides: dict[str, Any], **flags: Any
) -> None:
    """Show a recording in a browser: its waves, incidents, summary and trends. Ctrl-C ends it.

    It reads the file as `pqmon analyze` does, into a temporary folder that is then deleted.
    """
    require("web", "flask", "plotly", "prometheus_client", "waitress")
    from pqmon.web.server import interrupt_once

    interrupt_once()
    overrides = {"web.port": 0} | overrides | ({} if port is None else {"web.port": port})
    with suppress(KeyboardInterrupt), tempfile.TemporaryDirectory(prefix="pqmon-view-") as folder:
        _, recording, plan, messages = prepare(file, config_path, overrides, flags)
        store = StoreSettings(directory=folder, waveform_mb=_ROOM_MB, capture_mb_per_day=0)
        stream = replace(plan.stream, start_time=max(plan.stream.start_time or 0.0, 0.0))
        config = plan.config.model_copy(update={"store": store})
        _show(recording, replace(plan, config=config, stream=stream), messages)


def _show(recording: Recording, plan: Plan, messages: Messages) -> None:
    from pqmon.store.rolling.writer import UNSCALED
    from pqmon.web.app import create_app
    from pqmon.web.history import Past
    from pqmon.web.live import Live
    from pqmon.web.recording import RecordingPage
    from pqmon.web.server import listen_on, open_page

    config, start_time = plan.config, plan.stream.start_time or 0.0
    units = {
        each: UNSCALED if any(role[0] == each for role in plan.unscaled) else unit_of(each) for each in "UI"
    }
    description = describe(recording).removeprefix(f"{Path(recording.name).name}: ")
    page = RecordingPage(recording, config, start_time, units, description, plan.notes, plan.warnings)
    history = Past(config)
    run, url = open_page(create_app(config, Live(), history, page), listen_on(config.web), config.web)
    threading.Thread(target=run, name="page", daemon=True).start()
    # Without a desktop, webbrowser would take over the terminal with a text browser.
    if sys.stderr.isatty() and (sys.platform == "darwin" or {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)):
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()

    from pqmon.analysis import Analyzer  # the page is up before numba is
    from pqmon.offline.run import feed_store

    analyzer, summary = Analyzer(config, plan.stream), Summary(recording, plan)
    with closing(feed_store(recording, analyzer, plan)) as batches:
        for records in batches:
            for record in records:
                summary.add(record)
            messages.show([])
    if not any(reel.number == 1 for reel in history.reels()):
        page.warnings.append(
            "The disk is too full for all the samples. Set TMPDIR to a folder with more room."
        )
    messages.warn([*recording.warnings, *page.warnings])
    page.finish(analyzer.elapsed_s, summary.events, summary_lines(summary, analyzer.elapsed_s))
    messages.say("The whole file is analysed.")
    while True:
        signal.pause()
