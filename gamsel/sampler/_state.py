"""Where a chain is, and where it has been."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gamsel.core._arrays import Array


@dataclass
class State:
    """`eta` and `value` are the predictor and the log-likelihood at `coef` and `dispersion`.

    `omega` follows `Hyper.omega_priors`. At the start, one number stands for all of them.
    `shapes` are the bundles' correlations, as in `steps/_covariance.py`.
    """

    coef: Array
    variance: Array
    omega: Array
    dispersion: float
    eta: Array
    value: float
    shapes: Array

    def copy(self) -> "State":
        names = "coef", "variance", "omega", "shapes"
        return replace(self, **{name: getattr(self, name).copy() for name in names})


@dataclass(frozen=True)
class Trace:
    """One row per iteration; or, stacked, arrays of shape (chain, iteration, ...)."""

    coef: Array
    variance: Array
    omega: Array
    dispersion: Array
    shapes: Array

    @classmethod
    def empty(cls, iterations: int, state: State) -> "Trace":
        widths = (
            (len(state.coef),),
            (len(state.variance),),
            (len(state.omega),),
            (),
            (len(state.shapes),),
        )
        return cls(*(np.empty((iterations, *width)) for width in widths))

    @classmethod
    def stack(cls, traces: Sequence["Trace"]) -> "Trace":
        return cls(*map(np.stack, zip(*(vars(trace).values() for trace in traces), strict=True)))

    def take(self, iterations: slice | Array) -> "Trace":
        """Of one chain."""
        return Trace(*(values[iterations] for values in vars(self).values()))

    def thinned(self, every: int) -> "Trace":
        """Of stacked chains: every so many iterations, ending with the last."""
        first = (self.omega.shape[1] - 1) % every
        return Trace(*(values[:, first::every] for values in vars(self).values()))

    def followed_by(self, later: "Trace") -> "Trace":
        pairs = zip(vars(self).values(), vars(later).values(), strict=True)
        return Trace(*(np.concatenate(pair, axis=1) for pair in pairs))

    def record(self, iteration: int, state: State) -> None:
        self.coef[iteration], self.variance[iteration] = state.coef, state.variance
        self.omega[iteration], self.dispersion[iteration] = state.omega, state.dispersion
        self.shapes[iteration] = state.shapes
