"""The plain terms: their columns for the sampler, and the way back to the user's units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from gamsel.core._arrays import Array
from gamsel.core._averages import moments
from gamsel.core._column import Columns
from gamsel.core._effect import Effect
from gamsel.core._errors import DataError, listing
from gamsel.core._rounding import SAME
from gamsel.formula._coding import Product
from gamsel.smooths._smooth import has_three_values

PRIOR_SD = 2.5
_DESCRIBED = "the plain terms"
_ALIASED = 1e-7  # of a column's length; what is left of it beyond that is rounding
_ENTANGLED = 0.7  # a canonical correlation; below it, the indicators explain under half


class ResponseScale(NamedTuple):
    """Of the response less its offset."""

    mean: float
    sd: float


@dataclass(frozen=True, eq=False)
class Plain:
    """The sampler's columns are (raw - centre) @ transition, split over `effects`.

    Attributes
    ----------
    constant
        For a formula without an intercept whose columns add up to one, as those of `0 + g` do,
        the weights of that sum. Such a model is fitted with an intercept and translated back.
    """

    products: tuple[Product, ...]
    centre: Array
    transition: Array
    effects: tuple[Effect, ...]
    constant: Array | None

    @classmethod
    def fit(
        cls,
        products: Sequence[Product],
        columns: Columns,
        weights: Array,
        intercept: bool,
        response: ResponseScale | None,
    ) -> "Plain":
        """For a `response` with a scale, the prior follows it, and all columns count as numeric."""
        names = [name for product in products for name in product.names]
        raw = np.hstack([product.matrix(columns) for product in products])
        share = weights / weights.sum()
        means = np.array([moments(column, share)[0] for column in raw.T])
        _refuse_constants(raw, names, intercept)
        constant = None if intercept else _spanning_constant(raw, share)
        centre = means if intercept or constant is not None else np.zeros(len(names))
        used = np.arange(len(names))
        if constant is not None:  # the intercept stands in for the largest column of that sum
            used = np.delete(used, np.abs(constant * np.abs(raw).max(axis=0)).argmax())
        # Only the columns' inner products matter from here on, and a triangle has the same.
        scaled: Any = np.linalg.qr((raw - centre) * np.sqrt(share)[:, None], mode="r")
        _refuse_aliases(scaled[:, used], [names[j] for j in used])

        two_valued = np.array(
            [response is None and not has_three_values(raw[:, j]) for j in used], bool
        )
        numeric, indicators = used[~two_valued], used[two_valued]
        transition = np.zeros((len(names), len(used)))
        effects = []
        if len(numeric):
            columns_used, orthonormal = _orthonormal(scaled, numeric, indicators)
            transition[columns_used, : len(numeric)] = orthonormal
            # Through the origin, the columns must reach the response's mean as well.
            through_origin = not intercept and constant is None
            mean, spread = response or ResponseScale(0.0, 1.0)
            sd = PRIOR_SD * float(np.hypot(spread, mean * through_origin))
            effects.append(
                Effect("plain", np.ones(len(numeric)), "normal", scale=sd, described_as=_DESCRIBED)
            )
        if len(indicators):
            gaps = np.ptp(raw[:, indicators], axis=0)
            transition[indicators, len(numeric) :] = np.diag(1 / gaps)
            block = scaled[:, indicators] / gaps
            effects.append(
                Effect(
                    "plain indicators",
                    block.T @ block,
                    "normal",
                    scale=PRIOR_SD,
                    described_as=_DESCRIBED,
                )
            )
        return cls(tuple(products), centre, transition, tuple(effects), constant)

    @property
    def names(self) -> list[str]:
        return [name for product in self.products for name in product.names]

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for product in self.products for name in product.variables))

    def raw(self, columns: Columns) -> Array:
        return np.hstack([product.matrix(columns) for product in self.products])

    def matrices(self, columns: Columns) -> list[Array]:
        return _split((self.raw(columns) - self.centre) @ self.transition, self.effects)

    def contrast_columns(self, columns: Columns) -> list[tuple[str, Array]]:
        found = list(zip(map(repr, self.names), self.raw(columns).T, strict=True))
        for product in self.products:  # a reference level has no column of its own
            coding = product.factors[0]
            if len(product.factors) == 1 and coding.levels is not None:
                first = columns[coding.variable].codes(coding.levels) == 0
                found.append((f"{coding.variable} = {coding.levels[0]!r}", first))
        return found

    def positions(self) -> list[tuple[Product, slice]]:
        """Where each product's columns are among the raw ones."""
        ends = np.cumsum([len(product.names) for product in self.products])
        return [
            (product, slice(end - len(product.names), end))
            for product, end in zip(self.products, ends, strict=True)
        ]


def _orthonormal(scaled: Array, numeric: Array, indicators: Array) -> tuple[Array, Array]:
    """Which raw columns make the orthonormal numeric ones, and with what weights.

    A product such as year:sex is nearly a multiple of the indicator of sex. Its slope would then
    need that indicator to cancel it, far beyond the indicator's prior. So where the indicators
    explain much of the numeric columns, those are made orthogonal to them as well.
    """

    def inverse_triangle(columns: Array) -> Array:
        triangle = np.linalg.qr(scaled[:, columns], mode="r")
        triangle *= np.sign(np.diag(triangle))[:, None]
        return linalg.solve_triangular(triangle, np.eye(len(columns)))

    alone = inverse_triangle(numeric)
    if len(indicators):
        basis = np.linalg.qr(scaled[:, indicators])[0]
        if np.linalg.norm(basis.T @ scaled[:, numeric] @ alone, 2) > _ENTANGLED:
            both = np.concatenate([indicators, numeric])
            return both, inverse_triangle(both)[:, len(indicators) :]
    return numeric, alone


def _split(matrix: Array, effects: Sequence[Effect]) -> list[Array]:
    return np.split(matrix, np.cumsum([effect.width for effect in effects]), axis=1)[:-1]


def _spanning_constant(raw: Array, share: Array) -> Array | None:
    lengths = np.sqrt(share @ raw**2)
    weights = np.linalg.lstsq(raw / lengths, np.ones(len(raw)))[0]
    weights = np.where(np.abs(weights) < SAME, 0, weights) / lengths
    return weights if np.abs(raw @ weights - 1).max() < SAME else None


def _refuse_constants(raw: Array, names: list[str], intercept: bool) -> None:
    for name, column in zip(names, raw.T, strict=True):
        if column.min() == column.max() and (intercept or column[0] == 0):
            raise DataError(
                f"The plain column {name!r} is constant: {column[0]:g} in every row used. "
                "Remove the term, or merge levels."
            )


def _refuse_aliases(scaled: Array, names: list[str]) -> None:
    if not names:
        return
    triangle: Any = np.linalg.qr(scaled / np.linalg.norm(scaled, axis=0), mode="r")
    added = np.zeros(len(names))
    added[: min(triangle.shape)] = np.abs(np.diag(triangle))
    if added.min() < _ALIASED:
        j = int(np.argmax(added < _ALIASED))
        weights = np.abs(linalg.solve_triangular(triangle[:j, :j], triangle[:j, j]))
        others = [name for name, weight in zip(names, weights, strict=False) if weight > 1e-5]
        raise DataError(
            f"The plain column {names[j]!r} is aliased: it follows from {listing(others)}, so "
            "their effects cannot be told apart. Remove one; for an interaction with an empty "
            "cell, merge levels."
        )
