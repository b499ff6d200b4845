"""[web]: the settings of `pqmon web`."""

from pqmon.config.base import Section


class WebSettings(Section):
    pass
