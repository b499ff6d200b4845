"""`pqmon report`: judges a stored period against a standard."""

import json
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import click

from pqmon.cli.extras import require
from pqmon.cli.options import config_option, set_option
from pqmon.cli.times import time_option
from pqmon.config import load_config
from pqmon.config.faults import printable
from pqmon.config.report import Standard
from pqmon.errors import InputError, PqmonError

if TYPE_CHECKING:
    from pqmon.report import Report

_FORMATS = {".html": "html", ".htm": "html", ".json": "json"}


@click.command()
@config_option
@set_option
@click.option(
    "--standard",
    type=click.Choice(get_args(Standard), case_sensitive=False),
    metavar="NAME",
    help=f"One of {', '.join(get_args(Standard))}. By default en50160 at 50 Hz and ieee519 at 60 Hz.",
)
@time_option("--since", "The period's start, by default a week before its end")
@time_option("--until", "The period's end, by default that of the stored data")
@click.option(
    "-o",
    "--output",
    "paths",
    multiple=True,
    type=click.Path(path_type=Path, dir_okay=False),
    metavar="FILE",
    help="Write to this .html or .json file. May be repeated.",
)
@click.option(
    "--format",
    "output_format",
    type=click.Choice(["html", "json"]),
    help="For standard output (html by default), and for a FILE with another ending.",
)
def command(
    config_path: Path | None,
    overrides: dict[str, Any],
    standard: str | None,
    since: float | None,
    until: float | None,
    paths: tuple[Path, ...],
    output_format: str | None,
) -> None:
    """Judge a stored period against EN 50160 or IEEE 519.

    The report is one HTML file to print or send, or JSON. Without -o it goes to standard output, or, if
    that is a terminal, HTML goes to a new file here. The exit status is 0 whatever the verdict.
    """
    if not paths and output_format != "json" and sys.stdout.isatty():
        paths = (Path(time.strftime("pqmon-report-%Y%m%d-%H%M%S.html")),)
    formats = {path: _format_of(path, output_format) for path in paths}
    if "html" in (formats.values() if paths else [output_format or "html"]):
        require("report", "jinja2")
    config = load_config(config_path, overrides | ({"report.standard": standard} if standard else {}))

    from pqmon.report import build_report

    report = build_report(config, since, until, _show_progress if sys.stderr.isatty() else None)
    if sys.stderr.isatty():
        click.echo("\r\x1b[K", nl=False, err=True)
    for path, each in formats.items():
        _write(path, _encode(report, each))
    if not paths:
        click.echo(_encode(report, output_format or "html"), nl=False)
    _summarise(report, paths)


def _format_of(path: Path, given: str | None) -> str:
    if not path.parent.is_dir():
        raise InputError(f"--output is {path}, but there is no folder {path.parent}; create it first")
    if chosen := _FORMATS.get(path.suffix.lower(), given):
        return chosen
    raise InputError(
        f"--output is {path}; end it in .html or .json. For a PDF, print the HTML from a browser"
    )


def _show_progress(done: int, total: int) -> None:
    click.echo(f"\rReading the store: {100 * done // total} %", nl=False, err=True)


def _encode(report: "Report", output_format: str) -> bytes:
    if output_format == "json":
        return json.dumps(report.facts, allow_nan=False, indent=1).encode() + b"\n"

    from pqmon.report.page import render

    return render(report).encode(errors="replace")


def _write(path: Path, content: bytes) -> None:
    """A failure leaves an earlier report of that name as it was."""
    in_place = path.is_symlink() or (path.exists() and not path.is_file())  # such as /dev/stdout
    draft = path if in_place else path.with_name(f".{path.name}.new")
    try:
        try:
            draft.write_bytes(content)
            if not in_place:
                draft.replace(path)
        finally:
            if not in_place:
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise PqmonError(f"cannot write {path} ({error.strerror}); choose another place with -o") from None


def _summarise(report: "Report", paths: tuple[Path, ...]) -> None:
    from pqmon import wording
    from pqmon.report.summary import conclusion

    facts, period = report.facts, report.facts["period"]
    zone = wording.zone_of(period["time_zone"])
    start, end = (wording.moment(period[edge], zone, "seconds") for edge in ("start", "end"))
    lines = [
        f"{facts['site']}, {start} to {end} {period['time_zone']}: {facts['verdict']}",
        conclusion(facts),
        *(
            f"{each['title']}: {each['reason']}"
            for each in facts["omitted"]
            if each["verdict"] != "not assessed"
        ),
        *(f"Note: {note}" for note in facts["notes"]),
        *(f"Wrote {path}" for path in paths),
    ]
    for line in lines:
        click.echo(printable(line, limit=1000), err=True)
