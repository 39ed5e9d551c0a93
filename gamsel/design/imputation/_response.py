"""The model of the response while covariates are imputed: its chain, and its rows' likelihood."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gamsel.core._arrays import Array, chunks, row_products
from gamsel.core._column import Column, Columns, take
from gamsel.design._bundles import Terms, by_grouping
from gamsel.design._design import Design
from gamsel.design._rows import Training
from gamsel.design._strata import is_constant_within
from gamsel.design.pilot._problem import Problem
from gamsel.families.base._likelihood import Likelihood
from gamsel.priors._prior import Prior
from gamsel.sampler._transition import no_tick
from gamsel.sampler._warmup import adapt, carried_over, refine
from gamsel.terms._curve import Curve
from gamsel.terms._random import RandomCurve
from gamsel.terms._term import Term

_ITERATIONS = 10  # of the sampler, between two rounds of imputing
_FEWEST_COMPLETE, _TEMPERED = 30, 1e-3  # rows; and the weight of the others at the start
_RIDGE = 0.01  # for a group with fewer rows than coefficients
_CELLS, _MOST_TABULATED = 4_000_000, 20_000  # of the candidates' matrices at once; distinct values


@dataclass(frozen=True, eq=False)
class _Tabulated(Curve):
    """Imputed values are observed ones, so the basis is needed only at those."""

    values: Array
    basis: Array

    @classmethod
    def of(cls, term: Term, columns: Columns) -> Term:
        if type(term) is not Curve:
            return term
        values = np.unique(columns[term.label].numbers())
        if len(values) > _MOST_TABULATED:
            return term
        return cls(**vars(term), values=values, basis=term.smooth.nonlinear(values))

    def matrices(self, columns: Columns) -> list[Any]:
        x = columns[self.label].numbers()
        places = np.searchsorted(self.values[:-1], x)
        if not np.array_equal(self.values[places], x):  # as a product of columns can give
            return super().matrices(columns)
        return [((x - self.mean) / self.step)[:, None], self.basis[places]]


class Trial(NamedTuple):
    """What candidates for some `rows` would do. Each array has a first axis for the candidates.

    Attributes
    ----------
    eta, log_likelihood
        Of each row. The latter includes its share of the prior of a level that moves.
    shifts
        For each row, the changes in its group's coefficients of the re() terms `moving`.
    """

    rows: Array
    eta: Array
    log_likelihood: Array
    moving: Terms
    shifts: Array


class ResponseModel:
    """One likelihood: that of the model, or of one of its causes."""

    def __init__(self, design: Design, training: Training, prior: Prior) -> None:
        self.columns, self._training, self._prior = training.rows.columns, training, prior
        terms = tuple(_Tabulated.of(term, self.columns) for term in design.terms)
        self.design, self._n = replace(design, terms=terms), training.rows.number
        self._direct_variables = {v for term in design.varying for v in term.variables}
        self._direct_variables |= {v for other in design.further for v in other.covariates}
        self._likelihood: Likelihood | None = None

    def start(self, is_complete: Array) -> None:
        """At an estimate from the complete rows, if there are enough of those."""
        training = self._now()
        if is_complete.sum() >= _FEWEST_COMPLETE:
            weights = training.outcome.weights * np.where(is_complete, 1, _TEMPERED)
            training = replace(training, outcome=replace(training.outcome, weights=weights))
        self._problem = Problem.build(self.design, training, self._prior, check=False)
        self._state = self._problem.pilot.state.copy()
        self._read_state()

    def restart(self, rng: np.random.Generator) -> None:
        """Set the prior's scales and tune the sampler, on the values as they are now."""
        self._problem = problem = Problem.build(self.design, self._now(), self._prior, check=False)
        target, hyper = problem.target, problem.hyper.take(problem.order)
        self._state, quadratic = refine(
            rng, target, hyper, problem.pilot.state, problem.pilot.quadratic
        )
        self._sampler = adapt(rng, target, hyper, self._state, quadratic, no_tick)
        self._tuned_at = self._state.copy()

    def draw(self, rng: np.random.Generator) -> None:
        """New coefficients, given the present values."""
        target = self._problem.target_on(self._now(), self._prior)
        if target is None:
            self.restart(rng)
            target = self._problem.target
        sampler = carried_over(self._sampler, target, self._tuned_at)
        sampler.run(rng, self._state, _ITERATIONS - 1, 1, no_tick)
        self._read_state()

    def _read_state(self) -> None:
        self._coef = self._problem.coef_in_design_order(self._state.coef)
        self._direct = self._coef[self.design.positions(self.design.direct_effects)]
        self._eta = self._sum(self._owners(), self.columns, self.design.offsets, self._n)
        self._eta += 0.0 if self.design.intercept is None else self._coef[0]
        self._as_rows: Likelihood | None = None

    def terms_within(self, unit: Array, changing: Collection[str]) -> Terms:
        """The intercept and slopes of the coarsest re() whose groups lie within these units."""
        found = []
        for terms in by_grouping(self.design):
            lines = [term for term in terms if not isinstance(term, RandomCurve)]
            has_level = any(not term.is_random_slope for term in lines)
            is_fixed = not any(v in changing for term in lines for v in term.variables)
            if has_level and is_fixed and is_constant_within(unit, terms[0].codes(self.columns)):
                found.append(lines)
        return min(found, key=lambda terms: terms[0].groups, default=[])

    def attempt(
        self, rng: np.random.Generator, rows: Array, changed: Columns, moving: Terms
    ) -> Trial:
        """`changed` holds the variables of the first candidate for every row, then the next's.

        Each group of the terms `moving` makes up for as much of the change in its rows as it can.
        """
        number = len(next(iter(changed.values()))) // len(rows)
        eta = self._eta[rows] + self._changes(rows, changed, number)
        shifts, of_prior = np.zeros((number, 0)), np.zeros(1)
        if moving:
            loadings = np.hstack([term.loadings(self.columns)[rows] for term in moving])
            shifts, of_prior = self._making_up(moving, rows, loadings, eta - self._eta[rows])
            eta += np.sum(shifts * loadings, axis=-1)
        if self._direct_variables.isdisjoint(changed):
            values = self._of_predictors(rng, rows, eta)
        else:
            values = np.array(list(self._of_new_likelihoods(rows, eta, changed)))
        return Trial(rows, eta, values + of_prior, moving, shifts)

    def accept(self, trial: Trial, chosen: Array, columns: Columns) -> None:
        """Each row's candidate, and the variables that have changed, in all rows."""
        at = chosen, np.arange(len(chosen))
        self._eta[trial.rows], self.columns = trial.eta[at], {**self.columns, **columns}
        if not self._direct_variables.isdisjoint(columns):
            self._likelihood = self._as_rows = None
        if trial.moving:
            places = self._coefficients(trial.moving)[
                trial.moving[0].codes(self.columns)[trial.rows]
            ]
            self._state.coef[places] = self._state.coef[places] + trial.shifts[at]
            self._coef = self._problem.coef_in_design_order(self._state.coef)

    def _now(self, changed: Columns | None = None) -> Training:
        columns = {**self.columns, **(changed or {})}
        outcome = replace(self._training.outcome, offset=self.design.offset(columns, self._n))
        return Training(replace(self._training.rows, columns=columns), outcome, ())

    def _owners(self, using: Collection[str] | None = None) -> list[Any]:
        owners = filter(None, (self.design.plain, *self.design.static))
        return [one for one in owners if using is None or set(one.variables) & set(using)]

    def _sum(self, owners: list[Any], columns: Columns, offsets: Collection[str], n: int) -> Array:
        total = sum((columns[label].numbers() for label in offsets), np.zeros(n))
        for owner in owners:
            for effect, matrix in zip(owner.effects, owner.matrices(columns), strict=True):
                total += matrix @ self._coef[self.design.part(effect)]
        return total

    def _changes(self, rows: Array, changed: Columns, number: int) -> Array:
        """In the predictor, of shape (candidates, rows)."""
        owners, offsets = self._owners(changed), [v for v in self.design.offsets if v in changed]
        needed = dict.fromkeys([*(v for owner in owners for v in owner.variables), *offsets])
        present = {label: self.columns[label].take(rows) for label in needed}
        width = sum(e.width for owner in owners for e in owner.effects if not e.is_grouped)
        sums = np.empty(number * len(rows))
        for some in chunks(len(sums), width, _CELLS):
            again = np.arange(some.start, some.stop) % len(rows)
            columns = {
                label: changed[label].take(some) if label in changed else column.take(again)
                for label, column in present.items()
            }
            sums[some] = self._sum(owners, columns, offsets, len(again))
        return sums.reshape(number, -1) - self._sum(owners, present, offsets, len(rows))

    def _coefficients(self, terms: Terms) -> Array:
        """Their places in the sampler's state, of shape (groups, coefficients of one)."""
        problem = self._problem
        parts = (problem.target.part(problem.effects.index(term.effects[0])) for term in terms)
        return np.r_[tuple(parts)].reshape(-1, terms[0].groups).T

    def _making_up(
        self, terms: Terms, rows: Array, loadings: Array, changes: Array
    ) -> tuple[Array, Array]:
        """For each row: its group's shifts, and its share of that group's log prior after them."""
        codes = terms[0].codes(self.columns)[rows]
        group = np.unique(codes, return_inverse=True)[1]
        sums = sparse.csr_array((np.ones(len(rows)), (group, np.arange(len(rows)))))
        width = loadings.shape[1]
        grams = (sums @ row_products(loadings, loadings)).reshape(-1, width, width)
        weights = np.einsum(
            "rjk,rk->rj", np.linalg.inv(grams + _RIDGE * np.eye(width))[group], loadings
        )
        shifts = -np.array([(sums @ (weights * change[:, None]))[group] for change in changes])
        places = self._coefficients(terms)
        precision = self._problem.target.prior_precision(self._state, places[0])
        moved = self._state.coef[places[codes]] + shifts
        return shifts, np.sum(moved @ precision * moved, axis=-1) / (-2 * np.bincount(group)[group])

    def _of_predictors(self, rng: np.random.Generator, rows: Array, eta: Array) -> Array:
        """A likelihood needs all its rows: the windows of coarse times, for one, come from all."""
        self._likelihood = self._likelihood or self.design.likelihood(self._now(), self._prior)
        self._as_rows = self._as_rows or self._likelihood.as_rows(
            rng, self._eta.copy(), self._direct
        )
        values = np.empty(eta.shape)
        for some in chunks(len(eta), self._n, 100_000):
            whole = np.tile(self._eta, (len(eta[some]), 1))
            whole[:, rows] = eta[some]
            values[some] = self._as_rows.rows(whole, self._direct, self._state.dispersion)[:, rows]
        return values / self._training.outcome.weights[rows]

    def _of_new_likelihoods(self, rows: Array, eta: Array, changed: Columns) -> Iterator[Array]:
        """For a covariate of tv() or of a further predictor, which the likelihood itself holds."""
        for place, own in enumerate(eta):
            some = take(changed, slice(place * len(rows), (place + 1) * len(rows)))
            columns = {label: put(self.columns[label], rows, new) for label, new in some.items()}
            likelihood, whole = (
                self.design.likelihood(self._now(columns), self._prior),
                self._eta.copy(),
            )
            whole[rows] = own
            yield likelihood.pointwise(whole, self._direct, self._state.dispersion)[rows]


def put(column: Column, rows: Array, new: Column) -> Column:
    """A copy with `new` in these rows."""
    values = column.values.copy()
    values[rows] = new.values if column.levels is None else new.codes(column.levels)
    return replace(column, values=values)
