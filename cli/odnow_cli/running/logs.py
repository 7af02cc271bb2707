"""Logs go to standard error, one JSON object a line."""

import logging

from pythonjsonlogger.json import JsonFormatter


def log_as_json(level: str) -> None:
    handler = logging.StreamHandler()
    renamed = {"levelname": "level", "name": "logger"}
    handler.setFormatter(
        JsonFormatter("%(levelname)s %(name)s %(message)s", rename_fields=renamed, timestamp="time")
    )
    # Libraries stay at warnings whatever the level: below that they print headers, and so keys.
    logging.basicConfig(
        level=max(logging.WARNING, logging.getLevelName(level.upper())), handlers=[handler], force=True
    )
    for package in ("odnow", "odnow_service", "odnow_workers", "odnow_cli"):
        logging.getLogger(package).setLevel(level.upper())
    logging.captureWarnings(True)
