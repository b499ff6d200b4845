"""The exception family. A message gives place, value, rule and remedy, and is shown as it is."""


class PqmonError(Exception):
    """A failure while running."""

    exit_status = 1


class ConfigError(PqmonError):
    """Settings that cannot work, with one line for each fault."""

    exit_status = 2


class InputError(PqmonError):
    """A file, array or argument that cannot be used."""

    exit_status = 2


class SourceError(PqmonError):
    """A live source is missing or has failed. Opening it again may help."""
