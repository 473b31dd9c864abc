"""For `LOGGING` in proxy_conf.yaml."""

import json
import logging
from datetime import UTC, datetime


class JSONFormatter(logging.Formatter):
    """One object per line. Of an exception it gives the type alone: its text may hold an ID."""

    def format(self, record: logging.LogRecord) -> str:
        error = record.exc_info[0] if record.exc_info else None
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="seconds"),
            "level": record.levelname,
            "logger": record.name,
            "message": record.getMessage(),
            "exception": error and error.__name__,
            **{name: getattr(record, name, None) for name in ("refusal", "reference", "peer")},
        }
        return json.dumps({name: value for name, value in entry.items() if value})
