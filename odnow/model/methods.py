"""The names of the estimators. Kept apart from all arrays, so that the command line starts without numpy."""

from typing import Literal, get_args

LiveMethod = Literal["fixed", "free", "recursive"]
Method = Literal[LiveMethod, "batch", "pathflow"]

LIVE_METHODS: tuple[str, ...] = get_args(LiveMethod)
METHODS: tuple[str, ...] = get_args(Method)
