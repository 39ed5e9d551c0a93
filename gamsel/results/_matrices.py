"""Each effect's matrix on the training rows, built when it is asked for."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gamsel.core._column import Column
from gamsel.design._fit import Fit
from gamsel.terms._axis import TIME


class DesignMatrices(Mapping[str, Any]):
    def __init__(self, fit: Fit) -> None:
        design, self._training = fit.design, fit.spec.data()
        self._owners: dict[str, Any] = {}
        for prefix, one in design.predictors:
            self._owners |= {f"{prefix}Intercept": None} if one.intercept else {}
            for owner in one.owners:
                self._owners |= {prefix + e.name: (owner, i) for i, e in enumerate(owner.effects)}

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
