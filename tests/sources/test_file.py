from contextlib import closing
from itertools import islice

import numpy as np
import pytest
import soundfile

from pqmon.config import load_config
from pqmon.config.channel_map import map_channels
from pqmon.errors import InputError
from pqmon.sources import build_source
from pqmon.sources.base import EndOfStream, Loss
from tests.recordings.made import analog, comtrade_parts, mains, save_comtrade

RATE = 4000


def config_for(path, **keys):
    return load_config(None, {"source": {"type": "file", "path": path, "speed": 0, **keys}})


def played(config, count=100):
    with closing(build_source(config)) as source:
        source.open()
        try:
            yield from islice(iter(lambda: [source.read()], None), count)
        except EndOfStream:
            return


def losses(config):
    return [piece for (piece,) in played(config) if isinstance(piece, Loss)]


def test_without_channels_voltages_and_currents_are_found_from_their_units(tmp_path):
    times = np.arange(RATE) / RATE
    counts = np.rint(np.column_stack([mains(times, 3, 10), mains(times, 3)]) * 50)
    lines = [analog(f"Feeder {phase}", unit, phase) for unit in "AV" for phase in "ABC"]
    config = config_for(save_comtrade(tmp_path, *comtrade_parts(counts, lines)))
    columns = {role: at for role, (at, _) in map_channels(config, build_source(config).open()).items()}
    assert columns == {"U1": 3, "U2": 4, "U3": 5, "I1": 0, "I2": 1, "I3": 2}


def test_a_current_is_never_taken_for_the_voltage(tmp_path):
    counts = np.rint(mains(np.arange(RATE) / RATE) * 50)
    config = config_for(save_comtrade(tmp_path, *comtrade_parts(counts, [analog("IA", "A")])))
    with pytest.raises(InputError, match=r"no mains voltage.*\[channels\]"):
        build_source(config).open()


@pytest.mark.parametrize(("frames", "is_smooth"), [(RATE, True), (RATE + 23, False)])
def test_the_seam_of_a_loop_is_a_gap_unless_it_joins(tmp_path, frames, is_smooth):
    soundfile.write(tmp_path / "a.wav", mains(np.arange(frames) / RATE, rms=0.3), RATE)
    config = config_for(tmp_path / "a.wav", loop=True)
    assert len(list(played(config))) == 100
    assert set(losses(config)) == (set() if is_smooth else {Loss(0, "the file starts again")})


def test_missing_rows_are_a_counted_loss(tmp_path):
    times = np.delete(np.arange(RATE), range(1000, 1050)) / RATE
    np.savetxt(tmp_path / "a.csv", np.column_stack([times, mains(times)]), "%.5f")
    assert [each.samples for each in losses(config_for(tmp_path / "a.csv"))] == [50]
