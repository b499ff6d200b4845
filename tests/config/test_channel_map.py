import pytest

from pqmon.config import load_config
from pqmon.config.channel_map import map_channels
from pqmon.errors import ConfigError
from pqmon.stream import Input, StreamInfo


def columns(channels, names):
    mapped = map_channels(
        load_config(None, {"channels": channels}), StreamInfo(8000, tuple(map(Input, names)))
    )
    return {role: column for role, (column, _) in mapped.items()}


@pytest.mark.parametrize(
    ("channels", "names", "expected"),
    [
        ({}, ["", ""], {"U1": 0}),
        ({}, ["i1", "x", "U1"], {"U1": 2, "I1": 0}),
        ({"I1": {}, "U1": {}}, ["", ""], {"U1": 1, "I1": 0}),
        ({"U1": {}, "I1": {}}, ["counter", "", ""], {"U1": 1, "I1": 2}),
        ({"U1": {"input": "Mains "}, "I1": {"input": "1"}}, ["", "mains"], {"U1": 1, "I1": 0}),
    ],
)
def test_channels_find_their_inputs(channels, names, expected):
    assert columns(channels, names) == expected


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        ({"U1": {"input": 4}}, "is 4; use one of the source's inputs: 1 mains, 2 x, 3 x"),
        ({"U1": {"input": "main"}}, 'did you mean "mains"'),
        ({"U1": {"input": "x"}}, "several inputs have that name"),
        ({"U1": {"input": "mains"}, "I1": {"input": 1}}, "which U1 reads too"),
    ],
)
def test_an_input_that_is_missing_or_taken_is_refused(channels, message):
    with pytest.raises(ConfigError, match=message):
        columns(channels, ["mains", "x", "x"])
