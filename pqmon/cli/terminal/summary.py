"""The closing summary of `pqmon analyze`, in an electrician's words."""

import math
from collections.abc import Callable, Iterator

from pqmon.cli.terminal.lines import describe_record
from pqmon.config.grid import PHASE_VOLTAGES, unit_of, wiring_of
from pqmon.offline.healthy import Spread
from pqmon.offline.plan import Plan
from pqmon.offline.summary import Summary
from pqmon.recordings.channels import list_inputs
from pqmon.records import EVENT_KINDS
from pqmon.wording import counted, duration, printable, timestamp

_NO_SUPPLY_PCT = 250


def summary_lines(summary: Summary, duration_s: float) -> Iterator[str]:
    recording, plan = summary.recording, summary.plan
    summary.healthy.finish(recording, duration_s)
    grid, channels = plan.config.grid, plan.config.channels
    start = f" from {timestamp(plan.stream.start_time)}" if plan.stream.start_time else ""
    unscaled = any(role in plan.unscaled for role in PHASE_VOLTAGES)
    nominal = f"{grid.nominal_voltage:g} {'of full scale' if unscaled else 'V'}"
    yield (
        f"Summary of {duration(duration_s)}{start}: "
        f"{wiring_of(grid, channels)}, nominal {nominal}, {grid.nominal_frequency} Hz"
    )
    if not summary.healthy:
        yield "There are too few cycles of healthy supply to give its readings."
    elif any(EVENT_KINDS[topic].rms for topic in summary.events):
        yield "Readings are from outside sags, swells and interruptions."
    yield ""
    for title, text in _readings(summary, plan):
        yield f"  {title:<20}{text}"
    yield ""
    yield from _incidents(summary)
    yield from _events(summary)
    yield from map(printable, recording.left_out)
    if plan.spare:
        rest = f" and {len(plan.spare) - 6} more" * (len(plan.spare) > 6)
        yield printable(
            f"Not analysed: the mains wave on input {list_inputs(recording, plan.spare[:6])}{rest}."
        )
    if (swell := summary.worst.get("event.swell")) and swell["magnitude_pct"] > _NO_SUPPLY_PCT:
        yield (
            f"No supply swells to {swell['magnitude_pct']:.0f} %. Is this input a neutral, or was the line "
            "dead at first? Check --voltage and --nominal-voltage."
        )
    if summary.gaps:
        length = f", {duration(summary.gaps_s)} in all" if summary.gaps_s else ""
        gaps = f"{summary.gaps} gap{'s' * (summary.gaps > 1)}"
        yield f"{gaps} in the data{length}; nothing is known of that time."
    if summary.clipped:
        yield "An input reached the converter's limit: peaks are cut off, and distortion reads too high."


def _readings(summary: Summary, plan: Plan) -> Iterator[tuple[str, str]]:
    roles = list(plan.config.channels)
    percent = "{:.2f} %".format
    for role in roles:
        if spread := summary.healthy.spread("rms", role):
            title = f"{'Voltage' if unit_of(role) == 'V' else 'Current'} {role}"
            text = _ranged(spread, _in_units("" if role in plan.unscaled else unit_of(role), spread.mean))
            if role in plan.unscaled:
                text += " of full scale"
            elif role in PHASE_VOLTAGES:
                text += f", {100 * spread.mean / plan.config.grid.nominal_voltage:.1f} % of nominal"
            yield title, text
    if spread := summary.healthy.spread("frequency_hz"):
        yield "Frequency", _ranged(spread, "{:.3f} Hz".format)
    for title, field, shown, show in (
        ("THD", "thd_pct", roles, percent),
        ("TIHD", "tihd_pct", PHASE_VOLTAGES, percent),
        ("Flicker Pst", "pst", PHASE_VOLTAGES, "{:.2f}".format),
    ):
        for role in shown:
            if spread := summary.healthy.spread(field, role):
                yield f"{title} {role}", _with_highest(spread, show)
    if spread := summary.healthy.spread("negative_pct"):
        yield "Unbalance", _with_highest(spread, percent)
    for title, field, unit in (("Active power", "active_w", "W"), ("Reactive power", "reactive_var", "var")):
        if (spread := summary.healthy.spread(field)) and not plan.unscaled:
            yield title, _ranged(spread, _in_units(unit, spread.mean))
    if spread := summary.healthy.spread("factor"):
        yield "Power factor", f"{spread.mean:.3f}"
    if summary.energy and not plan.unscaled:
        imported, exported = summary.energy["imported_wh"], summary.energy["exported_wh"]
        energy = _in_units("Wh", max(imported, exported))
        yield "Energy", f"{energy(imported)} taken, {energy(exported)} fed back"


def _incidents(summary: Summary) -> Iterator[str]:
    if not (gravest := summary.gravest):
        return
    count, sides = summary.sides.total(), summary.sides
    known = f" ({sides['upstream']} on the supply side, {sides['downstream']} on the load side)"
    yield (
        f"{count} incidents{known if sides[None] < count else ''}, the gravest:"
        if count > 1
        else "1 incident:"
    )
    yield f"  {describe_record(gravest)}"
    if gravest["direction"] is None:
        yield f"  Its side is not known. {gravest['evidence']['direction']['reason']}"


def _events(summary: Summary) -> Iterator[str]:
    if not summary.events:
        yield "No events."
    for topic, kind in EVENT_KINDS.items():
        if count := summary.events[topic]:
            yield f"{counted(kind, count)}{', the worst' if count > 1 else ''}:"
            yield f"  {describe_record(summary.worst[topic])}"


def _ranged(spread: Spread, show: Callable[[float], str]) -> str:
    low, high = show(spread.low), show(spread.high)
    return show(spread.mean) + (f" ({low} to {high})" if low != high else "")


def _with_highest(spread: Spread, show: Callable[[float], str]) -> str:
    mean, high = show(spread.mean), show(spread.high)
    return mean + (f" (highest {high})" if high != mean else "")


def _in_units(unit: str, typical: float) -> Callable[[float], str]:
    """Four significant digits of the typical value, with k or M where it is large."""
    size = abs(typical)
    factor, prefix = (1e6, "M") if size >= 1e6 else (1e3, "k") if size >= 1e4 else (1.0, "")
    decimals = min(7, max(0, 3 - math.floor(math.log10(size / factor)))) if size else 1
    return lambda value: f"{value / factor:z.{decimals}f} {prefix}{unit}".rstrip()
