"""How kernels are compiled, cached and called."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., object])


def compiled(function: Kernel) -> Kernel:
    """For long work, during which other threads may run."""
    return cast(Kernel, numba.njit(cache=True, nogil=True)(_named_for_callees(function)))


def per_tick(function: Kernel) -> Kernel:
    """For short work that allocates nothing. Counting references, or letting go of Python's lock, would cost more."""
    return cast(Kernel, numba.njit(cache=True, _nrt=False)(_named_for_callees(function)))


def bound(kernel: Kernel, *examples: object) -> Kernel:
    """Compile now, or read the cache. The result skips Numba's slow check of types: pass it only the examples'."""
    return cast(Kernel, cast(Any, kernel).compile(tuple(map(numba.typeof, examples))))


def _named_for_callees(function: Any) -> Any:
    """Numba's cache notices changes only to a kernel's own file, so its name must carry those of its callees."""
    digest = 0
    for callee in map(function.__globals__.get, function.__code__.co_names):
        if hasattr(callee, "py_func"):
            source = Path(callee.py_func.__code__.co_filename).read_bytes()
            digest = zlib.crc32(source + callee.py_func.__qualname__.encode(), digest)
    function.__qualname__ += f"_{digest:x}"
    return function
