"""The live panel: the latest readings stay at the bottom of the terminal, and events scroll above them."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from pqmon import wording
from pqmon.cli.terminal.lines import describe_record, describe_source, is_event_or_gap
from pqmon.records import HeartbeatRecord, Record, SegmentRecord, TrackerRecord, WindowRecord, is_event
from pqmon.wording import number, printable

_SEVERITY_STYLES = {"warning": "bold yellow", "critical": "bold red"}

STALE_S = 5.0
"""A reading older than this is blanked, so that a dead monitor does not look like a steady grid."""


R = TypeVar("R")


class _Latest(Generic[R]):
    def __init__(self) -> None:
        self.put(None)

    def put(self, record: R | None) -> None:
        self._held = time.monotonic(), record

    def fresh(self) -> R | None:
        arrived, record = self._held
        return record if time.monotonic() - arrived < STALE_S else None


class LivePanel:
    """Everything is drawn as `Text`, so that brackets in a site's name or an error are never markup."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._heartbeat = _Latest[HeartbeatRecord]()
        self._window = _Latest[WindowRecord]()
        self._segment = _Latest[SegmentRecord]()
        self._tracker = _Latest[TrackerRecord]()

    def show(self, record: Record) -> None:
        if is_event_or_gap(record) or record["topic"] == "status.run":
            self._console.print(Text(describe_record(record), style="yellow" if is_event(record) else "cyan"))
        elif record["topic"] == "incident.summary":
            self._console.print(
                Text(describe_record(record), style=_SEVERITY_STYLES.get(record["severity"], "bold"))
            )
        elif record["topic"] == "status.heartbeat":
            self._heartbeat.put(record)
        elif record["topic"] == "measurement.window":
            self._window.put(record)
        elif record["topic"] == "measurement.tracker":
            self._tracker.put(record)
        elif record["topic"] == "measurement.segment":
            # A sag spoils the fit, and reads as a large TIHD.
            self._segment.put(None if "event" in record["flags"] else record)

    def render(self) -> RenderableType:
        heartbeat = self._heartbeat.fresh()
        if not heartbeat:
            return Panel(Text("Waiting for the monitor...", style="yellow"), expand=False)
        running = heartbeat["source"]["state"] == "running"
        parts: list[RenderableType] = [Text(describe_source(heartbeat), style="green" if running else "red")]
        if running:
            parts += [self._grid_line(), self._channel_table(heartbeat)]
        parts.append(Text(printable(_health(heartbeat)), style="dim"))
        return Panel(Group(*parts), title=Text(printable(heartbeat["site"])), expand=False)

    def _grid_line(self) -> Text:
        window, tracker = self._window.fresh(), self._tracker.fresh()
        best = window or self._segment.fresh()
        first = best or (tracker["channels"].get("U1") if tracker else None)
        line = Text(number(first["frequency_hz"] if first else None, 3, "Hz"), style="bold")
        if window and window["unbalance"]:
            line.append(f"   unbalance {number(window['unbalance']['negative_pct'], 2, '%')}")
        if window and window["power"]:
            total = window["power"]["total"]
            line.append(f"   {number(total['active_w'], 0, 'W')}   power factor {number(total['factor'], 2)}")
        if best and "clipped" in best["flags"]:
            line.append("   CLIPPED", style="red")
        return line

    def _channel_table(self, heartbeat: HeartbeatRecord) -> Table:
        table = Table(box=None, pad_edge=False)
        for heading, width in ("", 2), ("RMS", 9), ("THD", 7), ("TIHD", 7), ("flicker", 7):
            table.add_column(heading, justify="right", min_width=width)
        for name in heartbeat["channels"]:
            table.add_row(Text(printable(name)), *self._cells(name))
        return table

    def _cells(self, name: str) -> list[str]:
        """Each value from the best stage that offers it."""
        window, segment, tracker = self._window.fresh(), self._segment.fresh(), self._tracker.fresh()
        metered = window["channels"].get(name) if window else None
        fitted = segment["channels"].get(name) if segment else None
        rms = thd_pct = None
        if best := metered or fitted:
            rms, thd_pct = best["rms"], best["thd_pct"]
        elif tracker and (tracked := tracker["channels"].get(name)):
            rms, thd_pct = tracked["fundamental_rms"], tracked["thd_pct"]
        return [
            wording.rms(name, rms),
            number(thd_pct, 2, "%"),
            number(fitted["tihd_pct"] if fitted else None, 2, "%"),
            number(metered.get("pinst") if metered else None, 2),
        ]


def _health(heartbeat: HeartbeatRecord) -> str:
    clock = heartbeat["clock"]
    parts = [
        f"load {number(heartbeat['load_pct'], 0, '%')}",
        f"gaps {heartbeat['losses']['gaps']}",
        "clock synchronised" if clock["synced"] else "clock not synchronised",
    ]
    if clock["ppm"] is not None:
        parts.append(f"sample rate {clock['ppm']:+.0f} ppm")
    if heartbeat["store"] and (error := heartbeat["store"]["error"]):
        parts.append(f"store: {error}")
    return ", ".join(parts)


@contextmanager
def open_panel() -> Iterator[LivePanel | None]:
    """The panel, or None on a terminal that cannot redraw."""
    console = Console()
    if not console.is_interactive:
        yield None
        return
    panel = LivePanel(console)
    with Live(
        console=console,
        get_renderable=panel.render,
        refresh_per_second=2,
        redirect_stderr=sys.stderr.isatty(),  # logs that go to a file must stay there
    ):
        yield panel
