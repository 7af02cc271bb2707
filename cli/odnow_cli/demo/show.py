"""Starts the service, plays the town's days to it over HTTP, and prints what comes back."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from odnow.client import Client
from odnow.formats.findings import Findings
from odnow.formats.scenario import load_scenario
from odnow.model.scenario import Scenario
from odnow_cli.compiling import announce_compiling
from odnow_cli.demo import town
from odnow_cli.demo.story import FIRST_DAY, Day, day_in, town_zip
from odnow_cli.demo.truth import Truth
from odnow_cli.running import replay
from odnow_cli.running.logs import log_as_json
from odnow_cli.running.supervisor import serving, stop_signal
from odnow_service.config import Config

STORY_SPEED = 260  # times real time, until the morning's story is told
SPEED = 60
POLL_S = 0.1
LONG_WAIT_S = 15


def run(port: int, wait_for_kernels: Callable[[], object]) -> None:
    with announce_compiling(say):
        scenario = load_scenario(zipped := town_zip(), Findings())
    truth = Truth(scenario)
    config = Config.model_construct(log_level="warning")  # the user's store and keys are left alone
    log_as_json(config.log_level)
    with (
        stop_signal() as stop,
        TemporaryDirectory(prefix="odnow-demo-") as folder,
        serving(config, Path(folder), port=port, routers=[truth.router]) as url,
        Client(url, key="") as service,
    ):
        if hasattr(signal, "SIGHUP"):  # a closed terminal should leave nothing behind either
            signal.signal(signal.SIGHUP, lambda *_: stop.set())
        service.push(town.NAME, zipped)
        say(f"odnow is serving the made-up town of {town.NAME} at {url}")
        say("Open that address for the dashboard. Ctrl-C stops everything.")
        say("Its traffic comes from odnow's own simulator, so it shows consistency, not accuracy.\n")
        feed = Feed(service, scenario, truth, stop)
        for day in _days(scenario):
            truth.add(day)
            wait_for_kernels()
            feed.play(day)
            if stop.is_set():
                return
        say("The town has caught up with today, so its feed has ended.")
        stop.wait()


def say(line: str) -> None:
    print(line, flush=True)


def _days(scenario: Scenario) -> Iterator[Day]:
    """Only past days, as the service refuses readings from the future."""
    day = FIRST_DAY
    while day < scenario.clock.local(time.time()).date():
        yield day_in(scenario, day)
        day += timedelta(1)


class Feed:
    def __init__(self, service: Client, scenario: Scenario, truth: Truth, stop: threading.Event) -> None:
        self.service, self.scenario, self.truth, self.stop = service, scenario, truth, stop
        self.printed, self.raised = 0, 0  # the seqs of the last window and event

    def play(self, day: Day) -> None:
        """A roll's readings at a time, and with no pause until there is a window to show.

        A slow machine slows the feed, so the estimate never falls behind.
        """
        roll, captions = self.scenario.settings.roll_seconds, list(day.captions)
        for start in range(day.edges[0], day.edges[-1], roll):
            due = time.monotonic() + roll / (STORY_SPEED if start < day.story_ends else SPEED)
            while captions and captions[0][0] <= start:
                say(f"-- {self._clock(start)} {captions.pop(0)[1]}")
            batch = day.readings.take((day.readings.start >= start) & (day.readings.start < start + roll))
            replay.replay(self.service, town.NAME, self.scenario, batch)
            self._wait_for_stages()
            self._print_windows()
            self._print_events()
            if self.stop.wait(max(0.0, due - time.monotonic()) if self.printed else 0.0):
                return

    def _wait_for_stages(self) -> None:
        overdue = time.monotonic() + LONG_WAIT_S
        while any(method["backlog"] for method in self._get("/status")["methods"].values()):
            if self.stop.wait(POLL_S):
                return
            if time.monotonic() > overdue:
                say("Waiting for the estimators, which may still be compiling or learning.")
                overdue = math.inf

    def _get(self, path: str, **params: Any) -> Any:
        return self.service.call("GET", town.NAME, path, params=params).json()

    def _clock(self, time: int) -> str:
        return f"{self.scenario.clock.local(time):%H:%M}"

    def _print_windows(self) -> None:
        for window in self._get("/windows", after=self.printed)["windows"]:
            self.printed, flows = window["seq"], window["flows"]
            trips, usual = (sum(flow[name] for flow in flows) for name in ("volume", "prior"))
            start, end = (int(datetime.fromisoformat(window[edge]).timestamp()) for edge in ("start", "end"))
            true = sum(trips.sum() for _, trips in self.truth.windows(start, end))
            top = max(flows, key=lambda flow: flow["volume"])
            say(
                f"window {self.printed:3}  {window['start'][:10]} {self._clock(start)}-{self._clock(end)}  "
                f"{trips:4.0f} trips (true {true:4.0f}, usual {usual:4.0f})  "
                f"busiest: {top['o_zone_id']} > {top['d_zone_id']} {top['volume']:.0f}"
            )

    def _print_events(self) -> None:
        page = self._get("/events", after=self.raised)
        self.raised = page["next"]
        for event in page["events"]:
            kind = event["kind"].replace("_", " ")
            reason = event["reason"] or f"{event['factor']} times the usual"
            say(f"   event: {kind} at {event['detector_id']}: {reason}")
