"""`pqmon export`: stored records for spreadsheets and programs, and stored samples as COMTRADE."""

import io
import math
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import click

from pqmon.cli.options import config_option, set_option, topics_option
from pqmon.cli.times import time_option
from pqmon.config import Config, load_config
from pqmon.errors import InputError, PqmonError
from pqmon.records import Record, to_json
from pqmon.records.topics import STORED_PREFIXES
from pqmon.store import History
from pqmon.store.format import kinds_with
from pqmon.store.reader import directory_of
from pqmon.store.rolling import RollingReader
from pqmon.store.rolling.export import ComtradeExport
from pqmon.store.table import write_csv
from pqmon.wording import duration, timestamp


@click.command()
@config_option
@set_option
@topics_option
@time_option("--since", "Only what begins at this time or later")
@time_option("--until", "Only what begins before this time")
@click.option(
    "--format",
    "output_format",
    type=click.Choice(["csv", "jsonl", "comtrade"]),
    default="csv",
    show_default=True,
    help="One table, one line of JSON for each record, or the samples of the rolling record.",
)
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path, dir_okay=False),
    metavar="FILE",
    help="Write to this file. COMTRADE needs NAME.cfg, and puts NAME.dat beside it.",
)
@click.option(
    "--all-runs", is_flag=True, help="Also the records of a run whose time a later one measured again."
)
def command(
    config_path: Path | None,
    overrides: dict[str, Any],
    topics: tuple[str, ...],
    since: float | None,
    until: float | None,
    output_format: str,
    all_runs: bool,
    output: Path | None,
) -> None:
    """Print stored records in the order of time, or write stored samples as COMTRADE.

    The monitor may be running or not. Without a config, name the store with --set store.directory=DIR.
    """
    _check(topics, since, until)
    config = load_config(config_path, overrides)
    if output_format == "comtrade":
        if topics or output is None or output.suffix.lower() != ".cfg":
            raise click.UsageError("--format comtrade takes -o NAME.cfg, and no --topics")
        _write_samples(config, since, until, output)
        return
    reader = History(config)
    span = reader.span(topics)  # also refuses a missing store before anything is printed
    read = partial(reader.records if all_runs else reader.standing, topics, since, until)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    try:
        with ExitStack() as opened:
            file = (
                opened.enter_context(output.open("w", encoding="utf-8", newline="")) if output else sys.stdout
            )
            count = write_csv(read, file) if output_format == "csv" else _write_lines(read(), file)
            file.flush()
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


def _write_lines(records: Iterable[Record], file: IO[str]) -> int:
    count = 0
    for record in records:
        file.write(to_json(record) + "\n")
        count += 1
    return count


def _write_samples(config: Config, since: float | None, until: float | None, cfg: Path) -> None:
    reels = RollingReader(directory_of(config)).reels()
    stretch = -math.inf if since is None else since, math.inf if until is None else until
    export = ComtradeExport(reels, *stretch, most_bytes=0.9 * shutil.disk_usage(cfg.parent).free)
    with (
        _whole_or_absent(cfg) as head,
        _whole_or_absent(cfg.with_suffix(".DAT" if cfg.suffix.isupper() else ".dat")) as data,
    ):
        data.writelines(export.data())
        head.write(export.layout.cfg())
    layout = export.layout
    missing = f", of which {duration(export.missing_frames / layout.sample_rate)} are missing"
    click.echo(
        f"{cfg}: {' '.join(layout.names)} from {timestamp(layout.start_time)}, "
        f"for {duration(layout.frames / layout.sample_rate)}{missing * bool(export.missing_frames)}.",
        err=True,
    )


@contextmanager
def _whole_or_absent(path: Path) -> Iterator[IO[bytes]]:
    draft = path.with_name(f"{path.name}.part")
    try:
        with draft.open("wb") as file:
            yield file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
