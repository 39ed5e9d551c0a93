"""A joint distribution of the columns with gaps, as a regression of each on those before it.

Regressions of each on all the others need not fit together, and then drift (Ibrahim, Lipsitz and
Chen, 1999). The complete covariates come first, and the response stands before the helpers.
"""

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np
from scipy import sparse

from gamsel.core._arrays import Array
from gamsel.core._column import Column
from gamsel.design._strata import is_constant_within
from gamsel.design.imputation._gaps import Gap, Grouping
from gamsel.design.imputation._regressions import (
    Intercepts,
    OnCategories,
    OnNormalScores,
    Regression,
)
from gamsel.design.imputation._structure import Structure
from gamsel.design.imputation._values import Values
from gamsel.families.base._outcome import Outcome

_FEW_VALUES = 5  # of a response, which then counts as categories
_MOST_KNOTS, _UNITS_PER_KNOT = 7, 25  # the latter for each numeric predictor
_UNITS_PER_FEATURE = 5


def group_means(group: Array) -> sparse.csr_array:
    """Takes values to their mean in each group."""
    return sparse.csr_array((1 / np.bincount(group)[group], (group, np.arange(len(group)))))


class Modelled:
    """One column with gaps, or a helper.

    Attributes
    ----------
    first
        A row of each unit.
    rows, units
        Those that have no observed value.
    unit_of_row
        For each of those rows, its unit's place among those units.
    donors
        For each of the column's values, a row in which it was observed. The values beyond the
        observed ones count as further rows, in their order.
    tables
        For each earlier such column that it is regressed on: its features, and their places.
    """

    def __init__(self, gap: Gap, values: Values, outcome: Outcome, is_helper: bool) -> None:
        self.gap, self.values, self.is_helper, seen = gap, values, is_helper, ~gap.is_open
        self.rows = np.flatnonzero(gap.is_open)
        self.units, self.unit_of_row = np.unique(gap.unit[self.rows], return_inverse=True)
        rows = np.flatnonzero(seen)[np.unique(values.codes[seen], return_index=True)[1]]
        beyond = len(seen) + np.arange(len(values.below) + len(values.above))
        self.donors = np.insert(beyond, len(values.below), rows)
        order = np.lexsort((gap.unit if outcome.start is None else outcome.start, gap.unit))
        ends = np.bincount(gap.unit).cumsum()
        self.first, self._last = order[np.append(0, ends[:-1])], order[ends - 1]
        is_of_subjects = gap.within is not None and gap.within.role == "subject"
        self._has_spells = is_of_subjects and outcome.start is not None
        self._weights = (np.ones(len(seen)) if outcome.sampling is None else outcome.sampling)[
            self.first
        ]
        self.tables: dict[Modelled, tuple[Array, slice]] = {}

    def regress_on(
        self,
        complete: Sequence[Values],
        response: Sequence[Values],
        earlier: Sequence["Modelled"],
        groupings: Sequence[Grouping],
        structure: Structure,
    ) -> None:
        """Of the `earlier` columns, on those that are constant in its units."""
        unit, observed = self.gap.unit, self.first[~self.gap.is_open[self.first]]
        earlier = [one for one in earlier if is_constant_within(one.gap.unit, unit)]
        every = (*complete, *response, *(one.values for one in earlier))
        numeric = sum(not values.is_categorical for values in every)
        knots = min(len(observed) // (_UNITS_PER_KNOT * max(numeric, 1)), _MOST_KNOTS)

        coarser = (one.codes for one in groupings if is_constant_within(one.codes, unit))
        groups = [np.unique(codes[self.first], return_inverse=True)[1] for codes in coarser]
        groups = list({g.tobytes(): g for g in groups if 0 < g.max() < len(g) - 1}.values())
        # A subject's covariates are those at entry, since later ones tell how long it survived.
        features = [*(values.in_rows(knots) for values in complete), *structure.features]
        blocks = [self._of_units(own, self.first) for own in features]
        lines = [self._of_units(values.in_rows(0), self.first) for values in complete]
        blocks += [(group_means(group) @ line)[group] for group in groups for line in lines]
        blocks += [self._of_units(values.in_rows(knots), self._last) for values in response]
        self._fixed = np.hstack([np.ones((len(self.first), 1)), *blocks])
        end = self._fixed.shape[1]
        for one in earlier:
            table = one.values.table(knots)
            self.tables[one] = table, slice(end, end := end + table.shape[1])
        self._is_known = ~self.gap.is_open[self.first]
        with_earlier = ~np.any([one.gap.is_open[self.first] for one in (self, *earlier)], axis=0)
        if with_earlier.sum() >= _UNITS_PER_FEATURE * end:
            self._is_known = with_earlier
        kind = OnCategories if self.values.is_categorical else OnNormalScores
        slopes = [
            (np.unique(codes[self.first], return_inverse=True)[1], loading[self.first])
            for codes, loading in structure.slopes
            if is_constant_within(codes, unit) and is_constant_within(loading, unit)
        ]
        random = [*((group, None) for group in groups), *slopes]
        self.regression: Regression = kind(self.values.counts, len(self.first), random)

    def fit(self, rng: np.random.Generator, only_observed: bool = False) -> None:
        """With `only_observed`, to the units that have it; and its predictors, if enough do."""
        blocks = (table[one.values.codes[self.first]] for one, (table, _) in self.tables.items())
        weights = self._weights * (self._is_known if only_observed else 1)
        self.regression.fit(rng, np.hstack([self._fixed, *blocks]), self.codes(), weights)

    def codes(self, units: Array | slice = slice(None)) -> Array:
        return self.values.codes[self.first[units]]

    def lacking_whole(self) -> list[tuple[Intercepts, Array]]:
        """The intercepts of which some groups have no observed value; with a mask of those."""
        is_seen = ~self.gap.is_open[self.first]
        each = [(own, np.bincount(own.group, is_seen) == 0) for own in self.regression.intercepts]
        return [(own, is_lacking) for own, is_lacking in each if is_lacking.any()]

    def effect_of(self, earlier: "Modelled") -> Array:
        """What each of its values adds to the predictor, of shape (values, k)."""
        table, places = self.tables[earlier]
        return table @ self.regression.coef[places]

    def _of_units(self, features: Array, row_of_spells: Array) -> Array:
        if self.gap.within is None:
            return features
        return (
            features[row_of_spells] if self._has_spells else group_means(self.gap.unit) @ features
        )


def in_sequence(
    columns: Mapping[str, Column],
    categorical: Collection[str],
    gaps: Sequence[Gap],
    helpers: Collection[str],
    may_extend: Callable[[str, Array], bool],
    outcome: Outcome,
    groupings: Sequence[Grouping],
    structure: Structure,
) -> list[Modelled]:
    """`gaps` has every helper. Groups' columns come before the rows', and few gaps before many.

    `may_extend` says whether the model could take these further values of a column.
    """
    values = {name: Values.of(c.values, name in categorical) for name, c in columns.items()}
    for gap in gaps:
        name, first = gap.name, np.unique(gap.unit, return_index=True)[1]
        own = Values.of(columns[name].values, name in categorical, first[~gap.is_open[first]])
        longer = own.with_tails(columns[name].values)
        is_longer = len(beyond := np.append(longer.below, longer.above)) > 0
        values[name] = longer if is_longer and may_extend(name, beyond) else own
    order = sorted(gaps, key=lambda gap: (gap.name in helpers, gap.unit.max(), gap.is_open.sum()))
    modelled = [Modelled(gap, values.pop(gap.name), outcome, gap.name in helpers) for gap in order]
    complete = [*values.values(), *(Values.of(one, False) for one in _sizes(outcome, groupings))]
    response = [Values.of(outcome.y, len(np.unique(outcome.y)) <= _FEW_VALUES)]
    if outcome.start is not None and outcome.stop is not None:
        complete.append(Values.of(outcome.start, False))  # who enters late has survived until then
        response.append(Values.of(outcome.stop, False))
    if outcome.lower is not None and outcome.upper is not None:
        side = 1.0 * np.isinf(outcome.upper) - np.isinf(outcome.lower)
        response.append(Values.of(side, True))
    for place, one in enumerate(modelled):
        one.regress_on(complete, response * one.is_helper, modelled[:place], groupings, structure)
    return modelled


def _sizes(outcome: Outcome, groupings: Sequence[Grouping]) -> list[Array]:
    """Each row's trials, and the rows of its groups. A large unit may be of another kind.

    In a survival model the rows may count the events, which the response has told already.
    """
    sizes = [] if outcome.trials is None else [outcome.trials]
    if outcome.stop is None and outcome.lower is None:
        sizes += [np.bincount(one.codes)[one.codes] for one in groupings]
    return sizes
