"""The calling convention between the compiled sampler and a likelihood.

A kernel is a C function `double f(data, eta, direct, dispersion, out)`. The sampler knows only its
address, so it is compiled once for all families, and a NumPy function can stand in for a kernel.
"""

import ctypes
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.extending import intrinsic

from gamsel.core._arrays import Array
from gamsel.core._jit import c_function, inner

_REALS = types.CPointer(types.float64)
_SIGNATURE = types.float64(types.CPointer(types.int64), _REALS, _REALS, types.float64, _REALS)
_POINTER = ctypes.c_void_p

Callback = ctypes.CFUNCTYPE(
    ctypes.c_double, _POINTER, _POINTER, _POINTER, ctypes.c_double, _POINTER
)


@cache
def compiled_kernel(function: Callable[..., float]) -> Any:
    """Its `address` holds for as long as the process lives."""
    return c_function(function, _SIGNATURE)


class Packed:
    """Arrays for a kernel, whose `data` lists the address and the size of each."""

    def __init__(self, arrays: Sequence[Any]) -> None:
        self.arrays = [
            np.ascontiguousarray(a, np.int64 if np.asarray(a).dtype.kind == "i" else np.float64)
            for a in arrays
        ]
        self.data = np.array([(a.ctypes.data, a.size) for a in self.arrays], dtype=np.int64)
        self.address = self.data.ctypes.data


def at_address(address: int | None, size: int) -> Array:
    """For a callback: the numbers behind one of its pointers, without a copy."""
    if not (size and address):
        return np.zeros(0)
    return np.frombuffer(memoryview((ctypes.c_double * size).from_address(address)))


@inner
def reals(data: Any, place: int) -> Array:
    """Within a kernel: one of the packed arrays, flattened."""
    return carray(_pointer(data[2 * place]), data[2 * place + 1], np.float64)


@inner
def integers(data: Any, place: int) -> Array:
    return carray(_pointer(data[2 * place]), data[2 * place + 1], np.int64)


@inner
def call(kernel: int, data: int, eta: Array, direct: Array, dispersion: float, out: Array) -> float:
    """Run the kernel at an address. The arrays must be contiguous, and outlive the call."""
    return _call(kernel, data, eta.ctypes.data, direct.ctypes.data, dispersion, out.ctypes.data)


def _lower_pointer(typing: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


def _lower_call(
    typing: Any, kernel: Any, data: Any, eta: Any, direct: Any, spread: Any, out: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, *arguments = values
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in arguments])
        return builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)

    word = types.uintp
    return types.float64(word, word, word, word, types.float64, word), generate


_pointer: Any = intrinsic(_lower_pointer)
_call: Any = intrinsic(_lower_call)
