"""Side and cause, on circuits that ngspice solves and on others' recordings. The benchmark runs hundreds."""

from functools import partial

import numpy as np
import pytest

from tests.analysis.diagnosis import circuits
from tests.analysis.diagnosis.trials import summaries
from tests.offline.command import records_of
from tests.support import of_topic, program, recording

BRAZIL = "brazil-dfr/2020_04_15_14h14min29s_fault.cfg"


@pytest.fixture(scope="module")
def cases():
    solver = partial(circuits.solve, ngspice=program("ngspice", "ngspice"))
    return [circuits.case(seed, solver) for seed in range(2 * len(circuits.TRUTHS))]


@pytest.fixture
def own_fault(cases):
    """Downstream, with three clamps, at a site whose phases are loaded alike."""
    faults = (c for c in cases if (c.cause, c.side, len(c.channels)) == ("fault", "downstream", 6))
    return next(c for c in faults if "generator" not in c.about and "solar" not in c.about)


@pytest.mark.parametrize(("field", "currents"), [("direction", True), ("cause", True), ("cause", False)])
def test_nearly_all_are_named_and_none_wrongly(cases, field, currents):
    truths = [case.side if field == "direction" else case.cause for case in cases]
    found = [summaries(case, currents=currents) for case in cases]
    named = [(each[0][field], truth) for each, truth in zip(found, truths, strict=True) if each]
    assert len(named) >= len(cases) - 2  # a mild one raises no event
    assert [pair for pair in named if pair[0] not in (pair[1], None)] == []
    assert sum(answer == truth for answer, truth in named) >= (0.95 if field == "direction" else 0.9) * len(
        named
    )


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda i: i.clip(-0.6 * abs(i).max(), 0.6 * abs(i).max()), "clipped"),
        (lambda i: i * [1, -1, 1], "reversed"),
        (lambda i: i[:, [1, 0, 2]], "wrong phase"),
        (lambda i: np.random.default_rng(0).normal(0, 0.01, i.shape), "noise"),
        (lambda i: 0 * i, "noise"),
    ],
)
def test_spoiled_currents_give_no_side_and_say_why(own_fault, spoil, words):
    volts, amperes = np.hsplit(own_fault.samples, 2)
    (summary,) = summaries(own_fault, samples=np.hstack([volts, spoil(amperes)]))
    assert (summary["direction"], summary["cause"]) == (None, "fault")
    assert words in summary["evidence"]["direction"]["reason"]
    assert "side" not in summary["text"]


def test_without_currents_there_is_no_side(own_fault):
    (summary,) = summaries(own_fault, currents=False)
    assert (summary["direction"], summary["load_change_pct"]) == (None, None)
    assert "No current" in summary["evidence"]["direction"]["reason"]


@pytest.mark.parametrize(
    ("name", "flags", "side"),
    [
        (BRAZIL, ("--voltage", "21,22,23", "--current", "5,6,7"), "downstream"),
        (BRAZIL, ("--voltage", "21,22,23", "--current", "9,10,11"), "upstream"),
        (BRAZIL, ("--voltage", "21,22,23", "--current", "17,18,19"), "upstream"),
        ("pnnl/f1_1b274run.cfg", (), "downstream"),
    ],
)
def test_faults_that_their_owners_have_labelled(name, flags, side):
    summary = min(of_topic(records_of(recording(name), *flags), "incident"), key=lambda each: each["time"])
    assert (summary["cause"], summary["direction"]) == ("fault", side)
