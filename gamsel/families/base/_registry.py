"""Family names, and the choice of a family from what the user passed."""

from typing import Any

import numpy as np

from gamsel.core._errors import GamselError, suggest, warn
from gamsel.core._registry import Registry
from gamsel.families.base._contract import BaseFamily
from gamsel.families.base._outcome import Response, holds_words, refuse_categories

FAMILIES: Registry[BaseFamily] = Registry(
    "family",
    ("gaussian", "binomial", "poisson", "negbin", "cox", "weibull", "logistic", "normal", "nb"),
)
_ALIASES = {"logistic": "binomial", "normal": "gaussian", "nb": "negbin"}
_ALIASES |= {"betar": "beta", "scat": "t", "tw": "tweedie", "ocat": "ordinal", "polr": "ordinal"}
_ALIASES |= {"multinom": "multinomial", "cnorm": "gaussian", "tobit": "gaussian"}
_FROM_R = {
    "quasipoisson": "For overdispersed counts, use 'poisson' with robust=True, or 'negbin'.",
    "quasibinomial": "For overdispersed successes, use 'binomial' with robust=True.",
    "clogit": "Write case ~ x + strata(set), and use 'binomial'.",
    "gaulss": "Give a list of formulas, as in ['y ~ sel(x)', 'sigma ~ sel(x)'].",
    "probit": "Use gamsel.Binomial(link='probit').",
    "cloglog": "Use gamsel.Binomial(link='cloglog').",
    "cox.ph": "Write Surv(time, event) as the response, and use 'cox'.",
}
_STATSMODELS = {
    "Gaussian": ("gaussian", "identity"),
    "Binomial": ("binomial", "logit", "probit", "cloglog"),
    "Poisson": ("poisson", "log"),
    "NegativeBinomial": ("negbin", "log"),
    "Gamma": ("gamma", "log"),
    "Tweedie": ("tweedie", "log"),
}


def register_family(name: str, family: type[BaseFamily]) -> None:
    """Make a subclass of `Family` available as `family=name`, and to `save` and `load`.

    Register it again before `gamsel.load` in a new process.

    Parameters
    ----------
    name : str
        Any name but "gaussian", "binomial", "poisson", "negbin", "cox", "weibull", "logistic",
        "normal" and "nb". Yours wins over any other built-in family of that name.
    family : type
        The subclass itself, and not an instance.

    Examples
    --------
    >>> class Visits(gamsel.Poisson):
    ...     mean_name = "visits"
    >>> gamsel.register_family("visits", Visits)
    >>> "visits" in gamsel.families.registered_families()
    True
    """
    if not (isinstance(name, str) and isinstance(family, type) and issubclass(family, BaseFamily)):
        raise GamselError("register_family takes a name and a subclass of gamsel.families.Family.")
    FAMILIES.register(name, family)


def registered_families() -> list[str]:
    """List the names that `family=` accepts, without their aliases.

    Returns
    -------
    list of str
        The names of the built-in families, and then those that you have registered.

    Examples
    --------
    >>> "tweedie" in gamsel.families.registered_families()
    True
    """
    return list(FAMILIES)


def resolve(family: Any, response: Response, stratified: bool) -> BaseFamily:
    if family is None:
        family = FAMILIES.built_in[_default(response, stratified)]
    chosen = as_instance(family)._for_response(response)
    return chosen._under_strata() if stratified else chosen


def as_instance(family: Any) -> BaseFamily:
    if isinstance(family, type) and (issubclass(family, BaseFamily) or _is_statsmodels(family)):
        family = family()
    if isinstance(family, BaseFamily):
        return family
    if _is_statsmodels(type(family)):
        return _from_statsmodels(family)
    name = family
    if isinstance(family, str) and family not in FAMILIES:
        name = _ALIASES.get(family.lower(), family.lower())
    if not isinstance(name, str) or name not in FAMILIES:
        hint = _FROM_R.get(str(name)) or suggest(family, FAMILIES)
        raise GamselError(f"family={family!r} is not known. {hint}")
    return FAMILIES[name]()


def _from_statsmodels(family: Any) -> BaseFamily:
    theirs, link = type(family).__name__, type(getattr(family, "link", None)).__name__.lower()
    name, *links = _STATSMODELS.get(theirs, ("",))
    if link not in links:
        other = f"Give it the {' or '.join(links)} link, use" if links else "Use"
        raise GamselError(
            f"statsmodels' {theirs} family with the {link} link has no match here. "
            f"{other} one of {registered_families()}, or write it with gamsel.register_family."
        )
    build: Any = FAMILIES.built_in[name]
    if name == "tweedie":
        return build(power=family.var_power)
    return build(link=link) if len(links) > 1 else build()


def _is_statsmodels(cls: type) -> bool:
    return cls.__module__.startswith("statsmodels.genmod.families")


def _default(response: Response, stratified: bool) -> str:
    if response.form:
        return "cox" if response.form == "Surv" else "binomial"
    column = response.columns[0]
    if column.boolean or (column.levels is not None and len(column.levels) <= 2):
        return "binomial"
    if response.order and any(isinstance(level, str) for level in column.levels or ()):
        return "ordinal"
    if holds_words(column):
        return "multinomial"
    refuse_categories(column)
    y = column.numbers()
    if stratified and len(np.unique(y)) == 2:
        return "binomial"
    if y.min() < y.max() and np.all((y == 0) | (y == 1)):
        warn(
            f"The response {column.label!r} is 0 or 1 in every row, and is fitted as Gaussian. "
            "Use family='binomial' for a logistic model, or family='gaussian' to confirm."
        )
    return "gaussian"
