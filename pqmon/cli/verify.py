"""`pqmon verify`."""

import json
import math
import sys
from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click
from rich.console import Console
from rich.progress import Progress

from pqmon.errors import InputError

if TYPE_CHECKING:
    from pqmon.verify import Point, Result

_SCOPE = (
    "This tests pqmon's algorithms on generated signals. It does not test your sensor, converter or clock,\n"
    "and it is no certification."
)


@click.command()
@click.option(
    "--full", is_flag=True, help="Run every point, which takes some minutes, and not only the quick set."
)
@click.option(
    "--only", metavar="TEXT", help="Of all points, run those whose name holds this text, such as pst:."
)
@click.option(
    "--format",
    "output_format",
    type=click.Choice(["text", "jsonl"]),
    default="text",
    show_default=True,
    help="Text for people, or one line of JSON for each point.",
)
def command(full: bool, only: str | None, output_format: str) -> None:
    """Run the accuracy test points through the analyzer.

    Each point's worst error is given as a share of what IEC 61000-4-30 Class A, -4-7 Class I or -4-15 allows.
    The exit status is 1 if any point is over its limit.

    This tests pqmon's algorithms, not your hardware, and is no certification.
    """
    as_text = output_format == "text"
    points = _choose(full, only)
    click.echo(f"{_SCOPE}\n", err=not as_text)
    if as_text:
        click.echo("      of limit  point: worst value")
    results = []
    for result in _run(points):
        results.append(result)
        print(_line(result) if as_text else _json(result), flush=True)  # rich lifts print above its bar
    click.echo(_summary(results), err=not as_text)
    if not full and only is None:
        click.echo("This was the quick set; `pqmon verify --full` runs every point.", err=not as_text)
    sys.exit(0 if all(result.passed for result in results) else 1)


def _choose(full: bool, only: str | None) -> list["Point"]:
    from pqmon.verify import all_points

    points = all_points()
    if only is None:
        return [point for point in points if full or point.quick]
    if chosen := [point for point in points if only.casefold() in point.name.casefold()]:
        return chosen
    groups = ", ".join(dict.fromkeys(point.group for point in points))
    raise InputError(
        f"--only is {only!r}, which no point's name holds; use part of a name, or one of {groups}"
    )


def _run(points: list["Point"]) -> Iterator["Result"]:
    """Shows a bar on a terminal, and elsewhere a line for each tenth of the work."""
    from pqmon.verify import run

    console = Console(stderr=True, soft_wrap=True)
    costs = [point.duration_s * len(point.waves) for point in points]
    total, done = sum(costs), 0.0
    with Progress(
        console=console, transient=True, redirect_stdout=sys.stdout.isatty(), disable=not console.is_terminal
    ) as progress:
        task = progress.add_task("Verifying", total=total)
        for number, (point, cost) in enumerate(zip(points, costs, strict=True), 1):
            progress.update(task, description=f"Point {number} of {len(points)}", completed=done)
            yield run(point)
            if not console.is_terminal and 10 * (done + cost) // total > 10 * done // total:
                click.echo(f"{number} of {len(points)} points done", err=True)
            done += cost


def _percent(share: float) -> str:
    return f"{100 * share:6.1f} %" if math.isfinite(share) else "   wrong"


def _line(result: "Result") -> str:
    quantity, measured, expected, limit, _, unit = result.worst
    if measured is None:
        detail = f"{quantity} is missing"
    elif limit:
        detail = f"{quantity} off by {measured - expected:+.2g} {unit}".rstrip() + f", limit {limit:.3g}"
    else:
        detail = "all as expected" if result.passed else f"{quantity} is {measured:g}, not {expected:g}"
    verdict = "pass" if result.passed else "FAIL"
    return f"{verdict}  {_percent(result.limit_share)}  {result.point.name}: {detail}"


def _json(result: "Result") -> str:
    fields = {
        "point": result.point.name,
        "group": result.point.group,
        "passed": result.passed,
        "limit_share": result.limit_share,
        "target_share": result.target_share,
        **result.worst._asdict(),
    }
    return json.dumps(
        {
            key: None if isinstance(value, float) and not math.isfinite(value) else value
            for key, value in fields.items()
        }
    )


def _summary(results: list["Result"]) -> str:
    groups = defaultdict(list)
    for result in results:
        groups[result.point.group].append(result)
    lines = ["", f"{'group':18} points failed  worst, of limit  of pqmon's target"]
    for name, members in groups.items():
        of_limit, of_target = (
            max(each.limit_share for each in members),
            max(each.target_share for each in members),
        )
        failed = sum(not each.passed for each in members)
        lines.append(
            f"{name:18} {len(members):6} {failed:6} {_percent(of_limit):>16} {_percent(of_target):>18}"
        )
    failed = sum(not result.passed for result in results)
    verdict = (
        f"{failed} of {len(results)} points FAILED."
        if failed
        else f"Passed: {len(results)} of {len(results)}."
    )
    return "\n".join([*lines, "", verdict])
