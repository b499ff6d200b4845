"""What goes to the broker, and under which topic."""

from typing import NamedTuple
from urllib.parse import quote

from pqmon.config import Config
from pqmon.config.faults import nearest, shown
from pqmon.errors import ConfigError
from pqmon.records import TOPICS, Record, to_json
from pqmon.records.topics import kept_as


class Message(NamedTuple):
    topic: str
    payload: str
    qos: int
    retain: bool = False


class SiteTopics:
    """The topics of one site."""

    def __init__(self, config: Config) -> None:
        for prefix in config.mqtt.topics:
            if not any(topic.startswith(prefix) for topic in TOPICS):
                meant = nearest(prefix, TOPICS)
                remedy = f"did you mean {meant}?" if meant else f"the topics are {', '.join(TOPICS)}"
                raise ConfigError(f"mqtt.topics has {shown(prefix)}, which no topic starts with; {remedy}")
        self.root = f"{config.mqtt.prefix}/{_one_level(config.site)}"
        self.availability = f"{self.root}/availability"

    def record(self, record: Record) -> Message:
        qos = 1 if kept_as(record["topic"]) else 0
        return Message(f"{self.root}/{record['topic'].replace('.', '/')}", to_json(record), qos)

    def presence(self, online: bool) -> Message:
        return Message(self.availability, "online" if online else "offline", qos=1, retain=True)


def _one_level(text: str) -> str:
    """Percent-encodes what MQTT would read as a separator or wildcard, or refuse."""
    return "".join(
        char if char.isprintable() and char not in "/+#%" else quote(char, safe="", errors="surrogatepass")
        for char in text
    )
