"""The user's choices about the prior."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from gamsel.core._errors import GamselError
from gamsel.core._key import of_predictor
from gamsel.core._options import between, choice

DEFAULT_INCLUSION = 0.5


@dataclass(frozen=True)
class Prior:
    """The prior of a model. Dicts are keyed by effect name, such as "nonlin(age)".

    Parameters
    ----------
    kind : {"nbpss", "ssgl"}
        The normal beta prime spike and slab, or the spike and slab group lasso.
    omega : {"auto", "effect", "learned", "global"}
        "effect" gives each effect its own prior inclusion probability, as in the paper. "learned"
        is for many candidates: the data say what share of the terms matter, and what share of
        those are curved. "auto" is "learned" for a predictor of 15 or more selectable terms, unless
        you choose "ssgl" or one `inclusion` for all, and else "effect". "global" is the paper's
        one probability that all effects share.
    inclusion : float or dict
        The prior inclusion probability p, through omega ~ Beta(2p, 2 - 2p). A dict sets it for
        single effects, which then take no part in a global or learned omega; the rest have 0.5.
    negligible : float or dict, optional
        The size (root mean square on the predictor's scale) below which an effect does not
        matter. By default it is what the data can just resolve.
    shapes : (float, float)
        The beta prime shapes a and b.
    scales : dict, optional
        Fixed (spike, slab) scales c0 and c1, as in `prior_scales`. None keeps a default.
    sd : dict, optional
        Prior standard deviations for the effects that have a normal prior, such as "plain".
    intercept : (float, float), optional
        The mean and sd of a normal prior on the predictor with every effect at its mean, in
        place of the flat one. For survival families it is the prior of the baseline's level.
    variance : (float, float), optional
        The shape and scale of an inverse gamma prior on the Gaussian variance.

    Examples
    --------
    >>> prior = gamsel.Prior(negligible=0.1, inclusion={"nonlin(x2)": 0.2})
    >>> fitted = gamsel.fit("y ~ sel(x2) + d2", data, prior=prior, seed=1)
    >>> fitted.selection()["verdict"].to_dict()
    {'x2': 'linear'}
    """

    kind: str = "nbpss"
    omega: str = "auto"
    inclusion: float | Mapping[str, float] = DEFAULT_INCLUSION
    negligible: float | Mapping[str, float] | None = None
    _: KW_ONLY
    shapes: tuple[float, float] = (0.5, 5.0)
    scales: Mapping[str, tuple[float | None, float | None]] = field(default_factory=dict)
    sd: Mapping[str, float] = field(default_factory=dict)
    intercept: tuple[float, float] | None = None
    variance: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        choice("kind", self.kind, ("nbpss", "ssgl"))
        choice("omega", self.omega, ("auto", "effect", "learned", "global"))
        checked: dict[str, Any] = {
            "inclusion": _each("inclusion", self.inclusion, 1),
            "shapes": tuple(between("shapes", v, 0.05, 100) for v in _pair("shapes", self.shapes)),
            "scales": {name: _scales(name, v) for name, v in _dict("scales", self.scales).items()},
            "sd": _each("sd", _dict("sd", self.sd), 1e100),
        }
        if self.negligible is not None:
            checked["negligible"] = _each("negligible", self.negligible, 1e100)
        if self.intercept is not None:
            mean, sd = _pair("intercept", self.intercept)
            checked["intercept"] = between("intercept", mean), between("intercept's sd", sd, 0)
        if self.variance is not None:
            pair = _pair("variance", self.variance)
            checked["variance"] = tuple(between("variance", value, 0) for value in pair)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.omega == "learned" and sets_all_inclusions(self):
            raise GamselError(
                "omega='learned' learns the prior inclusion probability, so takes none for all "
                "effects. Give inclusion as a dict for single ones, or use omega='effect'."
            )


def sets_all_inclusions(prior: Prior) -> bool:
    return not isinstance(prior.inclusion, Mapping) and prior.inclusion != DEFAULT_INCLUSION


def for_predictor(prior: Prior, predictor: str) -> Prior:
    """With only the effects of this further predictor, under their own names."""
    changes: dict[str, Any] = {
        setting: of_predictor(predictor, given)
        for setting, given in vars(prior).items()
        if isinstance(given, Mapping)
    }
    return replace(prior, **changes)


def _each(name: str, value: Any, below: float) -> float | dict[str, float]:
    if isinstance(value, Mapping):
        return {key: between(f"{name}[{key!r}]", item, 0, below) for key, item in value.items()}
    return between(name, value, 0, below)


def _dict(name: str, value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise GamselError(f"{name} must be a dict keyed by effect name, not {value!r}.")
    return value


def _pair(name: str, value: Any) -> tuple[Any, Any]:
    try:
        first, second = value
    except (TypeError, ValueError):
        raise GamselError(f"{name} must be a pair of numbers, not {value!r}.") from None
    return first, second


def _scales(effect: str, value: Any) -> tuple[float | None, ...]:
    name = f"scales[{effect!r}]"
    return tuple(None if v is None else between(name, v, 1e-200, 1e200) for v in _pair(name, value))
