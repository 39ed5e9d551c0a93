"""The predictor with some covariates set, averaged over the training rows.

This is the one path behind every curve that effect() and plot() show. The predictor is linear in
the coefficients, so its average is a matrix for each effect, which times the draws gives the curve.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gamsel.core import _averages as averages
from gamsel.core._arrays import Array, chunks, dense
from gamsel.core._column import Column, Columns, take
from gamsel.core._effect import Effect
from gamsel.core._errors import GamselError, warn
from gamsel.design._design import Design
from gamsel.design._fit import Fit
from gamsel.formula._coding import Coding, Product
from gamsel.formula._expression import Expression
from gamsel.formula._stack import Stack
from gamsel.results.predictions import _lookup
from gamsel.terms._axis import Axis
from gamsel.terms._term import Term

Matrices = dict[Effect, Array]
"""For each effect that takes part, its columns at each point: shape (points, width)."""

_TREND_POINTS = 200


@dataclass(frozen=True, eq=False)
class Piece:
    """A summand of the predictor that moves with its covariates: a plain term, or a term of one
    variable. Surfaces and selectable interactions are not pieces; each is shown by itself.

    Attributes
    ----------
    columns
        For a plain term, where its columns are among all the plain ones.
    """

    source: Product | Term
    columns: slice | None = None

    @property
    def name(self) -> str:
        return self.source.label if isinstance(self.source, Term) else ":".join(self.variables)

    @property
    def variables(self) -> tuple[str, ...]:
        return self.source.variables

    @property
    def key(self) -> str:
        return self.source.label if isinstance(self.source, Term) else self.source.key

    @property
    def is_of_groups(self) -> bool:
        """Whether it is known only at the groups' labels, as re() and mrf() are."""
        term = self.source
        return isinstance(term, Term) and term.axes[0].is_categorical and not term.is_main_effect

    def matrix(self, columns: Columns) -> Array:
        if isinstance(self.source, Product):
            return self.source.matrix(columns)
        return np.hstack([dense(matrix) for matrix in self.source.matrices(columns)])


def pieces_of(design: Design) -> list[Piece]:
    plain = [] if design.plain is None else design.plain.positions()
    single = [term for term in design.static if len(term.variables) == 1]
    return [*(Piece(term) for term in single), *(Piece(*pair) for pair in plain)]


def difference(first: Matrices, second: Matrices) -> Matrices:
    effects, zero = dict.fromkeys([*first, *second]), np.zeros(1)
    return {effect: first.get(effect, zero) - second.get(effect, zero) for effect in effects}


class Saving(NamedTuple):
    """A loaded fit may lack the user's functions, and lacks the rows if `remove_data`."""

    remove_data: bool


class MissingRows(GamselError):
    """An average needs training values that the fit does not hold."""


class AveragedPredictor:
    """Averages come from the training rows, or from those that were saved in their place.

    Attributes
    ----------
    known
        The saved averages, and those computed since.
    saving
        Set while a fit is being saved, to add to `known` a table of each piece that the loaded fit
        could not compute.
    """

    def __init__(self, fit: Fit, saving: Saving | None = None) -> None:
        self.fit, self.design, self.saving = fit, fit.design, saving
        self.known = dict(fit.averages)
        self._left_out: set[str] = set()

    @cached_property
    def pieces(self) -> list[Piece]:
        return pieces_of(self.design)

    def moved_by(self, *axes: Axis) -> list[Piece]:
        """The pieces made from these covariates. A group's effect cannot move along a range."""
        covariates = [self.design.covariate_of(axis.key) for axis in axes]
        discrete = all(axis.levels is not None for axis in axes)
        return [
            piece
            for piece in self.pieces
            if any(self.design.depends_on(variable, covariates) for variable in piece.variables)
            and (discrete or not piece.is_of_groups)
        ]

    def at(
        self, pieces: list[Piece], axes: tuple[Axis, ...], points: Columns, part: str
    ) -> Matrices:
        """The `pieces`, centred as in the predictor, with the covariates of `axes` at `points`.

        Plain columns count as the linear `part`, which they are if the covariate `is_straight`.
        """
        design, number = self.design, len(points[axes[0].key])
        given = {design.covariate_of(axis.key): (axis, points[axis.key]) for axis in axes}
        found: Matrices = {}
        plain = design.plain
        centred = np.zeros((number, 0 if plain is None else len(plain.centre)))
        for piece in pieces:
            try:
                matrix = self._piece(piece, given)
            except MissingRows:
                if self.design.reader.knows_sources:
                    raise
                self._leave_out(piece)
                matrix = np.zeros((number, 1)) + self._at_its_mean(piece)
            if isinstance(piece.source, Term):
                for effect, columns in split(matrix, piece.source.effects).items():
                    found[effect] = columns * (part in ("total", effect.part))
            elif plain is not None and part != "nonlinear":
                centred[:, piece.columns] = matrix - plain.centre[piece.columns]
        if plain is not None and any(piece.columns is not None for piece in pieces):
            found |= split(centred @ plain.transition, plain.effects)
        return found

    def is_straight(self, axis: Axis) -> bool:
        """Whether the covariate enters the model only as it is, and through no function."""
        covariate = [self.design.covariate_of(axis.key)]
        variables = {variable for piece in self.moved_by(axis) for variable in piece.variables}
        return all(v == axis.key or not self.design.depends_on(v, covariate) for v in variables)

    def rest(self, moved: list[Piece], shown: Collection[Effect] = ()) -> Matrices:
        """The mean over the rows of all but the `moved` pieces. Most terms are centred at zero.

        Random slopes are not, and count unless their group is set or they are among those `shown`.
        """
        design, plain = self.design, self.design.plain
        found: Matrices = {} if design.intercept is None else {design.intercept: np.ones((1, 1))}
        others = [piece for piece in self.pieces if piece not in moved]
        for piece in others:
            if isinstance(piece.source, Term) and piece.source.spread_name is not None:
                (effect,) = piece.source.effects
                found[effect] = effect.gram[None]  # each group's share of the rows
        for term in (term for term in design.static if term.is_random_slope):
            is_set = any(piece.variables == term.variables[:1] for piece in moved)
            if not (is_set or term.effects[0] in shown):
                found[term.effects[0]] = self._mean_of_slopes(term)[None]
        if plain is not None and design.intercept is None:
            means = np.zeros((1, len(plain.centre)))
            for piece in others:
                if isinstance(piece.source, Product):
                    means[0, piece.columns] = self._mean(piece.source) - plain.centre[piece.columns]
            found |= split(means @ plain.transition, plain.effects)
        return found

    def trend(self, axis: Axis, through: Axis | None = None) -> Matrices:
        """The slope of the best line through a numeric covariate's effect, over the rows.

        A variable such as log(x) that is tied to its input moves `through` that input's axis.
        """
        if through is None and self.is_straight(axis):
            step = {axis.key: Column(axis.key, np.array([axis.lower, axis.upper]))}
            ends = self.at(self.moved_by(axis), (axis,), step, "linear")
            return {e: np.diff(m, axis=0) / (axis.upper - axis.lower) for e, m in ends.items()}
        moving = through or axis

        def compute() -> Array:
            values, shares = self._distribution(moving.key)
            points = {moving.key: Column(moving.key, values)}
            x = values if through is None else self.variable(axis.key, points).numbers()
            centred = x - averages.mean(x, shares)
            slope, row = shares * centred / (shares @ centred**2), np.zeros(self.design.width)
            for effect, matrix in self.at(
                self.moved_by(moving), (moving,), points, "total"
            ).items():
                row[self.design.part(effect)] = slope @ matrix
            return row

        return split(self.remembered(f"trend in {axis.key}", compute)[None], self.design.effects)

    def line(self, axis: Axis, points: Columns) -> Matrices:
        """That best line at `points`, through zero at the covariate's mean."""
        mean = self._mean(Product((Coding(axis.key, (axis.key,)),)))
        centred = points[axis.key].numbers()[:, None] - mean
        return {effect: centred * row for effect, row in self.trend(axis).items()}

    def averaged_over(self, pieces: list[Piece], axes: Collection[Axis]) -> list[str]:
        """The data's columns that these pieces are made from, besides the covariates of `axes`."""
        covariates = [self.design.covariate_of(axis.key) for axis in axes]
        variables = (self.design.expressions[v] for piece in pieces for v in piece.variables)
        inputs = (name for e in variables if e.covariate not in covariates for name in e.inputs)
        return [name for name in dict.fromkeys(inputs) if name not in covariates]

    def remembered(self, key: str, compute: Callable[[], Array]) -> Array:
        if key not in self.known:
            self.known[key] = compute()
        return self.known[key]

    def training(self, keys: Collection[str]) -> tuple[dict[str, Column], Array]:
        """These columns of the training rows, and each row's share; of all imputations."""
        training = self.fit.spec.training
        if training is None:
            raise MissingRows("This needs the training rows, and the fit was saved without them.")
        for key in set(keys) - training.rows.columns.keys():
            raise MissingRows(
                f"This needs the training values of {key!r}, which the fit does not hold: they "
                "were not all finite, or an earlier release saved it."
            )
        columns = {key: training.rows.columns[key] for key in keys}
        imputed = {key: own for key, own in training.rows.imputed.items() if key in columns}
        if not imputed:
            return columns, training.outcome.shares
        stack, stacked = Stack.of(columns, imputed)
        return stacked, stack.shared(training.outcome.shares)

    def _distribution(self, key: str) -> tuple[Array, Array]:
        """A covariate's distinct values, or the means of narrow bins of them, with their shares."""
        columns, shares = self.training([key])
        x = columns[key].numbers()
        values, bins = np.unique(x, return_inverse=True)
        if len(values) <= _TREND_POINTS or self._has_levels(key):
            return values, np.bincount(bins, shares)
        bins = bins * _TREND_POINTS // len(values)
        return np.bincount(bins, shares * x) / np.bincount(bins, shares), np.bincount(bins, shares)

    def _has_levels(self, key: str) -> bool:
        axes = [*self.design.axes.values(), *(term.axes[0] for term in self.design.static)]
        return any(a.levels and self.design.covariate_of(a.key) == key for a in axes)

    def _leave_out(self, piece: Piece) -> None:
        """A file of format version 1 may not hold what averaging a term needs."""
        if piece.name not in self._left_out:
            self._left_out.add(piece.name)
            warn(
                f"This curve leaves out the term {piece.name}, so it is not the whole effect: an "
                "earlier release saved the fit without what averaging that term needs. "
                "Fit it again."
            )

    def _at_its_mean(self, piece: Piece) -> Array:
        if isinstance(piece.source, Term):
            return np.zeros(sum(effect.width for effect in piece.source.effects))
        assert self.design.plain is not None
        return self.design.plain.centre[piece.columns]

    def _piece(self, piece: Piece, given: dict[str, tuple[Axis, Column]]) -> Array:
        """A piece's columns at the points, directly or from its saved table."""
        design = self.design
        used = [n for n in given if any(design.depends_on(v, [n]) for v in piece.variables)]
        columns = {name: column for name, (_, column) in given.items() if name in used}
        expressions = [design.expressions[variable] for variable in piece.variables]
        computed = [e for e in expressions if e.covariate not in used and set(e.inputs) & set(used)]
        needs_rows = any(set(expression.inputs) - set(used) for expression in computed)
        compute = self._over_rows if needs_rows else self._separately
        if len(used) > 1:  # a table runs along one covariate
            return compute(piece, columns)

        (name,) = used
        key, (axis, column) = f"table of {piece.key} along {name}", given[name]
        if self._will_lack(computed, needs_rows):
            self.remembered(key, lambda: compute(piece, {name: _lookup.nodes(axis)}))
        if key in self.known and self._lacks(computed, needs_rows):
            return _lookup.look_up(self.known[key], axis, column, piece.name)
        return compute(piece, columns)

    def _will_lack(self, computed: list[Expression], needs_rows: bool) -> bool:
        """Whether the fit that is being saved may be loaded without what a piece needs."""
        if self.saving is None:
            return False
        return (needs_rows and self.saving.remove_data) or any(e.borrows for e in computed)

    def _lacks(self, computed: list[Expression], needs_rows: bool) -> bool:
        lacks_rows = needs_rows and self.fit.spec.training is None
        return lacks_rows or not all(expression.is_supplied for expression in computed)

    def variable(self, label: str, given: Columns) -> Column:
        covariate = self.design.covariate_of(label)
        return given[covariate] if covariate in given else self.design.reader.compute(label, given)

    def _separately(self, piece: Piece, given: Columns) -> Array:
        """Where each variable is either set or left, the average is a product with a mean."""
        moving = [v for v in piece.variables if self.design.depends_on(v, given)]
        columns = {variable: self.variable(variable, given) for variable in moving}
        if isinstance(piece.source, Term) or len(moving) == len(piece.variables):
            return piece.matrix(columns)
        factors = piece.source.factors

        def spread_out(matrix: Array, among: Collection[str]) -> Array:
            """With an axis for each factor, the last first; of length one for those not `among`."""
            widths = [len(f.names) if f.variable in among else 1 for f in reversed(factors)]
            return matrix.reshape(len(matrix), *widths)

        held = Product(tuple(f for f in factors if f.variable not in moving))
        set_part = Product(tuple(f for f in factors if f.variable in moving)).matrix(columns)
        whole = spread_out(set_part, moving) * spread_out(self._mean(held)[None], held.variables)
        return whole.reshape(len(whole), -1)

    def _mean(self, product: Product) -> Array:
        def compute() -> Array:
            columns, shares = self.training(product.variables)
            return averages.mean(product.matrix(columns), shares)

        return self.remembered(f"mean of {product.key}", compute)

    def _mean_of_slopes(self, term: Term) -> Array:
        def compute() -> Array:
            columns, shares = self.training(term.variables)
            return shares @ term.matrices(columns)[0] / shares.sum()

        return self.remembered(f"mean of {term.label}", compute)

    def _over_rows(self, piece: Piece, given: Columns) -> Array:
        """For a variable such as I(a * b) with only `a` set: every row is tried at every point."""
        moving = [v for v in piece.variables if self.design.depends_on(v, given)]
        computed = [v for v in moving if self.design.covariate_of(v) not in given]
        inputs = {name for v in computed for name in self.design.expressions[v].inputs}
        held = {*(inputs - given.keys()), *(v for v in piece.variables if v not in moving)}
        training, shares = self.training(held)
        number, n = len(next(iter(given.values()))), len(shares)
        sums = []
        for points in chunks(number, n, 200_000):
            some = np.arange(number)[points]
            columns = take(training, np.tile(np.arange(n), len(some)))
            columns |= take(given, np.repeat(some, n))
            columns |= {variable: self.variable(variable, columns) for variable in moving}
            sums.append(shares @ piece.matrix(columns).reshape(len(some), n, -1))
        return np.vstack(sums) / shares.sum()


def split(matrix: Array, effects: Collection[Effect]) -> Matrices:
    parts = np.split(matrix, np.cumsum([effect.width for effect in effects]), axis=1)
    return dict(zip(effects, parts, strict=False))
