"""What a model was made from, kept so that all of it can be done again on part of the rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._settings import Settings
from gamsel.design._assemble import Recipe, assemble
from gamsel.design._fit import Fit
from gamsel.formula._table import PerRow, per_row


class Inputs(NamedTuple):
    """The `frames` have only the columns in use, and the model has used their rows `kept`.

    `imputations` is the number of frames to draw, or 0 if gaps are not imputed.
    """

    recipe: Recipe
    frames: Sequence[pd.DataFrame]
    kept: Array
    imputations: int
    helpers: tuple[str, ...]

    @classmethod
    def of(
        cls,
        recipe: Recipe,
        frames: Sequence[pd.DataFrame],
        kept: Array,
        imputations: int = 0,
        helpers: Sequence[str] = (),
    ) -> "Inputs":
        """Later changes to the user's data do not reach it."""
        used = {name for one in recipe.formulas.whole.expressions.values() for name in one.inputs}
        used |= {*helpers, *(name for name in recipe.given if isinstance(name, str))}
        names = [name for name in frames[0].columns if name in used]

        def copied(name: str, value: Any) -> Any:
            is_array = value is not None and not isinstance(value, str)
            return per_row(name, value, frames[0]).to_numpy(copy=True) if is_array else value

        given = PerRow(*(copied(*pair) for pair in recipe.given._asdict().items()))
        own = [frame[names] for frame in frames]
        return cls(recipe._replace(given=given), own, kept, imputations, tuple(helpers))

    def rows(self, places: Array) -> pd.DataFrame:
        """Some of the rows used, by their places among those."""
        return self.frames[0].iloc[np.flatnonzero(self.kept)[places]]

    def fit(self, factors: Array, settings: Settings) -> Fit:
        """From the start, with the weight of each row used times its factor."""
        from gamsel.design._prepare import prepare  # imports numba
        from gamsel.design._sampling import draw_fits
        from gamsel.design.imputation._imputer import Imputer

        rows = np.flatnonzero(self.kept)[factors > 0]
        frames = [frame.iloc[rows] for frame in self.frames]
        given = PerRow(*(v[rows] if isinstance(v, np.ndarray) else v for v in self.recipe.given))
        if given.weights is not None:
            weights = per_row("weights", given.weights, frames[0]).to_numpy(float)
            given = given._replace(weights=weights * factors[factors > 0])
        recipe = self.recipe._replace(given=given)
        if self.imputations and (
            imputer := Imputer.of(recipe, frames[0], self.imputations, self.helpers)
        ):
            frames = imputer.draw(settings.seed, False).frames
        spec, problem = prepare(assemble(recipe, frames, "drop", self.helpers), recipe.robust)
        return draw_fits(spec, settings, [spec.hyper], 1, False, problem)[0]
