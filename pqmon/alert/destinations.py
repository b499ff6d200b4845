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

MOST_DESTINATIONS = 20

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
    def __init__(self, url: str, place: str, key: str) -> None:
        self._service = apprise.Apprise(asset=apprise.AppriseAsset(app_id="pqmon", async_mode=False))
        # `add` would split the text at commas and spaces.
        plugin = apprise.Apprise.instantiate(url, asset=self._service.asset)
        if plugin is None or not self._service.add(plugin):
            raise ConfigError(
                f"{place} is no URL that Apprise takes; use one such as ntfys://ntfy.sh/TOPIC or "
                "mailtos://USER:PASSWORD@HOST?to=ADDRESS, and percent-encode special characters"
            )
        self.name = f"{place} ({url.partition(':')[0]})"
        self.key = key
        """Names it in the cursor file."""
        self.recipients = len(plugin)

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
    if not 1 <= len(urls) <= MOST_DESTINATIONS:
        raise ConfigError(
            f"alert.urls and alert.urls_file give {len(urls)} URLs; give 1 to {MOST_DESTINATIONS}, "
            'as in urls = ["ntfys://ntfy.sh/TOPIC"]'
        )
    destinations, seen = [], Counter[str]()
    for url, place in urls:
        # Without login and options, so that mending a password keeps what waits for the destination.
        address = re.sub(r"//.*@", "//", url.partition("?")[0])
        seen[address] += 1
        key = hashlib.sha256(f"{seen[address]} {address}".encode()).hexdigest()[:8]
        destinations.append(Destination(url, place, key))
    return destinations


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
