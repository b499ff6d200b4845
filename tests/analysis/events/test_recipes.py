"""Every kind of disturbance, on a few random supplies. `benchmarks.detectors` tries many."""

import pytest

from tests.analysis.events.recipes import RECIPES, failure


@pytest.mark.parametrize("kind", RECIPES)
def test_a_disturbance_raises_what_it_should_and_no_more(kind):
    assert [failure(kind, seed) for seed in range(3)] == [None] * 3
