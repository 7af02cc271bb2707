"""The names of the estimators. Kept apart from all arrays, so that the command line starts without numpy."""

from typing import Literal, get_args

LiveMethod = Literal["fixed", "free", "recursive"]
Method = Literal[LiveMethod, "batch", "pathflow"]

LIVE_METHODS: tuple[LiveMethod, ...] = get_args(LiveMethod)
METHODS: tuple[Method, ...] = get_args(Method)
