"""Questions that wait for a worker, and their answers. A network keeps the newest few of each kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

from odnow.store import codec, keys, networks
from odnow.store.connection import Client, Conflict, NotFound, Store
from odnow.store.keys import NetworkKeys


@dataclass(frozen=True, kw_only=True)
class Question(ABC):
    asked_at: float
    status: Literal["pending", "done", "failed"] = "pending"
    answer: bytes = b"{}"  # JSON
    attempts: int = 0
    begun_by: tuple[str, ...] = ()  # a process that begins it again has not died on it

    @property
    @abstractmethod
    def id(self) -> str:
        """A question replaces any with the same."""


Q = TypeVar("Q", bound=Question)


@dataclass(frozen=True)
class Questions(Generic[Q]):
    """All those of one kind."""

    kind: type[Q]
    noun: str
    work: str  # in the name of their job
    key: Callable[[NetworkKeys], str]
    most_kept: int
    most_waiting: int

    async def every(self, redis: Client, name: str) -> list[Q]:
        """Oldest first."""
        found = (codec.decode(self.kind, data) for data in await redis.hvals(self.key(keys.network(name))))
        return sorted(found, key=lambda question: question.asked_at)

    async def waiting(self, redis: Client, name: str) -> list[Q]:
        return [question for question in await self.every(redis, name) if question.status == "pending"]

    async def get(self, redis: Client, name: str, question_id: str) -> Q:
        if (data := await redis.hget(self.key(keys.network(name)), question_id)) is None:
            raise NotFound(f"{name} has no {self.noun} {question_id!r}")
        return codec.decode(self.kind, data)

    async def ask(self, store: Store, name: str, question: Q) -> str:
        """Queue a question, in place of any with the same id. Gives the job to call."""
        key = self.key(keys.network(name))

        async def change(pipe: Client) -> None:
            await pipe.watch(keys.network(name).zips)  # goes when the network does
            await networks.head(store, name, pipe)
            others = [other for other in await self.every(pipe, name) if other.id != question.id]
            answered = [other for other in others if other.status != "pending"]
            if len(others) - len(answered) >= self.most_waiting:
                raise Conflict(
                    f"{self.most_waiting} {self.work} are waiting for a worker. Ask again when they are done."
                )
            pipe.multi()
            if len(others) >= self.most_kept:
                pipe.hdel(key, answered[0].id)
            self._write(pipe, name, question, others)

        await networks.claim_format(store, name)
        await store.transact(key, change)
        return keys.job(name, self.work)

    async def update(self, store: Store, name: str, question: Q) -> None:
        """Store a worker's progress, unless the question was answered, asked again or deleted meanwhile."""

        async def change(pipe: Client) -> None:
            waiting = await self.waiting(pipe, name)
            if any((one.id, one.asked_at) == (question.id, question.asked_at) for one in waiting):
                pipe.multi()
                self._write(pipe, name, question, [one for one in waiting if one.id != question.id])

        await store.transact(self.key(keys.network(name)), change)

    def _write(self, pipe: Client, name: str, question: Q, others: list[Q]) -> None:
        pipe.hset(self.key(keys.network(name)), question.id, codec.encode(question))
        waiting = sum(one.status == "pending" for one in (question, *others))
        pipe.zadd(keys.PENDING, {keys.job(name, self.work): waiting})
