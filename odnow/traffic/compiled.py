"""How kernels are compiled: cached on disk, and free of the GIL so a worker keeps its lease.

Numba renews a cached kernel only when the kernel's own file changes, though the machine code also
holds the kernels, constants and named tuples that it takes from other files. So the name of each
cache file here has a digest of its module and of all that this imports from the same package.
"""

import ast
import hashlib
import inspect
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import types
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.registry import CPUDispatcher

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    return _compiled(function)


def bare_kernel(function: Function) -> Function:
    """A kernel that allocates nothing.

    Without reference counting, a named tuple of arrays is passed between small functions for free.
    """
    return _compiled(function, _nrt=False, forceinline=True)


def _compiled(function: Function, **options: bool) -> Function:
    shared = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    dispatcher = _Outer(function, targetoptions=shared | {"nogil": True})
    dispatcher.inner = _Inner(function, targetoptions=shared | {"no_cpython_wrapper": True})
    try:
        dispatcher._cache = _Cache(function)
    except RuntimeError:  # numba found no folder that it can write
        _warn_of_no_cache()
    return cast(Function, dispatcher)


class _Outer(CPUDispatcher):  # type: ignore[misc]
    """A kernel as Python calls it. Unpacking its arguments takes longer to compile than most kernels do."""

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self.inner)


class _Inner(CPUDispatcher):  # type: ignore[misc]
    """A kernel as other kernels call it. It is cached as a part of them."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """One version serves signed integers of every width, and literal ones."""
        widened = (types.int64 if isinstance(arg, types.Integer) and arg.signed else arg for arg in args)
        return super().get_call_template(tuple(widened), kws)


@cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        "odnow cannot save its compiled kernels, so every start takes a minute longer. "
        "Set NUMBA_CACHE_DIR to a folder that it can write.",
        stacklevel=1,
    )


class _Naming(CompileResultCacheImpl):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self.digest = _digest(Path(inspect.getfile(function)), function.__module__)
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        self.fullname = fullname
        return super().get_filename_base(f"{fullname}-{self.digest}", abiflags)


class _Cache(FunctionCache):  # type: ignore[misc]
    _impl_class = _Naming

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Also removes what was compiled from other sources, or the cache would grow with each upgrade."""
        try:
            super().save_overload(signature, compiled)
            for file in Path(self.cache_path).glob(f"{self._impl.fullname}-*.nb[ic]"):
                if self._impl.digest not in file.name:
                    file.unlink(missing_ok=True)
        except OSError:  # as on a full disk; the kernel itself is compiled and sound
            _warn_of_no_cache()


@cache
def _digest(file: Path, module: str) -> str:
    root = file.parents[module.count(".") + (file.stem == "__init__")]
    found, waiting = {file}, [file]
    while waiting:
        new = _imported_files(waiting.pop(), root, module.partition(".")[0]) - found
        found |= new
        waiting += new
    return hashlib.sha256(b"\0".join(map(_source, sorted(found)))).hexdigest()[:16]


@cache
def _source(file: Path) -> bytes:
    return file.read_bytes()


@cache
def _imported_files(file: Path, root: Path, package: str) -> frozenset[Path]:
    names = (name.split(".") for name in _imported_names(file, root))
    places = [root.joinpath(*parts) for parts in names if parts[0] == package]
    files = (one for place in places for one in (place.with_suffix(".py"), place / "__init__.py"))
    return frozenset(one for one in files if one.is_file())


def _imported_names(file: Path, root: Path) -> Iterator[str]:
    """Each dotted name that could be a module."""
    for node in ast.walk(ast.parse(_source(file))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            within = ".".join(file.parent.relative_to(root).parts)
            module = resolve_name("." * node.level + (node.module or ""), within)
            yield module
            yield from (f"{module}.{alias.name}" for alias in node.names)
