"""Taking detectors out of service, and putting them back."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from odnow.model.clock import DAY_S
from odnow.model.edits import OutOfService
from odnow.model.readings import EVER
from odnow.model.scenario import Scenario
from odnow.store import codec, keys, networks, tracks
from odnow.store.connection import Client, NotFound, Store
from odnow.store.feed import feed_in
from odnow.store.log import Rows
from odnow.store.sources import sources_of

Periods = tuple[OutOfService, ...]


async def periods(redis: Client, name: str) -> Periods:
    """Those that last, and those whose readings are still kept."""
    data = await redis.hget(keys.network(name).head, "out_of_service")
    return codec.decode(Periods, data) if data else ()


def still_heard(rows: Rows, layout: Scenario, known: Sequence[OutOfService]) -> Rows:
    """A detector that is out of service says nothing of how far the feed has come."""
    if not (out := {period.detector_id for period in known if period.until is None}):
        return rows
    sources = sources_of(layout)
    places = [place for place, name in enumerate(layout.detectors.ids) if name in out]
    return rows[~np.isin(rows["source"], sources.code[np.isin(sources.detector, places)])]


async def put(store: Store, name: str, detector_id: str, reason: str | None) -> None:
    """With a reason, out of service in all windows that are not yet final. Without, back from now on."""
    key = keys.network(name).head

    async def change(pipe: Client) -> None:
        layout, feed = (await networks.head(store, name, pipe)).layout, feed_in(await pipe.hget(key, "feed"))
        now = EVER if feed.last_reading is None else feed.last_reading
        kept_from = now - (store.config.keep_reading_days + 2) * DAY_S
        others = [each for each in await periods(pipe, name) if each.until is None or each.until > kept_from]
        lasting = next(
            (each for each in others if (each.detector_id, each.until) == (detector_id, None)), None
        )
        if lasting:
            others.remove(lasting)
            others.append(replace(lasting, until=now) if reason is None else replace(lasting, reason=reason))
        elif detector_id not in layout.detectors.ids:
            raise NotFound(f"{name} has no detector {detector_id!r}")
        elif reason is not None:
            closed = await tracks.closed_until(pipe, name, layout.settings, feed.last_stage)
            others.append(OutOfService(detector_id, reason, closed))
        pipe.multi()
        pipe.hset(key, mapping={"format": codec.FORMAT, "out_of_service": codec.encode(tuple(others))})

    await store.change_head(name, change)
