"""Where messages go. A URL holds secrets, so no text made here repeats any part of one but its scheme."""

import hashlib
import logging
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import apprise

from pqmon.config.alert import AlertSettings
from pqmon.config.toml_file import MAX_CONFIG_BYTES, decode
from pqmon.errors import ConfigError
from pqmon.records.incidents import Severity

MOST_DESTINATIONS = 40
_ANSWER_S = 25.0  # Apprise's 4 s would take a slow server's success for a failure, and repeat it for ever
_RECIPIENTS = ("targets", "topics", "channels")  # where most of its services list them

_TYPES = {"info": "info", "warning": "warning", "critical": "failure"}
# What Apprise may log, and our words for it. The first match is taken.
_CAUSES = (
    (r"error=(\d{3})\b", r"the server answered with status \1"),
    (r"(?i)connection refused", "the connection was refused"),
    (r"(?i)name or service not known|name resolution|resolve", "the host's name was not found"),
    (r"(?i)unreachable|no route", "the network is unreachable"),
    (r"(?i)timed? ?out", "there was no answer in time"),
    (r"(?i)certificate|\[ssl", "TLS failed; check the server's certificate and the port"),
    (r"(?i)authenticat|\(53[045],", "the login was refused"),
    (r"\((5\d\d),", r"the mail server answered with status \1"),
)
_UNKNOWN_CAUSE = "Apprise could not send it; check the URL with `apprise -vv -b test URL`"

# Apprise's log quotes URLs and replies.
logging.getLogger("apprise").addHandler(logging.NullHandler())
logging.getLogger("apprise").propagate = False
logging.getLogger("apprise").setLevel(logging.DEBUG)


class Destination:
    def __init__(self, plugin: apprise.NotifyBase, name: str, key: str) -> None:
        self._service = apprise.Apprise(plugin, asset=plugin.asset)
        self.name = name
        self.key = key
        """Names it in the cursor file."""
        self.is_shared = len(plugin) > 1

    def send(self, title: str, body: str, severity: Severity) -> str | None:
        """Gives None, or why it failed. As the format is text, Apprise escapes it for HTML and Markdown."""
        lines: list[str] = []

        def overhear(entry: apprise.NotifyLogEntry, _service: object) -> None:
            if entry.level != "DEBUG" or "Exception" in entry.message[:40]:  # and not our own text
                lines.append(entry.message)

        if self._service.notify(
            body, title, _TYPES[severity], "text", log_callback=overhear, log_level=logging.DEBUG
        ):
            return None
        found = (
            match.expand(words) for pattern, words in _CAUSES if (match := re.search(pattern, str(lines)))
        )
        return next(found, _UNKNOWN_CAUSE)


def destinations_of(settings: AlertSettings) -> list[Destination]:
    urls = [(url.get_secret_value().strip(), f"alert.urls[{n}]") for n, url in enumerate(settings.urls, 1)]
    urls += _read(settings.urls_file) if settings.urls_file else []
    destinations, seen = [], Counter[str]()
    for url, place in urls[: MOST_DESTINATIONS + 1]:
        for label, recipient, plugin in _by_recipient(url, place):
            # Without login and options, so that mending a password keeps what waits for the destination.
            address = re.sub(r"//.*@", "//", url.partition("?")[0]) + recipient
            seen[address] += 1
            key = hashlib.sha256(f"{seen[address]} {address}".encode()).hexdigest()[:8]
            destinations.append(Destination(plugin, f"{place} ({url.partition(':')[0]}{label})", key))
    if not 1 <= len(destinations) <= MOST_DESTINATIONS:
        raise ConfigError(
            f"alert.urls and alert.urls_file give {'too many' if destinations else 'no'} destinations; "
            f'give 1 to {MOST_DESTINATIONS}, as in urls = ["ntfys://ntfy.sh/TOPIC"]'
        )
    return destinations


def _by_recipient(url: str, place: str) -> Iterator[tuple[str, str, apprise.NotifyBase]]:
    """Each is a destination of its own, or one that fails would bring the others every repeat."""
    whole = _plugin(url, place)
    for field in _RECIPIENTS:
        recipients = getattr(whole, field, None)
        if isinstance(recipients, list) and 0 < len(recipients) == len(whole):
            for number, recipient in enumerate(recipients, 1):
                plugin = _plugin(url, place)
                setattr(plugin, field, [recipient])
                yield f", recipient {number}" * (len(recipients) > 1), repr(recipient), plugin
            return
    yield "", "", whole


def _plugin(url: str, place: str) -> apprise.NotifyBase:
    asset = apprise.AppriseAsset(app_id="pqmon", async_mode=False)
    plugin = apprise.Apprise.instantiate(url, asset=asset)  # `add` would split the text at commas and spaces
    if plugin is None:
        raise ConfigError(
            f"{place} is no URL that Apprise takes; use one such as ntfys://ntfy.sh/TOPIC or "
            "mailtos://USER:PASSWORD@HOST?to=ADDRESS, and percent-encode special characters"
        )
    if "rto=" not in url:
        plugin.socket_read_timeout = _ANSWER_S
    return plugin


def _read(name: str) -> Iterator[tuple[str, str]]:
    try:
        with Path(name).open("rb") as file:
            text = decode(file.read(MAX_CONFIG_BYTES), "replace")
    except OSError as error:  # the name is not repeated: it may be a URL, put there by mistake
        raise ConfigError(
            f"alert.urls_file cannot be read ({error.strerror}); name a file with one URL on each line"
        ) from None
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line and not line.startswith("#"):
            yield line.strip("\"'"), f"line {number} of alert.urls_file"
