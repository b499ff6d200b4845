"""The fixtures. One guest runs at a time: first the guide's, then one that the other scenarios share."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest

pytest.register_assert_rewrite("vm.guest", "vm.guide", "vm.mains")

from vm import guide, stages  # noqa: E402
from vm.guest import Guest  # noqa: E402

LOGS = stages.HERE.parent / "build" / "vm"
_figures = {}


def pytest_addoption(parser):
    parser.addoption("--deb", type=lambda name: Path(name).absolute(), help="the package to try")


def pytest_terminal_summary(terminalreporter):
    for name, value in _figures.items():
        terminalreporter.write_line(f"{name}: {value}")


@pytest.fixture(scope="session")
def figures():
    """Printed at the end."""
    return _figures


@pytest.fixture(scope="session")
def deb(request):
    if os.geteuid() or not request.config.option.deb:
        pytest.exit("Run this as: sudo make vm-test", returncode=2)
    return request.config.option.deb


@pytest.fixture(scope="session")
def installed(deb):
    """Where the disk is kept once the guide has been followed on it."""
    return stages.cached("installed", stages.bare_disk(), deb, stages.HERE / "guide.py")


@pytest.fixture(scope="session")
def follow_the_guide(deb, installed, figures):
    def follow():
        for old in stages.CACHE.glob("installed-*"):
            old.unlink()
        disk = stages.overlay(stages.bare_disk(), installed.with_suffix(".part"))
        folder = _folder("guide", deb)
        shutil.copytree(stages.stage("kernels", stages.root(), deb), folder / "share" / "kernels")
        with Guest(stages.root(), disk, folder) as guest:
            guide.follow(guest, figures)
            guest.shut_down()
        disk.rename(installed)

    return follow


@pytest.fixture(scope="session")
def booted(deb, installed, follow_the_guide):
    if not installed.exists():
        follow_the_guide()
    with tempfile.TemporaryDirectory(dir=stages.CACHE) as scratch:
        disk = stages.overlay(installed, Path(scratch, "disk"))
        with Guest(stages.root(), disk, _folder("scenarios", deb)) as guest:
            yield guest


@pytest.fixture
def guest(booted):
    """With pqmon installed and stopped, its kernels compiled, and its store empty."""
    booted.run("""
        systemctl stop 'pqmon*' 'player*'
        systemctl reset-failed
        rm -rf /var/lib/pqmon/* /run/systemd/system.control
        systemctl daemon-reload
    """)
    booted.forget()
    yield booted
    booted.attempt("journalctl --unit 'pqmon*' --lines 30 --no-pager | cut -c -250")  # shown after a failure


def _folder(name, deb):
    folder = LOGS / name
    shutil.rmtree(folder, ignore_errors=True)
    (folder / "share").mkdir(parents=True)
    shutil.copy(deb, folder / "share" / "pqmon.deb")
    return folder
