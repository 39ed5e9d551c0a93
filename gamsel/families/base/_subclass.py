"""Keeps a subclass of a built-in family from inheriting what no longer holds for it.

The built-in families have shortcuts that bypass their public methods, and names that describe
their link. Each falls back to the general version once the method behind it is overridden.
"""

import inspect
from typing import Any

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._errors import warn

_BUILT_ON = {
    "log_likelihood": (
        "_kernel",
        "_compiled_as",
        "_likelihood",
        "_takes_variance_prior",
        "_line_of_fit_name",
        "_chances_beyond",
    ),
    "log_prior": ("_likelihood", "_compiled_as", "_takes_variance_prior", "_has_costly_density"),
    "mean": (
        "_identity_link",
        "_has_scale",
        "_response_scale",
        "_start",
        "ratio_name",
        "scale_name",
    ),
}
_STEP = 1e-4
_PROBE = np.linspace(0.2, 0.9, 8)  # predictors that every usual link accepts


def drop_outdated(cls: type[Any], general: Any) -> None:
    """`general` is the class that has no shortcuts."""
    if _parent(cls) is None:
        return
    outdated = [
        name for method in _BUILT_ON if _overrides(cls, method) for name in _BUILT_ON[method]
    ]
    replacements = {name: getattr(general, name) for name in outdated}
    if _overrides(cls, "log_likelihood"):
        replacements |= {"derivatives": _differences, "name": cls.__name__}
        if not cls._mean_sets_distribution:
            replacements |= _if_same_distribution(cls, general)
    for name, replacement in replacements.items():
        if not _overrides(cls, name) and name not in vars(cls):
            setattr(cls, name, replacement)


def _if_same_distribution(cls: type[Any], general: Any) -> dict[str, Any]:
    """The parent's draws and advice, which still hold if only the link or the code is new."""
    parent = _parent(cls)

    def sample(self: Any, rng: np.random.Generator, eta: Array, dispersion: Any) -> Array:
        if not _same_distribution(self):
            return general.sample(self, rng, eta, dispersion)
        other = _as_parent(self)
        return other.sample(rng, other.link(self.mean(eta)), dispersion)

    def advice(self: Any, outcome: Any, fitted: Any) -> str | None:
        return parent._advice(self, outcome, fitted) if _same_distribution(self) else None

    observable = property(lambda self: type(self).sample is not sample or _same_distribution(self))
    return {"sample": sample, "_advice": advice, "_observable": observable}


def _as_parent(family: Any) -> Any:
    """The built-in family that it derives from, with the same further parameters."""
    parent = _parent(type(family))()
    for name in parent._sampled_constants:
        setattr(parent, f"_{name}", getattr(family, f"_{name}"))
    return parent


def _same_distribution(family: Any) -> bool:
    """Whether its density is its parent's at the same mean, up to a constant for each response."""
    parent = _as_parent(family)
    with np.errstate(all="ignore"):
        y = parent.sample(np.random.default_rng(0), _PROBE, 0.5)
        gaps = [
            family.log_likelihood(y, eta, spread)
            - parent.log_likelihood(y, parent.link(family.mean(eta)), spread)
            for eta, spread in ((_PROBE, 0.5), (_PROBE[::-1], 2.0))
        ]
    return bool(np.allclose(*gaps))


def replaces_likelihood(family: Any) -> bool:
    """Whether it derives from a built-in family, and has another likelihood in the predictor."""
    cls = type(family)
    if _parent(cls) is None or not _overrides(cls, "log_likelihood"):
        return False
    return not (_same_mean(family) and _same_distribution(family))


def check_link(family: Any) -> None:
    """The likelihood is written in the predictor, so a new link alone would change no estimate."""
    cls = type(family)
    if (
        _parent(cls) is not None
        and not _overrides(cls, "log_likelihood")
        and not _same_mean(family)
    ):
        warn(
            f"{cls.__name__} changes the mean of {_parent(cls).__name__}, but is fitted with that "
            "family's link, so its predictions do not match the data. To change the link, override "
            "log_likelihood() too."
        )


def _same_mean(family: Any) -> bool:
    return bool(np.allclose(family.mean(_PROBE), _parent(type(family)).mean(family, _PROBE)))


def _parent(cls: type) -> Any:
    """The nearest complete built-in family that `cls` derives from, if there is one."""
    bases = (base for base in cls.__mro__[1:] if base.__module__.startswith("gamsel."))
    complete = (b for b in bases if hasattr(b, "log_likelihood") and not inspect.isabstract(b))
    return next(complete, None)


def _overrides(cls: type, name: str) -> bool:
    return getattr(cls, name) is not getattr(_parent(cls), name)


def _differences(self: Any, y: Array, eta: Array, dispersion: Any) -> tuple[Array, Array]:
    """The derivatives by central differences. They only guide the sampler's proposals."""
    step = _STEP * (np.sqrt(dispersion) if self._identity_link else 1.0)
    below, at, above = (self.log_likelihood(y, eta + s, dispersion) for s in (-step, 0.0, step))
    return (above - below) / (2 * step), (2 * at - above - below) / step**2
