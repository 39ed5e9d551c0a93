"""How the package's compiled functions are compiled, and cached."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.extending import register_jitable

# Reordering sums lets loops vectorise. The rest of fastmath would break comparisons with NaN.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}
_SHARED = "_jit.py", "_elementary.py", "_kernel.py"  # compiled code that any folder may call


def jit(function: Callable[..., Any]) -> Any:
    """Compile on first call. It may call compiled code in its own folder, and in `_SHARED`."""
    return _cached(numba.njit, function, nogil=True)


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile now, as a function that has an address."""
    return _cached(numba.cfunc, function, signature)


def inner(function: Callable[..., Any]) -> Any:
    """For a function that only compiled code calls, which halves the time to compile it."""
    return register_jitable(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """For a function of numbers, so that the loops that call it can vectorise."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def _cached(compiler: Any, function: Callable[..., Any], *signature: Any, **options: Any) -> Any:
    # numba sees changes in the function's own file alone, so the cache's name carries the others.
    code = function.__code__
    function = FunctionType(code, function.__globals__, argdefs=function.__defaults__)
    function.__qualname__ += "_" + _digest(Path(code.co_filename).parent)
    try:
        return compiler(*signature, cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # no directory is writable
        return compiler(*signature, **_OPTIONS, **options)(function)


@cache
def _digest(folder: Path) -> str:
    sources = [*sorted(folder.glob("*.py")), *map(Path(__file__).with_name, _SHARED)]
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in sources if path.exists())):08x}"
