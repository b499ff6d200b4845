"""One module for each `source.type`, imported only when it is used."""

from importlib import import_module

from pqmon.config import Config
from pqmon.sources.base import Source

SOURCES = {
    "soundcard": "SoundcardSource",
    "serial": "SerialSource",
    "iio": "IioSource",
    "pipe": "PipeSource",
    "daqopen": "DaqopenSource",
    "file": "FileSource",
    "simulator": "SimulatorSource",
}


def build_source(config: Config) -> Source:
    """The configured source, not yet open."""
    kind = config.source.type
    return getattr(import_module(f"pqmon.sources.{kind}"), SOURCES[kind])(config)
