"""Gives the compiled sampler a likelihood: its kernels, or calls back to its NumPy methods."""

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._boundary import Callbacks, address_of_kernel
from gamsel.core._kernel import Addresses, Packed
from gamsel.families.base._likelihood import Kernels, Likelihood


class Binding(Callbacks):
    """For one chain. The `addresses` hold for as long as it lives."""

    def __init__(
        self,
        likelihood: Likelihood,
        kernels: Kernels | None,
        sizes: tuple[int, int],
        has_groups: bool,
        rng: np.random.Generator,
    ) -> None:
        """`sizes` are the numbers of rows and of direct coefficients."""
        super().__init__(*sizes)
        if not sizes[0]:
            self.addresses = Addresses(0, 0, 0, 0, 0, 0, 0)
        elif kernels is not None:
            self.addresses = self._compiled(kernels, likelihood, has_groups)
        else:
            self.addresses = self._called_back(likelihood, rng)

    def _compiled(self, kernels: Kernels, likelihood: Likelihood, has_groups: bool) -> Addresses:
        needs_curvatures = has_groups or likelihood.models_spread
        helper = np.array([address_of_kernel(kernels.helper), 0], dtype=np.int64)
        memory = [np.full(kernels.memory, np.nan)] * bool(kernels.memory)
        self._packed = Packed([*kernels.data, *memory, helper])
        helper[1] = self._packed.address
        return Addresses(
            data=self._packed.address,
            total=address_of_kernel(kernels.total or kernels.rows),
            gradient=address_of_kernel(kernels.gradient or kernels.derivatives),
            rows=address_of_kernel(kernels.rows if has_groups else None),
            derivatives=address_of_kernel(kernels.derivatives if needs_curvatures else None),
            dispersion=address_of_kernel(kernels.dispersion if likelihood.dispersed else None),
            separate=0,
            divides_total=kernels.divides_total,
        )

    def _called_back(self, likelihood: Likelihood, rng: np.random.Generator) -> Addresses:
        by_row = likelihood

        def separate(eta: Array, direct: Array, dispersion: float) -> float:
            nonlocal by_row
            by_row = likelihood.as_rows(rng, eta.copy(), direct)
            return 0.0

        def of_dispersion(eta: Array, direct: Array, dispersion: float) -> float:
            whole = likelihood.dispersion_density(eta, dispersion)
            return whole - likelihood.total(eta, direct, dispersion)

        return Addresses(
            data=0,
            total=self.address(likelihood.total),
            gradient=self.address(likelihood.scores),
            rows=self.address(lambda *at: (by_row.rows(*at),)),
            derivatives=self.address(lambda *at: by_row.derivatives(*at)),
            dispersion=self.address(of_dispersion) if likelihood.dispersed else 0,
            separate=self.address(separate),
        )
