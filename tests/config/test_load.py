import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pqmon.config import load_config
from pqmon.errors import ConfigError


@pytest.fixture
def faults(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def of(text, overrides=None):
        (tmp_path / "c.toml").write_text(text)
        with pytest.raises(ConfigError) as caught:
            load_config("c.toml", overrides)
        return str(caught.value).splitlines()

    return of


def test_all_faults_are_listed_at_once_with_line_value_and_remedy(faults):
    text = """\
sight = "mill"
[grid]
nominal_frequency = 55
wiring = "wye"
[source]
type = "serial"
sample_rate = 100
[channels.U1]
scale = 0
[events]
sag_pct = 120
rvc_hysteresis_pct = 6
"""
    assert faults(text, {"tracker.enable": False}) == [
        "tracker.enable is not a known key; did you mean enabled?",
        "c.toml:1: sight is not a known key; did you mean site?",
        "c.toml:3: grid.nominal_frequency is 55; use one of 50, 60",
        'c.toml:4: grid.wiring is "wye", which takes three line-to-neutral voltages, U1, U2 and U3, '
        "but the channels have U1; change [channels] or the wiring",
        'c.toml:5: source.port is missing; add it, and use text in "quotes"',
        "c.toml:7: source.sample_rate is 100; use a value between 400 and 250000",
        "c.toml:9: channels.U1.scale is 0; use the volts or amperes that a raw value of 1 stands for",
        "c.toml:11: events.sag_pct is 120; use a value between 0 and 100",
        "c.toml:12: events.rvc_hysteresis_pct is 6; use a value below rvc_pct (5)",
    ]


SERIAL = '[source]\ntype = "serial"\nport = "/dev/x"\nsample_rate = 8000\n'


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[event]", "event is not a known section; did you mean events?"),
        ("grid.voltage = 120", "did you mean nominal_voltage?"),
        ("[events]\nsag = 80", "did you mean sag_pct?"),
        ('[grid]\nsite = "x"', "site belongs at the top level"),
        ("[source]\nscale = 2", "scale belongs under [channels.NAME]"),
        ('[channels.U2]\ndevice = "second card"', "device belongs under [source]"),
        ('[[source]]\ntype = "soundcard"\n[[source]]\ntype = "soundcard"', "use a table"),
        ('[source]\ndevice = "USB"', 'set source.type to "soundcard" or "iio"'),
        ('[source]\ntype = "sound card"', 'did you mean "soundcard"?'),
        ("[channels.Vb]", 'did you mean "U2"?'),
        ("[channels.U1]\ninput = 0", "channels.U1.input is 0; use a value of at least 1"),
        ("channels = {U1.input = 1, U2.input = 1}", "which U1 reads too"),
        ("grid.nominal_voltage = true", "is true; use a number"),
        ("grid.nominal_voltage = nan", "is nan; use a"),
        ('grid.nominal_voltage = "230 V"', "use a number"),
        ('grid.nominal_frequency = "50"', "write the number without quotes"),
        ("source.voltage_pct = [100, 90]", "a list of three"),
        (
            "source.harmonics_pct = {1 = 5}",
            "harmonics_pct.1 is not a valid name; use a value between 2 and 200",
        ),
        ('[[source.disturbances]]\nkind = "dip"\nstart_s = 1', "c.toml:2: source.disturbances[1].kind is"),
        ('source.disturbances = [{kind = "swell", start_s = 1, magnitude_pct = 20}]', "use 100 to 1000"),
        ('[source]\nrepeat_s = 1\ndisturbances = [{kind = "sag", start_s = 1}]', "use at least 1.2"),
        (SERIAL + 'crc = "crc8"', 'crc does nothing with framing = "text"'),
        (SERIAL + 'framing = "binary"', "inputs is missing"),
        (SERIAL + 'framing = "binary"\ninputs = 1\nsync = "xyz"', "1 to 8 bytes in hex"),
        (SERIAL + 'framing = "daqopen"\nbaudrate = 1200', "erase its program"),
        (SERIAL + "clip_levels = [4095, 0]", "the lowest raw value and then the highest"),
        (SERIAL + "clip_levels = [4095]", "clip_levels is [4095]; it is too short"),
        ('site = "a\\u0000"', "NUL"),
    ],
)
def test_one_mistake_gives_one_line(text, expected, faults):
    (line,) = faults(text)
    assert expected in line


def test_a_hostile_name_cannot_steer_the_terminal(faults):
    assert all(line.isprintable() for line in faults('"\\u001b[2J" = 1\ngrid.wiring = "\\u001b]0;x\\n"'))


def test_overrides_win_and_leave_the_callers_values_alone(tmp_path):
    (tmp_path / "c.toml").write_text("[events]\nsag_pct = 80\nswell_pct = 120")
    source = {"noise_pct": 1}
    config = load_config(
        tmp_path / "c.toml", {"events.sag_pct": 85, "site": 12, "source": source, "source.seed": 3}
    )
    assert (config.events.sag_pct, config.events.swell_pct, config.site, config.source.seed) == (
        85,
        120,
        "12",
        3,
    )
    assert source == {"noise_pct": 1}


def test_paths_count_from_the_file_and_those_of_overrides_from_here(tmp_path):
    key = "a" * 40
    (tmp_path / "c.toml").write_text(
        f'store.directory = "data"\n[publish]\nsecret_key_file = "/k"\nallowed_clients = ["c.key", "{key}"]\n'
        '[source]\ntype = "pipe"\npath = "-"\nsample_rate = 8000'
    )
    config = load_config(tmp_path / "c.toml")
    assert (config.store.directory, config.source.path) == (str(tmp_path / "data"), "-")
    assert config.publish.allowed_clients == (str(tmp_path / "c.key"), key)
    assert load_config(tmp_path / "c.toml", {"store.directory": "here"}).store.directory == "here"


NAMES = st.sampled_from(
    re.findall(
        r"\S+",
        "site grid source channels events publish store U1 I1 type input scale wiring disturbances kind "
        "start_s harmonics_pct 5 voltage_pct sample_rate framing pins clip_levels keep_days mqtt x",
    )
)
WORDS = st.sampled_from(["", "serial", "pipe", "iio", "simulator", "sag", "wye", "daqopen", "~x", "²"])
VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | WORDS | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=4),
    max_leaves=8,
)


@given(st.dictionaries(st.lists(NAMES, min_size=1, max_size=3).map(".".join), VALUES, max_size=5))
def test_any_tables_load_or_are_refused_in_words(overrides):
    try:
        load_config(None, overrides)
    except ConfigError as error:
        assert str(error)
        assert "Input should" not in str(error)  # pydantic's own wording
