"""Logs as one JSON object per line, with the ids of the request and job at hand, and without secrets."""

import json
import logging
import re
import sys
from contextlib import suppress
from contextvars import ContextVar
from datetime import UTC, datetime

from psycopg.conninfo import conninfo_to_dict

from service.errors import SetupError
from service.settings import KEY_PATTERN, Settings
from service.storage.database import connection_string

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)
job_id: ContextVar[str | None] = ContextVar("job_id", default=None)

_BUILT_IN = {*vars(logging.makeLogRecord({})), "message", "color_message"}


class JsonFormatter(logging.Formatter):
    def __init__(self, secrets: list[str]) -> None:
        super().__init__()
        self._secrets = re.compile("|".join([KEY_PATTERN, *map(re.escape, secrets)]))

    def format(self, record: logging.LogRecord) -> str:
        entry: dict[str, object] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "message": self._hide(record.getMessage()),
        }
        entry |= {context.name: value for context in (request_id, job_id) if (value := context.get())}
        entry |= {name: self._hide(value) for name, value in vars(record).items() if name not in _BUILT_IN}
        if record.exc_info:
            entry["exception"] = self._hide(self.formatException(record.exc_info))
        return json.dumps(entry)

    def _hide(self, value: object) -> object:
        return value if isinstance(value, int | float | None) else self._secrets.sub("[hidden]", str(value))


def _secrets(settings: Settings) -> list[str]:
    given = (settings.first_key, settings.webhook_secret, settings.webhook_url)
    secrets = [secret.get_secret_value() for secret in given if secret]
    with suppress(SetupError):
        if password := conninfo_to_dict(connection_string(settings)).get("password"):
            secrets.append(str(password))
    return secrets


def configure_logs(settings: Settings) -> None:
    """Send every logger's records, and warnings, to standard error."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonFormatter(_secrets(settings)))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for package in ("api", "cli", "service", "workers"):
        logging.getLogger(package).setLevel(settings.log_level.upper())
