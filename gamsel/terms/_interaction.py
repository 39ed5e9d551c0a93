"""What interactions share: products of columns, with the main effects projected out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gamsel.core._arrays import Array, row_products, spaced
from gamsel.core._column import Column, Columns, take
from gamsel.core._errors import DataError
from gamsel.core._rounding import SINGULAR
from gamsel.smooths._periodic import Periodic
from gamsel.smooths._reparam import contrasts, fix_signs, second_moments, unit_trace
from gamsel.smooths._smooth import Smooth, has_three_values, smooth
from gamsel.terms._axis import Axis
from gamsel.terms._curve import on_ranks
from gamsel.terms._cycle import SPLINES as CYCLE_SPLINES
from gamsel.terms._cycle import periodic
from gamsel.terms._term import Sample, Term

_CURVE_SIZE = 0.5  # a priori, of a margin's curve against its line
_SWINGS = 1.5  # how much larger between the data than on them a column may be


@dataclass(frozen=True, eq=False)
class Margin:
    """The columns of one variable: contrasts of its levels, or its line and then its curve.

    The curve's columns are those of `smooth`, times `factors`; without any, it is a line. A
    variable with a period has the columns of its `cycle`.
    """

    axis: Axis
    smooth: Smooth | None = None
    factors: Array | None = None
    cycle: Periodic | None = None

    @classmethod
    def fit(cls, sample: Sample, column: Column, options: Any) -> "Margin":
        """For a product. A priori its curve is half as large as its line."""
        if not is_continuous(column):
            return cls(Axis.listing(column))
        options, of_main = dict(options), sample.splines.get(column.label, {})
        if period := options.pop("period", None) or of_main.get("period"):
            axis, cycle = periodic(sample, column, period, options["k"] or CYCLE_SPLINES)
            return cls(axis, cycle=cycle)
        main_basis = of_main.get("bs")
        if options["bs"] is None and main_basis not in (None, "auto"):  # one scale for both
            options = options | {"bs": "ps"}
        fitted = smooth(column.numbers(), weights=sample.weights, **options)
        return cls(Axis.spanning(column), fitted, np.full(len(fitted.gram), _CURVE_SIZE))

    @classmethod
    def line(cls, sample: Sample, column: Column) -> "Margin":
        straight = smooth(column.numbers(), k=4, weights=sample.weights)
        return cls(Axis.spanning(column), straight, np.zeros(0))

    @classmethod
    def main(cls, sample: Sample, column: Column, bs: str | None) -> "Margin":
        """The main effect, to be projected out. `bs` is the interaction's.

        A column that is far larger between the data than on them is left out: the main effect's
        prior gives it next to no weight, and a projection onto it would swing wildly in the gaps.
        """
        plain = column.label not in sample.splines
        usual = {"k": None, "bs": "ps" if plain and bs is not None else None}
        given = {k: v for k, v in sample.splines.get(column.label, {}).items() if k != "select"}
        margin = cls.fit(sample, column, usual | given)
        if margin.smooth is None:
            return margin
        values = np.unique(column.numbers())
        on, between = (
            np.abs(margin.smooth.nonlinear(x)).max(axis=0)
            for x in (values[spaced(len(values), 2000)], margin.axis.points(500).values)
        )
        return replace(margin, factors=1.0 * (between <= _SWINGS * on))

    def matrix(self, columns: Columns) -> Array:
        column, levels = columns[self.axis.key], self.axis.levels or ()
        if self.cycle is not None:
            return self.cycle.matrix(column.numbers())
        if self.smooth is None or self.factors is None:
            return contrasts(len(levels))[column.codes(levels)]
        curve = self.smooth.nonlinear(column.numbers())[:, : len(self.factors)]
        return np.hstack([self.smooth.linear(column.numbers()), curve * self.factors])


@dataclass(frozen=True, eq=False)
class Interaction(Term):
    """Each effect is [1, main effects, products of the margins] times a transition matrix."""

    mains: tuple[Margin, Margin]
    margins: tuple[Margin, Margin]
    transitions: tuple[Array, ...]

    def matrices(self, columns: Columns) -> list[Any]:
        raw = _raw(self.mains, self.margins, columns)
        return [raw @ transition for transition in self.transitions]

    @property
    def warped(self) -> list[str]:
        return [m.axis.key for m in self.margins if m.smooth is not None and m.smooth.is_warped]

    @property
    def first_smooth(self) -> Smooth | None:
        return self.margins[0].smooth

    def left_to_others(self, columns: Columns) -> list[Array]:
        """The main effects, in more detail than any basis of theirs: their misfit is their own."""
        return [
            main.matrix(columns)
            if main.smooth is None
            else on_ranks(columns[main.axis.key].numbers(), 2 * len(main.smooth.transition))
            for main in self.mains
        ]


def is_continuous(column: Column) -> bool:
    return column.levels is None and has_three_values(column.numbers())


def _raw(mains: tuple[Margin, ...], margins: tuple[Margin, ...], columns: Columns) -> Array:
    products = row_products(*(margin.matrix(columns) for margin in margins))
    return np.hstack([np.ones((len(products), 1)), *(m.matrix(columns) for m in mains), products])


def raw_moments(
    mains: tuple[Margin, ...], margins: tuple[Margin, ...], columns: Columns, weights: Array
) -> tuple[Array, int]:
    """The Gram matrix of the raw columns, and where the products start in it."""
    one = take(columns, [0])
    first = 1 + sum(main.matrix(one).shape[1] for main in mains)
    width = _raw(mains, margins, one).shape[1]
    gram = second_moments(lambda rows: _raw(mains, margins, take(columns, rows)), weights, width)
    return gram, first


def curve_positions(mains: tuple[Margin, ...], columns: Columns) -> list[int]:
    """Where the main effects' curves are among the raw columns."""
    positions: list[int] = []
    start = 1
    for main in mains:
        stop = start + main.matrix(take(columns, [0])).shape[1]
        if main.smooth is not None:
            positions += range(start + 1, stop)
        elif main.cycle is not None:
            positions += range(start, stop)
        start = stop
    return positions


def what_is_added(
    gram: Array, start: int, stop: int, curves: Sequence[int], sharing: Array
) -> Array | None:
    """The transition to what columns start:stop add to those before, diagonalised and scaled.

    If `curves` lists columns of the main effects, the first few are given instead by the transition
    `sharing`, and keep what they share with those.
    """
    added = np.eye(len(gram))[:, start:stop]
    transition = _residuals(gram, np.arange(start), added)
    if np.trace(transition.T @ gram @ transition) < 1e-8 * np.trace(gram[start:stop, start:stop]):
        return None
    if curves:
        straight = np.setdiff1d(np.arange(start), curves)
        transition[:, : sharing.shape[1]] = _residuals(gram, straight, sharing)
    _, vectors = np.linalg.eigh(transition.T @ gram @ transition)
    return unit_trace(transition @ fix_signs(vectors[:, ::-1]), gram)


def gram_inverse(gram: Array) -> Array:
    """For least squares on columns that may be collinear on the data."""
    return np.linalg.pinv(gram, rcond=SINGULAR, hermitian=True)


def _residuals(gram: Array, known: Array, transition: Array) -> Array:
    """The transition to the same columns, less their least-squares fit by the `known` ones."""
    inverse = gram_inverse(gram[np.ix_(known, known)])
    residuals = transition.copy()
    residuals[known] -= inverse @ (gram[known] @ transition)
    return residuals


def redundant(a: Column, b: Column) -> DataError:
    return DataError(
        f"{a.label!r} and {b.label!r} do not vary independently enough for an interaction: "
        "their main effects explain all of it. Remove the term."
    )
