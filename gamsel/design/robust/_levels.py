"""The levels of re(), in coordinates in which their prior is independent."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gamsel.core._arrays import Array
from gamsel.design._bundles import Terms, by_grouping, covariance, is_bundle, roots_of
from gamsel.design._design import Design
from gamsel.design._expansion import Expansion
from gamsel.design._fit import Fit


def drawn_together(design: Design) -> list[Terms]:
    """Each bundle, and each other re() by itself."""
    each = by_grouping(design)
    return [part for own in each for part in ([own] if is_bundle(own) else [[t] for t in own])]


class GroupLevels(NamedTuple):
    """Under a typical covariance. `to_coefficients` takes the `values` to the design's own."""

    matrix: sparse.csr_array
    values: Array
    precision: Array
    to_coefficients: sparse.csr_array
    codes: Array
    groups: int

    @classmethod
    def of(cls, fit: Fit, at: Expansion, terms: Terms) -> "GroupLevels":
        effects, groups = [term.effects[0] for term in terms], terms[0].groups
        variances = [np.median(fit.variance_of(effect)) for effect in effects]
        means = {name: draws.mean() for name, draws in fit.correlations.items()}
        factor = roots_of(covariance(terms, variances, means))
        sds = np.diag(factor)
        turn = sparse.csr_array(sparse.kron(factor / sds, sparse.eye_array(groups)))
        matrix = sparse.hstack([at.matrices[effect] for effect in effects], format="csr") @ turn
        coef = at.coef[fit.design.positions(effects)].reshape(-1, groups)
        values, precision = np.linalg.solve(factor / sds, coef).ravel(), np.repeat(sds**-2, groups)
        return cls(matrix, values, precision, turn, terms[0].codes(at.columns), groups)

    def variances(self, precision: sparse.csr_array) -> sparse.csr_array:
        """The inverse of the levels' posterior `precision`, which joins no two groups."""
        places = np.arange(len(self.values)).reshape(-1, self.groups).T
        rows, columns = (
            one.ravel() for one in np.broadcast_arrays(places[:, :, None], places[:, None])
        )
        blocks = np.asarray(precision[rows, columns]).reshape(self.groups, places.shape[1], -1)
        return sparse.csr_array((np.linalg.inv(blocks).ravel(), (rows, columns)))
