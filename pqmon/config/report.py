"""[report]: the settings of `pqmon report`."""

from pqmon.config.base import Section


class ReportSettings(Section):
    pass
