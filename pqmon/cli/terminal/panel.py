"""The live panel: the latest readings stay at the bottom of the terminal, and events scroll above them."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from pqmon.cli.terminal.lines import (
    FAST_READINGS,
    describe_record,
    describe_source,
    format_number,
    format_rms,
    is_event_or_gap,
    printable,
)
from pqmon.records import Record

STALE_S = 5.0
"""A reading older than this is blanked, so that a dead monitor does not look like a steady grid."""


class LivePanel:
    """Everything is drawn as `Text`, so that brackets in a site's name or an error are never markup."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._latest: dict[str, tuple[float, Record]] = {}

    def show(self, record: Record) -> None:
        if is_event_or_gap(record) or record["topic"] == "status.run":
            style = "yellow" if record["topic"].startswith("event.") else "cyan"
            self._console.print(Text(describe_record(record), style=style))
        elif record["topic"] == "measurement.segment" and "event" in record["flags"]:
            self._latest.pop(record["topic"], None)  # a sag spoils the fit, and reads as a large TIHD
        else:
            self._latest[record["topic"]] = time.monotonic(), record

    def render(self) -> RenderableType:
        heartbeat = self._fresh("status.heartbeat")
        if not heartbeat:
            return Panel(Text("Waiting for the monitor...", style="yellow"), expand=False)
        running = heartbeat["source"]["state"] == "running"
        parts: list[RenderableType] = [Text(describe_source(heartbeat), style="green" if running else "red")]
        if running:
            parts += [self._grid_line(), self._channel_table(heartbeat)]
        parts.append(Text(printable(_health(heartbeat)), style="dim"))
        return Panel(Group(*parts), title=Text(printable(heartbeat["site"])), expand=False)

    def _fresh(self, topic: str) -> Record:
        arrived, record = self._latest.get(topic, (0.0, {}))
        return record if time.monotonic() - arrived < STALE_S else {}

    def _value(self, channel: str, *fields: str) -> Any:
        """A channel's value from the best stage that offers one of these fields."""
        for topic in FAST_READINGS:
            values = self._fresh(topic).get("channels", {}).get(channel, {})
            for field in fields:
                if field in values:
                    return values[field]
        return None

    def _grid_line(self) -> Text:
        window = self._fresh("measurement.window")
        best = window or self._fresh("measurement.segment")
        frequency_hz = best["frequency_hz"] if best else self._value("U1", "frequency_hz")
        line = Text(format_number(frequency_hz, 3, "Hz"), style="bold")
        if unbalance := window.get("unbalance"):
            line.append(f"   unbalance {format_number(unbalance['negative_pct'], 2, '%')}")
        if total := (window.get("power") or {}).get("total"):
            line.append(f"   {format_number(total['active_w'], 0, 'W')}")
            line.append(f"   power factor {format_number(total['factor'], 2)}")
        if "clipped" in best.get("flags", ()):
            line.append("   CLIPPED", style="red")
        return line

    def _channel_table(self, heartbeat: Record) -> Table:
        table = Table(box=None, pad_edge=False)
        for heading, width in ("", 2), ("RMS", 9), ("THD", 7), ("TIHD", 7), ("flicker", 7):
            table.add_column(heading, justify="right", min_width=width)
        for name in heartbeat["channels"]:
            table.add_row(
                Text(printable(name)),
                format_rms(name, self._value(name, "rms", "fundamental_rms")),
                format_number(self._value(name, "thd_pct"), 2, "%"),
                format_number(self._value(name, "tihd_pct"), 2, "%"),
                format_number(self._value(name, "pinst"), 2),
            )
        return table


def _health(heartbeat: Record) -> str:
    clock = heartbeat["clock"]
    parts = [
        f"load {format_number(heartbeat['load_pct'], 0, '%')}",
        f"gaps {heartbeat['losses']['gaps']}",
        "clock synchronised" if clock["synced"] else "clock not synchronised",
    ]
    if clock["ppm"] is not None:
        parts.append(f"sample rate {clock['ppm']:+.0f} ppm")
    if error := (heartbeat["store"] or {}).get("error"):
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
