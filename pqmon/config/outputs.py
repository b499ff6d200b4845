"""[publish] and [store]: where records go."""

from pqmon.config.base import Section


class PublishSettings(Section):
    endpoint: str = "tcp://127.0.0.1:5556"


class StoreSettings(Section):
    directory: str | None = None
