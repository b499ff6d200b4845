"""What a reader must know to weigh the verdicts."""

import math
from collections.abc import Iterator

from pqmon import standards, wording
from pqmon.config import Config
from pqmon.records import EventRecord
from pqmon.report.clauses import Rules
from pqmon.report.events import may_be_held
from pqmon.report.facts import Facts
from pqmon.report.period import DAY_S, WEEK_S, YEAR_S
from pqmon.report.supply import Supply
from pqmon.store import History

_MOST_CHANGES = 6


def write_notes(
    facts: Facts, rules: Rules, supply: Supply, config: Config, history: History, events: list[EventRecord]
) -> list[str]:
    standard = (
        _en_50160(facts, rules, config) if isinstance(rules.edition, standards.EnEdition) else _ieee_519()
    )
    return [
        *supply.caveats,
        *_data(facts),
        *_flagged(facts),
        *_lengths(events),
        *standard,
        *_settings(supply, config),
        *_changes(facts),
        *_beyond_the_period(facts, history),
    ]


def _data(facts: Facts) -> Iterator[str]:
    period, coverage = facts["period"], facts["coverage"]
    if facts["supply"]["simulated"]:
        yield "These data are simulated. They say nothing about a real supply."
    if period["end"] - period["start"] < WEEK_S - 1:
        yield (
            "The period is shorter than the week that the standard asks for. "
            "The rest of that week counts as missing."
        )
    if period["start"] <= 0:
        yield "The recording had no start time, so its times count from 1970-01-01 00:00 UTC."
    if coverage["repeated_values"]:
        yield (
            "Several runs cover the same time, as when recordings are analysed into one store or the clock "
            "was wrong. That time is counted once, from the run that was stored last."
        )
    if coverage["clipped_pct"]:
        yield (
            f"An input was clipped in intervals that make up {coverage['clipped_pct']:.3g} % of the period. "
            "They count as missing."
        )
    if coverage["unsynced_pct"]:
        yield (
            f"The clock was not synchronised for {coverage['unsynced_pct']:.3g} % of the period. "
            "Those values count, but their times may be off."
        )


def _flagged(facts: Facts) -> Iterator[str]:
    if facts["method"]["flagged"] == "include":
        yield (
            "Values flagged by sags, swells and interruptions were counted. "
            "The usual practice is to leave them out."
        )
        return
    titles = dict.fromkeys(
        clause["title"]
        for clause in facts["clauses"]
        if clause["verdict"] != "fail"
        and any(each["fails_only_with_flagged"] for each in clause["assessments"])
    )
    if titles:
        named = ", ".join(list(titles)[:6]) + (f" and {len(titles) - 6} more" if len(titles) > 6 else "")
        yield f"These would be beyond their limits if the values flagged by events were counted too: {named}."


def _lengths(events: list[EventRecord]) -> Iterator[str]:
    if count := sum(map(may_be_held, events)):
        yield (
            f"For {count} of the under- and overvoltages, the store does not say how long the voltage was "
            "beyond its threshold, as pqmon 0.1.0 did not record that. They may have been brief. Values in "
            "them count only where their own voltage is beyond it."
        )


def _en_50160(facts: Facts, rules: Rules, config: Config) -> Iterator[str]:
    clauses = {each["id"]: each for each in facts["clauses"]}
    if not config.report.island and clauses["frequency_deviation"]["window_s"] < YEAR_S:
        yield (
            "The standard sets the 99.5 % for frequency over a year. "
            "Here it is applied to the period of the report."
        )
    if facts["supply"]["nominal_frequency"] != 50:
        yield (
            "EN 50160 is written for 50 Hz. "
            "Its frequency limits are applied as the same percentages of 60 Hz."
        )
    if rules.edition is standards.EN_2010 and rules.low_voltage:
        for order, limit in standards.EN_2019.harmonics_lv.items():
            clause = clauses[f"voltage_h{order}"]
            if clause["verdict"] == "fail" and (clause["measured"] or 0) <= limit:
                yield f"Harmonic {order} is within the {limit:g} % that {standards.EN_2019.title} allows."


def _ieee_519() -> Iterator[str]:
    yield (
        "The limits hold at the point of common coupling only, and not for single loads or feeders behind it."
    )


def _settings(supply: Supply, config: Config) -> Iterator[str]:
    if supply.assumed:
        yield (
            "The store no longer has the settings of some of these data, so their source is not known. "
            f"They are taken to be of the same {supply.nominal_voltage:g} V supply."
        )
    for key, unit in (("nominal_voltage", "V"), ("nominal_frequency", "Hz")):
        stored, given = getattr(supply, key), getattr(config.grid, key)
        if key in config.grid.model_fields_set and given != stored:
            yield (
                f"The config now gives {given:g} {unit} as nominal. "
                f"The report uses the {stored:g} {unit} that the data were measured with."
            )
    if any(
        (events["sag_pct"], events["swell_pct"], events["reference"])
        != (standards.DIP_BELOW, standards.SWELL_ABOVE, "nominal")
        for events in (each["events"] for each in supply.settings)
    ):
        yield (
            "Sags and swells were not detected at the usual 90 % and 110 % of nominal, so the event tables "
            "and the flagging may differ from another meter's."
        )
    if len(sites := dict.fromkeys(each["site"] for each in supply.settings)) > 1:
        yield f"The data carry more than one site name: {', '.join(sites)}."


def _changes(facts: Facts) -> Iterator[str]:
    changes, zone = facts["supply"]["changes"], wording.zone_of(facts["period"]["time_zone"])
    for each in changes[:_MOST_CHANGES]:
        before, after = ("unset" if value is None else value for value in (each["before"], each["after"]))
        yield f"{each['key']} changed from {before} to {after} at {wording.moment(each['time'], zone)}."
    if len(changes) > _MOST_CHANGES:
        yield "Further settings changed too. The JSON report lists them."


def _beyond_the_period(facts: Facts, history: History) -> Iterator[str]:
    if not (stored := history.period()):
        return
    later = history.period(stored.end + DAY_S)
    if later and later.start > facts["period"]["end"]:
        day = wording.moment(later.start, wording.zone_of("UTC"))[:10]
        yield f"Data dated from {day} on are left out. That is in the future, so a clock was wrong."
    setup = history.setup_at()
    days = setup["settings"]["store"]["keep_days"]["event"] if setup else math.inf
    if stored.end - facts["period"]["start"] > days * DAY_S:
        yield (
            f"Events other than sags, swells and interruptions are kept for {days:g} days, "
            "so some of this period's may be missing."
        )
