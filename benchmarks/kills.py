"""SIGKILLs a real daemon at random moments in a storm of events, and checks the store after each.

One kill in five falls in the start, while the store is opened and the crash before is dealt with.
"""

import argparse
import random
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from pqmon.store import StoreReader
from tests.store import kills
from tests.support import run_pqmon


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    count, chance = parser.parse_args().kills, random.Random(5)
    with tempfile.TemporaryDirectory() as name:
        store, endpoint = Path(name, "store"), f"tcp://127.0.0.1:{kills.lasting_port()}"
        config = kills.write_config(Path(name), endpoint)
        faults, ages_s, published, start_s = [], [], 0, 0.0
        for number in range(count):
            with closing(kills.Witness(endpoint)) as witness:
                with kills.daemon(config) as process:
                    began = time.monotonic()
                    if number % 5 == 4:
                        witness.listen(chance.uniform(0.3, 1) * start_s)
                    else:
                        witness.until_event(process)
                        start_s = time.monotonic() - began
                        witness.listen(chance.uniform(0, 5))
                    killed_at = time.monotonic()
                witness.listen(0.05)
            published += len(witness.seen)
            ages_s += kills.missing_ages_s(store, witness.seen, killed_at)
            faults += kills.database_faults(store)
            print(f"kill {number + 1}: {len(witness.seen)} messages", file=sys.stderr)
        run_pqmon("run", "-c", config, "--duration=0.1").check_returncode()
        faults += kills.database_faults(store) + kills.history_faults(store)
        faults += [f"a message {age_s:.2f} s old is missing" for age_s in ages_s if age_s > 1]
        records, captures = list(StoreReader(store).records()), list(store.glob("captures/2*/*.cfg"))
        closed = sum(
            each.get("state") == "end" and {"gap", "partial"} <= {*each["flags"]} for each in records
        )
        print(f"{count} kills, {published} event messages published")
        print(f"not stored: {len(ages_s)}, the oldest {max(ages_s, default=0):.3f} s before its kill")
        print(f"events closed as partial: {closed}; downtimes: {sum(map(kills.is_downtime, records))}")
        print(f"recordings read back: {len(captures)}")
        print(f"faults: {len(faults)}", *faults, sep="\n")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
