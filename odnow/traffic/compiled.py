"""How kernels are compiled: cached on disk, and free of the GIL so a worker keeps its lease."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    return cast(Function, njit(cache=True, nogil=True, error_model="numpy")(function))


def bare_kernel(function: Function) -> Function:
    """A kernel that allocates nothing.

    Without reference counting, a named tuple of arrays is passed between small functions for free.
    """
    return cast(
        Function, njit(cache=True, nogil=True, error_model="numpy", _nrt=False, forceinline=True)(function)
    )
