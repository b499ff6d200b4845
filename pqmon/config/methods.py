"""The settings of the stages that are off by default."""

from pqmon.config.base import Section


class ObserverSettings(Section):
    enabled: bool = False


class FourierSettings(Section):
    enabled: bool = False


class NotchSettings(Section):
    enabled: bool = False
