"""The scenarios that a worker holds, so that each zip is read once."""

import asyncio

from cachetools import TTLCache

from odnow.formats.findings import Findings
from odnow.formats.scenario import load_scenario
from odnow.model.scenario import Scenario
from odnow.store import networks
from odnow.store.connection import Store

MOST_NETWORKS = 200
IDLE_S = 3 * 3600


class Scenarios:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.held: TTLCache[str, Scenario] = TTLCache(MOST_NETWORKS, IDLE_S)

    async def get(self, name: str, revision: str) -> Scenario:
        if (scenario := self.held.get(revision)) is None:
            zipped = await networks.archive(self.store, name, revision)
            scenario = await asyncio.to_thread(load_scenario, zipped, Findings())
        self.held[revision] = scenario  # which restarts its idle time
        return scenario
