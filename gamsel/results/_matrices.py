"""Each effect's matrix on the training rows, built when it is asked for."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gamsel.core._column import Column
from gamsel.core._key import Key, as_text
from gamsel.design._fit import Fit
from gamsel.terms._axis import TIME


class DesignMatrices(Mapping[str, Any]):
    def __init__(self, fit: Fit) -> None:
        fit.require_one_frame("A design matrix", "design")
        fit.spec.warn_of_sample()
        design, self._training = fit.design, fit.spec.data()
        owners: dict[Key, Any] = {}
        for predictor, one in design.predictors.items():
            owners |= {Key(predictor, "Intercept"): None} if one.intercept else {}
            for owner in one.owners:
                owners |= {Key(predictor, e.name): (owner, i) for i, e in enumerate(owner.effects)}
        self._owners = as_text(owners)

    def __getitem__(self, name: str) -> Any:
        rows, stop = self._training.rows, self._training.outcome.stop
        if self._owners[name] is None:
            return np.ones((rows.number, 1))
        owner, position = self._owners[name]
        times = {} if stop is None else {TIME: Column(TIME, stop)}
        return owner.matrices(rows.columns | times)[position]

    def __iter__(self) -> Iterator[str]:
        return iter(self._owners)

    def __len__(self) -> int:
        return len(self._owners)

    def __repr__(self) -> str:
        return f"<matrices of {list(self)}>"
