import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pqmon.errors import ConfigError, SourceError
from pqmon.sources.framing.text import LineDecoder
from tests.sources.devices import fed, losses, runs, samples, settings_for, sine

WAVES = np.round(np.column_stack([sine(300, 800, 20_000, degrees=5), sine(300, 800, 900, degrees=40)]))
ROWS = WAVES.astype(int).tolist()


def text(line, rows=ROWS):
    return "\n" + "".join(line(n, *row) for n, row in enumerate(rows))


def decode(lines, **keys):
    decoder = LineDecoder(settings_for(**keys))
    return decoder, fed(decoder, lines.encode("latin-1"))


@pytest.mark.parametrize(
    "line",
    [
        lambda n, u, i: f"{u},{i}\r\n",
        lambda n, u, i: f"{u}, {i},\n",
        lambda n, u, i: f"{u};{i}\r",
        lambda n, u, i: f"{u}\t{i}\t\n\n",
        lambda n, u, i: f"{u:8d} {i:+8d}\n",
        lambda n, u, i: f"{u} | {i}\n",
        lambda n, u, i: f"{u}:{i}\n",
        lambda n, u, i: f"({u}, {i})\n",
        lambda n, u, i: f"{u:.2f},{i:.6e}\n",
        lambda n, u, i: f"{u},00;{i},0\n",
        lambda n, u, i: f"{u},00\t{i},0\n",
        lambda n, u, i: f"{u & 0xFFFF:04x} {i & 0xFFFF:04x}\n",
        lambda n, u, i: f"{u & 0xFFFF:X},{i & 0xFFFF:X}\n",
        lambda n, u, i: f"0x{u & 0xFFFFFF:06X} 0x{i & 0xFFF:03X}\n",
        lambda n, u, i: f"{u & 0xFFFFFFFF:X} {i & 0xFFFFFFFF:X}\r\n",
    ],
    ids=lambda line: repr(line(0, -12, 34)),
)
def test_reads_every_usual_spelling(line):
    _, pieces = decode(text(line))
    assert losses(pieces) == []
    np.testing.assert_array_equal(samples(pieces), WAVES)


def test_labels_name_the_inputs():
    decoder, pieces = decode(text(lambda n, u, i: f"U1:{u},I1={i}\n"))
    assert [each.name for each in decoder.inputs] == ["U1", "I1"]
    np.testing.assert_array_equal(samples(pieces), WAVES)


def test_hex_bits_tells_unsigned_words_from_signed_ones():
    lines = text(lambda n, u, i: f"{i + 2048:03x}\n")
    np.testing.assert_array_equal(samples(decode(lines, hex_bits=16)[1])[:, 0], WAVES[:, 1] + 2048)


def test_hex_words_clip_at_their_ends():
    decoder, _ = decode(text(lambda n, u, i: f"{u & 0xFFFF:04x}\n"))
    assert decoder.inputs[0].clip_levels == (-32768, 32767)


def test_a_half_line_and_a_boot_banner_are_skipped():
    banner = "45,6\n\xff\x00ets Jul 29 2019 12:21:46\nrst:0x1 (POWERON_RESET)\n2026\nvolts,amps\n1 2 3"
    _, pieces = decode(banner + text(lambda n, u, i: f"{u},{i}\n") + "123,4")
    assert losses(pieces) == []
    np.testing.assert_array_equal(samples(pieces), WAVES)


@pytest.mark.parametrize(
    "damage", ["12,3\xfe4\n", "1234\n", "1,23,4\n", "Ready\n", "nan,nan\n", "9" * 5000 + "\n"]
)
def test_without_a_counter_a_damaged_line_is_a_loss_of_unknown_length(damage):
    _, pieces = decode(text(lambda n, u, i: damage if n == 200 else f"{u},{i}\n"))
    assert losses(pieces) == [None]
    assert [each.tolist() for each in runs(pieces)] == [ROWS[:200], ROWS[201:]]


def test_a_comment_costs_nothing():
    _, pieces = decode(text(lambda n, u, i: f"# 31 C\n{u},{i}\n"))
    assert (losses(pieces), len(samples(pieces))) == ([], 300)


@pytest.mark.parametrize(
    "counter",
    [lambda n: n + 10**9, lambda n: n % 32, lambda n: n % 100, lambda n: n % 64 - 32, lambda n: n % 16 + 1],
)
def test_a_counter_is_found_and_tells_how_many_lines_are_missing(counter):
    decoder, pieces = decode(text(lambda n, u, i: "" if 210 <= n < 213 else f"{u} {counter(n)} {i}\n"))
    assert [each.name for each in decoder.inputs] == ["", "counter", ""]
    assert losses(pieces) == [3]
    assert [each[:, ::2].tolist() for each in runs(pieces)] == [ROWS[:210], ROWS[213:]]


def test_a_damaged_counter_costs_only_its_own_line():
    _, pieces = decode(text(lambda n, u, i: f"{77 if n == 200 else n} {u}\n"))
    assert losses(pieces) == [1]


def test_a_restart_of_the_board_is_a_loss_of_unknown_length():
    _, pieces = decode(text(lambda n, u, i: f"{n % 177} {u}\n"))
    assert losses(pieces) == [None]


def test_counter_keys_overrule_the_search():
    lines = text(lambda n, u, i: f"{n % 177} {u}\n")
    assert losses(decode(lines, counter_modulus=177)[1]) == []
    assert decode(lines, counter_column=0)[0].inputs[0].name == ""
    with pytest.raises(ConfigError, match="counter_column is 3; use at most 2"):
        decode(lines, counter_column=3)


def test_hex_that_began_without_letters_is_not_misread_for_long():
    lines = "\n" + "0003\n" * 400 + "".join(f"{u & 0xFFFF:04x}\n" for u, _ in ROWS * 4)
    with pytest.raises(SourceError, match="no longer look like the first"):
        decode(lines)
    assert samples(decode(lines, number_format="hex")[1])[400:700, 0].tolist() == [u for u, _ in ROWS]


@given(st.integers(1, 3000))
def test_any_split_gives_the_same_samples(size):
    data = text(lambda n, u, i: "x\r\n" if n == 150 else f"{n % 32:04x} {u & 0xFFFF:04x}\r\n").encode()
    pieces = fed(LineDecoder(settings_for()), data, size)
    assert losses(pieces) == [1]
    assert samples(pieces)[:, 1].tolist() == [u for n, (u, _) in enumerate(ROWS) if n != 150]


NEARLY_NUMBERS = st.text("0123456789abcdefx+-.,;:=e \t\r\n#", max_size=40).map(str.encode)


@given(
    st.lists(st.tuples(st.binary(max_size=60) | NEARLY_NUMBERS, st.sampled_from([1, 40, 3000])), max_size=6),
    st.sampled_from([{}, {"number_format": "hex"}, {"hex_bits": 12}, {"counter_column": 1}, {"inputs": 2}]),
)
def test_no_bytes_crash_it_or_pile_up(chunks, keys):
    decoder = LineDecoder(settings_for(**keys))
    try:
        pieces = [piece for chunk, times in chunks for piece in decoder.feed(chunk * times)]
    except SourceError:
        return
    assert len(decoder._tail) <= 2048
    for run in runs(pieces):
        assert run.shape[1] == len(decoder.inputs)
        assert np.isfinite(run).all()


@pytest.mark.parametrize("keys", [{}, {"clip_levels": [-32768, 32767]}])
def test_two_lines_that_ran_together_are_a_loss(keys):
    values = (2048 + np.round(sine(300, 800, 1000))).astype(int).tolist()
    lines = "\n" + "".join(f"{value}" + "\n" * (n != 150) for n, value in enumerate(values))
    _, pieces = decode(lines, **keys)
    assert len(losses(pieces)) == 1
    assert samples(pieces)[:, 0].tolist() == values[:150] + values[152:]


def test_a_signal_that_grows_out_of_noise_loses_one_line_at_most():
    values = [n % 3 - 1 for n in range(100)] + [900, 905, 910, 900] * 50
    decoder, pieces = decode("\n" + "".join(f"{value}\n" for value in values[:100]))
    pieces += decoder.feed("".join(f"{value}\n" for value in values[100:]).encode())
    assert samples(pieces)[:, 0].tolist() == values[:100] + values[101:]
