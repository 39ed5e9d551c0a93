"""Whether each covariate of an ordinal model has one odds ratio at all the cut points.

It is a score test (Peterson and Harrell, 1990) against an effect that changes along the cut points
as a line or a parabola.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc, expit

from gamsel.core._arrays import Array
from gamsel.core._errors import listing
from gamsel.core._rounding import SINGULAR
from gamsel.design._expansion import Expansion
from gamsel.families._ordinal import Cuts

_FALSE_ALARMS = 0.01
_NOTABLE = 0.005  # chi-squared for each row; many rows would find departures that change nothing
_MOST_NAMES = 4


def unequal_odds(at: Expansion) -> str | None:
    block = next((block for block in at.design.blocks if isinstance(block, Cuts)), None)
    if block is None or len(block.names) < 2:
        return None
    test = _ScoreTest(at, np.sort(block.start - at.direct))
    statistics = sorted(((test(x), label) for label, x in _covariates(at)), reverse=True)
    rows, df = at.training.outcome.weights.sum(), test.shapes - 1
    failed = dict.fromkeys(
        label
        for value, label in statistics
        if chdtrc(df, value) < _FALSE_ALARMS / len(statistics) and value - df > _NOTABLE * rows
    )
    if not failed:
        return None
    return (
        f"The odds are not proportional in {listing(failed, _MOST_NAMES)}: the effect differs "
        "between the cut points. One odds ratio is then an average, which can hide an effect, and "
        "the categories' probabilities are off. Fit family='multinomial', which gives each "
        "category effects of its own."
    )


def _covariates(at: Expansion) -> Iterator[tuple[str, Array]]:
    """By term: each line and contrast, and the fitted shape of any other effect but re()."""
    if (plain := at.design.plain) is not None:
        raw = plain.raw(at.columns)
        for product, part in plain.positions():
            yield from ((":".join(product.variables), x) for x in raw[:, part].T)
    for term in at.design.static:
        yield from ((term.label, x) for _, x in term.contrast_columns(at.columns))
        for effect in term.effects:
            if effect.part != "linear" and not effect.is_grouped:
                yield term.label, at.matrices[effect] @ at.coef[at.design.part(effect)]


class _ScoreTest:
    """The `shapes` along the cut points are a constant, a line and, given room, a parabola."""

    def __init__(self, at: Expansion, cuts: Array) -> None:
        self._at, self.shapes = at, min(len(cuts), 3)
        along = np.pad(np.vander(cuts - cuts.mean(), self.shapes, True), ((1, 1), (0, 0)))
        below = np.pad(
            expit(cuts - at.eta[:, None]), ((0, 0), (1, 1)), constant_values=((0, 0), (0, 1))
        )
        chances = np.diff(below).clip(1e-300)
        # By row, category and shape: the score that the row would have in that category.
        scores = -np.diff((below * (1 - below))[..., None] * along, axis=1) / chances[..., None]
        outcome = at.training.outcome
        self._scores = (
            outcome.weights[:, None] * scores[np.arange(len(scores)), at.likelihood.codes]
        )
        self._information = np.einsum("r,rc,rcj,rck->rjk", outcome.weights, chances, scores, scores)

    def __call__(self, x: Array) -> float:
        """The smaller of the statistics under the model's variance and under the units' own."""
        at, shapes = self._at, self.shapes
        if not np.ptp(1.0 * x) > 0:
            return 0.0
        x = (x - x.mean()) / x.std()
        # What is fitted already: the cut points, the predictor, and x with a constant shape.
        factors = np.column_stack(
            [*[np.ones(len(x))] * shapes, at.eta - at.eta.mean(), *[x] * shapes]
        )
        shape = np.r_[:shapes, 0, :shapes]
        fitted, tested = slice(0, shapes + 2), slice(shapes + 2, None)
        information = np.einsum(
            "rj,rjk,rk->jk", factors, self._information[:, shape][..., shape], factors
        )
        inverse = np.linalg.pinv(information[fitted, fitted], SINGULAR, hermitian=True)
        taken = inverse @ information[fitted, tested]
        scores = factors * self._scores[:, shape]
        scores = scores[:, tested] - scores[:, fitted] @ taken
        of_units, total = at.by_unit @ scores, scores.sum(axis=0)
        of_model = information[tested, tested] - information[tested, fitted] @ taken
        return min(
            float(total @ np.linalg.pinv(variance, SINGULAR, hermitian=True) @ total)
            for variance in (of_model, of_units.T @ of_units)
        )
