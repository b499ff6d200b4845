"""`pqmon export`: stored records for spreadsheets and programs."""

import io
import sys
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import click

from pqmon.cli.options import config_option, set_option, topics_option
from pqmon.cli.times import time_option
from pqmon.config import load_config
from pqmon.errors import InputError, PqmonError
from pqmon.records import Record, to_json
from pqmon.records.topics import STORED_PREFIXES
from pqmon.store import StoreReader
from pqmon.store.format import kinds_with
from pqmon.store.table import write_csv
from pqmon.wording import timestamp


@click.command()
@config_option
@set_option
@topics_option
@time_option("--since", "Only the records that begin at this time or later")
@time_option("--until", "Only the records that begin before this time")
@click.option(
    "--format",
    "output_format",
    type=click.Choice(["csv", "jsonl"]),
    default="csv",
    show_default=True,
    help="One table, or one line of JSON for each record.",
)
def command(
    config_path: Path | None,
    overrides: dict[str, Any],
    topics: tuple[str, ...],
    since: float | None,
    until: float | None,
    output_format: str,
) -> None:
    """Print stored records in the order of time, whether the monitor is running or not.

    Without a config, name the store with --set store.directory=DIR.
    """
    _check(topics, since, until)
    reader = StoreReader(load_config(config_path, overrides))
    span = reader.span(topics)  # also refuses a missing store before anything is printed
    read = partial(reader.records, topics, since, until)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    try:
        count = write_csv(read, sys.stdout) if output_format == "csv" else _write_lines(read())
        sys.stdout.flush()
    except BrokenPipeError:
        raise  # click ends quietly, as `| head` expects
    except OSError as error:
        sys.stdout = io.StringIO()  # or Python would try the same write again as it exits
        raise PqmonError(
            f"cannot write the export ({error.strerror}); what was written is cut short"
        ) from None
    if not count:
        held = f"; such records are stored from {' to '.join(map(timestamp, span))}" if span else ""
        click.echo(f"No stored record matches{held if since or until else ''}.", err=True)


def _check(topics: tuple[str, ...], since: float | None, until: float | None) -> None:
    for topic in topics:
        if not kinds_with([topic]):
            stored = ", ".join(prefix.rstrip(".") for prefix in STORED_PREFIXES)
            raise InputError(f"--topics has {topic!r}, which is published but not stored; use {stored}")
    if since is not None and until is not None and until <= since:
        raise InputError(
            f"--until is {timestamp(until)}, not after --since, {timestamp(since)}; use a later time"
        )


def _write_lines(records: Iterable[Record]) -> int:
    count = 0
    for record in records:
        sys.stdout.write(to_json(record) + "\n")
        count += 1
    return count
