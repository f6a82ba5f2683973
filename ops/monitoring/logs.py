"""Logs on stderr, as text for people or as JSON lines for a collector."""

import json
import logging
import re
import sys
from datetime import UTC, datetime
from typing import Literal

from msgspec import Struct

from stream_poc.domain.text import printable

# These libraries log every rebalance and fetch, and at debug level even records and logins.
_LIBRARIES = ("aiokafka", "asyncio", "faust", "kafka", "matplotlib", "mode", "numba")
_REPEAT_AFTER_S = 30

# The checksum is not tested, as a card number with one wrong digit is still worth hiding.
_CARD_NUMBER = re.compile(r"\d{13,}|\d{4}([ .-])\d{4,6}\1\d{4,6}(?:\1\d{1,4}){0,2}")


class LogSettings(Struct, frozen=True, kw_only=True):
    """How much a worker or a console logs, and in which format."""

    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """The least that is logged."""
    log_format: Literal["text", "json"] = "text"
    """Lines for people, or JSON for a collector."""


def configure_logs(settings: LogSettings) -> None:
    """Replace the root logger's handlers, and send Python's warnings through them too."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonFormatter() if settings.log_format == "json" else _TextFormatter())
    handler.addFilter(_LibraryRepeats())
    level = logging.getLevelNamesMapping()[settings.log_level.upper()]
    logging.basicConfig(level=level, handlers=[handler], force=True)
    logging.captureWarnings(True)
    # On a failure in a handler, logging would print the message's arguments unmasked.
    logging.raiseExceptions = False
    library_level = logging.INFO if level == logging.DEBUG else logging.ERROR
    for library in _LIBRARIES:
        logging.getLogger(library).setLevel(library_level)


class _LibraryRepeats(logging.Filter):
    """Passes each error of a Kafka client twice a minute at most, as an outage repeats it."""

    def __init__(self) -> None:
        super().__init__()
        self._logged_at: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        """Return False if the same line of a Kafka client logged an error within 30 s."""
        if record.levelno < logging.ERROR or not record.name.startswith(("aiokafka", "kafka")):
            return True
        origin = (record.pathname, record.lineno)
        if record.created - self._logged_at.get(origin, 0) < _REPEAT_AFTER_S:
            return False
        self._logged_at[origin] = record.created
        return True


class _TextFormatter(logging.Formatter):
    """Formats a log record as a line for people, with card numbers masked."""

    def format(self, record: logging.LogRecord) -> str:
        """Return the record's time, level and message, and below them any traceback."""
        source = "" if record.name.startswith("stream_poc") else f"{record.name}: "
        lines = [f"{_time(record)} {record.levelname:<7} {source}{_message(record)}"]
        # The traceback is indented, so that none of its lines can pass for a log record.
        lines += [f"    {line}" for line in _traceback(record).splitlines()]
        return "\n".join(map(printable, lines))


class _JsonFormatter(logging.Formatter):
    """Formats a log record as one line of JSON, with card numbers masked."""

    def format(self, record: logging.LogRecord) -> str:
        """Return the record as a JSON object on one line."""
        entry = {
            "time": _time(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": _message(record),
        }
        if traceback := _traceback(record):
            entry["exception"] = traceback
        return json.dumps(entry)  # in ASCII, with every control character escaped


def _time(record: logging.LogRecord) -> str:
    moment = datetime.fromtimestamp(record.created, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _message(record: logging.LogRecord) -> str:
    try:
        return _masked(record.getMessage())
    except (TypeError, ValueError, KeyError):
        return _masked(f"{record.msg} {record.args}")


def _traceback(record: logging.LogRecord) -> str:
    return _masked(logging.Formatter().formatException(record.exc_info)) if record.exc_info else ""


def _masked(text: str) -> str:
    """Mask anything like a card number. Our code logs none, but a library may quote a record."""
    return _CARD_NUMBER.sub(lambda number: f"****{number[0][-4:]}", text)
