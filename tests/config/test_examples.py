"""The configs that users start from: the examples, and what `pqmon init` writes."""

import shutil

import pytest
import soundfile
from click.testing import CliRunner

from pqmon.cli import main
from pqmon.config import load_config
from pqmon.sources import SOURCES
from tests.support import ROOT

EXAMPLES = sorted((ROOT / "config").glob("*.toml"))


def pqmon(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("recording.wav", [[0.0] * 6] * 100, 8000)
    return tmp_path


def test_every_source_has_an_example():
    assert {load_config(each).source.type for each in EXAMPLES} == set(SOURCES)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_an_example_passes_the_check_without_a_warning(example, folder):
    result = pqmon("check", "-c", shutil.copy(example, folder))
    assert (result.exit_code, "Warning" in result.output) == (0, False), result.output


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize(
    ("options", "channels"),
    [
        ([], "U1"),
        (["--wiring", "split-phase", "--currents"], "U1 U2 I1 I2"),
        (["--wiring", "delta"], "U1 U2 U3"),
    ],
)
def test_a_starter_config_passes_the_check(source, options, channels):
    assert pqmon("init", "c.toml", "--source", source, *options).exit_code == 0
    result = pqmon("check", "-c", "c.toml")
    assert (result.exit_code, "Warning" in result.output) == (0, False), result.output
    assert f"channels  {channels}\n" in result.stdout


def test_init_keeps_text_as_text(folder):
    site = 'Süd "2" \\ {x} # [grid]'
    options = ["--site", site, "--device", "USB: (hw:1,0)", "--store", "data", "--nominal-frequency", 60]
    (folder / "c.toml").write_text(pqmon("init", *options, "--nominal-voltage", 127.5).stdout)
    config = load_config("c.toml")
    assert (config.site, config.source.device, config.store.directory) == (
        site,
        "USB: (hw:1,0)",
        f"{folder}/data",
    )
    assert (config.grid.nominal_voltage, config.grid.nominal_frequency) == (127.5, 60)


def test_init_replaces_a_file_only_when_forced(folder):
    (folder / "c.toml").write_text("mine")
    assert (pqmon("init", "c.toml").exit_code, (folder / "c.toml").read_text()) == (2, "mine")
    assert pqmon("init", "c.toml", "--force").exit_code == 0
    assert load_config("c.toml").source.type == "soundcard"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("init absent/c.toml", "cannot be written"),
        ("init --nominal-voltage nan", "above 0"),
        ("check", "name the config with -c"),
        ("check --set events.sag=3 --set site=", "did you mean sag_pct"),
        ("check --set source.type=file --set source.path=absent.wav", "absent.wav"),
        (
            "check --set source.type=file --set source.path=recording.wav --set channels.U1.input=7",
            "input is 7",
        ),
        ("check --set publish.secret_key_file=absent.key_secret", "absent.key_secret"),
    ],
)
def test_bad_usage_exits_with_2(arguments, message):
    result = pqmon(*arguments.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_check_points_out_a_baud_rate_that_is_too_low():
    # 262 bytes for 64 samples, 15,360 samples a second and 10 bits a byte.
    result = pqmon("check", "-c", ROOT / "config/serial-binary.toml", "--set", "source.baudrate=115200")
    assert result.exit_code == 0
    assert "need about 628800 baud" in result.stdout
