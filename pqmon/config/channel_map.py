"""Matches the configured channels with the inputs that a stream really has."""

from pqmon.config.grid import ROLES, Channel, Role
from pqmon.config.model import Config
from pqmon.errors import ConfigError
from pqmon.stream import StreamInfo


def map_channels(config: Config, stream: StreamInfo) -> dict[Role, tuple[int, Channel]]:
    """Give each channel its column in the stream's blocks, in the order of `ROLES`.

    A channel without `input` takes the input of its own name, or else the input at its own position
    in the config. Without any channels, inputs named after a role take it, or else input 1 is U1.
    """
    names = [each.name.strip().casefold() for each in stream.inputs]
    channels = config.channels or {role: Channel() for role in ROLES if role.casefold() in names}
    mapped: dict[Role, tuple[int, Channel]] = {}
    faults = []
    for position, (role, channel) in enumerate((channels or {"U1": Channel()}).items(), start=1):
        wanted = channel.input or (role if role.casefold() in names else position)
        if isinstance(wanted, str) and wanted.strip().casefold() in names:
            mapped[role] = names.index(wanted.strip().casefold()), channel
        elif str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
            mapped[role] = int(wanted) - 1, channel
        else:
            offered = ", ".join(f"{n} {each.name}".strip() for n, each in enumerate(stream.inputs, start=1))
            faults.append(f"channels.{role}.input is {wanted!r}; use one of the source's inputs: {offered}")
    if faults:
        raise ConfigError("\n".join(faults))
    return {role: mapped[role] for role in ROLES if role in mapped}
