"""Typed settings, and the reading of config files."""

from pqmon.config.load import load_config
from pqmon.config.model import Config

__all__ = ["Config", "load_config"]
