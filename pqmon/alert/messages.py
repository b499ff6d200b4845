"""The subject and body of a message."""

from datetime import UTC, datetime
from typing import NamedTuple

from pqmon import wording
from pqmon.alert.outbox import Batch
from pqmon.config import Config
from pqmon.records.incidents import SEVERITIES, Severity


class Letter(NamedTuple):
    title: str
    body: str
    severity: Severity


def compose(batch: Batch, config: Config) -> Letter:
    site = wording.printable(config.site)
    gravest = max(batch.notices, key=lambda each: SEVERITIES.index(each.severity))
    count = len(batch.notices) + batch.unlisted
    if count == 1:
        title = gravest.title
        lines = [
            f"{site}, {_local_time(gravest.time, config)}, {gravest.severity}",
            *gravest.text.split("\n"),
        ]
    else:
        # Services cut a long message at its end, so the gravest comes first.
        title = f"{count} alerts, the gravest: {gravest.title}"
        lines = [
            f"{site}: {count} alerts" + f", of which {batch.unlisted} are not listed" * bool(batch.unlisted)
        ]
        for each in sorted(batch.notices, key=lambda each: (-SEVERITIES.index(each.severity), each.time)):
            text = each.text.partition("\n")[0]
            lines.append(f"{_local_time(each.time, config)}, {each.severity}. {each.title}. {text}")
    return Letter(
        wording.printable(f"{site}: {title}"), "\n".join(map(wording.printable, lines)), gravest.severity
    )


def _local_time(time: float, config: Config) -> str:
    given = "time_zone" in config.report.model_fields_set
    zone = wording.zone_of(config.report.time_zone) if given else None
    return f"{datetime.fromtimestamp(time, UTC).astimezone(zone):%Y-%m-%d %H:%M:%S %Z}"
