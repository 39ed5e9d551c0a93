"""The log-likelihood as a function of the coefficients, and its quadratic expansion."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from gamsel.core._arrays import Array, chunks, spaced
from gamsel.core._errors import DataError
from gamsel.core._options import room
from gamsel.families._coupled import CoupledLikelihood
from gamsel.families._likelihood import Kernels, Likelihood
from gamsel.sampler._map import Map
from gamsel.sampler._state import State

_CACHED_CELLS = 60_000
_TILE_ROWS = 512  # so few that BLAS multiplies them without making copies
_SAME = 1e-12  # a difference that rounding alone can leave
_COUPLED_STATES = 5  # where rows are coupled, each state costs a Gram matrix of its own


@dataclass(frozen=True)
class Group:
    """An effect with one coefficient per level, and each row's level.

    A slope has `loadings`, which multiply the level in each row. The levels are independent a
    priori, unless they are the regions of a `map`.
    """

    effect: int
    part: slice
    codes: Array
    loadings: Array | None = None
    map: Map | None = None

    def penalised(self, levels: Array) -> Array:
        """The levels (..., d) times their prior precision at tau2 = 1."""
        return levels if self.map is None else self.map.penalised(levels)

    def newton_step(self, curvatures: Array, precision: float, pull: Array) -> Array:
        if self.map is None:
            return pull / (curvatures + precision)
        return self.map.newton_step(curvatures, precision, pull)

    def in_rows(self, levels: Array) -> Array:
        """What the levels (..., d) add to the predictor."""
        added = levels[..., self.codes]
        return added if self.loadings is None else added * self.loadings

    def by_level(self, rows: Array) -> Array | None:
        """The values (..., n) once for each level, if they are constant within the levels."""
        one_row = np.zeros(self.part.stop - self.part.start, dtype=np.intp)
        one_row[self.codes] = np.arange(len(self.codes))
        of_levels = rows[..., one_row]
        return of_levels if np.abs(rows - of_levels[..., self.codes]).max() < _SAME else None

    def sums(self, rows: Array) -> Array:
        return np.bincount(self.codes, rows, self.part.stop - self.part.start)

    def scores(self, of_rows: Array) -> Array:
        return self.sums(of_rows if self.loadings is None else of_rows * self.loadings)

    def curvatures(self, of_rows: Array) -> Array:
        return self.sums(of_rows if self.loadings is None else of_rows * self.loadings**2)


@dataclass(frozen=True)
class Quadratic:
    """q(x) = linear'x - x' curvature x / 2, at unit precision, fitted about `centre`.

    It covers the columns and the direct coefficients; `centre` covers the groups too.
    """

    centre: Array
    linear: Array
    curvature: Array

    def __call__(self, coef: Array) -> Any:
        return ((self.linear - coef @ self.curvature / 2) * coef).sum(axis=-1)


class Target:
    """Coefficients run over the columns, then the direct ones, then the groups' levels.

    Parameters
    ----------
    columns : array of shape (dense, n)
        The design matrix, transposed; or `TabledColumns` in its place.
    direct_mean
        Added to the direct coefficients, so that every prior is centred at zero.
    groups
        The `codes`, `loadings` and `map` of each `Group`. Only the last may be a map.
    widths
        The number of coefficients of each effect.

    Attributes
    ----------
    dense, width, size : int
        The number of columns; of those and the direct coefficients, which the sweep draws; and of
        all coefficients.
    effects : int
        The number of effects that are no groups.
    """

    def __init__(
        self,
        columns: Array,
        offset: Array,
        direct_mean: Array,
        groups: Sequence[tuple[Array, Array | None, Map | None]],
        widths: Sequence[int],
        likelihood: Likelihood,
    ) -> None:
        self.columns, self.offset, self.direct_mean = columns, offset, direct_mean
        self.likelihood = likelihood
        self.starts = np.concatenate([[0], np.cumsum(widths)]).astype(np.int64)
        self.dense, self.width = len(columns), len(columns) + len(direct_mean)
        self.size, self.effects = int(self.starts[-1]), len(widths) - len(groups)
        self.groups = [Group(j, self.part(j), *rows) for j, rows in enumerate(groups, self.effects)]

    @classmethod
    def without_rows(cls, widths: Sequence[int]) -> "Target":
        """For when all that the data say is in a quadratic."""
        none = np.zeros(0)
        return cls(np.zeros((sum(widths), 0)), none, none, [], widths, _NoRows())

    def under(self, likelihood: Likelihood) -> "Target":
        """The same columns, with another likelihood."""
        other = copy(self)
        other.likelihood = likelihood
        vars(other).pop("kernels", None)
        return other

    @cached_property
    def kernels(self) -> Kernels | None:
        return self.likelihood.kernels()

    @cached_property
    def tiles(self) -> Array:
        """The columns in single precision, of shape (tiles, dense, rows). Zeros fill the last."""
        n = len(self.offset)
        number = -(-n // _TILE_ROWS)
        length = 16 * -(-n // (16 * max(number, 1)))
        room(n * self.dense / 2, f"The exact sampler's {n:,} rows", "Use sampler='laplace'.")
        tiles = np.zeros((number, self.dense, length), np.float32)
        for b, tile in enumerate(tiles):
            columns = self.columns[:, b * length : (b + 1) * length]
            tile[:, : columns.shape[1]] = columns
        return tiles

    def part(self, effect: int) -> slice:
        return slice(int(self.starts[effect]), int(self.starts[effect + 1]))

    def per_column(self, values: Array) -> Array:
        return np.repeat(values, np.diff(self.starts))

    @property
    def map(self) -> Map | None:
        return self.groups[-1].map if self.groups else None

    def penalised(self, coef: Array) -> Array:
        """The coefficients times their prior precision at tau2 = 1."""
        of_groups = (group.penalised(coef[group.part]) for group in self.groups)
        return np.concatenate([coef[: self.width], *of_groups])

    def direct(self, coef: Array) -> Array:
        return coef[..., self.dense : self.width] + self.direct_mean

    def predictor(self, coef: Array) -> Array:
        eta = coef[..., : self.dense] @ self.columns
        eta += self.offset
        for group in self.groups:
            eta += group.in_rows(coef[..., group.part])
        return eta

    def shift(self, change: Array, part: slice) -> Any:
        """How eta moves when the coefficients `part`, which lie within one group or none, do."""
        for group in self.groups:
            if group.part == part:
                return group.in_rows(change)
        columns = self.columns[part]
        return change[..., : len(columns)] @ columns

    def value(self, eta: Array, coef: Array, dispersion: float) -> Any:
        """The log-likelihood; -inf where it overflows."""
        total, direct = self.likelihood.total, self.direct(coef)
        if eta.ndim == 1:
            value = float(total(eta, direct, dispersion))
            return value if value < np.inf else -np.inf
        if eta.size <= _CACHED_CELLS:
            values = total(eta, direct, dispersion)
        else:  # one at a time stays in the processor's cache
            values = np.array([total(*pair, dispersion) for pair in zip(eta, direct, strict=True)])
        return np.where(values < np.inf, values, -np.inf)

    def state(self, coef: Array, variance: Array, omega: float, dispersion: float) -> State:
        eta = self.predictor(coef)
        return State(coef, variance, omega, dispersion, eta, self.value(eta, coef, dispersion))

    def gradient(self, eta: Array, coef: Array, dispersion: float, part: slice) -> Array:
        """Of the log-likelihood at unit precision, in the coefficients `part`."""
        direct, pieces = self.direct(coef), []
        if part.start < self.dense:
            pieces.append(
                self.columns[part] @ self.likelihood.derivatives(eta, direct, dispersion)[0]
            )
        if part.stop > self.dense:
            score = self.likelihood.direct_score(eta, direct, dispersion)
            pieces.append(score[max(part.start - self.dense, 0) : part.stop - self.dense])
        return np.concatenate(pieces) / self.likelihood.precision(dispersion)

    def weighted_gram(self, weights: Array) -> Array:
        gram = np.zeros((self.dense, self.dense))
        convex = weights.min() < 0
        for rows in chunks(len(weights), min(self.dense, 100), 100_000):
            columns = self.columns[:, rows]
            if convex:
                gram += (columns * weights[rows]) @ columns.T
            else:
                scaled = columns * np.sqrt(weights[rows])
                gram += scaled @ scaled.T
        return gram

    def expand(self, coefs: Array, dispersions: Sequence[float] | Array) -> Quadratic:
        """The quadratic with the mean gradient and curvature over the states `coefs` (m, size)."""
        likelihood = self.likelihood
        if isinstance(likelihood, CoupledLikelihood):
            gradient, curvature = self._coupled_means(likelihood, coefs)
        else:
            gradient, curvature = self._means(coefs, dispersions)
        if not (np.isfinite(curvature).all() and np.isfinite(gradient).all()):
            raise DataError(
                "The likelihood overflows. Check the offset (it belongs on the predictor's scale, "
                "as in offset(log(exposure))) and the response for extreme values."
            )
        curvature, centre = semidefinite(curvature), coefs.mean(axis=0)
        return Quadratic(centre, gradient + curvature @ centre[: self.width], curvature)

    def _means(self, coefs: Array, dispersions: Sequence[float] | Array) -> tuple[Array, Array]:
        """Curvature is linear in the rows' weights, so all the states cost one Gram matrix."""
        likelihood = self.likelihood
        sums: list[Array] = []
        for coef, dispersion in zip(coefs, dispersions, strict=True):
            at = self.predictor(coef), self.direct(coef), dispersion
            terms = (
                *likelihood.derivatives(*at),
                likelihood.direct_score(*at),
                *likelihood.direct_curvature(*at),
            )
            share = 1 / (len(coefs) * likelihood.precision(dispersion))
            if len(coefs) == 1 and share == 1:  # spare the copies
                sums = list(terms)
                break
            sums = sums or [np.zeros_like(term) for term in terms]
            for total, term in zip(sums, terms, strict=True):
                total += share * term
        score, weights, direct_score, across, within = sums
        across = self.columns @ across
        curvature = np.block([[self.weighted_gram(weights), across], [across.T, within]])
        return np.concatenate([self.columns @ score, direct_score]), curvature

    def _coupled_means(self, likelihood: CoupledLikelihood, coefs: Array) -> tuple[Array, Array]:
        everything = slice(0, self.width)
        gradients = [self.gradient(self.predictor(coef), coef, 1.0, everything) for coef in coefs]
        curvatures = [
            likelihood.curvature(self.columns, self.predictor(coef), self.direct(coef))
            for coef in coefs[spaced(len(coefs), _COUPLED_STATES)]
        ]
        return np.mean(gradients, axis=0), np.mean(curvatures, axis=0)


class _NoRows(Likelihood):
    """All that the data say is in the quadratic."""

    quadratic = True

    def rows(self, eta: Array, direct: Array, dispersion: float) -> Array:
        return eta

    def pointwise(self, eta: Array, direct: Array, dispersion: Any) -> Array:
        return eta

    def derivatives(self, eta: Array, direct: Array, dispersion: float) -> tuple[Array, Array]:
        return eta, eta


def semidefinite(matrix: Array) -> Array:
    """A likelihood need not be concave, but its surrogate must be."""
    matrix = (matrix + matrix.T) / 2
    lengths = np.sqrt(np.abs(np.diag(matrix)) + 1e-12 * np.abs(matrix).max() + 1e-300)
    scaled = matrix / np.outer(lengths, lengths)
    try:
        linalg.cholesky(scaled + 1e-10 * np.eye(len(matrix)), check_finite=False)
    except linalg.LinAlgError:
        values, vectors = np.linalg.eigh(scaled)
        root = vectors * np.sqrt(np.abs(values)) * lengths[:, None]
        return root @ root.T
    return matrix
