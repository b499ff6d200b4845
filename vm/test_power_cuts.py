"""QEMU is killed, which loses whatever the guest had not flushed. It models no torn sector."""

import random
import time
from collections import Counter

CUTS = 5
STORM = """
[source]
type = "simulator"
sample_rate = 3200
repeat_s = 0.4
disturbances = [{ kind = "sag", start_s = 0.1, duration_s = 0.15 }]
"""
CHECK = "import sqlite3; print(*sqlite3.connect('/var/lib/pqmon/pqmon.db').execute('pragma integrity_check'))"


def key(event):
    return event["id"], event["state"]


def test_power_cuts_in_a_storm(guest, figures):
    guest.start(STORM)
    ages_s, dice = {}, random.Random(1)
    for _ in range(CUTS):
        guest.wait_for("event.", count=40)
        time.sleep(dice.uniform(0, 3))
        guest.cut_power()
        # The cut came after the last record of any kind, and the storm leaves none of 0.3 s between two.
        cut_time = guest.of("")[-1]["seen"]
        ages_s |= {key(event): cut_time - event["seen"] for event in guest.of("event.")}
        guest.forget()
        guest.boot()  # the unit is enabled
    guest.wait_for("event.")
    guest.run("systemctl stop pqmon")

    records = guest.stored("event,status")
    stored = Counter(key(record) for record in records if record["topic"].startswith("event."))
    lost_ages_s = [age_s for each, age_s in ages_s.items() if each not in stored]
    figures["power cuts"] = (
        f"{len(ages_s)} event messages published, {len(lost_ages_s)} not stored, "
        f"the oldest of those from {max(lost_ages_s, default=0):.2f} s before its cut"
    )
    assert max(lost_ages_s, default=0) < 1
    assert set(stored.values()) == {1}
    assert all((name, "end") in stored for name, _ in stored)
    assert sum(record["topic"] == "status.gap" for record in records) == CUTS
    assert guest.run(f'runuser -u pqmon -- python3 -c "{CHECK}"; ! ls /var/lib/pqmon/*damaged*') == "('ok',)"
