"""The JSON that the API gives. Times are ISO 8601 in the network's zone; speeds are in its unit."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

from odnow.model.results import Health, Quality, SolverStatus

Number = float | None  # null where it is not known


class Flow(TypedDict):
    o_zone_id: str
    d_zone_id: str
    volume: float
    lower: float
    upper: float
    prior: float


class FlowColumns(TypedDict):
    """The same as `flows`, a third of the size. Origins and destinations are places in `zone_ids`."""

    zone_ids: list[str]
    origin: list[int]
    destination: list[int]
    volume: list[float]
    lower: list[float]
    upper: list[float]
    prior: list[float]


class DistrictFlow(TypedDict):
    """A district of null stands for all. The bounds are null where the window has none, as in a forecast."""

    o_district: str | None
    d_district: str | None
    volume: float
    lower: Number
    upper: Number
    prior: float


class DistrictFlows(TypedDict):
    """`flows` are between districts; `totals` are from each, to each, and overall."""

    flows: list[DistrictFlow]
    totals: list[DistrictFlow]


class LinkColumns(TypedDict):
    link_id: list[str]
    count: list[Number]
    speed: list[Number]


class DetectorColumns(TypedDict):
    detector_id: list[str]
    observed: list[Number]
    estimated: list[Number]


class Window(TypedDict):
    seq: int | None
    start: str
    end: str
    finalized: str | None
    method: str
    quality: Quality
    flows: NotRequired[list[Flow]]
    columns: NotRequired[FlowColumns]
    links: NotRequired[LinkColumns]
    detectors: NotRequired[DetectorColumns]
    districts: NotRequired[DistrictFlows]


class WindowPage(TypedDict):
    windows: list[Window]
    next: int
    more: bool


class OpenWindows(TypedDict):
    """A nowcast or a forecast. Before the first stage it is empty, and `issued` is null."""

    issued: str | None
    method: str
    windows: list[Window]


class LinkState(TypedDict):
    link_id: str
    count: Number
    speed: Number


class Links(TypedDict):
    start: str | None
    end: str | None
    method: str
    links: list[LinkState]


class SelectedFlow(TypedDict):
    o_zone_id: str
    d_zone_id: str
    volume: float
    share: float


class SelectLink(TypedDict):
    """Trips that set off in the window by a route over the link, largest first; `share` is of the pair's."""

    link_id: str
    start: str
    end: str
    finalized: str | None
    method: str
    volume: float
    flows: list[SelectedFlow]


class DetectorState(TypedDict):
    detector_id: str
    observed: Number
    estimated: Number
    rmsn: Number
    geh: Number
    weight: Number
    queued: bool
    health: Health
    reason: str


class PairColumns(TypedDict):
    origin: list[int]
    destination: list[int]


class Pair(TypedDict):
    o_zone_id: str
    d_zone_id: str


class Detectors(TypedDict):
    """Over the last stage's horizon. `unseen` are the pairs that no working detector sees."""

    issued: str | None
    method: str
    detectors: list[DetectorState]
    unseen: list[Pair]


class MethodStatus(TypedDict):
    seq: int
    backlog: int
    stage: str | None
    stage_seconds: Number
    final_until: str | None
    solver: SolverStatus | None
    iterations: int
    rmsn: Number
    drift: Number
    health: dict[str, int]
    notes: list[str]


class Status(TypedDict):
    name: str
    revision: str
    state: Literal["waiting", "live", "stale", "behind", "degraded"]
    last_reading: str | None
    data_age_seconds: int | None
    last_post: str | None
    readings: dict[str, int]
    default_method: str
    methods: dict[str, MethodStatus]
    stalled: NotRequired[str]  # why no worker is taking the backlog


class Zone(TypedDict):
    zone_id: str
    x: Number
    y: Number
    name: str  # empty if it has none
    district: str


class Detector(TypedDict):
    detector_id: str
    link_id: str
    position: float


class Network(TypedDict):
    """`pairs` holds places in `zones`."""

    name: str
    title: str
    id: str
    revision: str
    timezone: str
    crs: str
    length_unit: str
    speed_unit: str
    observation_seconds: int
    departure_seconds: int
    roll_seconds: int
    forecast_seconds: int
    methods: list[str]
    default_method: str
    link_count: int
    zones: list[Zone]
    pairs: PairColumns
    detectors: list[Detector]
    section_ids: list[str]
    districts: list[str]


class Named(TypedDict):
    name: str


class Networks(TypedDict):
    networks: list[Named]


class Pushed(TypedDict):
    """`notes` are the warnings and the defaults applied."""

    name: str
    revision: str
    notes: list[str]


class Rejection(TypedDict):
    row: int
    column: str
    reason: str


class Receipt(TypedDict):
    accepted: int
    duplicates: int
    late: int
    rejected: list[Rejection]
    foreign: int
    notes: list[str]


class Incident(TypedDict):
    link_id: str
    start: str
    end: str
    capacity_factor: float


class Incidents(TypedDict):
    incidents: list[Incident]


class Study(TypedDict):
    """When `done`, `result` has the mean and sd of total demand; when `failed`, a `reason`."""

    id: str
    status: Literal["pending", "done", "failed"]
    asked: str
    result: dict[str, object]


class Studies(TypedDict):
    studies: list[Study]


class Alive(TypedDict):
    status: Literal["ok"]
    stalled: NotRequired[str]  # why no worker is taking the backlog
