"""Helpers for tests of every package."""

import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
PQMON = [sys.executable, "-m", "pqmon"]


def missing(what):
    """Skip a test that lacks something, or fail it in CI, where everything must be there."""
    if os.environ.get("CI") == "true":
        pytest.fail(f"needs {what}")
    pytest.skip(f"needs {what}")


def program(name, debian_package):
    path = shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    return path or missing(f"the program {name} (Debian package {debian_package})")


def recording(name):
    path = ROOT.parent / "shared" / "recordings" / name
    return path if path.exists() else missing(f"the reference recording ../shared/recordings/{name}")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def run_pqmon(*arguments, **options):
    command = [*PQMON, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def of_topic(records, prefix):
    return [record for record in records if record["topic"].startswith(prefix)]
