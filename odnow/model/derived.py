"""Keeps what is derived from scenarios and routes for as long as they are in use, however many there are."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

Function = TypeVar("Function", bound=Callable[..., Any])


def derived(function: Function) -> Function:
    """Cache a result until one of its arguments is gone. The result must not refer to any of them."""
    results: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()

    @wraps(function)
    def cached(*arguments: Any) -> Any:
        table = results
        for argument in arguments[:-1]:
            table = table.setdefault(argument, WeakKeyDictionary())
        if arguments[-1] not in table:
            table[arguments[-1]] = function(*arguments)
        return table[arguments[-1]]

    return cast(Function, cached)
