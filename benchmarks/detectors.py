"""How often the transient, distortion and no-data detectors fail on random disturbances. Prints a table."""

import argparse

from tests.analysis.events.recipes import RECIPES, failure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=f"all unless given: {', '.join(RECIPES)}")
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=20_000, help="lower ones served for tuning")
    options = parser.parse_args()
    if unknown := set(options.kinds) - set(RECIPES):
        parser.error(f"there is no kind {unknown.pop()}")
    seeds = range(options.first_seed, options.first_seed + options.trials)
    faults = []
    print(f"| kind | failures in {len(seeds)} |\n|---|---|")
    for kind in options.kinds or RECIPES:
        found = [f"{kind} {seed}: {fault}" for seed in seeds if (fault := failure(kind, seed))]
        print(f"| {kind.replace('_', ' ')} | {len(found)} |", flush=True)
        faults += found
    print("", *faults, sep="\n")


if __name__ == "__main__":
    main()
