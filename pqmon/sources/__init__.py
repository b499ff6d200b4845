"""One module or package for each `source.type`, imported only when it is used."""

from importlib import import_module

from pqmon.config import Config
from pqmon.sources.base import Source, Traits

SOURCES = {
    "soundcard": "soundcard.source:SoundcardSource",
    "serial": "serial:SerialSource",
    "network": "network.source:NetworkSource",
    "iio": "iio.source:IioSource",
    "pipe": "pipe.source:PipeSource",
    "daqopen": "daqopen:DaqopenSource",
    "file": "file:FileSource",
    "simulator": "simulator:SimulatorSource",
}


def build_source(config: Config) -> Source:
    """The configured source, not yet open."""
    return _source_class(config.source.type)(config)


def traits_of(source_type: str) -> Traits:
    return _source_class(source_type).traits


def _source_class(source_type: str) -> type[Source]:
    module, name = SOURCES[source_type].split(":")
    return getattr(import_module(f"pqmon.sources.{module}"), name)
