"""Answering a question, whatever its kind: attempts are counted, and a failure is an answer too."""

import logging
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import Any

import orjson
from redis.exceptions import RedisError

from odnow.model.errors import InputError
from odnow.store import networks
from odnow.store.codec import FormatError
from odnow.store.connection import Store
from odnow.store.networks import Head
from odnow.store.questions import Q, Questions

MOST_ATTEMPTS = 5

logger = logging.getLogger(__name__)


async def answer_oldest(
    store: Store, questions: Questions[Q], name: str, answer: Callable[[Head, Q], Awaitable[dict[str, Any]]]
) -> bool:
    """True if more are waiting."""
    if not (waiting := await questions.waiting(store.redis, name)):
        return False
    await networks.claim_format(store, name)
    if store.process not in (asked := waiting[0]).begun_by:
        asked = replace(asked, attempts=asked.attempts + 1, begun_by=(*asked.begun_by, store.process))
        await questions.update(store, name, asked)
    head = await networks.head(store, name)
    try:
        if asked.attempts > MOST_ATTEMPTS:
            raise InputError(f"workers kept dying on this {questions.noun}. They may need more memory.")
        found = orjson.dumps(await answer(head, asked), option=orjson.OPT_SERIALIZE_NUMPY)
        asked = replace(asked, status="done", answer=found)
    except (RedisError, FormatError):  # no fault of the question
        raise
    except Exception as error:
        if not isinstance(error, InputError):
            logger.exception("%s failed", questions.noun, extra={"network": name, questions.noun: asked.id})
        reason = str(error) if isinstance(error, InputError) else "odnow failed. See the worker's log."
        asked = replace(asked, status="failed", answer=orjson.dumps({"reason": reason}))
    await questions.update(store, name, asked)
    return len(waiting) > 1
