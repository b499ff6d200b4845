"""Every unit in systemd/, as systemd's own tools see it."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from pqmon.cli import main
from pqmon.cli.extras import require
from pqmon.errors import ConfigError
from pqmon.service.supervisor import STOP_WITHIN_S
from tests.support import ROOT, program

UNITS = sorted((ROOT / "systemd").glob("*.service"))
each_unit = pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)


def systemd_analyze(*arguments):
    command = [program("systemd-analyze", "systemd"), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


def settings_of(unit):
    return dict(re.findall(r"^(\w+)=(.*)$", unit.read_text(), re.MULTILINE))


@each_unit
def test_systemd_finds_no_fault(unit, tmp_path):
    installed = tmp_path / unit.name
    installed.write_text(unit.read_text().replace("/opt/pqmon/bin", str(Path(sys.executable).parent)))
    done = systemd_analyze("verify", "--recursive-errors=no", installed)
    assert done.returncode == 0, done.stderr
    assert unit.name not in done.stderr  # a mistyped key is only a warning


@each_unit
def test_the_exposure_is_under_3(unit):
    done = systemd_analyze("security", "--offline=true", unit)
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", done.stdout)[1]) < 3


@each_unit
def test_the_command_line_is_one_that_pqmon_takes(unit):
    _, name, *arguments = shlex.split(settings_of(unit)["ExecStart"])
    with main.get_command(None, name).make_context(name, arguments) as context:
        assert context.params["config_path"] == Path("/etc/pqmon/pqmon.toml")


@each_unit
def test_a_bad_config_or_a_missing_extra_is_not_tried_again(unit):
    with pytest.raises(ConfigError) as missing:
        require("web", "no_such_module")
    assert int(settings_of(unit)["RestartPreventExitStatus"]) == missing.value.exit_status


def test_the_daemon_is_watched_and_may_use_its_time_to_stop():
    settings = settings_of(ROOT / "systemd" / "pqmon.service")
    assert (settings["Type"], settings["Restart"]) == ("notify", "on-failure")
    assert "WatchdogSec" in settings
    assert 0 < float(settings["TimeoutStopSec"].removesuffix("s")) - STOP_WITHIN_S <= 1
    assert settings["Environment"] == f"NUMBA_CACHE_DIR=/var/cache/{settings['CacheDirectory']}"
