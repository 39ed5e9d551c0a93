"""sampler="laplace": the sweeps without their correction, and a check of what that costs."""

import numpy as np

from gamsel.core._arrays import Array, spaced
from gamsel.priors._scaling import Hyper
from gamsel.sampler._state import State, Trace
from gamsel.sampler._surrogate import uncorrected
from gamsel.sampler._target import Quadratic, Target
from gamsel.sampler._transition import Tick, Transition

# Draws whose true likelihood is computed, at a pass over the data each; and the rows of them all.
_FEWEST_CHECKED, _MOST_CHECKED, _CHECKED_ROWS = 16, 64, 100_000_000
_DISPERSION_DRAWS = 100  # give its sd to within a tenth


class Laplace(Transition):
    """Never touches the rows. A dispersion is drawn from a lognormal fitted at the mode."""

    is_compiled = True

    def __init__(
        self,
        rng: np.random.Generator,
        target: Target,
        hyper: Hyper,
        quadratic: Quadratic,
        mode: State,
    ) -> None:
        super().__init__(target, hyper, quadratic)
        self.sweeps = uncorrected(target, hyper, quadratic)
        self.dispersion, logs = mode.dispersion, [np.log(mode.dispersion)]
        for _ in range(_DISPERSION_DRAWS if target.likelihood.dispersed else 0):
            logs.append(np.log(target.likelihood.draw_dispersion(rng, mode.eta, np.exp(logs[-1]))))
        self.log_dispersion = float(np.mean(logs)), float(np.std(logs))

    def _run(
        self, rng: np.random.Generator, state: State, skip: int, keep: int, tick: Tick, every: int
    ) -> tuple[Trace, Array]:
        trace, rates = self.sweeps.run(rng, state, skip, keep, tick, every)
        trace.dispersion[:] = rng.lognormal(*self.log_dispersion, keep)
        return trace, rates

    def efficiency(self, coefs: Array) -> float:
        coefs = draws_to_check(coefs, len(self.target.offset))
        values = [self.target.value(self.target.predictor(c), c, self.dispersion) for c in coefs]
        return importance_efficiency(values - self.quadratic(coefs))


def draws_to_check(coefs: Array, rows: int) -> Array:
    number = np.clip(_CHECKED_ROWS // rows, _FEWEST_CHECKED, _MOST_CHECKED)
    return coefs[spaced(len(coefs), int(number))]


def importance_efficiency(logs: Array) -> float:
    """The effective share of draws whose likelihood is exp(logs) times the quadratic's."""
    if not np.isfinite(logs).any():
        return 0.0
    weights = np.exp(logs - logs.max())
    return float(weights.mean() ** 2 / np.mean(weights**2))
