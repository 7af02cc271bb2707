"""Settings of the API, from `ODNOW_*` environment variables."""

import difflib
import logging
import os
import re
from dataclasses import replace
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, SecretStr, field_validator
from pydantic_settings import NoDecode

from odnow.formats.limits import Limits
from odnow.store.config import StoreConfig

MB = 1 << 20
TILE_HOST = re.compile(r"https?://[A-Za-z0-9.-]+(:[0-9]+)?(?=/)")  # as it may stand in a page's policy

logger = logging.getLogger(__name__)


def _split(value: Any) -> Any:
    return [item.strip() for item in value.split(",") if item.strip()] if isinstance(value, str) else value


Keys = Annotated[tuple[SecretStr, ...], NoDecode, BeforeValidator(_split)]


class Config(StoreConfig):
    admin_keys: Keys = ()
    feed_keys: Keys = ()
    read_keys: Keys = ()
    cors_origins: Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split)] = ()
    root_path: str = ""  # under which a proxy offers the service
    tile_url: str = ""  # of the dashboard's base map
    tile_credit: str = ""

    max_body_mb: int = Field(64, ge=1)
    max_unzipped_mb: int = Field(256, ge=1)  # of a scenario
    max_rows: int = Field(500_000, ge=1)
    max_links: int = Field(100_000, ge=1)
    max_pairs: int = Field(1_000_000, ge=1)
    max_networks: int = Field(1000, ge=1)
    max_subscribers: int = Field(5000, ge=1)
    max_requests_per_second: int = Field(1000, ge=1)
    slow_subscriber_seconds: float = Field(15, gt=0)

    @field_validator("admin_keys", "feed_keys", "read_keys")
    @classmethod
    def _fit_a_header(cls, keys: tuple[SecretStr, ...]) -> tuple[SecretStr, ...]:
        if any(not "!" <= letter <= "~" for key in keys for letter in key.get_secret_value()):
            raise ValueError(
                "a key may hold only ASCII letters, digits and punctuation; separate keys by commas"
            )
        return keys

    @field_validator("root_path")
    @classmethod
    def _plain_path(cls, path: str) -> str:
        if not re.fullmatch(r"(/[\w~-][\w.~-]*)*/?", path, re.ASCII):
            raise ValueError("give a path such as /odnow, of letters, digits, _, ., ~ and -")
        if path.strip("/").partition("/")[0] in ("v1", "dashboard", "docs", "healthz", "readyz", "metrics"):
            raise ValueError("odnow has a route of that name. Choose another path, such as /odnow")
        return path.removesuffix("/")

    @field_validator("tile_url")
    @classmethod
    def _tile_template(cls, url: str) -> str:
        if url and not (TILE_HOST.match(url) and all(f"{{{axis}}}" in url for axis in "zxy")):
            raise ValueError("give an address such as https://tiles.example.org/{z}/{x}/{y}.png")
        return url

    @classmethod
    def warn_of_unknown_variables(cls) -> None:
        """A mistyped name would otherwise leave a default in force unnoticed, such as having no keys."""
        known = [f"ODNOW_{name.upper()}" for name in (*cls.model_fields, "key", "url")]
        for name in os.environ:
            if name.upper().startswith("ODNOW_") and name.upper() not in known:
                nearest = difflib.get_close_matches(name.upper(), known, 1, 0)[0]
                logger.warning("%s is not a setting and was ignored; did you mean %s?", name, nearest)

    @property
    def has_keys(self) -> bool:
        return bool(self.admin_keys or self.feed_keys or self.read_keys)

    @property
    def body_limits(self) -> Limits:
        """Compressing a body of readings does not let it hold more."""
        return replace(self.limits, unzipped_bytes=self.max_body_mb * MB)

    @property
    def limits(self) -> Limits:
        return Limits(
            unzipped_bytes=self.max_unzipped_mb * MB,
            entries=2000,
            links=self.max_links,
            pairs=self.max_pairs,
            rows=self.max_rows,
        )
