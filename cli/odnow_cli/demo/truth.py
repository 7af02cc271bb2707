"""What the demo adds to the service, outside its API: the true trips, for the dashboard to draw."""

from collections.abc import Iterator

from fastapi import APIRouter, Request, Response

from odnow.model.arrays import Floats
from odnow.model.scenario import Scenario
from odnow_cli.demo.story import Day
from odnow_service import render
from odnow_service.routes.page import page

DAYS_KEPT = 3


class Truth:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.days: tuple[Day, ...] = ()
        self.router = APIRouter(include_in_schema=False)
        self.router.add_api_route("/", self.index)
        self.router.add_api_route("/demo/truth", self.between)

    def add(self, day: Day) -> None:
        self.days = (*self.days, day)[-DAYS_KEPT:]

    def windows(self, start: int, end: int) -> Iterator[tuple[int, Floats]]:
        """The start of each window in a range, and the trips of each pair."""
        for day in self.days:
            for time, trips in zip(day.edges[:-1].tolist(), day.trips, strict=True):
                if start <= time < end:
                    yield time, trips

    async def index(self, request: Request) -> Response:
        return page(request, truth="demo/truth", town=self.scenario.name)

    async def between(
        self, start: int, end: int, origin: str | None = None, destination: str | None = None
    ) -> dict[str, object]:
        """Trips of the chosen pairs in each window, and the captions. Times are UTC seconds."""
        pairs = render.chosen_pairs(self.scenario, render.Detail(origin=origin, destination=destination))
        return {
            "windows": [
                {"start": time, "volume": float(trips[pairs].sum())}
                for time, trips in self.windows(start, end)
            ],
            "captions": [
                {"time": time, "text": text} for day in self.days for time, text in day.captions if time < end
            ],
        }
