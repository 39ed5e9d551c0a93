"""Groups with the same levels that are drawn together, and may be correlated."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gamsel.core._arrays import Array
from gamsel.sampler.steps._covariance import Bundles, factors_of


@dataclass(frozen=True)
class Bundle:
    """By their numbers in the target. The first so many groups are `tied`: none, or two or more."""

    effects: range
    groups: range
    tied: int
    first_shape: int

    @property
    def shapes(self) -> int:
        return self.tied * (self.tied + 1) // 2

    @property
    def span(self) -> list[int]:
        return [self.groups.start, len(self.groups), self.tied, self.first_shape]

    def factors(self, effect_of_group: Array, variance: Array, shapes: Array) -> Array:
        """The lower Cholesky factors of its covariance, of shape (..., groups, groups)."""
        number, width = int(np.prod(variance.shape[:-1])), len(self.groups)
        rows = (
            np.array(values, float).reshape(number, values.shape[-1])
            for values in (variance, shapes)
        )
        factors = factors_of(np.array(self.span), effect_of_group.copy(), *rows)
        return factors.reshape(*variance.shape[:-1], width, width)


def lay_out_bundles(bundles: Sequence[Bundle], effect_of_group: Array, effects: int) -> Bundles:
    """Each variance and each shape has a move, and so have the tied variances together."""
    axes = np.eye(effects + sum(bundle.shapes for bundle in bundles))
    spans, moves = [], list[Array]()
    for bundle in bundles:
        tied = effect_of_group[bundle.groups[: bundle.tied]]
        is_used = np.ones(bundle.shapes, dtype=bool)
        is_used[bundle.shapes - bundle.tied :] = np.bincount(tied)[tied] > 1
        own = [*axes[bundle.effects], *axes[effects + bundle.first_shape + np.flatnonzero(is_used)]]
        own += [axes[np.unique(tied)].sum(axis=0)] * (len(set(tied)) > 1)
        spans.append([*bundle.span, len(moves), len(own)])
        moves += own
    directions = np.array(moves).reshape(len(moves), len(axes))
    in_variances, in_shapes = directions[:, :effects].copy(), directions[:, effects:].copy()
    return Bundles(np.array(spans, np.int64).reshape(len(spans), 6), in_variances, in_shapes)
