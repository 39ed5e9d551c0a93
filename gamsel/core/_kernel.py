"""What compiled code is written with: its decorators, and the calling convention of a likelihood.

A kernel is a C function `double f(data, eta, direct, dispersion, out)`. The sampler knows only its
address, so it is compiled once for all families, and a NumPy function can stand in for a kernel.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.extending import intrinsic, register_jitable

from gamsel.core._arrays import Array
from gamsel.core._boundary import COMPILER_OPTIONS


def inner(function: Callable[..., Any]) -> Any:
    """For a function that only compiled code calls."""
    return register_jitable(no_cfunc_wrapper=True, **COMPILER_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """For a function of numbers, so that the loops that call it can vectorise."""
    return register_jitable(forceinline=True, no_cfunc_wrapper=True, **COMPILER_OPTIONS)(function)


class Addresses(NamedTuple):
    """Of a likelihood's data and of its `Kernels`; zero for a kernel that it has no use for."""

    data: int
    total: int
    gradient: int
    rows: int
    derivatives: int
    dispersion: int
    separate: int
    divides_total: bool = False


class Packed:
    """Arrays for a kernel, whose `data` lists the address and the size of each."""

    def __init__(self, arrays: Sequence[Any]) -> None:
        self.arrays = [
            np.ascontiguousarray(a, np.int64 if np.asarray(a).dtype.kind == "i" else np.float64)
            for a in arrays
        ]
        self.data = np.array([(a.ctypes.data, a.size) for a in self.arrays], dtype=np.int64)
        self.address = self.data.ctypes.data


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
