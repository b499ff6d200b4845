"""Logging to standard error: readable on a terminal, and one JSON object a line anywhere else."""

import select
import sys
from contextlib import suppress

import structlog
from structlog.typing import EventDict, Processor

_STANDARD_ERROR = 2
_PATIENCE_S = 0.02


class _StandardError:
    """A full disk, an unread pipe or a paused terminal costs the line, and never holds up measuring."""

    dropped = 0

    def write(self, line: str) -> None:
        self.dropped += 1
        with suppress(OSError):
            if select.select([], [_STANDARD_ERROR], [], _PATIENCE_S)[1]:
                sys.stderr.write(line + "\n")  # looked up each time, as the live panel redirects it
                sys.stderr.flush()
                self.dropped = 0

    debug = info = warning = error = critical = write


_output = _StandardError()


def _add_dropped(_logger: object, _level: str, event: EventDict) -> EventDict:
    return {**event, "log_lines_dropped": _output.dropped} if _output.dropped else event


def configure_logging(level: str) -> None:
    processors: list[Processor] = [structlog.processors.add_log_level, _add_dropped]
    if sys.stderr.isatty():
        processors += [
            structlog.processors.TimeStamper(fmt="%H:%M:%S UTC"),
            structlog.dev.ConsoleRenderer(
                sort_keys=False, pad_event_to=0, exception_formatter=structlog.dev.plain_traceback
            ),
        ]
    else:
        processors += [
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.format_exc_info,
            structlog.processors.JSONRenderer(),
        ]
    structlog.configure(
        processors=processors,
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: _output,
    )
