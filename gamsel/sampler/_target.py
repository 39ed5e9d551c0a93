"""The log-likelihood as a function of the coefficients, and its quadratic expansion."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from gamsel.core._arrays import Array, spaced
from gamsel.core._errors import DataError
from gamsel.core._options import room
from gamsel.families.base._binding import Binding
from gamsel.families.base._coupled import CoupledLikelihood
from gamsel.families.base._likelihood import Kernels, Likelihood
from gamsel.sampler._bundle import Bundle
from gamsel.sampler._map import Map
from gamsel.sampler._matrix import DesignMatrix
from gamsel.sampler._state import State

_TILE_ROWS = 512  # so few that BLAS multiplies them without making copies
_SAME = 1e-12  # a difference that rounding alone can leave
_COUPLED_STATES = 5  # where rows are coupled, each state costs a Gram matrix of its own


@dataclass(frozen=True, eq=False)
class Group:
    """One coefficient for each level, and each row's level. An effect has one such, or several.

    `loadings` multiply the level in each row, and are one but for a slope. The levels are
    independent a priori, unless they are the regions of a `map`.
    """

    effect: int
    part: slice
    codes: Array
    loadings: Array
    map: Map | None

    @property
    def size(self) -> int:
        return self.part.stop - self.part.start

    @cached_property
    def is_slope(self) -> bool:
        return bool(np.any(self.loadings != 1))

    @property
    def is_intercept(self) -> bool:
        return self.map is None and not self.is_slope

    def indicators(self) -> sparse.csr_array:
        rows = len(self.codes)
        return sparse.csr_array((self.loadings, self.codes, np.arange(rows + 1)), (rows, self.size))

    def penalised(self, levels: Array) -> Array:
        """The levels (..., d) times their prior precision at tau2 = 1."""
        return levels if self.map is None else self.map.penalised(levels)

    def newton_step(self, curvatures: Array, precision: float, pull: Array) -> Array:
        if self.map is None:
            return pull / (curvatures + precision)
        return self.map.newton_step(curvatures, precision, pull)

    def in_rows(self, levels: Array) -> Array:
        """What the levels (..., d) add to the predictor."""
        return levels[..., self.codes] * self.loadings

    def one_row_of_each(self) -> Array:
        one_row = np.zeros(self.size, dtype=np.intp)
        one_row[self.codes] = np.arange(len(self.codes))
        return one_row

    def by_level(self, of_rows: Array) -> Array | None:
        """The values once for each level, if they are constant within the levels."""
        of_levels = of_rows[self.one_row_of_each()]
        return of_levels if np.abs(of_rows - of_levels[self.codes]).max() < _SAME else None

    def scores(self, of_rows: Array) -> Array:
        return np.bincount(self.codes, of_rows * self.loadings, self.size)

    def curvatures(self, of_rows: Array) -> Array:
        return self.scores(of_rows * self.loadings)


class GroupRows(NamedTuple):
    """Of an effect that is drawn by level. `loadings` have a row for each of its groups."""

    codes: Array
    loadings: Array
    map: Map | None = None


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
    direct_mean
        Added to the direct coefficients, so that every prior is centred at zero.
    groups
        For each effect that has any. Those of the `bundles` follow the others, and a map is last.
    widths
        The number of coefficients of each effect.
    unit
        The scale of the predictor.

    Attributes
    ----------
    dense, width, size : int
        The number of columns; of those and the direct coefficients, which the sweep draws; and of
        all coefficients.
    effects : int
        The number of effects that are no groups.
    alone : int
        The number of effects before the bundles and the map.
    """

    def __init__(
        self,
        columns: DesignMatrix,
        offset: Array,
        direct_mean: Array,
        groups: Sequence[GroupRows],
        widths: Sequence[int],
        likelihood: Likelihood,
        unit: float = 1.0,
        bundles: Sequence[Bundle] = (),
    ) -> None:
        self.columns, self.offset, self.direct_mean = columns, offset, direct_mean
        self.likelihood, self.unit = likelihood, unit
        self.starts = np.concatenate([[0], np.cumsum(widths)]).astype(np.int64)
        self.dense, self.width = columns.width, columns.width + len(direct_mean)
        self.size, self.effects = int(self.starts[-1]), len(widths) - len(groups)
        self.groups, self.bundles = list[Group](), list(bundles)
        for j, (codes, loadings, region_map) in enumerate(groups, self.effects):
            edges = np.linspace(self.starts[j], self.starts[j + 1], len(loadings) + 1).round()
            parts = (slice(*pair) for pair in pairwise(edges.astype(int).tolist()))
            self.groups += [
                Group(j, p, codes, x, region_map) for p, x in zip(parts, loadings, strict=True)
            ]
        self.effect_of_group = np.array([group.effect for group in self.groups], np.int64)
        self.alone = len(widths) - sum(len(one.effects) for one in bundles) - (self.map is not None)

    @classmethod
    def without_rows(cls, widths: Sequence[int]) -> "Target":
        """For when all that the data say is in a quadratic."""
        none = np.zeros(0)
        return cls(DesignMatrix(np.zeros((sum(widths), 0))), none, none, [], widths, _NoRows())

    def under(self, likelihood: Likelihood) -> "Target":
        """The same columns, with another likelihood."""
        other = copy(self)
        other.likelihood = likelihood
        vars(other).pop("kernels", None)
        return other

    @cached_property
    def kernels(self) -> Kernels | None:
        return self.likelihood.kernels()

    @property
    def is_compiled(self) -> bool:
        return not len(self.offset) or self.kernels is not None

    def binding(self, rng: np.random.Generator) -> Binding:
        sizes = len(self.offset), len(self.direct_mean)
        return Binding(self.likelihood, self.kernels, sizes, bool(self.groups), rng)

    @cached_property
    def tiles(self) -> Array:
        """The whole columns in single precision, as (tiles, columns, rows). Zeros fill the last."""
        whole, n = self.columns.whole, len(self.offset)
        number = -(-n // _TILE_ROWS) * (len(whole) > 0)
        length = 16 * -(-n // (16 * max(number, 1)))
        room(whole.size / 2, f"The exact sampler's {n:,} rows", "Use sampler='laplace'.")
        tiles = np.zeros((number, len(whole), length * (number > 0)), np.float32)
        for b, tile in enumerate(tiles):
            columns = whole[:, b * length : (b + 1) * length]
            tile[:, : columns.shape[1]] = columns
        return tiles

    @cached_property
    def outlying_rows(self) -> Array:
        """Those in which some column is at its least or its greatest."""
        whole, tables = self.columns.whole, self.columns.tables
        rows = [whole.argmin(axis=1), whole.argmax(axis=1)]
        for _, values, codes in tables:
            one_row = np.zeros(values.shape[1], dtype=np.intp)
            one_row[codes] = np.arange(len(codes))
            rows += [one_row[values.argmin(axis=1)], one_row[values.argmax(axis=1)]]
        return np.unique(np.concatenate(rows))

    def part(self, effect: int) -> slice:
        return slice(int(self.starts[effect]), int(self.starts[effect + 1]))

    def per_column(self, values: Array) -> Array:
        return np.repeat(values, np.diff(self.starts))

    def precisions(self, variance: Array, dispersion: float) -> Array:
        """Each coefficient's prior precision, relative to the likelihood's."""
        return self.per_column(1 / (variance * self.likelihood.precision(dispersion)))

    def among_levels(self, group: Group) -> slice:
        return slice(group.part.start - self.width, group.part.stop - self.width)

    @property
    def map(self) -> Map | None:
        return self.groups[-1].map if self.groups else None

    @property
    def shapes(self) -> int:
        return sum(bundle.shapes for bundle in self.bundles)

    def level_precisions(self, variance: Array, shapes: Array) -> Array:
        """The prior precision between each two groups."""
        precisions = np.diag(1 / variance[self.effect_of_group])
        for bundle in self.bundles:
            own = np.ix_(bundle.groups, bundle.groups)
            root = np.linalg.inv(bundle.factors(self.effect_of_group, variance, shapes))
            precisions[own] = root.T @ root
        return precisions

    def prior_precision(self, state: State, places: Array) -> Array:
        """Between some coefficients of one level, or others that are independent."""
        precision = np.diag(self.per_column(1 / state.variance)[places])
        firsts = np.array([group.part.start for group in self.groups], dtype=np.intp)
        own = np.flatnonzero(places >= self.width)
        groups = np.searchsorted(firsts, places[own], side="right") - 1
        between = self.level_precisions(state.variance, state.shapes)
        precision[np.ix_(own, own)] = between[np.ix_(groups, groups)]
        return precision

    def penalised(self, coef: Array) -> Array:
        """The coefficients times their prior precision at tau2 = 1, without correlations."""
        of_groups = (group.penalised(coef[group.part]) for group in self.groups)
        return np.concatenate([coef[: self.width], *of_groups])

    def direct(self, coef: Array) -> Array:
        return coef[..., self.dense : self.width] + self.direct_mean

    def predictor(self, coef: Array) -> Array:
        eta = self.columns.times(coef)
        eta += self.offset
        for group in self.groups:
            eta += group.in_rows(coef[..., group.part])
        return eta

    def shift(self, change: Array, part: slice) -> Any:
        """How eta moves when the coefficients `part`, which lie within one group or none, do."""
        for group in self.groups:
            if group.part == part:
                return group.in_rows(change)
        coef = np.zeros(self.width)
        coef[part] = change
        return self.columns.times(coef)

    def value(self, eta: Array, coef: Array, dispersion: float) -> Any:
        """The log-likelihood; -inf where it overflows."""
        value = self.likelihood.total(eta, self.direct(coef), dispersion)
        return np.where(value < np.inf, value, -np.inf)[()]

    def state(self, coef: Array, variance: Array, dispersion: float) -> State:
        eta, omega = self.predictor(coef), np.full(1, 0.5)
        value, shapes = self.value(eta, coef, dispersion), np.zeros(self.shapes)
        return State(coef, variance, omega, dispersion, eta, value, shapes)

    def gradient(self, eta: Array, coef: Array, dispersion: float) -> Array:
        """Of the log-likelihood at unit precision, in the columns and the direct coefficients."""
        of_rows, of_direct = self.likelihood.scores(eta, self.direct(coef), dispersion)
        gradient = np.concatenate([self.columns.products(of_rows), of_direct])
        return gradient / self.likelihood.precision(dispersion)

    def expand(self, coefs: Array, dispersions: Sequence[float] | Array) -> Quadratic:
        """The quadratic with the mean gradient and curvature over the states `coefs` (m, size)."""
        gradient, curvature = self.mean_derivatives(self.columns, coefs, dispersions)
        if not (np.isfinite(curvature).all() and np.isfinite(gradient).all()):
            raise DataError(
                "The likelihood overflows. Check the offset (it belongs on the predictor's scale, "
                "as in offset(log(exposure))) and the response for extreme values."
            )
        curvature, centre = semidefinite(curvature), coefs.mean(axis=0)
        return Quadratic(centre, gradient + curvature @ centre[: self.width], curvature)

    def mean_derivatives(
        self, columns: DesignMatrix, coefs: Array, dispersions: Sequence[float] | Array
    ) -> tuple[Array, Array]:
        """In the coefficients of any `columns`, and then the direct ones; at unit precision.

        Curvature is linear in the rows' weights, so all the states cost one Gram matrix.
        """
        likelihood, sums = self.likelihood, list[Array]()
        for coef, dispersion in zip(coefs, dispersions, strict=True):
            at = self.predictor(coef), self.direct(coef), dispersion
            terms = [*likelihood.derivatives(*at), likelihood.direct_score(*at)]
            if not isinstance(likelihood, CoupledLikelihood):
                terms += likelihood.direct_curvature(*at)
            if (share := 1 / (len(coefs) * likelihood.precision(dispersion))) != 1:
                terms = [share * term for term in terms]
            sums = (
                [np.add(a, b, out=a) for a, b in zip(sums, terms, strict=True)] if sums else terms
            )
        gradient = np.concatenate([columns.products(sums[0]), sums[2]])
        if isinstance(likelihood, CoupledLikelihood):
            whole, some = columns.at(), coefs[spaced(len(coefs), _COUPLED_STATES)]
            each = [likelihood.curvature(whole, self.predictor(c), self.direct(c)) for c in some]
            return gradient, np.mean(each, axis=0)
        across = columns.products(sums[3])
        return gradient, np.block([[columns.gram(sums[1]), across], [across.T, sums[4]]])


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
