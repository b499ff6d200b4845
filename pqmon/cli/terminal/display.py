"""Shows a stream of records: as a live panel on a terminal, as plain lines on a pipe, or as JSON lines."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

import click

from pqmon.cli.terminal.lines import describe_record, describe_source, is_event_or_gap
from pqmon.records import Record, to_json

READING_EVERY_S = 3.0
FAST_READINGS = ("measurement.window", "measurement.segment", "measurement.tracker")  # the best first
_ALWAYS_SHOWN = ("aggregate.10min", "aggregate.2h", "incident.summary", "status.run")


class Display(Protocol):
    def show(self, record: Record) -> None: ...


class JsonLines:
    def show(self, record: Record) -> None:
        click.echo(to_json(record))


class EveryLine:
    def show(self, record: Record) -> None:
        click.echo(describe_record(record))


class Digest:
    """Every event and incident, every change in the source's state, and a reading now and then."""

    def __init__(self) -> None:
        self._source = ""
        self._best = len(FAST_READINGS)
        self._last_reading: tuple[str, float] | None = None

    def show(self, record: Record) -> None:
        if self._is_news(record):
            click.echo(describe_record(record))

    def _is_news(self, record: Record) -> bool:
        topic = record["topic"]
        if record["topic"] == "status.heartbeat":
            before, self._source = self._source, describe_source(record)
            return self._source != before
        if topic in FAST_READINGS and "settling" not in record["flags"]:
            rank = FAST_READINGS.index(topic)
            self._best = min(self._best, rank)
            reading = record["run"], round(record["elapsed_s"], 1) // READING_EVERY_S
            if rank > self._best or reading == self._last_reading:
                return False
            self._last_reading = reading
            return True
        return is_event_or_gap(record) or topic in _ALWAYS_SHOWN


@contextmanager
def open_display(output_format: str, topics: Sequence[str] = ()) -> Iterator[Display]:
    """The display that suits standard output. Someone who chose `topics` gets a line for each record."""
    if output_format == "jsonl":
        yield JsonLines()
    elif topics:
        yield EveryLine()
    elif sys.stdout.isatty():
        from pqmon.cli.terminal.panel import open_panel  # rich is slow to import

        with open_panel() as panel:
            yield panel or Digest()
    else:
        yield Digest()
