"""Chooses the inputs of a recording that are analysed as voltages and currents."""

import re
from collections.abc import Sequence
from difflib import SequenceMatcher
from itertools import combinations

import numpy as np

from pqmon.errors import InputError
from pqmon.recordings.base import Recording
from pqmon.recordings.survey import MainsWave
from pqmon.recordings.units import is_neutral, names_a_current, quantity_in_name, spaced

Tones = Sequence[MainsWave | None]

_PHASES = {
    **dict.fromkeys(("a", "1", "r", "а"), 1), **dict.fromkeys(("b", "2", "s", "y", "в"), 2),
    **dict.fromkeys(("c", "3", "t", "с"), 3),
}  # fmt: skip
_PAIRS = {
    **dict.fromkeys(("ab", "12", "21", "1l2", "rs", "ry"), 1),
    **dict.fromkeys(("bc", "23", "32", "2l3", "st", "yb"), 2),
    **dict.fromkeys(("ca", "31", "13", "3l1", "tr", "br"), 3),
}  # fmt: skip
_PHASE_WORD = re.compile(
    rf"(?P<quantity>[uvi]|voltage|current)?(?P<line>l|ph|phase)?"
    rf"(?:(?P<pair>{'|'.join(_PAIRS)})|(?P<phase>{'|'.join(_PHASES)})[neg]?)(?:(?<=\D)\d)?"
)
_ZERO = re.compile(r"(?i)\b[uv]_?[0oeg]\b")  # a residual, or just the first input of a logger
_NEIGHBOURS = 10
_VOLTAGE_PURITY = 0.7
_HUM_SHARE = 0.03


def phase_of(recording: Recording, column: int) -> tuple[int, bool] | None:
    """An input's phase from 1 to 3, and whether it is measured from that line to the next."""
    name = spaced(recording.info.inputs[column].name).lower()
    name = re.sub(r"^(\d+[-_ .:]+(?=\D)|\w\.(?=\w))", "", name)  # a column's number as in 5-VN, or a struct
    name = re.sub(r"(?<=\d)-(?=l?\d)|(?<=[^\W\d][\W_][abc])-(?=[abc]\b)", "", name)  # L1-L2, V A-B
    name = re.sub(r"\b([uvi])([uvw])\b", lambda found: found[1] + "abc"["uvw".index(found[2])], name)
    words = [found for word in re.split(r"[\W_]+", name) if (found := _PHASE_WORD.fullmatch(word))]
    # A bare letter names a phase in "Voltage B", but not in "Channel B".
    named = [found for found in words if found["quantity"] or found["line"]]
    named += words if quantity_in_name(name) in ("voltage", "current") else []
    stated = _PHASE_WORD.fullmatch(recording.labels[column].phase.lower())
    # Recorders often give a line-to-line input its first line's letter, and some give a terminal's number.
    if named and (named[0]["pair"] or recording.labels[column].phase.isdecimal()):
        stated = None
    elif recording.labels[column].phase.upper() in ("N", "G", "E"):
        return None
    found = stated or (named[0] if named else None)
    if found is None:
        return None
    return (_PAIRS[found["pair"]], True) if found["pair"] else (_PHASES[found["phase"]], False)


def voltage_candidates(recording: Recording) -> list[int]:
    """The inputs that could be the supply, by their names alone."""
    return _lines(recording, "voltage") or _lines(recording, None)


def voltage_sets(recording: Recording, tones: Tones) -> list[list[int]]:
    """The sets of one to three inputs that carry a mains voltage, the likeliest first."""
    candidates = voltage_candidates(recording)
    live = {
        column: tone
        for column in possible_voltages(recording)
        if (tone := tones[column]) and tone.purity > _VOLTAGE_PURITY
    }
    for column in _fault_currents(live):
        if not recording.labels[column].quantity:
            del live[column]
    named = [each for members in _labelled_sets(recording, candidates) for each in _in_use(members, live)]
    sets = [each for each in named if is_three_phase([live[at] for at in each if at in live])]
    # The signal outranks the name, but a lost phase is not made up for by an input of another kind.
    faulty = [each for each in named if len(each) == 3 and each not in sets]
    for three in _three_phases(
        recording, {at: live[at] for at in live if not any(at in each for each in sets)}
    ):
        stems = {re.sub(r"\d+", "", recording.info.inputs[at].name) for at in three}
        if len(stems) == 1 or not any(set(three) & set(each) for each in faulty):
            sets.append(three)
    sets += [each for each in named if not any(set(each) & set(taken) for taken in sets)]
    if not sets and len(candidates) >= 3 and _has_lost_a_phase([live.get(at) for at in candidates[:3]]):
        sets = [candidates[:3]]
    sets += [[at] for at in candidates if at in live and not any(at in each for each in sets)]
    if not sets:
        return []

    def best(members: list[int]) -> MainsWave:
        return max((live[column] for column in members if column in live), key=lambda tone: tone.rms)

    def is_clamp(members: list[int]) -> bool:
        return all(names_a_current(recording.info.inputs[at].name) for at in members)

    # Hum on a spare input is far smaller than the voltage, and so is a current where the values have units.
    floor = max(best(each).rms for each in sets) * (_HUM_SHARE if recording.in_full_scale else 0.2)

    def rank(members: list[int]) -> tuple[int, ...]:
        faint, unnamed = best(members).rms < floor, not set(members) & set(candidates)
        zero = len(members) == 1 and bool(_ZERO.search(recording.info.inputs[members[0]].name))
        return (
            faint and unnamed,
            is_clamp(members),
            -len(members),
            faint,
            best(members).purity < 0.9,
            zero,
            unnamed * 10_000 + members[0],
        )

    return sorted(sets, key=rank)


def possible_voltages(recording: Recording) -> list[int]:
    """All but the currents and neutrals."""
    return sorted(at for quantity in ("voltage", None, "other") for at in _lines(recording, quantity))


def idle_phases(recording: Recording, voltages: list[int]) -> list[int]:
    """The inputs that are named as further phases of `voltages`, but were not taken with them."""
    labelled = _labelled_sets(recording, voltage_candidates(recording))
    kin = next((members for members in labelled if voltages[0] in members), [])
    return [column for column in kin if column not in voltages]


def is_three_phase(tones: Sequence[MainsWave]) -> bool:
    """Roughly so on the whole, or closely before or after a fault."""
    pairs = list(combinations(tones, 2))
    return len(tones) == 3 and (
        all(_alike(one, other) and abs(one.angle_deg(other) - 120) < 25 for one, other in pairs)
        or any(_is_balanced([complex(tone.phasors[at]) for tone in tones]) for at in (0, -1))
    )


def _is_balanced(three: list[complex]) -> bool:
    sizes = [abs(each) for each in three]
    return max(sizes) < 1.25 * min(sizes) and abs(sum(three)) < 0.25 * min(sizes)


def is_line_to_line(recording: Recording, voltages: Sequence[int]) -> bool:
    return len(voltages) > 1 and all((phase := phase_of(recording, at)) and phase[1] for at in voltages)


def current_sets(recording: Recording, voltages: Sequence[int], tones: Tones) -> list[list[int]]:
    """The sets of currents in the order of the `voltages`, those of the same circuit first."""
    candidates = [column for column in _lines(recording, "current") if column not in voltages]
    phases = [phase_of(recording, column) for column in voltages[:3]]
    wanted = [phase[0] if phase else place for place, phase in enumerate(phases, start=1)]
    if len(set(wanted)) < len(wanted):  # red, yellow, blue
        wanted = [1, 2, 3][: len(wanted)]
    if is_line_to_line(recording, voltages):
        wanted += sorted({1, 2, 3} - set(wanted))  # two such voltages serve all three lines
    sets = []
    for members in _labelled_sets(recording, candidates):
        own = [phase[0] for column in members if (phase := phase_of(recording, column))]
        by_phase = dict(zip([1, 2, 3] if len(members) == 3 else own, members, strict=True))
        if all(phase in by_phase for phase in wanted):
            sets.append([by_phase[phase] for phase in wanted])
    if not sets:
        loose = [at for at in candidates if not phase_of(recording, at)]
        live = {at: tone for at in loose if (tone := tones[at])}
        sets = _three_phases(recording, live) if len(wanted) == 3 and len(loose) > 3 else []
        loose = loose if len(live) < len(wanted) else list(live) if len(loose) > len(wanted) else loose
        sets = sets or [loose[at : at + len(wanted)] for at in range(0, len(loose), len(wanted))]
        sets = [each for each in sets if len(each) == len(sets[0])]

    def words(column: int) -> str:
        return recording.labels[column].circuit or recording.info.inputs[column].name

    return sorted(sets, key=lambda each: -SequenceMatcher(None, words(each[0]), words(voltages[0])).ratio())


def find_input(recording: Recording, wanted: str, flag: str) -> int:
    """The column of an input given by its number from 1, its name, or a word that only its name has."""
    names = [each.name.casefold() for each in recording.info.inputs]
    text = wanted.strip().casefold()
    if text in map(str, range(1, len(names) + 1)):
        return int(text) - 1
    matches = [column for column, name in enumerate(names) if name == text]
    if not matches and not text.isdecimal():
        matches = [
            at for at, name in enumerate(names) if re.search(rf"(?<![^\W_]){re.escape(text)}(?![^\W_])", name)
        ]
    if len(matches) == 1:
        return matches[0]
    rule = "several inputs match, so give a number" if matches else f"{recording.name} has these inputs"
    raise InputError(f"{flag} is {wanted!r}; {rule}: {list_inputs(recording, matches or range(len(names)))}")


def list_inputs(recording: Recording, columns: Sequence[int]) -> str:
    inputs = recording.info.inputs
    return ", ".join(f"{at + 1} ({inputs[at].name})" if inputs[at].name else str(at + 1) for at in columns)


def _lines(recording: Recording, quantity: str | None) -> list[int]:
    """The inputs of a quantity, without neutrals and residuals."""
    return [
        column
        for column, (label, each) in enumerate(zip(recording.labels, recording.info.inputs, strict=True))
        if label.quantity == quantity
        and not (
            (is_neutral(each.name) or label.phase.upper() in ("N", "G", "E"))
            and not phase_of(recording, column)
        )
    ]


def _fault_currents(live: dict[int, MainsWave]) -> list[int]:
    """The waves that more than double while another sags. A phase that recovers ends up like the others."""
    levels = {at: np.abs(tone.phasors) for at, tone in live.items() if tone.phasors[0]}
    peaks = {at: int(each.argmax()) for at, each in levels.items() if each.max() > 2 * each[0]}
    others = [each for at, each in levels.items() if at not in peaks]
    return [
        at
        for at, peak in peaks.items()
        if any(each[peak] < 0.95 * each[0] for each in others)
        and not any(abs(each[peak] / levels[at][peak] - 1) < 0.1 for each in others)
    ]


def _three_phases(recording: Recording, live: dict[int, MainsWave]) -> list[list[int]]:
    """Sets of three nearby inputs that are 120° apart. Where they overlap, the most even is taken."""

    def unevenness(three: list[int]) -> tuple[int, int]:
        levels = [live[at].rms for at in three]
        return len({recording.labels[at].quantity for at in three}), int(4 * max(levels) / min(levels))

    columns = list(live)
    threes = (
        [first, *pair]
        for place, first in enumerate(columns)
        for pair in combinations(columns[place + 1 : place + _NEIGHBOURS], 2)
    )
    sets, taken = [], set[int]()
    for three in sorted(threes, key=unevenness):
        if taken.isdisjoint(three) and is_three_phase([live[at] for at in three]):
            sets.append(three)
            taken.update(three)
    return sorted(sets)


def _in_use(members: list[int], live: dict[int, MainsWave]) -> list[list[int]]:
    """What inputs named as phases really are: a three-phase meter also serves one or two lines."""
    highest = max((live[column].rms for column in members if column in live), default=0)
    alive = [column for column in members if column in live and live[column].rms > _HUM_SHARE * highest]
    pairs = list(combinations((live[column] for column in alive), 2))
    widest_deg = max((one.angle_deg(other) for one, other in pairs), default=0)
    if len(members) == 3 and widest_deg > 45 and (len(alive) == 3 or widest_deg < 160):
        return [members]  # a dead third phase is a fault, and belongs in the results
    return [alive] if len(pairs) == 1 and _alike(*pairs[0]) else [[column] for column in alive]


def _labelled_sets(recording: Recording, columns: Sequence[int]) -> list[list[int]]:
    """The inputs whose names give a phase, in phase order. A set ends where a phase comes again."""
    sets: list[dict[tuple[int, bool], int]] = []
    for column in columns:
        if (phase := phase_of(recording, column)) is None:
            continue
        kin = next((members for members in reversed(sets) if next(iter(members))[1] == phase[1]), {})
        # In red, yellow, blue naming, B is the third phase.
        if phase[0] == 2 and [number for number, _ in kin] == [1, 2] and _is_yellow(recording, kin[phase]):
            phase = 3, phase[1]
        if kin and phase not in kin:
            kin[phase] = column
        else:
            sets.append({phase: column})
    return [[members[phase] for phase in sorted(members)] for members in sets]


def _is_yellow(recording: Recording, column: int) -> bool:
    text = f"{recording.labels[column].phase} {recording.info.inputs[column].name}"
    return bool(re.search(r"(?<![a-z])[uvi]?yn?(?![a-z])", text.lower()))


def _has_lost_a_phase(three: Tones) -> bool:
    live = [tone for tone in three if tone]
    return (
        len(live) == 2
        and abs(live[0].angle_deg(live[1]) - 120) < 10
        and 0.8 < live[0].rms / live[1].rms < 1.25
    )


def _alike(one: MainsWave, other: MainsWave) -> bool:
    return 0.3 < one.rms / other.rms < 1 / 0.3 and one.angle_deg(other) > 45
