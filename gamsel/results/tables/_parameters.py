"""The coefficients in the user's units, and the other parameters."""

from collections.abc import Container
from typing import Any

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.design._fit import Fit, Specification
from gamsel.priors._learned import rate_name
from gamsel.results._intervals import COLUMNS, summarise
from gamsel.results.tables._spreads import spreads


def unused(name: str, taken: Container[str], mark: str) -> str:
    """`name`, with `mark` added if a column of the user's has taken it."""
    while name in taken:
        name = f"{name} ({mark})"
    return name


def parameters(fit: Fit) -> dict[str, Array]:
    """Draws (chain, draw) of the intercept, the plain terms and the slopes, in the user's units."""
    return fit.of_all(of_predictor)


def of_predictor(fit: Fit) -> dict[str, Array]:
    design, plain, found = fit.design, fit.design.plain, {}
    level: Any = 0.0 if design.intercept is None else fit.coef[..., 0]
    if plain is not None:
        raw = fit.coef[..., design.positions(plain.effects)] @ plain.transition.T
        level = level - raw @ plain.centre
        if plain.constant is not None:
            raw += level[..., None] * plain.constant
        found = dict(zip(plain.names, np.moveaxis(raw, -1, 0), strict=True))
    for term in design.terms:
        for name, weights in term.slopes().items():
            slope = fit.coef[..., design.part(term.effects[0])] @ weights
            found[unused(name, found, "selected")] = slope
    if design.intercept is not None and (plain is None or plain.constant is None):
        found = {unused("Intercept", found, "model"): level, **found}
    return found


def zero_of_thresholds(fit: Fit) -> Array:
    """Draws (chain, draw) of the predictor where the plain terms are zero, if it has cut points.

    The sampler centres those terms. Cut points and the predictor are reported as if it did not.
    """
    design, plain = fit.design, fit.design.plain
    if plain is None or not any(block.holds_thresholds for block in design.blocks):
        return np.zeros(fit.omega.shape)
    return -fit.coef[..., design.positions(plain.effects)] @ (plain.centre @ plain.transition)


def auxiliary(fit: Fit) -> dict[str, Array]:
    """Draws (chain, draw) of the parameters that are not coefficients."""
    name = fit.design.dispersion_name
    found = ({} if name is None else {name: fit.dispersion}) | fit.of_all(_auxiliary_of_predictor)
    found |= fit.of_all(_rates_of_predictor)
    return found | ({"omega": fit.omega} if fit.spec.hyper.shared.any() else {})


def _rates_of_predictor(fit: Fit) -> dict[str, Array]:
    if fit.rates is None:
        return {}
    own = len(fit.design.effects) - sum(len(other.effects) for other in fit.design.further)
    numbers, first = np.unique(fit.spec.hyper.rate[:own], return_index=True)
    pairs = zip(numbers.tolist(), first, strict=True)
    return {f"omega_{rate_name(number)}": fit.rates[..., j] for number, j in pairs if number}


def _auxiliary_of_predictor(fit: Fit) -> dict[str, Array]:
    design, zero = fit.design, zero_of_thresholds(fit)
    found: dict[str, Array] = {}
    for block in design.blocks:
        own = block.parameters(fit.coef[..., design.positions(block.effects)])
        found |= {name: draws - zero for name, draws in own.items()}
    return found | spreads(fit)


def as_frame(fit: Fit, draws: dict[str, Array]) -> pd.DataFrame:
    """A column per quantity, and a row per draw."""
    rows = pd.RangeIndex(fit.dispersion.size)
    return pd.DataFrame({name: values.ravel() for name, values in draws.items()}, rows)


def estimates(fit: Fit, draws: dict[str, Array], alpha: float) -> pd.DataFrame:
    frame = as_frame(fit, draws)
    return pd.DataFrame(summarise(frame.to_numpy(float).T, alpha), frame.columns, list(COLUMNS))


def prior_scales(spec: Specification) -> pd.DataFrame:
    hyper, effects = spec.hyper, spec.design.effects
    frame = pd.DataFrame(
        {"spike": np.where(hyper.prior_inclusion < 1, hyper.spike, np.nan), "slab": hyper.slab},
        pd.Index([effect.name for effect in effects], name="effect"),
    )
    return frame[[effect.has_slab for effect in effects]]


def coefficient_names(fit: Fit) -> list[str]:
    return [f"{e.name}[{i}]" for e in fit.design.effects for i in range(e.width)]
