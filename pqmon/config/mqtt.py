"""[mqtt]: the settings of `pqmon mqtt`."""

from pqmon.config.base import Section


class MqttSettings(Section):
    pass
