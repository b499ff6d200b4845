"""Runs `pqmon analyze` in this process, which saves loading the kernels for each test."""

import json

from click.testing import CliRunner

from pqmon.cli import main
from tests.support import of_topic


def analyze(*arguments, status=0):
    result = CliRunner().invoke(main, ["analyze", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def records_of(*arguments):
    return [json.loads(line) for line in analyze(*arguments, "--format", "jsonl").stdout.splitlines()]


def events(records):
    return [each for each in of_topic(records, "event.") if each["state"] == "end"]


def mean(records, topic, *path):
    """Of one field, weighted by duration."""
    total = seconds = 0
    for record in of_topic(records, topic):
        value = record
        for key in path:
            value = value[key]
        total, seconds = total + value * record["duration_s"], seconds + record["duration_s"]
    return total / seconds


def phases(records, topic, field):
    return [mean(records, topic, "channels", role, field) for role in ("U1", "U2", "U3")]
