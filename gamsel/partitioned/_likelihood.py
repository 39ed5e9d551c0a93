"""The log-likelihood of all rows, and its derivatives, as sums over the partitions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._errors import DataError
from gamsel.design.pilot._arrays import swept_target
from gamsel.families.base._outcome import Outcome
from gamsel.families.survival._ties import Windows
from gamsel.partitioned._passes import Partitions
from gamsel.partitioned._reading import PartitionReader, storage_for
from gamsel.priors._prior import Prior
from gamsel.sampler._target import Target

Sums = dict[str, Any]


class Derivatives(NamedTuple):
    """At unit precision. `values` are the log-likelihood at each dispersion that was asked for."""

    values: Array
    gradient: Array
    curvature: Array


@dataclass(frozen=True)
class Evaluator:
    """What a worker needs to turn a partition into targets. `is_exact` forgoes the bins."""

    reader: PartitionReader
    prior: Prior
    windows: Windows | None
    is_exact: bool

    def summed(self, part: Callable[[Target, Outcome], Sums], frame: pd.DataFrame, _: int) -> Sums:
        each = [{"rows": len(own.y)} | part(target, own) for target, own in self._targets(frame)]
        return _added(each)

    def _targets(self, frame: pd.DataFrame) -> Iterator[tuple[Target, Outcome]]:
        for training in self.reader.slices(frame):
            if self.windows is not None:
                training = replace(training, outcome=self.windows.applied_to(training.outcome))
            storage = "tables" if self.is_exact else storage_for(training)
            yield swept_target(self.reader.design, training, self.prior, storage), training.outcome


@dataclass(frozen=True)
class AllRows:
    """Each method is one pass. Coefficients are in the sampler's order."""

    partitions: Partitions
    evaluator: Evaluator
    number: int

    def derivatives(self, coef: Array, dispersions: Sequence[float]) -> Derivatives:
        """The gradient and curvature are at the first of the `dispersions`."""
        sums = self._pass(partial(_derivatives, coef, dispersions), "the likelihood")
        return Derivatives(sums["values"], sums["gradient"], sums["curvature"])

    def checks(self, coefs: Array, mean: Array | None, dispersion: float) -> tuple[Array, Any]:
        """The log-likelihood at each of `coefs`; and at any `mean`, the scores' sum of squares."""
        sums = self._pass(partial(_checks, coefs, mean, dispersion), "the checks")
        return sums["values"], sums.get("squares")

    def _pass(self, part: Callable[[Target, Outcome], Sums], what: str) -> Sums:
        sums = self.partitions.total(partial(self.evaluator.summed, part), _added, what)
        if sums.get("rows", 0) != self.number:
            raise DataError(
                f"The Dask frame had {self.number:,} usable rows at first, and now has "
                f"{sums.get('rows', 0):,}. It is read several times, so its files must not change "
                "meanwhile, and any random choice of rows needs a fixed seed."
            )
        return sums


def _added(each: Sequence[Sums]) -> Sums:
    filled = [sums for sums in each if sums]
    return {name: sum(sums[name] for sums in filled) for name in filled[0]} if filled else {}


def _derivatives(
    coef: Array, dispersions: Sequence[float], target: Target, outcome: Outcome
) -> Sums:
    gradient, curvature = target.mean_derivatives(target.columns, coef[None], dispersions[:1])
    eta, direct, likelihood = target.predictor(coef), target.direct(coef), target.likelihood
    if len(dispersions) == 1:
        values = [likelihood.total(eta, direct, dispersions[0])]
    else:  # with the terms that are free of the predictor
        values = [likelihood.pointwise(eta, direct, one) @ outcome.weights for one in dispersions]
    return {"values": np.array(values), "gradient": gradient, "curvature": curvature}


def _checks(
    coefs: Array, mean: Array | None, dispersion: float, target: Target, outcome: Outcome
) -> Sums:
    sums = {"values": np.array([target.value(target.predictor(c), c, dispersion) for c in coefs])}
    if mean is not None:
        at, occurrences = (
            (target.predictor(mean), target.direct(mean), dispersion),
            outcome.unweighted().weights,
        )
        of_rows, of_direct = (
            target.likelihood.derivatives(*at)[0],
            target.likelihood.direct_scores(*at),
        )
        across = target.columns.products(of_direct * (of_rows / occurrences)[:, None])
        within = (of_direct.T / occurrences) @ of_direct
        gram = target.columns.gram(of_rows**2 / occurrences)
        sums["squares"] = np.block([[gram, across], [across.T, within]])
    return sums
