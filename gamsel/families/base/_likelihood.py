"""A family bound to its rows: all that the sampler knows about the data's distribution."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gamsel.core._arrays import Array


class Influence(NamedTuple):
    """What each row adds to the log-likelihood's derivatives in some columns' and the direct
    coefficients.

    Attributes
    ----------
    scores : (n, width)
    directions : (n, width)
        A row's curvature is about its weight in eta, times this vector's outer product.
    curvature : (width, width)
        Of all the rows, exactly.
    across : (n, direct)
        A row's curvature between eta and the direct coefficients, exactly. It is None where
        rows are coupled, and the weight times `directions` must serve.
    """

    scores: Array
    directions: Array
    curvature: Array
    across: Array | None = None


class Kernels(NamedTuple):
    """A likelihood as functions for numba to compile; see `core/_kernel.py`.

    Attributes
    ----------
    data
        Arrays for them to read. One more follows these: the addresses of `helper` and of the data.
    rows
        Writes `Likelihood.rows`, and returns `total`. Either may differ by a constant.
    derivatives
        Writes the rows' scores, and then their curvatures. With a `gradient`, only groups in the
        first predictor and a formula for the spread need it.
    gradient
        Writes `scores`; needed only where there are direct coefficients.
    dispersion
        Returns `dispersion_density` less `total`, up to a constant.
    total
        Returns what `rows` does, more quickly.
    helper
        A kernel that the others call.
    divides_total
        The dispersion only divides `total`.
    memory
        If not zero, each chain gets so many NaN to write to, as an array right after the `data`.
    """

    data: Sequence[Any]
    rows: Callable[..., float]
    derivatives: Callable[..., float] | None
    gradient: Callable[..., float] | None = None
    dispersion: Callable[..., float] | None = None
    total: Callable[..., float] | None = None
    helper: Callable[..., float] | None = None
    divides_total: bool = False
    memory: int = 0


class Likelihood(ABC):
    """A function of the predictor `eta` (..., n), of `direct` (..., q) and of a dispersion.

    The `direct` coefficients enter the likelihood directly and not through the predictor, as a
    baseline hazard's do.
    Curvatures are minus the second derivatives. Frequency weights are applied everywhere except
    in `pointwise`.
    """

    quadratic = False
    """The log-likelihood is `precision` times a quadratic in eta."""

    dispersed = False
    """There is a dispersion to sample."""

    variance_given_no_noise: tuple[float, ...] = ()
    """If it is quadratic: the inverse gamma of its variance, less the squares; shape and scale."""

    intercepts: Array = np.zeros(0, dtype=np.intp)
    """The direct coefficients that, raised together by one, act like raising eta by one."""

    ignores_level = False
    """Raising eta by one in every row changes nothing."""

    can_collapse = False
    """It has no upper limit: the spread falls to zero wherever the predictor can meet every row."""

    models_spread = False
    """The dispersion has a formula, whose coefficients are among the direct ones."""

    is_costly = False
    """A pass takes long for its rows, and spends that time outside the interpreter."""

    separable = True
    """`as_rows` can make the rows independent."""

    can_merge = False
    """Rows of one predictor matter only through their total count and mean response."""

    @abstractmethod
    def rows(self, eta: Array, direct: Array, dispersion: float) -> Array:
        """Each row's log-likelihood, up to terms that are free of eta."""

    @abstractmethod
    def pointwise(self, eta: Array, direct: Array, dispersion: Any) -> Array:
        """The whole log-likelihood of one occurrence of each row."""

    @abstractmethod
    def derivatives(self, eta: Array, direct: Array, dispersion: float) -> tuple[Array, Array]:
        """Each row's score and curvature in eta."""

    def total(self, eta: Array, direct: Array, dispersion: float) -> Any:
        """The log-likelihood, up to terms that are free of eta and direct."""
        return self.rows(eta, direct, dispersion).sum(axis=-1)

    def scores(self, eta: Array, direct: Array, dispersion: float) -> tuple[Array, Array]:
        """In each row's eta, and in the direct coefficients."""
        at = eta, direct, dispersion
        return self.derivatives(*at)[0], self.direct_score(*at)

    def kernels(self) -> Kernels | None:
        """Without them, the compiled sampler calls back to the methods here."""
        return None

    def as_rows(self, rng: np.random.Generator, eta: Array, direct: Array) -> "Likelihood":
        """A likelihood of independent rows, under which a step in eta leaves the posterior intact.

        Where rows are coupled, it is conditional on auxiliary variables that are drawn here.
        """
        return self

    def direct_score(self, eta: Array, direct: Array, dispersion: float) -> Array:
        return np.zeros(0)

    def direct_curvature(self, eta: Array, direct: Array, dispersion: float) -> tuple[Array, Array]:
        """The curvature across eta and direct, (n, q), and within direct, (q, q)."""
        return np.zeros((len(eta), 0)), np.zeros((0, 0))

    def direct_scores(self, eta: Array, direct: Array, dispersion: float) -> Array:
        """Each row's part of `direct_score`, of shape (n, q)."""
        return np.zeros((len(eta), 0))

    def influence(self, matrix: Array, eta: Array, direct: Array, dispersion: float) -> Influence:
        """`matrix` (n, dense) holds the columns."""
        score, weight = self.derivatives(eta, direct, dispersion)
        across, within = self.direct_curvature(eta, direct, dispersion)
        scores = np.hstack([matrix * score[:, None], self.direct_scores(eta, direct, dispersion)])
        directions = np.hstack([matrix, across / np.abs(weight).clip(1e-300)[:, None]])
        mixed = matrix.T @ across
        curvature = np.block([[(matrix.T * weight) @ matrix, mixed], [mixed.T, within]])
        return Influence(scores, directions, curvature, across)

    def precision(self, dispersion: float) -> float:
        """The factor by which the dispersion scales the whole log-likelihood."""
        return 1.0

    def information(self, eta: Array, direct: Array, dispersion: float) -> float:
        """The curvature along a constant shift of the predictor."""
        return float(self.derivatives(eta, direct, dispersion)[1].sum())

    def derivatives_in(self, name: str, eta: Array, direct: Array) -> tuple[Array, Array]:
        """Each row's score and curvature in the further predictor `name`."""
        raise TypeError("This likelihood has one predictor.")

    def spread_gradient(self, weights: Array, direct: Array) -> Array:
        """Of the weighted sum of the rows' log variances, in the direct coefficients."""
        return np.zeros(len(direct))

    def with_pseudo_rows(self, weights: Array, direct: Array) -> "Likelihood":
        """Times a prior on a predictor of the spread, which keeps any row's from collapsing.

        It is as if each row were seen `weights` times more, with the spread that `direct` gives it.
        """
        raise TypeError("This likelihood has no predictor of the spread.")

    def with_prior_of(self, other: "Likelihood") -> "Likelihood":
        """With any pseudo-rows of a likelihood of the same rows under other covariates."""
        return self

    def typical_dispersion(self, direct: Array, dispersion: float) -> float:
        """Its geometric mean over the rows, where the direct coefficients set it."""
        return dispersion

    def best_dispersion(self, eta: Array, spent: float = 0.0) -> float:
        """Once the predictor has `spent` so many degrees of freedom, if it `can_collapse`."""
        return 1.0

    def dispersion_density(self, eta: Array, dispersion: float) -> float:
        """The log posterior density of the dispersion's logarithm, given eta."""
        return 0.0

    def draw_dispersion(self, rng: np.random.Generator, eta: Array, current: float) -> float:
        return current

    def merged(self, codes: Array) -> "Likelihood":
        """With one row for each code, if it `can_merge`. It has no `pointwise`."""
        raise TypeError("This likelihood needs each row's own response.")

    def condense(
        self, parts: Iterable[tuple[slice, Array]], offset: Array
    ) -> tuple[Array, "Likelihood"]:
        """For a quadratic likelihood: a few rows, and their likelihood, that stand for all."""
        raise TypeError("Only a quadratic likelihood can be condensed.")

    def of_gram(self, gram: Array) -> tuple[Array, "Likelihood"]:
        """As `condense`, from the weighted Gram matrix of [columns, response less offset]."""
        raise TypeError("Only a quadratic likelihood can be condensed.")


class Varying(NamedTuple):
    """A part of the log hazard: `multipliers` (n, m) times `basis(times)` (times, d)."""

    multipliers: Array
    basis: Callable[[Array], Array]


class FurtherPredictor(NamedTuple):
    """Of a parameter such as sigma: its `ParameterScale`, `columns` (d, n) and `offset` (n,)."""

    scale: Any
    columns: Array
    offset: Array
