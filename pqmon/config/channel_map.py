"""Matches the configured channels with the inputs that a stream really has, and with the wiring."""

from collections.abc import Collection, Mapping
from itertools import count

from pqmon.config.faults import Fault, nearest, printable, shown
from pqmon.config.grid import PHASE_VOLTAGES, ROLES, Channel, Role, Wiring
from pqmon.config.model import Config
from pqmon.errors import ConfigError
from pqmon.stream import StreamInfo

COUNTER = "counter"
"""The name of an input that numbers the samples, and so is no channel's by default."""

PHASE_COUNT: dict[Wiring, int] = {"single-phase": 1, "split-phase": 2, "wye": 3, "delta": 3}

# wiring: (how many phase voltages it may have, the same in words)
_VOLTAGES_NEEDED = {
    "single-phase": ((0, 1), "one voltage, U1"),
    "split-phase": ((2,), "two voltages, U1 and U2"),
    "wye": ((3,), "three line-to-neutral voltages, U1, U2 and U3"),
    "delta": ((2, 3), "two or three line-to-line voltages, U1 (L1-L2), U2 (L2-L3) and U3 (L3-L1)"),
}


def map_channels(config: Config, stream: StreamInfo) -> dict[Role, tuple[int, Channel]]:
    """Give each channel its column in the stream's blocks, in the order of `ROLES`.

    A channel without `input` takes the input of its own name, or else the input at its own position
    in the config, a counter aside. Without any channels, inputs named after a role take it, or else the
    first is U1.
    """
    names = [each.name.strip().casefold() for each in stream.inputs]
    channels = config.channels or {role: Channel() for role in ROLES if role.casefold() in names}
    channels = channels or {"U1": Channel()}
    mapped: dict[Role, tuple[int, Channel]] = {}
    faults = wiring_faults(config.grid.wiring, channels)
    positions = (number for number in count(1) if names[number - 1 : number] != [COUNTER])
    for position, (role, channel) in zip(positions, channels.items(), strict=False):
        wanted = channel.input or (role if role.casefold() in names else position)
        name = str(wanted).strip().casefold()
        if isinstance(wanted, str) and names.count(name) == 1:
            mapped[role] = names.index(name), channel
        elif name in map(str, range(1, len(names) + 1)):
            mapped[role] = int(name) - 1, channel
        else:
            faults.append(Fault(("channels", role, "input"), _no_such_input(wanted, names, stream)))
    faults += shared_input_faults({role: column + 1 for role, (column, _) in mapped.items()})
    if faults:
        raise ConfigError("\n".join(map(str, faults)))
    return {role: mapped[role] for role in ROLES if role in mapped}


def usual_roles(wiring: Wiring, currents: bool) -> tuple[Role, ...]:
    """A voltage for each phase, and then a current for each."""
    phases = PHASE_COUNT[wiring]
    return ROLES[:phases] + (ROLES[4 : 4 + phases] if currents else ())


def wiring_faults(wiring: Wiring | None, roles: Collection[str]) -> list[Fault]:
    voltages = [role for role in PHASE_VOLTAGES if role in roles]
    if wiring is None or len(voltages) in _VOLTAGES_NEEDED[wiring][0]:
        return []
    text = (
        f"is {shown(wiring)}, which takes {_VOLTAGES_NEEDED[wiring][1]}, but the channels have "
        f"{', '.join(voltages) or 'no phase voltage'}; change [channels] or the wiring"
    )
    return [Fault(("grid", "wiring"), text)]


def shared_input_faults(inputs: Mapping[Role, int | str]) -> list[Fault]:
    """Two channels on one input are nearly always a copied section, and would give false unbalance."""
    taken: dict[str, Role] = {}
    faults = []
    for role, wanted in inputs.items():
        first = taken.setdefault(str(wanted).strip().casefold(), role)
        if first != role:
            text = f"is {shown(wanted)}, which {first} reads too; give each channel its own input"
            faults.append(Fault(("channels", role, "input"), text))
    return faults


def _no_such_input(wanted: int | str, names: list[str], stream: StreamInfo) -> str:
    offered = ", ".join(f"{n} {printable(each.name)}".strip() for n, each in enumerate(stream.inputs, 1))
    remedy = "use one of the source's inputs"
    if isinstance(wanted, str) and wanted.strip().casefold() in names:
        remedy = "several inputs have that name, so use a number"
    elif isinstance(wanted, str) and (meant := nearest(wanted, (each.name for each in stream.inputs))):
        remedy = f"did you mean {shown(meant)}? The source's inputs are"
    return f"is {shown(wanted)}; {remedy}: {offered}"
