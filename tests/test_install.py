"""pqmon installed outside the checkout. Its dependencies are borrowed from the tests' own environment."""

import importlib.util
import json
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.support import ROOT, of_topic, program

# setuptools builds wheels by itself from 70.1 on. With an older one, pip has to fetch the build tools.
_CAN_BUILD = importlib.util.find_spec("setuptools") and importlib.util.find_spec(
    "setuptools.command.bdist_wheel"
)
PIP_OPTIONS = ["--no-deps", "--no-cache-dir", "--quiet", *(["--no-build-isolation"] if _CAN_BUILD else [])]


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stdout


def files_in(package):
    found = (path for path in package.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {str(path.relative_to(package)): path.read_bytes() for path in found}


def install(requirement, folder):
    """Gives the new environment's package folder and its `pqmon` command."""
    venv.create(folder, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    pip = sys.executable, "-m", "pip", "--python", folder / "bin" / "python"
    run(*pip, "install", *PIP_OPTIONS, "--ignore-installed", "--no-compile", requirement, cwd=folder)
    return packages / "pqmon", folder / "bin" / "pqmon"


@pytest.fixture
def project(tmp_path):
    copy = tmp_path / "project"
    shutil.copytree(ROOT / "pqmon", copy / "pqmon", ignore=shutil.ignore_patterns("__pycache__"))
    for name in "pyproject.toml", "README.md", ".gitignore":
        shutil.copy(ROOT / name, copy)
    return copy


def test_a_wheel_holds_every_file_and_runs_from_a_cold_start(project, tmp_path):
    run(sys.executable, "-m", "pip", "wheel", *PIP_OPTIONS, project, cwd=tmp_path)
    [wheel] = tmp_path.glob("pqmon-*.whl")
    package, pqmon = install(wheel, tmp_path / "environment")
    assert files_in(package) == files_in(project / "pqmon")

    settings = "--set=publish.endpoint=tcp://127.0.0.1:*", "--set=source.speed=0"
    printed = run(pqmon, "run", "--duration", "5", "--format", "jsonl", *settings, cwd=tmp_path)
    records = [json.loads(line) for line in printed.splitlines()]
    assert [event["state"] for event in of_topic(records, "event.sag")] == ["start", "end"]
    assert (records[-1]["state"], records[-1]["elapsed_s"]) == ("stop", 5)


def test_a_git_url_installs_the_same_files(project, tmp_path):
    git = program("git", "git"), "-c", "user.name=test", "-c", "user.email=test@example.org"
    for step in ["init"], ["add", "."], ["commit", "--no-gpg-sign", "--no-verify", "-m", "Test"]:
        run(*git, *step, cwd=project)
    package, pqmon = install(f"git+{project.as_uri()}", tmp_path / "environment")
    assert files_in(package) == files_in(project / "pqmon")
    assert "--duration" in run(pqmon, "run", "--help", cwd=tmp_path)
