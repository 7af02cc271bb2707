"""scenario.toml."""

import difflib
import re
import tomllib
from datetime import date, datetime, time
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
)

from odnow.formats.findings import BadFiles, Finding, Findings, bad_file, quote
from odnow.formats.readings.descriptions import (
    ClassKeys,
    DateOrder,
    Decimal,
    Number,
    OccupancyUnit,
    PriorKeys,
    SourceKeys,
    Word,
    known_zone,
)
from odnow.formats.tables.text import decode, is_encoding
from odnow.formats.tables.times import date_order_shown, instants, parse_moment, parse_time_of_day
from odnow.model.classes import MOST_CLASSES, VehicleClasses
from odnow.model.clock import DAY_S, Clock
from odnow.model.feeds import Feeds, Spelling
from odnow.model.methods import LiveMethod
from odnow.model.scenario import Settings

FILE = "scenario.toml"
USUAL_ROLL_S = 300
MOST_SOURCES = 1000
EXAMPLES = {"timezone": '"Europe/Amsterdam"', "observation_seconds": "60", "departure_seconds": "900"}


def _time_of_day(value: Any) -> int:
    return parse_time_of_day(value.isoformat() if isinstance(value, time) else str(value))


Interval = Annotated[int, Number, Field(gt=0, le=DAY_S)]
Duration = Annotated[int, Number, Field(ge=0, le=DAY_S)]
Method = Annotated[LiveMethod, Word]
TimeOfDay = Annotated[int, BeforeValidator(_time_of_day)]


class SettingsFile(BaseModel):
    """The keys of scenario.toml. None leaves the default to `Settings`."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    timezone: Annotated[str, AfterValidator(known_zone)]
    holidays: list[date] = []
    observation_seconds: Interval
    departure_seconds: Interval
    roll_seconds: Interval | None = None
    lag_seconds: Duration | None = None
    forecast_seconds: Duration | None = None
    grace_seconds: Duration | None = None
    gap_seconds: Annotated[int, Number, Field(gt=0, le=7 * DAY_S)] | None = None
    deadline_seconds: Annotated[float, Number, Field(gt=0, le=DAY_S)] | None = None
    methods: Annotated[tuple[Method, ...], Field(min_length=1)] | None = None
    default_method: Method | None = None
    memory_factor: Annotated[float, Number, Field(gt=0, le=1)] | None = None
    routes_per_pair: Annotated[int, Number, Field(ge=1, le=100)] | None = None
    use_speeds: bool | None = None
    left_hand_traffic: bool | None = None
    rerouting_share: Annotated[float, Number, Field(ge=0, le=1)] | None = None
    prior_start: TimeOfDay = 7 * 3600
    prior_end: TimeOfDay = 8 * 3600
    encoding: str = ""
    decimal: Decimal = ""
    date_order: DateOrder = ""
    occupancy_unit: OccupancyUnit = ""
    datex_time: Annotated[Literal["", "start", "end"], Word] = ""
    datex_any_vehicle: Annotated[Literal["", "total", "rest"], Word] = ""
    sumo_start: datetime | None = None
    sources: Annotated[dict[str, SourceKeys], Field(max_length=MOST_SOURCES)] = {}
    prior: PriorKeys = PriorKeys()
    classes: Annotated[dict[str, ClassKeys], Field(max_length=MOST_CLASSES)] = {}

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str) -> str:
        if name and not is_encoding(name):
            raise ValueError('is not a code page; use a name such as "cp1252"')
        return name

    @field_validator("sumo_start", mode="before")
    @classmethod
    def _moment(cls, value: Any, info: ValidationInfo) -> datetime:
        return parse_moment(str(value), info.data.get("date_order") or date_order_shown([str(value)]))

    @property
    def settings(self) -> Settings:
        given = self.model_dump(include=set(Settings.__dataclass_fields__), exclude_none=True)
        step = self.observation_seconds
        given.setdefault("roll_seconds", max(round(USUAL_ROLL_S / step), 1) * step)
        if self.methods:
            given["methods"] = tuple(dict.fromkeys(self.methods))
            given.setdefault("default_method", "fixed" if "fixed" in self.methods else self.methods[0])
        return Settings(**given)

    @property
    def clock(self) -> Clock:
        return Clock(self.timezone, frozenset(self.holidays))

    @property
    def vehicle_classes(self) -> VehicleClasses:
        return VehicleClasses(
            {each.casefold(): name for name, keys in self.classes.items() for each in (name, *keys.includes)},
            {name: keys.pcu for name, keys in self.classes.items() if keys.pcu},
        )

    @property
    def feeds(self) -> Feeds:
        spelling = Spelling(self.encoding, self.decimal, self.date_order, self.occupancy_unit)
        start = instants(self.sumo_start, ZoneInfo(self.timezone))[0] if self.sumo_start else None
        return Feeds(
            spelling,
            datex_time=self.datex_time,
            sumo_start=start,
            datex_any_vehicle=self.datex_any_vehicle,
            descriptions=tuple(keys.description(name) for name, keys in self.sources.items()),
        )


# Lets the other files be checked when scenario.toml cannot be read.
STAND_IN = SettingsFile.model_construct(timezone="UTC", observation_seconds=300, departure_seconds=900)


def read_settings(data: bytes, findings: Findings) -> SettingsFile:
    text = decode(data, FILE, findings).replace("\r\n", "\n").replace("\r", "\n")
    keys = _keys(text)
    for key in [key for key in keys if key not in SettingsFile.model_fields]:
        near = difflib.get_close_matches(key[:60], SettingsFile.model_fields, 1)
        hint = f"did you mean {near[0]}?" if near else "docs/scenario.md lists those that are"
        findings.warn(f"{quote(key)} is not a setting and was ignored; {hint}", FILE, _line_of(key, text))
    try:
        file = SettingsFile.model_validate(keys)
        faults = _conflicts(file)
    except ValidationError as invalid:
        faults = dict(_explain(error) for error in reversed(invalid.errors()))
    if faults:
        raise BadFiles(
            *(Finding("error", why, FILE, _line_of(key, text)) for key, why in sorted(faults.items()))
        )
    defaults = [
        f"{key} = {', '.join(value) if isinstance(value, tuple) else str(value).lower()}"
        for key, value in vars(file.settings).items()
        if key not in keys and value is not None
    ]
    if defaults:
        findings.default(f"took {'; '.join(defaults)}", FILE)
    return file


def _keys(text: str) -> dict[str, Any]:
    try:
        return {_as_key(key): value for key, value in tomllib.loads(text).items()}
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        remedy = 'write each setting once, as key = 60 or key = "text", with straight quotes and plain spaces'
        raise bad_file(
            f"is not TOML: {str(error)[:200]}; {remedy}", FILE, int(line[1]) if line else None
        ) from None


def _as_key(text: str) -> str:
    return re.sub(r"[- ]", "_", text.strip().lower())


def _line_of(key: str, text: str) -> int | None:
    """The line of a key, which may be within a table, as `sources.city.count` is."""
    table, found = "", dict[str, int]()
    for number, line in enumerate(text.split("\n"), 1):
        name = _as_key(line.split("=")[0].strip(" \t[]").replace('"', ""))
        if line.lstrip().startswith("["):
            table = f"{name}."
            found.setdefault(name, number)
        else:
            found.setdefault(table + name, number)
    key = _as_key(key)
    while key and key not in found:
        key = key.rpartition(".")[0]
    return found.get(key) if key else None


def _explain(error: Any) -> tuple[str, str]:
    table = error["loc"][0]
    depth = {"sources": 3, "classes": 3, "prior": 2}.get(table, 1)
    key, last = ".".join(map(str, error["loc"][:depth])), str(error["loc"][-1])
    if error["type"] == "missing":
        return key, f"{key} is missing; add a line such as {key} = {EXAMPLES[key]}"
    if error["type"] == "extra_forbidden":
        if last in SettingsFile.model_fields:
            return key, f"{key} is a setting of the whole scenario; move it above the first line with [ ]"
        if table == "classes":
            return key, f"{key} is not a key of a class, which has `includes` and `pcu`"
        near = difflib.get_close_matches(last[:60], (SourceKeys if depth == 3 else PriorKeys).model_fields, 1)
        hint = f"did you mean {near[0]}?" if near else "docs/sources.md lists those that are"
        return key, f"{key} is not a key of a description; {hint}"
    if error["type"] == "model_type":
        return key, f"{key} should be a table; put its keys under [{f'{table}.NAME' if depth == 3 else key}]"
    why = error["msg"].removeprefix("Value error, ")
    why = re.sub(r"^\w+ should", "should", why)
    given = key if isinstance(error["input"], dict) else f"{key} = {quote(error['input'])}"
    return key, f"{given} {why}"


def _conflicts(file: SettingsFile) -> dict[str, str]:
    settings, faults = file.settings, {}
    step = settings.observation_seconds
    for key in ("departure_seconds", "roll_seconds"):
        if getattr(settings, key) % step:
            faults[key] = f"{key} must be a multiple of observation_seconds ({step})"
    if DAY_S % settings.departure_seconds:
        faults["departure_seconds"] = "departure_seconds must divide a day, as 300, 900 and 3600 do"
    if settings.default_method not in settings.methods:
        faults["default_method"] = f"default_method must be among methods ({', '.join(settings.methods)})"
    if ("prior_start" in file.model_fields_set) != ("prior_end" in file.model_fields_set):
        faults["prior_start"] = "prior_start and prior_end go together; give both"
    elif file.prior_start == file.prior_end:
        faults["prior_end"] = 'prior_end must differ from prior_start; a whole day is "00:00" to "24:00"'
    names = file.vehicle_classes.names
    for name, keys in file.classes.items():
        if twice := [each for each in (name, *keys.includes) if names[each.casefold()] != name]:
            faults[f"classes.{name}"] = f"{quote(twice[0])} is in two classes; keep it in one"
    return faults
