"""All five THD methods on real mains, against a figure that was computed outside pqmon."""

import numpy as np
import pytest
import soundfile

from tests.analysis.signals import analysed, values
from tests.support import recording


@pytest.mark.parametrize("method", ["tracker", "segment", "observer", "fourier", "notch"])
def test_the_methods_agree_with_the_reference(method):
    samples, rate = soundfile.read(recording("openpmu/example.flac"))
    records = analysed(771.3 * samples[:, 0], rate, only=[], **{method: {"enabled": True}})
    found = values([each for each in records if not each["flags"]], f"measurement.{method}", "thd_pct")
    assert np.median(found) == pytest.approx(3.31, rel=0.01)
    assert found == pytest.approx([3.31] * len(found), rel=0.05)
