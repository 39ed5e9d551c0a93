"""The methods of Results that only a fit pooled over imputations has."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._errors import GamselError
from gamsel.core._options import whole
from gamsel.design._fit import Fit


class CompletedFrames(NamedTuple):
    """The `frames` as they were given or made, and which of their rows are `kept` for the fit."""

    frames: Sequence[pd.DataFrame]
    kept: Array


class PoolingMethods:
    """A part of `Results`."""

    _fit: Fit
    model: Any
    _completed: CompletedFrames | None = None  # a pickle leaves them out

    def imputed(self) -> list[pd.DataFrame]:
        """Give the completed frames of a pooled fit.

        Returns
        -------
        list of DataFrame
            A new frame for each imputation, with the rows used and the data's own index. A fit that
            was loaded or pickled has only the columns that it uses. If missing="impute" found
            nothing to draw, the list has a single frame.

        Examples
        --------
        >>> frames = pooled.imputed()
        >>> len(frames), int(frames[0]["x2"].isna().sum())
        (5, 0)
        """
        if self._completed is not None:
            frames, kept = self._completed
            return [frame[kept].copy() for frame in frames]
        self._require_pooled()
        training, places = self._fit.spec.data(), range(self._fit.spec.imputations)
        assert training.frames is not None
        return [training.frames.frame(place, training.rows.index) for place in places]

    def imputation(self, number: int) -> Self:
        """Give a pooled fit's part for one completed frame, to look at its residuals.

        Its intervals and verdicts take the imputed values as observed, so do not report them.

        Parameters
        ----------
        number : int
            The frame's place in `imputed()`, from 0.

        Returns
        -------
        Results
            That frame's draws and rows.

        Examples
        --------
        >>> pooled.imputation(0).residuals().shape
        (500,)
        """
        self._require_pooled()
        fit = self._fit.imputation(whole("number", number, 0, self._fit.spec.imputations - 1))
        return type(self)(fit, type(self.model)(fit.spec))  # type: ignore[call-arg]

    def _require_pooled(self) -> None:
        if not self._fit.is_pooled:
            raise GamselError(
                "This fit is not pooled over imputations. It would be with a list of completed "
                "frames, or with missing='impute' and a covariate that has unknown values."
            )
