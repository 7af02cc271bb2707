"""Logs go to standard error, one JSON object a line."""

import logging

from pythonjsonlogger.json import JsonFormatter


def log_as_json(level: str) -> None:
    handler = logging.StreamHandler()
    renamed = {"levelname": "level", "name": "logger"}
    handler.setFormatter(
        JsonFormatter(["levelname", "name", "message"], rename_fields=renamed, timestamp="time")
    )
    # Libraries stay at warnings whatever the level: below that they print headers, and so keys.
    logging.basicConfig(
        level=max(logging.WARNING, logging.getLevelName(level.upper())), handlers=[handler], force=True
    )
    for package in ("odnow", "odnow_service", "odnow_workers", "odnow_cli"):
        logging.getLogger(package).setLevel(level.upper())
    logging.getLogger("docket").addHandler(_Throttled(handler))
    logging.getLogger("docket").propagate = False
    logging.captureWarnings(True)


class _Throttled(logging.Handler):
    """Passes each message on once a minute. The job queue repeats itself many times a second in an outage."""

    def __init__(self, target: logging.Handler) -> None:
        super().__init__()
        self.target = target
        self.last_seen: dict[tuple[str, int], float] = {}

    def emit(self, record: logging.LogRecord) -> None:
        place = (record.pathname, record.lineno)
        if record.created - self.last_seen.get(place, 0.0) > 60:
            self.last_seen[place] = record.created
            self.target.handle(record)
