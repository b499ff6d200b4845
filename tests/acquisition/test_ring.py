import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pqmon.acquisition.items import Opened
from pqmon.acquisition.ring import Ring
from pqmon.sources.base import Loss
from pqmon.stream import Input, StreamInfo


def ring_of_500_frames():
    ring = Ring(buffer_s=0.5)
    ring.post(Opened(StreamInfo(1000.0, (Input(),)), live=True))
    ring.take(0)
    return ring


@given(st.lists(st.integers(0, 700), max_size=60))
def test_what_is_accepted_comes_out_in_order_and_is_not_overwritten_while_lent(actions):
    ring, written, taken, lent = ring_of_500_frames(), 0, [], None
    for frames in [*actions, *[0] * 200]:
        if frames % 3:
            written += ring.write(np.arange(written, written + frames)[:, None], 0.0)
            assert written - len(taken) <= 500
        else:
            taken += [] if lent is None else lent.samples[:, 0].tolist()
            lent = ring.take(0)
    assert taken == list(range(written))
    assert ring.drained


def test_losses_with_no_sample_between_them_take_one_place():
    ring = ring_of_500_frames()
    for _ in range(1000):
        ring.post(Loss(2, "overrun"))
    assert [ring.take(0), ring.take(0)] == [Loss(2000, "overrun"), None]


def test_a_source_that_turns_from_integers_to_fractions_is_not_rounded():
    ring = ring_of_500_frames()
    ring.write(np.array([[7]], np.int16), 0.0)
    ring.write(np.array([[0.5]]), 0.0)
    assert ring.take(0).samples.tolist() == [[7], [0.5]]
