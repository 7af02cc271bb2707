"""Tells this process's subscribers that a network has news. Each then reads on from where it stands."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from odnow.store import keys, networks
from odnow.store.connection import Store
from odnow_service.status import Condition, condition

AT_ONCE = 50  # subscribers


@dataclass
class Topic:
    store: Store
    name: str
    subscribers: int = 0
    news: asyncio.Event = field(default_factory=asyncio.Event)
    reading: asyncio.Task[Condition] | None = None
    turns: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(AT_ONCE))

    def wake(self) -> None:
        self.news.set()
        self.news, self.reading = asyncio.Event(), None

    async def condition(self) -> Condition:
        """Read from the store once for all subscribers."""
        if self.reading is None or (self.reading.done() and self.reading.exception()):
            self.reading = asyncio.create_task(self._read())
        found = await asyncio.shield(self.reading)
        # Thousands served in one turn of the event loop would hold up all else past its time limits.
        async with self.turns:
            await asyncio.sleep(0)
        return found

    async def _read(self) -> Condition:
        return await condition(self.store, await networks.head(self.store, self.name))


class Hub:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.topics: dict[str, Topic] = {}

    @property
    def subscribers(self) -> int:
        return sum(topic.subscribers for topic in self.topics.values())

    @contextmanager
    def joined(self, name: str) -> Iterator[Topic]:
        topic = self.topics.setdefault(name, Topic(self.store, name))
        topic.subscribers += 1
        try:
            yield topic
        finally:
            topic.subscribers -= 1
            if not topic.subscribers:
                del self.topics[name]

    async def listen(self) -> None:
        await self.store.listen(keys.CHANGES, self._hear)

    def _hear(self, name: str | None) -> None:
        """A new subscription to the store wakes everyone, which is also their heartbeat."""
        if name is None:
            for topic in self.topics.values():
                topic.wake()
        elif name in self.topics:
            self.topics[name].wake()
