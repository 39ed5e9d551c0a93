"""Family names, and the choice of a family from what the user passed."""

from typing import Any

import numpy as np

from gamsel.core._errors import GamselError, suggest, warn
from gamsel.core._registry import Registry
from gamsel.families._base import BaseFamily
from gamsel.families._outcome import Response

FAMILIES: Registry[BaseFamily] = Registry(
    "family",
    ("gaussian", "binomial", "poisson", "negbin", "cox", "weibull", "logistic", "normal", "nb"),
)
_ALIASES = {"logistic": "binomial", "normal": "gaussian", "nb": "negbin"}
_FROM_R = {
    "quasipoisson": "For overdispersed counts, use 'poisson' with robust=True, or 'negbin'.",
    "quasibinomial": "For overdispersed successes, use 'binomial' with robust=True.",
    "clogit": "Write case ~ x + strata(set), and use 'binomial'.",
    "cox.ph": "Write Surv(time, event) as the response, and use 'cox'.",
}
_STATSMODELS = {
    ("Gaussian", "identity"): "gaussian",
    ("Binomial", "logit"): "binomial",
    ("Poisson", "log"): "poisson",
    ("NegativeBinomial", "log"): "negbin",
}


def register_family(name: str, family: type[BaseFamily]) -> None:
    """Make a subclass of `Family` available as `family=name`, and to `save` and `load`."""
    if not (isinstance(name, str) and isinstance(family, type) and issubclass(family, BaseFamily)):
        raise GamselError("register_family takes a name and a subclass of gamsel.families.Family.")
    FAMILIES.register(name, family)


def registered_families() -> list[str]:
    """The names that `family=` accepts, without their aliases."""
    return list(FAMILIES)


def resolve(family: Any, response: Response, stratified: bool) -> BaseFamily:
    if family is None:
        family = FAMILIES.built_in[_default(response, stratified)]
    return _instance(family)._under_strata() if stratified else _instance(family)


def _instance(family: Any) -> BaseFamily:
    if isinstance(family, type) and (issubclass(family, BaseFamily) or _is_statsmodels(family)):
        family = family()
    if isinstance(family, BaseFamily):
        return family
    if _is_statsmodels(type(family)):
        pair = type(family).__name__, type(getattr(family, "link", None)).__name__.lower()
        if pair not in _STATSMODELS:
            raise GamselError(
                f"statsmodels' {pair[0]} family with the {pair[1]} link has no match here. "
                f"Use one of {registered_families()}, or write it with gamsel.register_family."
            )
        return FAMILIES.built_in[_STATSMODELS[pair]]()
    name = family
    if isinstance(family, str) and family not in FAMILIES:
        name = _ALIASES.get(family.lower(), family.lower())
    if not isinstance(name, str) or name not in FAMILIES:
        hint = _FROM_R.get(str(name)) or suggest(family, FAMILIES)
        raise GamselError(f"family={family!r} is not known. {hint}")
    return FAMILIES[name]()


def _is_statsmodels(cls: type) -> bool:
    return cls.__module__.startswith("statsmodels.genmod.families")


def _default(response: Response, stratified: bool) -> str:
    if response.form:
        return "cox" if response.form == "Surv" else "binomial"
    column = response.columns[0]
    if column.boolean or (column.levels is not None and len(column.levels) <= 2):
        return "binomial"
    y = column.numbers()
    if stratified and len(np.unique(y)) == 2:
        return "binomial"
    if y.min() < y.max() and np.all((y == 0) | (y == 1)):
        warn(
            f"The response {column.label!r} is 0 or 1 in every row, and is fitted as Gaussian. "
            "Use family='binomial' for a logistic model, or family='gaussian' to confirm."
        )
    return "gaussian"
