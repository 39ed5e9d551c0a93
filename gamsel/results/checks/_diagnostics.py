"""R-hat and effective sample sizes, and what they mean for the user."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gamsel.core import _mixing as mixing
from gamsel.core._arrays import Array, chunks, spaced
from gamsel.design._fit import Fit
from gamsel.results.tables import _parameters

_MOST_R_HAT = 1.05  # among hundreds of quantities, 1.01 is exceeded by chance
_LEAST_ESS = 100  # a mean is then good to a tenth of its sd
_MOST_ERROR = 0.05  # of an inclusion probability: more could flip an undecided verdict
_LEAST_EFFICIENCY = 0.5  # of importance weights; normal ones fall to it at a shift of 0.8 sds
_DECIDED = 0.01  # a probability this near 0 or 1 has rare excursions, which say nothing of mixing
_MOST_COLUMNS = 300  # monitored in one effect


def quantities(fit: Fit) -> dict[str, Array]:
    """Everything that is monitored, as draws of shape (chain, draw)."""
    found = _parameters.parameters(fit)
    others = _parameters.auxiliary(fit) | _probabilities(fit)
    design = fit.design
    # An effect of one column is already there, as its slope.
    slopes = {term.effects[0].name for term in design.terms if term.slopes()}
    for effect in design.effects:
        if effect.width > 1 or effect.name not in slopes:
            columns = fit.coef[..., design.part(effect)]
            others |= {
                f"{effect.name}[{i}]": columns[..., i] for i in spaced(effect.width, _MOST_COLUMNS)
            }
    return found | {
        _parameters.unused(name, found, "model"): draws for name, draws in others.items()
    }


def _probabilities(fit: Fit) -> dict[str, Array]:
    conditional = fit.conditional()
    return {f"P({effect.name})": conditional[..., j] for j, effect in enumerate(fit.selectable)}


def bulk(fit: Fit) -> pd.DataFrame:
    """Bulk ESS and R-hat (Vehtari et al., 2021); NaN for an inclusion that is all but certain.

    R-hat is the larger of two: that of the draws' ranks, which sees chains that differ in place,
    and that of their distances from the median, which sees chains that differ in spread.
    """
    named = quantities(fit)
    probabilities = {f"P({effect.name})" for effect in fit.selectable}
    values = list(named.values())
    batches = chunks(len(values), fit.dispersion.size, 40_000)
    mean, sd, ess, r_hat = np.hstack([_measures(np.stack(values[some])) for some in batches])
    is_probability = np.array([name in probabilities for name in named])
    decided = is_probability & (np.abs(mean - 0.5) > 0.5 - _DECIDED)
    ess[decided] = r_hat[decided] = np.nan
    columns = {"mean": mean, "sd": sd, "ess_bulk": ess, "r_hat": r_hat}
    return pd.DataFrame(columns, pd.Index(named, name="quantity"))


def _measures(draws: Array) -> Array:
    """The mean, sd, ESS and R-hat of each quantity. One that never moves has the worst values."""
    ess, r_hat = np.ones(len(draws)), np.full(len(draws), np.inf)
    if draws.shape[-1] // 2 >= mixing.FEWEST:
        scores, of_distances = mixing.normal_scores(mixing.split(draws))
        moves = np.ptp(draws, axis=(1, 2)) != 0
        with np.errstate(all="ignore"):
            ess[moves] = mixing.effective_size(scores)[moves]
            r_hat[moves] = np.fmax(mixing.r_hat(scores), mixing.r_hat(of_distances))[moves]
    size = np.abs(draws).max(axis=(1, 2)).clip(1.0)  # the square of a variance can overflow
    sd = size * (draws / size[:, None, None]).std(axis=(1, 2), ddof=1)
    return np.stack([draws.mean(axis=(1, 2)), sd, ess, r_hat])


def full(fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
    """`table`, with the slower columns added."""
    from arviz_stats.base import array_stats

    values = list(quantities(fit).values())
    with np.errstate(all="ignore"):
        tail = [float(array_stats.ess(v, method="tail", prob=(0.05, 0.95))) for v in values]
    table = table.assign(mcse=[_error(v) for v in values], ess_tail=tail)
    table["ess_tail"] = table["ess_tail"].where(table["ess_bulk"].notna())
    return table[["mean", "sd", "mcse", "ess_bulk", "ess_tail", "r_hat"]]


def inclusion_errors(fit: Fit) -> pd.Series:
    conditional = fit.conditional()
    errors = [_error(conditional[..., j]) for j in range(conditional.shape[-1])]
    return pd.Series(errors, [effect.name for effect in fit.selectable], dtype=float)


def _error(draws: Array) -> float:
    """The Monte Carlo error of the mean."""
    sd = draws.std()
    if not 1e-150 < sd < np.inf:
        return 0.0
    if draws.shape[1] < mixing.FEWEST:
        return np.nan
    (ess,) = mixing.effective_size(mixing.split(draws[None] / sd))
    return float(draws.std(ddof=1) / np.sqrt(ess))


@dataclass(frozen=True)
class Convergence:
    healthy: bool
    text: str


def judge(fit: Fit, table: pd.DataFrame, errors: pd.Series) -> Convergence:
    checked, settings = table.dropna(subset="ess_bulk"), fit.settings
    ess, r_hat = checked["ess_bulk"], checked["r_hat"].fillna(np.inf)
    faults = []
    if r_hat.max() > _MOST_R_HAT:
        faults.append(
            f"R-hat is {r_hat.max():.2f} for {r_hat.idxmax()} (at most {_MOST_R_HAT} is safe)"
        )
    if ess.min() < _LEAST_ESS:
        faults.append(
            f"the effective sample size is {ess.min():.0f} for {ess.idxmin()} "
            f"(at least {_LEAST_ESS} is safe)"
        )
    if len(errors) and errors.max() > _MOST_ERROR:
        faults.append(
            f"the inclusion probability of {errors.idxmax()} has a Monte Carlo error of "
            f"{errors.max():.2f}"
        )
    if not faults:
        return Convergence(
            True,
            f"The chains have converged: R-hat is at most {r_hat.max():.2f}, and the effective "
            f"sample size at least {ess.min():,.0f}.",
        )
    factor = int(np.clip(np.ceil(4 * _LEAST_ESS / ess.min()), 4, 20))
    other = ", or use the default sampler" if settings.sampler == "iwls" else ""
    return Convergence(
        False,
        f"The chains have not converged: {'; '.join(faults)}. Do not rely on these results. "
        f"Fit again with draws={max(factor * settings.draws, 1000)}, "
        f"warmup={max(3 * settings.warmup, 300)}{other}. If that does not help, transform skewed "
        "covariates and merge rare levels.",
    )


def judge_approximation(fit: Fit) -> Convergence | None:
    if fit.efficiency is None:
        return None
    text = f"importance weights against the exact posterior have {fit.efficiency:.0%} efficiency"
    if fit.efficiency >= _LEAST_EFFICIENCY:
        return Convergence(True, f"The Laplace approximation is close: {text}.")
    return Convergence(
        False,
        f"The Laplace approximation is poor: {text} (at least {_LEAST_EFFICIENCY:.0%} is safe). "
        "Use the default sampler, which is exact.",
    )
