"""Incidents on the terminal, from samples."""

from pqmon.cli.terminal.display import Digest
from pqmon.cli.terminal.lines import IncidentLines
from tests.analysis.signals import analysed, level, times, wave


def records():
    t = times(22, 800)
    return analysed(wave(50 * t) * level(t, (1, 0.1, 0.5), (5, 15, 0.85)), 800, only=())


def test_in_a_recording_the_text_leads_and_an_event_that_outlasts_it_still_shows():
    incidents = IncidentLines()
    lines = [line for record in records() for line in incidents.lines(record)]
    starts = ["Warning: A fault", "Sag on U1 lasted", "Warning: ", "Sag on U1 lasted 15 s"]
    assert [line.split(" s  ")[1][: len(start)] for line, start in zip(lines, starts, strict=True)] == starts
    assert [line.startswith("  ") for line in lines] == [False, True, False, False]
    assert incidents.rest() == []


def test_a_live_digest_tells_each_incident(capsys):
    digest = Digest()
    for record in records():
        digest.show(record)
    shown = capsys.readouterr().out
    assert "Warning: A fault pulled the voltage down to 50 %" in shown
    assert "still going on" in shown
