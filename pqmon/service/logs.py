"""Logging to standard error: readable on a terminal, and one JSON object a line anywhere else."""

import sys
from contextlib import suppress

import structlog


class _StandardError:
    def write(self, line: str) -> None:
        # Looked up each time, as the live panel redirects it. A full disk costs only the line.
        with suppress(OSError):
            sys.stderr.write(line + "\n")
            sys.stderr.flush()

    debug = info = warning = error = critical = write


def configure_logging(level: str) -> None:
    processors: list[structlog.typing.Processor] = [structlog.processors.add_log_level]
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
        logger_factory=lambda *_: _StandardError(),
    )
