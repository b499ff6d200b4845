"""The arm64 package on Debian's arm64 Python, under qemu-user. Called by name, it needs no binfmt."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from vm import stages

EM_AARCH64 = 183


@pytest.fixture(scope="module")
def root(deb):
    with tempfile.TemporaryDirectory(dir=stages.stage("arm64_root").parent) as scratch:
        subprocess.run(["cp", "-aT", stages.stage("arm64_root"), scratch], check=True)
        subprocess.run(["dpkg-deb", "--extract", deb, f"{scratch}/package"], check=True)
        yield Path(scratch)


def python(root, *arguments):
    [libraries] = root.glob("package/opt/pqmon/lib/*/site-packages")
    # A Pi 4's core. With -S the package's libraries are the only ones.
    command = [
        "qemu-aarch64",
        "-cpu",
        "cortex-a72",
        "-L",
        root,
        root / "usr/bin/python3",
        "-S",
        "-P",
        *arguments,
    ]
    environment = {"PYTHONPATH": libraries, "PYTHONHOME": root / "usr", "HOME": root, "PATH": os.defpath}
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=7200)


def test_every_binary_is_for_arm64(root):
    binaries = [path for path in root.glob("package/**/*.so*") if path.is_file()]
    assert len(binaries) > 100
    assert [path for path in binaries if path.read_bytes()[18] != EM_AARCH64] == []


def test_every_command_loads(root):
    code = "import platform, pqmon.cli as cli; [cli.main.get_command(None, name) for name in cli.COMMANDS]"
    done = python(root, "-c", f"{code}; print(platform.machine())")
    assert done.stdout == "aarch64\n", done.stderr


def test_verify(root, figures):
    began_s = time.monotonic()
    done = python(root, "-m", "pqmon", "verify")
    assert done.returncode == 0, done.stdout + done.stderr
    figures["pqmon verify"] = f"{done.stdout.splitlines()[-2]} ({time.monotonic() - began_s:.0f} s)"
