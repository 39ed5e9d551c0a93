"""What a pilot fit says about one term, by which the term may choose among a few priors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.smooths._reparam import fix_signs, unit_trace

# In log marginal likelihood. Choosing only for a term that is plainly there leaves verdicts alone.
_PRESENT, _BETTER = 6.0, 1.0
_REACH = 10.0  # times an effect's squared size: about the largest variance that its slab allows


class Evidence(NamedTuple):
    """The log-likelihood linear'x - x' curvature x / 2, in the term's coefficients."""

    linear: Array
    curvature: Array

    def without_first(self) -> "Evidence":
        """About the other coefficients, whatever the first is."""
        share = self.curvature[0, 1:] / self.curvature[0, 0]
        curvature = self.curvature[1:, 1:] - np.outer(share, self.curvature[0, 1:])
        return Evidence(self.linear[1:] - share * self.linear[0], curvature)

    def best_change(
        self, changes: Sequence[Array], gram: Array, within_reach: bool = False
    ) -> Array | None:
        """Of these maps from new coefficients to the present ones, the one that suits the data.

        It is rotated and scaled so that the new columns are orthogonal and of unit size under
        `gram`. None if the present prior will do. `within_reach` tries only such prior variances
        as the slab would allow an effect of this size.
        """
        present, *fits = (
            _log_marginal(c.T @ self.linear, c.T @ self.curvature @ c, within_reach)
            for c in (np.eye(len(gram)), *changes)
        )
        if max(fits) < max(_PRESENT, present + _BETTER):
            return None
        change = changes[int(np.argmax(fits))]
        _, vectors = np.linalg.eigh(change.T @ gram @ change)
        return unit_trace(fix_signs(change @ vectors[:, ::-1]), gram)


def _log_marginal(linear: Array, curvature: Array, within_reach: bool) -> float:
    """Against no effect, at the best prior variance."""
    values, vectors = np.linalg.eigh(curvature)
    values, scores = values.clip(0), linear @ vectors
    variances = np.geomspace(1e-2, 1e9, 80)[:, None] / (values.max() + 1e-300)
    if within_reach:
        seen = values > 1e-12 * values.max()
        squared_size = np.sum(scores[seen] ** 2 / values[seen]) / (values.sum() + 1e-300)
        variances = variances.clip(max=_REACH * squared_size)
    grown = 1 + variances * values
    return float((variances * scores**2 / grown - np.log(grown)).sum(axis=1).max() / 2)
