"""The oracle's log: one JSON object a line."""

import json
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime

_LOGGER = logging.getLogger("feederbook_oracle")
_LOGGER.addHandler(logging.NullHandler())
_PACKAGES = ("feederbook_oracle", "feederbook_formats", "feederbook_contracts")
_CONTEXT: ContextVar[dict[str, str]] = ContextVar("about")


@contextmanager
def log_context(**fields: str) -> Iterator[None]:
    """Inside the block, every line that this thread logs has these fields."""
    token = _CONTEXT.set(fields)
    try:
        yield
    finally:
        _CONTEXT.reset(token)


def log(level: int, event: str, message: str, **fields: object) -> None:
    present = {name: value for name, value in fields.items() if value is not None}
    _LOGGER.log(level, message, extra={"event": event, "fields": present})


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": getattr(record, "event", "note"),
            "message": record.getMessage(),
        }
        context, fields = _CONTEXT.get({}), getattr(record, "fields", {})
        # A line about another market, as for its transaction, must not name this one's file.
        same = fields.get("market", context.get("market")) == context.get("market")
        return json.dumps(line | (context if same else {}) | fields)


@contextmanager
def json_logs() -> Iterator[None]:
    """Inside the block, all that this project logs goes to stderr as JSON, and nowhere else."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonFormatter())
    before = [(logger, logger.handlers, logger.level) for logger in map(logging.getLogger, _PACKAGES)]
    for logger, _, _ in before:
        logger.handlers = [handler]
        logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        for logger, handlers, level in before:
            logger.handlers = handlers
            logger.setLevel(level)
