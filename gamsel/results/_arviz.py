"""The draws in ArviZ's container."""

from typing import Any

import numpy as np

from gamsel.core._errors import GamselError
from gamsel.design._fit import Fit
from gamsel.results.checks._loo import log_likelihood
from gamsel.results.tables import _parameters


def to_arviz(fit: Fit) -> Any:
    try:
        import arviz
    except ImportError:
        raise GamselError("to_arviz() needs ArviZ. Install it with: pip install arviz") from None

    posterior = {"coef": fit.coef}
    coords: dict[str, Any] = {"coefficient": _parameters.coefficient_names(fit)}
    dims = {"coef": ["coefficient"]}
    for name, dim, named in (
        ("params", "param", _parameters.parameters(fit)),
        ("auxiliary", "quantity", _parameters.auxiliary(fit)),
    ):
        if named:
            posterior[name] = np.stack(list(named.values()), axis=-1)
            coords[dim], dims[name] = list(named), [dim]
    if fit.selectable:
        posterior["inclusion"] = fit.conditional()
        coords["effect"], dims["inclusion"] = [e.name for e in fit.selectable], ["effect"]
    groups: dict[str, Any] = {"posterior": posterior}
    has_likelihood = (
        not (fit.spec.robust or fit.is_pooled or fit.spec.all_rows) and len(fit.models) == 1
    )
    if fit.spec.training is not None and has_likelihood:
        values, weights, _ = log_likelihood(fit, fit.settings.draws)
        # ArviZ knows no weights: repeat each unit, which only whole numbers allow.
        repeats = weights.to_numpy()
        if np.all(repeats == repeats.round()) and repeats.sum() <= max(len(repeats), 20_000):
            groups["log_likelihood"] = {"y": np.repeat(values, repeats.astype(int), axis=-1)}
            dims["y"] = ["unit"]
    if int(arviz.__version__.split(".")[0]) < 1:
        return arviz.from_dict(**groups, coords=coords, dims=dims)
    return arviz.from_dict(groups, coords=coords, dims=dims)
