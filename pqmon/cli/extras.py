"""The message for a command whose extra is not installed."""

import shlex
import sys
from importlib.util import find_spec

from pqmon.errors import ConfigError


def require(extra: str, *modules: str) -> None:
    """Raise an error with the command that installs `extra`, unless all `modules` are installed."""
    for module in modules:
        try:
            found = find_spec(module) is not None
        except ModuleNotFoundError:  # the package that would hold it is missing too
            found = False
        if not found:
            raise ConfigError(  # its status keeps a unit from starting again and again
                f"pqmon {extra} needs {module}, which is not installed. In pqmon's source folder, run:\n"
                f"  {shlex.quote(sys.executable)} -m pip install '.[{extra}]'"
            )
