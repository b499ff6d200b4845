"""Side and cause on hundreds of circuits that ngspice solves. Prints Markdown tables."""

from collections import Counter

import click

from pqmon.records.incidents import CAUSES, DIRECTIONS
from tests.analysis.diagnosis import circuits
from tests.analysis.diagnosis.trials import summaries


@click.command()
@click.option("--first", default=100_000, help="The first seed. The rules were tuned on those below 10,000.")
@click.option("--count", default=520)
def main(first: int, count: int) -> None:
    sides, causes, by_voltage, left_out = Counter(), Counter(), Counter(), Counter()
    for seed in range(first, first + count):
        case = circuits.case(seed)
        if not (found := case and summaries(case)):
            left_out["raised no event" if case else "had no solution"] += 1
            continue
        sides[case.side, found[0]["direction"]] += 1
        causes[case.cause, found[0]["cause"]] += 1
        by_voltage[case.cause, summaries(case, currents=False)[0]["cause"]] += 1
        if found[0]["direction"] not in (case.side, None) or found[0]["cause"] not in (case.cause, None):
            click.echo(f"{seed}: {case.cause}, {case.side} ({case.about}): {found[0]['text']}", err=True)

    print(f"{count} circuits", *(f"{number} {why}" for why, number in left_out.items()), sep="; ")
    confusion(DIRECTIONS, sides)
    confusion(CAUSES, causes)
    print("\n| | right | nil | wrong |\n|---|---|---|---|")
    for title, counts in (("side", sides), ("cause", causes), ("cause, without currents", by_voltage)):
        kinds = Counter()
        for (truth, answer), number in counts.items():
            kinds["nil" if answer is None else "right" if answer == truth else "wrong"] += number
        row(title, *(f"{100 * kinds[kind] / kinds.total():.1f} %" for kind in ("right", "nil", "wrong")))


def confusion(names, counts) -> None:
    print()
    row("true \\ named", *names, "nil")
    print("|---" * (len(names) + 2) + "|")
    for truth in names:
        row(truth, *(counts[truth, answer] for answer in (*names, None)))


def row(*cells) -> None:
    print("|", " | ".join(map(str, cells)), "|")


if __name__ == "__main__":
    main()
