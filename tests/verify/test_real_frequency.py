"""The 10 s frequency of real mains, against counts of whole cycles that were made outside pqmon."""

import pytest

from pqmon import analyze_file
from tests.support import of_topic, recording


@pytest.mark.parametrize(
    ("name", "count", "first_hz"),
    [
        ("openpmu/example.flac", 6, [50.1008, 50.1059, 50.1065, 50.1043, 50.1068, 50.1088]),
        ("enf-whu/001_ref.wav", 48, [50.0374, 50.0345, 50.0360, 50.0379, 50.0362, 50.0366]),
    ],
)
def test_within_a_millihertz(name, count, first_hz):
    records = of_topic(analyze_file(recording(name)), "measurement.frequency")
    assert len(records) == count
    assert [each["frequency_hz"] for each in records[:6]] == pytest.approx(first_hz, abs=0.001)
