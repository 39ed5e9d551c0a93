"""R-hat and effective sample sizes, and what they mean for the user."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gamsel.core import _mixing as mixing
from gamsel.core._arrays import Array, chunks, spaced
from gamsel.design._fit import Fit
from gamsel.results.tables import _parameters
from gamsel.results.tables._between import missing_information

_MOST_R_HAT = 1.05  # among hundreds of quantities, 1.01 is exceeded by chance
_DRAWS_OF_R_HAT, _MOST_IF_SHORT = 100, 1.2  # its square is about 1 + 100 / draws at that limit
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
    is_probability = np.array([name in probabilities for name in named])
    mean, sd, ess, r_hat = np.hstack(
        [_measures(np.stack(values[some]), fit.is_pooled, is_probability[some]) for some in batches]
    )
    decided = is_probability & _is_decided(mean)
    ess[decided] = r_hat[decided] = np.nan
    columns = {"mean": mean, "sd": sd, "ess_bulk": ess, "r_hat": r_hat}
    return pd.DataFrame(columns, pd.Index(named, name="quantity"))


def _is_decided(probability: Array) -> Array:
    return np.abs(probability - 0.5) > 0.5 - _DECIDED


def _measures(draws: Array, is_pooled: bool, is_probability: Array) -> Array:
    """The mean, sd, ESS and R-hat of each quantity."""
    ess, r_hat = _within_imputations(draws, is_probability) if is_pooled else _of_chains(draws)
    size = np.abs(draws).max(axis=(1, 2)).clip(1.0)  # the square of a variance can overflow
    sd = size * (draws / size[:, None, None]).std(axis=(1, 2), ddof=1)
    return np.stack([draws.mean(axis=(1, 2)), sd, ess, r_hat])


def _of_chains(draws: Array) -> tuple[Array, Array]:
    """A quantity that never moves has the worst values."""
    ess, r_hat = np.ones(len(draws)), np.full(len(draws), np.inf)
    if draws.shape[-1] // 2 >= mixing.FEWEST:
        scores, of_distances = mixing.normal_scores(mixing.split(draws))
        moves = np.ptp(draws, axis=(1, 2)) != 0
        with np.errstate(all="ignore"):
            ess[moves] = mixing.effective_size(scores)[moves]
            r_hat[moves] = np.fmax(mixing.r_hat(scores), mixing.r_hat(of_distances))[moves]
    return ess, r_hat


def _within_imputations(draws: Array, is_probability: Array) -> tuple[Array, Array]:
    """Their chains rightly differ, so each is compared with itself alone.

    The ESS is that of the mean of the chains' means, and R-hat the root mean square of theirs.
    """
    shape = draws.shape[:2]
    ess, r_hat = (v.reshape(shape) for v in _of_chains(draws.reshape(-1, 1, draws.shape[-1])))
    counts = ~(is_probability[:, None] & _is_decided(draws.mean(axis=-1)))
    with np.errstate(all="ignore"):
        time, square = (np.sum(v, 1, where=counts) / counts.sum(1) for v in (1 / ess, r_hat**2))
    return shape[1] / time, np.sqrt(square)


def _centred(draws: Array) -> Array:
    return draws - draws.mean(axis=1, keepdims=True)


def full(fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
    """`table`, with the slower columns added."""
    from arviz_stats.base import array_stats

    values = list(quantities(fit).values())
    within = map(_centred, values) if fit.is_pooled else values
    with np.errstate(all="ignore"):
        tail = [float(array_stats.ess(v, method="tail", prob=(0.05, 0.95))) for v in within]
    table = table.assign(mcse=[_error(v, fit.is_pooled) for v in values], ess_tail=tail)
    table["ess_tail"] = table["ess_tail"].where(table["ess_bulk"].notna())
    table = table[["mean", "sd", "mcse", "ess_bulk", "ess_tail", "r_hat"]]
    return table.assign(fmi=list(map(missing_information, values))) if fit.is_pooled else table


def inclusion_errors(fit: Fit) -> pd.Series:
    conditional = fit.conditional()
    errors = [_error(conditional[..., j], fit.is_pooled) for j in range(conditional.shape[-1])]
    return pd.Series(errors, [effect.name for effect in fit.selectable], dtype=float)


def _error(draws: Array, is_pooled: bool) -> float:
    """The Monte Carlo error of the mean, with that of having only so many imputations."""
    sd = draws.std()
    if not 1e-150 < sd < np.inf:
        return 0.0
    if is_pooled:
        return float(draws.mean(axis=1).std(ddof=1) / np.sqrt(len(draws)))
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
    faults, most, draws = [], _MOST_R_HAT, settings.draws
    if fit.is_pooled:  # chains that mix as well have a larger R-hat if they are shorter
        most = round(float(np.clip(np.sqrt(1 + _DRAWS_OF_R_HAT / draws), most, _MOST_IF_SHORT)), 2)
        errors = (checked["sd"] / np.sqrt(ess)).filter([f"P({name})" for name in errors.index])
        errors, draws = errors.rename(lambda name: name[2:-1]), draws * settings.chains // 4
    if r_hat.max() > most:
        faults.append(f"R-hat is {r_hat.max():.2f} for {r_hat.idxmax()} (at most {most} is safe)")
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
        within = " within the imputations" * fit.is_pooled
        return Convergence(
            True,
            f"The chains have converged{within}: R-hat is at most {r_hat.max():.2f}, and the "
            f"effective sample size at least {ess.min():,.0f}.",
        )
    factor = int(np.clip(np.ceil(4 * _LEAST_ESS / ess.min()), 4, 20))
    other = ", or use the default sampler" if settings.sampler == "iwls" else ""
    return Convergence(
        False,
        f"The chains have not converged: {'; '.join(faults)}. Do not rely on these results. "
        f"Fit again with draws={max(factor * draws, 1000)}, "
        f"warmup={max(3 * settings.warmup, 300)}{other}. If that does not help, transform skewed "
        "covariates and merge rare levels.",
    )


def judge_approximation(fit: Fit) -> Convergence | None:
    if fit.efficiency is None:
        return None
    text = f"importance weights against the exact posterior have {fit.efficiency:.0%} efficiency"
    if fit.efficiency >= _LEAST_EFFICIENCY:
        return Convergence(True, f"The Laplace approximation is close: {text}.")
    remedy = "Use the default sampler, which is exact."
    if fit.spec.all_rows:
        remedy = (
            "Some coefficient rests on few rows or few events. Merge rare levels, lower k, or trim "
            "a covariate's far tail. The exact sampler needs the rows in memory."
        )
    return Convergence(
        False,
        f"The Laplace approximation is poor: {text} (at least {_LEAST_EFFICIENCY:.0%} is safe). "
        + remedy,
    )
