"""What every command does when its standard streams fail."""

import subprocess
from pathlib import Path

from tests.support import PQMON


def test_a_full_disk_under_standard_output_is_one_line():
    with Path("/dev/full").open("w") as full:
        result = subprocess.run([*PQMON, "init"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert result.returncode == 1
    assert result.stderr.splitlines() == ["Error: input or output: No space left on device"]


def test_the_daemon_runs_with_its_standard_streams_closed():
    options = ["--duration=1", "--set=source.speed=0", "--set=publish.endpoint=tcp://127.0.0.1:*"]
    assert subprocess.call(["sh", "-c", '"$@" >&- 2>&-', "sh", *PQMON, "run", *options], timeout=300) == 0
