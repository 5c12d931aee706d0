"""Keep compiled kernels on disk, each under a digest of everything that went into it.

Numba's own cache looks at the kernel's file alone. After an upgrade that changed only a callee or a constant, it would
go on running the old code.
"""

import functools
import hashlib
import inspect
import sys
import warnings
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType

import numpy as np
from numba import types
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.extending import is_jitted


class KernelCache(NullCache):
    """Takes the place of a kernel's cache. Where nothing can be written, every process compiles for itself."""

    def __init__(self, kernel: Callable[..., object]) -> None:
        self._kernel = kernel

    def load_overload(self, sig: tuple[object, ...], target_context: object) -> object:
        """Return the compiled code for these types of arguments, or None."""
        try:
            return self._on_disk(sig).load_overload(sig, target_context)
        except OSError:
            return None

    def save_overload(self, sig: tuple[object, ...], compiled: object) -> None:
        """Keep newly compiled code, if there is room."""
        try:
            self._on_disk(sig).save_overload(sig, compiled)
        except OSError:
            _warn_once()

    def _on_disk(self, sig: tuple[object, ...]) -> FunctionCache:
        function = self._kernel.py_func  # type: ignore[attr-defined]
        try:
            cache = FunctionCache(function)
        except RuntimeError as error:
            raise OSError("None of numba's cache folders can be written.") from error
        stamp = digest([self._kernel, *sig])
        name = f"{function.__name__}-{stamp}.{sys.implementation.cache_tag}"
        cache._cache_file = IndexDataCacheFile(cache.cache_path, name, stamp)
        return cache


def digest(value: object) -> str:
    """Summarise a kernel's code, with that of the kernels and constants that it uses. Comments do not count."""
    return hashlib.sha256(repr(list(_ingredients(value, set()))).encode()).hexdigest()[:24]


def _ingredients(value: object, seen: set[int]) -> Iterator[object]:
    if is_jitted(value):
        yield from _kernel_ingredients(value, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names
        yield from _ingredients(value.co_consts, seen)
    elif isinstance(value, types.BaseNamedTuple):
        yield from _ingredients([value.instance_class, *value], seen)
    elif isinstance(value, list | tuple):
        yield len(value)
        for part in value:
            yield from _ingredients(part, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, value.tobytes()
    elif isinstance(value, type):
        yield value.__module__, value.__qualname__, getattr(value, "_fields", None)
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, FunctionType):  # its module tells the compiler what to put in its place
        yield value.__name__, inspect.getsource(sys.modules[value.__module__])
    else:
        yield repr(sorted(value) if isinstance(value, set | frozenset) else value)


def _kernel_ingredients(kernel: object, seen: set[int]) -> Iterator[object]:
    function = kernel.py_func  # type: ignore[attr-defined]
    yield function.__module__, function.__qualname__
    if id(kernel) in seen:
        return
    seen.add(id(kernel))
    code = function.__code__
    constants = tuple(None if value == function.__doc__ else value for value in code.co_consts)
    used = [function.__globals__[name] for name in _names(code) if name in function.__globals__]
    options = sorted(kernel.targetoptions.items())  # type: ignore[attr-defined]
    yield from _ingredients([code.replace(co_consts=constants), function.__defaults__, used, options], seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@functools.cache
def _warn_once() -> None:
    warnings.warn(
        "choicezoo cannot keep its compiled kernels on disk, so each new process will wait for them again. "
        "Set NUMBA_CACHE_DIR to a folder that can be written.",
        stacklevel=2,
    )
