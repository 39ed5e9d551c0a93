"""From the user's Prior and a pilot fit to the numbers that the sampler needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from gamsel.core._arrays import Array
from gamsel.core._effect import Effect
from gamsel.core._errors import GamselError, suggest
from gamsel.priors import _learned
from gamsel.priors._prior import DEFAULT_INCLUSION, Prior
from gamsel.priors._size import size_of

NORMAL, BETA_PRIME, GAMMA = 0, 1, 2
_RESOLUTION = 1.25  # standard errors: the size of effect that the data can just resolve
_SMALL = 0.05  # in units of the predictor: the size below which the slab has little mass
_LASSO_SIZE = 0.75  # in those units: the mean size under the group lasso's slab
_LASSO_GAP = 4  # its slab over its spike, at least: twice the size
_MOST, _FEW = 0.9, 0.15  # the shares of the spike's and of the slab's sizes below their thresholds


@dataclass(frozen=True, eq=False)
class Hyper:
    """The prior of every effect, as arrays with one entry per effect.

    Attributes
    ----------
    kind
        NORMAL for a fixed variance `slab`; else the distribution of the variance.
    spike, slab
        The scales c0 and c1.
    prior_inclusion
        The prior probability of the slab; 1 for an effect that is always in.
    shared
        The global omega takes the place of `prior_inclusion`.
    rate, has_line
        Under the learned prior, as in `Candidate`; else 0 and False.
    omega
        The global omega's beta prior.
    """

    kind: Array
    a: Array
    b: Array
    spike: Array
    slab: Array
    prior_inclusion: Array
    shared: Array
    rate: Array
    has_line: Array
    omega: tuple[float, float]

    @classmethod
    def joined(cls, parts: Sequence["Hyper"]) -> "Hyper":
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in _Row._fields
        }
        return cls(**arrays, omega=parts[0].omega)

    def take(self, effects: Array) -> "Hyper":
        arrays: dict[str, Any] = {
            k: v[effects] for k, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        return replace(self, **arrays)

    @property
    def is_inferred(self) -> Array:
        """Which effects have a prior inclusion probability that the data inform."""
        return self.shared | (self.rate > 0)

    def omega_priors(self) -> Array:
        """For the global omega and each rate: the two shapes of a beta prior, and its range."""
        numbers = range(1, self.rate.max(initial=0) + 1)
        of_rates = [(1, 1, *_learned.RATES[_learned.rate_name(k)]) for k in numbers]
        return np.array([(*self.omega, 0, 1), *of_rates], dtype=float)

    def log_ratio(self, variance: Array) -> Array:
        """Of the slab's density to the spike's, at `variance` (..., effects)."""

        def log_density(scale: Array) -> Array:
            x = variance / scale
            return self.a * np.log(x) - np.where(
                self.kind == GAMMA, x, (self.a + self.b) * np.log1p(x)
            )

        with np.errstate(all="ignore"):
            ratio = log_density(self.slab) - log_density(self.spike)
        return np.where(self.prior_inclusion < 1, ratio, np.inf)

    def given_partners(self, log_ratio: Array, omegas: Array, curves: Any = None) -> Array:
        """Each effect's prior chance of the slab, given the other variance of its term.

        `omegas` (..., effects) are each effect's own omega or rate. With the indicators `curves`
        (effects,), a line's chance is given that of its curve instead.
        """
        curve = np.flatnonzero(self.has_line)
        chances, line = np.array(omegas, dtype=float), curve - 1
        density = partial(_learned.term_density, omegas[..., line], omegas[..., curve])
        of_line, of_curve = expit(log_ratio[..., line]), expit(log_ratio[..., curve])
        if curves is not None:
            of_curve = 1.0 * np.broadcast_to(curves, self.has_line.shape)[curve]
        slab, spike = density(1.0, of_curve), density(0.0, of_curve)
        chances[..., line] = slab / (slab + spike)
        slab, spike = density(of_line, 1.0), density(of_line, 0.0)
        chances[..., curve] = slab / (slab + spike)
        return chances

    def log_odds(self, log_ratio: Array, omegas: Array, curves: Any = None) -> Array:
        """Of slab against spike, given the variances; see `given_partners`."""
        return logit(self.given_partners(log_ratio, omegas, curves)) + log_ratio

    def flattened(self, effects: Array) -> "Hyper":
        """With a flat prior for the effects of this mask."""
        spike, slab = (np.where(effects, np.inf, scale) for scale in (self.spike, self.slab))
        return replace(self, kind=np.where(effects, NORMAL, self.kind), spike=spike, slab=slab)

    def rescaled(self, spike: float, slab: float) -> "Hyper":
        """Multiply the selectable effects' prior sizes, keeping each spike within its slab."""
        selectable = self.prior_inclusion < 1
        slabs = np.where(selectable, self.slab * slab**2, self.slab)
        spikes = np.where(selectable, self.spike * spike**2, self.spike)
        return replace(self, spike=np.minimum(spikes, slabs), slab=slabs)


class _Row(NamedTuple):
    """One effect's entry in each array of `Hyper`."""

    kind: int
    a: float
    b: float
    spike: float
    slab: float
    prior_inclusion: float = 1.0
    shared: bool = False
    rate: int = 0
    has_line: bool = False


def is_users_choice(prior: Prior, effect: Effect) -> bool:
    """Whether the user has set how large this effect may be, which is then never questioned."""
    _, chosen_slab = prior.scales.get(effect.name, (None, None))
    return (
        chosen_slab is not None
        or effect.name in prior.sd
        or (effect.is_level and prior.intercept is not None)
    )


class Scaler:
    """Chooses the scales of one model's effects."""

    def __init__(
        self, prior: Prior, effects: Sequence[Effect], candidates: _learned.Candidates
    ) -> None:
        self.prior, self.effects, self.candidates = prior, effects, candidates
        shapes = prior.shapes if prior.kind == "nbpss" else None
        self.sizes = {e.name: size_of(e.spectrum(), shapes) for e in effects if e.has_slab}
        check_names(prior, effects)

    def hyper(
        self,
        information: Mapping[str, float],
        unit: Mapping[str, float],
        needed: Mapping[str, float],
    ) -> Hyper:
        """Each mapping is by the effects' names.

        `information` is the precision with which the data measure an effect's size, and `unit`
        the scale of its predictor. No default prior is narrower than the pilot has found `needed`:
        that is the least sd of a normal prior, and the least 90% quantile of a slab's sizes.
        """
        rows = [
            self._row(e, information[e.name], unit[e.name], needed.get(e.name, 0.0))
            for e in self.effects
        ]
        arrays: dict[str, Any] = {
            name: np.array([getattr(row, name) for row in rows]) for name in _Row._fields
        }
        common = self._common_inclusion
        return Hyper(**arrays, omega=(2 * common, 2 - 2 * common))

    def with_less_information(self, hyper: Hyper, factors: Array) -> Hyper:
        """As the rule would have it, were each effect's information so many times smaller."""
        spike, slab, prior = hyper.spike.copy(), hyper.slab.copy(), self.prior
        for j, effect in enumerate(self.effects):
            chosen_spike, chosen_slab = prior.scales.get(effect.name, (None, None))
            if effect.prior != "select" or chosen_spike or self._negligible(effect):
                continue
            spike[j] *= factors[j]
            size = self.sizes[effect.name]
            gap = (
                _LASSO_GAP
                if prior.kind == "ssgl"
                else (size.quantile(_MOST) / size.quantile(_FEW)) ** 2
            )
            # Scales that were moved on purpose, to see what that changes, keep their smaller gap.
            gap = min(gap / self._spike_factor(effect), hyper.slab[j] / hyper.spike[j])
            slab[j] = chosen_slab or max(slab[j], gap * spike[j])
        return replace(hyper, spike=np.minimum(spike, slab), slab=slab)

    def _negligible(self, effect: Effect) -> float | None:
        chosen = self.prior.negligible
        return chosen.get(effect.name) if isinstance(chosen, Mapping) else chosen

    def _spike_factor(self, effect: Effect) -> float:
        is_narrowed = effect.name in self.candidates and not self._negligible(effect)
        return _learned.SPIKE_FACTOR if is_narrowed else 1.0

    @property
    def _common_inclusion(self) -> float:
        inclusion = self.prior.inclusion
        return DEFAULT_INCLUSION if isinstance(inclusion, Mapping) else inclusion

    def _row(self, effect: Effect, information: float, unit: float, needed: float) -> _Row:
        prior, (a, b) = self.prior, self.prior.shapes
        if effect.prior == "normal":
            variance = prior.sd.get(effect.name, max(effect.scale, needed)) ** 2
            return _Row(NORMAL, a, b, spike=variance, slab=variance)
        if effect.prior == "given":  # the user's shapes are for selection, and do not apply
            _, chosen = prior.scales.get(effect.name, (None, None))
            scale = chosen or effect.scale
            return _Row(BETA_PRIME, *Prior.shapes, spike=scale, slab=scale)
        spike, slab = self._scales(effect, information, unit, needed)
        kind, a = (GAMMA, (effect.width + 1) / 2) if prior.kind == "ssgl" else (BETA_PRIME, a)
        if effect.prior == "slab":
            return _Row(kind, a, b, spike=slab, slab=slab)
        singled_out = prior.inclusion if isinstance(prior.inclusion, Mapping) else {}
        prior_inclusion = singled_out.get(effect.name, self._common_inclusion)
        shared = prior.omega == "global" and effect.name not in singled_out
        learned = self.candidates.get(effect.name, _learned.Candidate(0, False))
        return _Row(kind, a, b, spike, slab, prior_inclusion, shared, *learned)

    def _scales(
        self, effect: Effect, information: float, unit: float, needed: float
    ) -> tuple[float, float]:
        prior, size = self.prior, self.sizes[effect.name]
        negligible = self._negligible(effect)
        negligible = negligible or effect.relative_size * _RESOLUTION / np.sqrt(information)
        spike = (negligible / size.quantile(_MOST)) ** 2
        if prior.kind == "ssgl":
            # The group lasso's norm is too concentrated for a low quantile to set its scale.
            slab = max((_LASSO_SIZE * unit / size.gamma_mean()) ** 2, _LASSO_GAP * spike)
        else:
            small = effect.relative_size * _SMALL * unit
            slab = (max(negligible, small) / size.quantile(_FEW)) ** 2
        slab = max(slab, (needed / size.quantile(_MOST)) ** 2)
        chosen_spike, chosen_slab = prior.scales.get(effect.name, (None, None))
        spike, slab = chosen_spike or spike * self._spike_factor(effect), chosen_slab or slab
        if effect.prior == "select" and spike >= slab:
            raise GamselError(
                f"The spike of {effect.name} (scale {spike:g}) must be narrower than its slab "
                f"({slab:g}). Change Prior(scales=...)."
            )
        return spike, slab


def check_names(prior: Prior, effects: Sequence[Effect]) -> None:
    """That each effect named in the prior exists, and takes that setting."""
    roles = {
        "inclusion": ("select",),
        "negligible": ("select", "slab"),
        "scales": ("select", "slab", "given"),
        "sd": ("normal",),
    }
    for setting, priors in roles.items():
        names = [effect.name for effect in effects if effect.prior in priors]
        given = getattr(prior, setting)
        for name in given if isinstance(given, Mapping) else ():
            if name not in names:
                raise GamselError(
                    f"Prior({setting}=...) names {name!r}, which is not an effect that it "
                    f"applies to. {suggest(name, names)}"
                )
