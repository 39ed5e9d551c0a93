"""Gives the compiled sampler a likelihood: its kernels, or calls back to its NumPy methods."""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._kernel import Callback, Packed, at_address, compiled_kernel
from gamsel.families._likelihood import Kernels, Likelihood
from gamsel.sampler._target import Target
from gamsel.sampler.steps._model import Addresses


class Binding:
    """For one chain. The `addresses` hold for as long as it lives.

    An exception cannot pass through compiled code. So it is kept, every later call gives NaN, which
    rejects, and `raise_any` raises it afterwards.
    """

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self._error: BaseException | None = None
        self._rows, self._direct = len(target.offset), len(target.direct_mean)
        self._kept: list[Any] = []
        if (kernels := target.kernels) is not None:
            self.addresses = self._compiled(kernels, target.likelihood, bool(target.groups))
        else:
            self.addresses = self._called_back(target.likelihood, rng)

    def raise_any(self) -> None:
        if self._error is not None:
            raise self._error

    def _compiled(self, kernels: Kernels, likelihood: Likelihood, has_groups: bool) -> Addresses:
        def address(function: Callable[..., float] | None) -> int:
            return 0 if function is None else int(compiled_kernel(function).address)

        needs_curvatures = has_groups or likelihood.models_spread
        helper = np.array([address(kernels.helper), 0], dtype=np.int64)
        packed = Packed([*kernels.data, helper])
        helper[1] = packed.address
        self._kept.append(packed)
        return Addresses(
            data=packed.address,
            total=address(kernels.total or kernels.rows),
            gradient=address(kernels.gradient or kernels.derivatives),
            rows=address(kernels.rows if has_groups else None),
            derivatives=address(kernels.derivatives if needs_curvatures else None),
            dispersion=address(kernels.dispersion if likelihood.dispersed else None),
            separate=0,
        )

    def _called_back(self, likelihood: Likelihood, rng: np.random.Generator) -> Addresses:
        by_row = likelihood

        def separate(eta: Array, direct: Array, dispersion: float) -> float:
            nonlocal by_row
            by_row = likelihood.as_rows(rng, eta.copy(), direct)
            return 0.0

        def of_dispersion(eta: Array, direct: Array, dispersion: float) -> float:
            return likelihood.dispersion_density(eta, dispersion)

        return Addresses(
            data=0,
            total=self._callback(likelihood.total),
            gradient=self._callback(likelihood.scores),
            rows=self._callback(lambda *at: (by_row.rows(*at),)),
            derivatives=self._callback(lambda *at: by_row.derivatives(*at)),
            dispersion=self._callback(of_dispersion) if likelihood.dispersed else 0,
            separate=self._callback(separate),
        )

    def _callback(self, method: Callable[[Array, Array, float], Any]) -> int:
        """`method` returns a number, or a tuple of arrays to write one after the other."""

        def kernel(data: int, eta: int, direct: int, dispersion: float, out: int) -> float:
            try:
                if self._error is not None:
                    return np.nan
                at = at_address(eta, self._rows), at_address(direct, self._direct), dispersion
                found = method(*at)
                if not isinstance(found, tuple):
                    return float(found)
                np.concatenate(found, out=at_address(out, sum(map(len, found))))
            except BaseException as error:
                self._error = error
            return np.nan

        self._kept.append(callback := Callback(kernel))
        return int(ctypes.cast(callback, ctypes.c_void_p).value or 0)
