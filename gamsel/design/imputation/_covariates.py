"""What the other covariates, and any helper columns, say about a column's missing values."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from gamsel.core._arrays import Array
from gamsel.core._column import Column
from gamsel.design._strata import is_constant_within
from gamsel.design.imputation._gaps import Gap, Grouping
from gamsel.design.imputation._regressions import (
    Candidates,
    Multinomial,
    OnNormalScores,
    least_squares,
)
from gamsel.families.base._outcome import Outcome

_FEW_VALUES = 5  # of a response, which then counts as categories
_LEAST_VARIANCE = 1e-3  # of a helper given the rest; one that follows from them adds nothing


class Features(NamedTuple):
    """A column as a predictor of others: each row's place among its values, and a row for each."""

    codes: Array
    table: Array

    @classmethod
    def of(cls, values: Array, is_categorical: bool) -> "Features":
        """Indicators, or normal scores; standardised."""
        _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
        shares = counts / counts.sum()
        table = ndtri(shares.cumsum() - shares / 2)[:, None]
        table = np.eye(len(counts))[:, 1:] if is_categorical else table
        table = table - shares @ table
        return cls(codes, table / np.sqrt(shares @ table**2).clip(1e-300))

    @property
    def matrix(self) -> Array:
        return self.table[self.codes]


def _of_response(outcome: Outcome, is_survival: bool) -> Array:
    has_few = len(np.unique(outcome.y)) <= _FEW_VALUES
    response = Features.of(outcome.y, has_few).matrix
    if not is_survival:
        return response
    assert outcome.stop is not None
    time = Features.of(outcome.stop, False).matrix
    return np.hstack([response, time, response * time])


class Covariates:
    """The present values of all the columns, as one matrix of features.

    Attributes
    ----------
    of_model, of_helpers, of_response
        The matrix's columns. The first start with a constant.
    """

    def __init__(
        self,
        columns: Mapping[str, Column],
        categorical: Collection[str],
        helpers: Collection[str],
        outcome: Outcome,
        is_survival: bool,
    ) -> None:
        self.outcome, self.categorical, self.helpers = outcome, categorical, helpers
        self.features = {n: Features.of(c.values, n in categorical) for n, c in columns.items()}
        given = [np.ones((len(outcome.y), 1))]
        if outcome.start is not None:  # who enters late has been selected by surviving
            given.append(Features.of(outcome.start, False).matrix)
        blocks = [np.hstack(given), *(one.matrix for one in self.features.values())]
        blocks.append(_of_response(outcome, is_survival))
        ends = np.cumsum([block.shape[1] for block in blocks])
        constant, *own, self.of_response = np.split(np.arange(ends[-1]), ends[:-1])
        self.matrix, self.places = np.hstack(blocks), dict(zip(columns, own, strict=True))
        self.of_model = np.concatenate(
            [constant, *(at for name, at in self.places.items() if name not in helpers)]
        )
        self.of_helpers = np.concatenate([constant[:0], *(self.places[name] for name in helpers)])


def _means(group: Array) -> sparse.csr_array:
    """Takes values to their mean in each group."""
    return sparse.csr_array((1 / np.bincount(group)[group], (group, np.arange(len(group)))))


class Incomplete:
    """One column with gaps.

    Attributes
    ----------
    rows, units
        Those that have no observed value.
    unit_of_row
        For each of those rows, its unit's place among those units.
    donors
        For each of the column's values, a row in which it was observed.
    """

    def __init__(self, gap: Gap, covariates: Covariates, groupings: Sequence[Grouping]) -> None:
        self.gap, self.covariates, name = gap, covariates, gap.name
        self.own, outcome, seen = covariates.features[name], covariates.outcome, ~gap.is_open
        self.rows = np.flatnonzero(gap.is_open)
        self.units, self.unit_of_row = np.unique(gap.unit[self.rows], return_inverse=True)
        first_seen = np.unique(self.own.codes[seen], return_index=True)[1]
        self.donors = np.flatnonzero(seen)[first_seen]

        self._order = np.lexsort(
            (gap.unit * 0 if outcome.start is None else outcome.start, gap.unit)
        )
        ends = np.bincount(gap.unit).cumsum()
        self._first, self._last = self._order[np.append(0, ends[:-1])], self._order[ends - 1]
        self._means = None if gap.within is None else _means(gap.unit)
        self._follows_subjects = outcome.start is not None and (
            gap.within is not None and gap.within.role == "subject"
        )
        coarser = (one.codes for one in groupings if is_constant_within(one.codes, gap.unit))
        groups = [np.unique(codes[self._first], return_inverse=True)[1] for codes in coarser]
        groups = [group for group in groups if 0 < group.max() < len(group) - 1]
        self._groups = [
            (group, _means(group)) for group in {g.tobytes(): g for g in groups}.values()
        ]

        self.is_helper = name in covariates.helpers
        given = [covariates.of_model]
        given += [covariates.of_helpers, covariates.of_response] * self.is_helper
        self._given = np.setdiff1d(np.concatenate(given), covariates.places[name])
        weights = np.ones(len(gap.unit)) if outcome.sampling is None else outcome.sampling
        has_levels = name in covariates.categorical or len(self.donors) == 2
        self._regression = (Multinomial if has_levels else OnNormalScores)(
            len(self.donors), weights[self._first], [group for group, _ in self._groups]
        )

    def candidates(self, rng: np.random.Generator) -> Candidates:
        """For each open unit, weighted by all but the model's likelihood."""
        matrix, codes = self._of_units(), self.own.codes[self._first]
        features = matrix[:, self._given]
        context = [(means @ features[:, 1:])[group] for group, means in self._groups]
        self._regression.fit(rng, np.hstack([features, *context]), codes)
        found = self._regression.candidates(rng, self.units, codes[self.units])
        if self.is_helper or not len(self.covariates.of_helpers):
            return found
        logs = self._of_helpers(rng, matrix, found.codes)
        return found._replace(log_weights=found.log_weights + logs)

    def accept(self, codes: Array) -> None:
        """One for each open unit."""
        self.own.codes[self.rows] = codes[self.unit_of_row]
        places = self.covariates.places[self.gap.name]
        self.covariates.matrix[self.rows[:, None], places] = self.own.table[codes[self.unit_of_row]]

    def _of_units(self) -> Array:
        """A subject's covariates are those at entry, since later ones tell how long it survived."""
        matrix, response = self.covariates.matrix, self.covariates.of_response
        if self._means is None:
            return matrix
        if not self._follows_subjects:
            return self._means @ matrix
        at_entry = matrix[self._first]
        at_entry[:, response] = matrix[self._last][:, response]
        return at_entry

    def _of_helpers(self, rng: np.random.Generator, matrix: Array, codes: Array) -> Array:
        """Their log density given each candidate, the other covariates and the response.

        As mere predictors of the column, they would have to be unrelated to the response.
        """
        covariates = self.covariates
        given = np.append(covariates.of_model, covariates.of_response)
        features, helpers = matrix[:, given], matrix[:, covariates.of_helpers]
        coef, covariance = least_squares(features, helpers, self._regression.bootstrap(rng))
        slopes = coef[np.isin(given, covariates.places[self.gap.name])]
        pulls = np.linalg.solve(covariance + _LEAST_VARIANCE * np.eye(len(covariance)), slopes.T)
        residuals = helpers[self.units] - features[self.units] @ coef
        changes = self.own.table[codes] - self.own.table[self.own.codes[self._first[self.units]]]
        return np.sum(changes * (residuals @ pulls - changes @ (slopes @ pulls) / 2), axis=-1)
