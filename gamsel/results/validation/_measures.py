"""The measures of discrimination, calibration and overall accuracy that apply to each response."""

from dataclasses import replace

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._key import Key
from gamsel.design._design import Design
from gamsel.families._bounds import as_ranked_times
from gamsel.families.base._outcome import Outcome
from gamsel.families.survival._baseline import Profiles
from gamsel.priors._prior import Prior
from gamsel.results.validation._calibration import SUREST, OfChances, OfComparisons, OfMeans
from gamsel.results.validation._estimates import Estimate, area_under_curve, concordance, ratio
from gamsel.results.validation._forecast import Held
from gamsel.results.validation._states import States

_ORDER = (
    "concordance",
    "auc",
    "brier",
    "calibration_slope",
    "calibration_intercept",
    "r_squared",
    "log_score",
)
Measures = dict[str, Estimate]


def measures(held: Held) -> dict[Key, Estimate]:
    """Each under its category or cause, or under "" if it is of the whole response."""
    family, states = held.design.family, States.of(held)
    if states is not None:
        found = _of_states(held, states)
    elif family.is_survival or family.causes:
        found = _of_times(held)
    else:
        found = {"": _of_matched_sets(held) if family.is_relative else _of_amounts(held)}
    return {Key(part, m): own[m] for part, own in found.items() for m in _ORDER if m in own}


def _of_amounts(held: Held) -> Measures:
    outcome, line = held.outcome, OfMeans(held)
    found = {
        "calibration_slope": line.slope(),
        "calibration_intercept": line.intercept(),
        "log_score": ratio(outcome.weights * held.forecast.log_density, outcome.weights),
    }
    y, expected, weights = outcome.y, line.x, outcome.weights
    if outcome.lower is None:
        y, expected, weights = _without_offset(held, line)
        spread = weights * (y - np.average(y, weights=weights)) ** 2
        found["r_squared"] = ratio(weights * (y - expected) ** 2, spread).rescaled(1, -1)
    ranked = replace(as_ranked_times(replace(outcome, y=y)), strata=held.fold)
    return found | {"concordance": concordance(ranked, -expected)}


def _without_offset(held: Held, line: OfMeans) -> tuple[Array, Array, Array]:
    """The response, its forecast and their weights. Else an exposure would take all the credit."""
    y, expected, weights = held.outcome.y, held.forecast.expected[:, 0], held.outcome.weights
    if line.family.identity_link:
        return y - line.offset, expected - line.offset, weights
    is_logarithmic = np.allclose(line.family.link(expected / 2), line.x - np.log(2))
    exposure = np.exp(line.offset * is_logarithmic)
    return y / exposure, expected / exposure, weights * exposure


def _of_matched_sets(held: Held) -> Measures:
    design, eta = held.design, held.forecast.predictors[:, 0]
    outcome = held.within_strata(design, held.outcome)
    assert outcome.strata is not None
    likelihood = design.family.likelihood(outcome, Prior(), design.blocks, [])
    cases, controls = outcome.counts * outcome.y, outcome.counts * (1 - outcome.y)
    return {
        "concordance": area_under_curve(eta, cases, controls, outcome.strata),
        "calibration_slope": OfComparisons(likelihood, eta, outcome.weights).slope(),
    }


def _hazards(held: Held) -> dict[str, tuple[Design, Outcome]]:
    """Each cause's design, and its events with the other causes as censoring."""
    design, outcome = held.design, held.design.family.as_times(held.outcome)
    if not design.family.causes:
        return {"": (design, outcome)}
    return {one.name: (one, outcome.of_cause(k)) for k, one in enumerate(design.further)}


def _of_times(held: Held) -> dict[str, Measures]:
    """Over the whole follow-up."""
    found = {}
    pairs = zip(_hazards(held).items(), held.forecast.predictors.T, strict=True)
    for (name, (design, times)), eta in pairs:
        times = held.within_strata(design, times)
        found[name] = {"concordance": concordance(times, eta)}
        if times.last_seen is None and not design.baseline.coarse:
            found[name]["calibration_slope"] = _cox_slope(times, eta)
    return found


def _cox_slope(times: Outcome, x: Array) -> Estimate:
    from gamsel.families.survival._partial import PartialLikelihood  # imports numba

    assert times.strata is not None
    if not times.y.any():
        return Estimate.undefined(len(x))
    likelihood = PartialLikelihood(times, Profiles(times.strata))
    return OfComparisons(likelihood, x, times.weights).slope()


def _of_states(held: Held, states: States) -> dict[str, Measures]:
    found = {"": _accuracy(states.chances, states.seen)}
    area = "concordance" if held.horizon is None else "auc"
    for name in states.names:
        (chances, cases, controls), line = states.against_the_rest(name), states.calibration(name)
        own = _accuracy(np.column_stack([1 - chances, chances]), np.column_stack([controls, cases]))
        found[name] = own | {
            "brier": own["brier"].rescaled(0, 0.5),  # which both of the two states have counted
            area: area_under_curve(chances, cases, controls, held.fold),
            "calibration_slope": line.slope(),
            "calibration_intercept": line.intercept(),
        }
    if held.horizon is not None:
        for own in found.values():
            own |= {m: Estimate(one.value, states.whole(one.influence)) for m, one in own.items()}
        for name, own in _up_to_the_horizon(held, held.horizon.time, states).items():
            found[name] |= own
    elif held.design.family.modelled_categories:
        areas = [found[name][area] for name in states.names if np.isfinite(found[name][area].value)]
        found[""][area] = Estimate(*(np.mean(each, axis=0) for each in zip(*areas, strict=True)))
        found[""]["calibration_slope"] = _common_slope(states.chances, states.seen, held.outcome)
    elif held.design.family.categories:
        ranked = replace(as_ranked_times(held.outcome), strata=held.fold)
        found[""][area] = concordance(ranked, -states.chances @ np.arange(len(states.names)))
        chances, seen = (each.cumsum(axis=1)[:, :-1] for each in (states.chances, states.seen))
        found[""]["calibration_slope"] = _common_slope(chances, seen, held.outcome)
    return found


def _accuracy(chances: Array, seen: Array) -> Measures:
    """Brier's score is summed over the states."""
    weights = seen.sum(axis=1)

    def squares(of: Array) -> Array:
        return weights * (1 + np.sum(of**2, axis=-1)) - 2 * np.sum(seen * of, axis=1)

    return {
        "brier": ratio(squares(chances), weights),
        "r_squared": ratio(squares(chances), squares(seen.sum(axis=0) / seen.sum())).rescaled(
            1, -1
        ),
        "log_score": ratio(np.sum(seen * np.log(chances.clip(SUREST)), axis=1), weights),
    }


def _common_slope(chances: Array, cases: Array, outcome: Outcome) -> Estimate:
    """Of a logistic regression for each column that varies, with an intercept of its own."""
    controls = outcome.counts[:, None] - cases
    used = np.flatnonzero(cases.any(axis=0) & controls.any(axis=0))
    each, ones, zeros = (own[:, used].ravel() for own in (chances, cases, controls))
    value, influence = OfChances(each, ones, zeros, "logit", np.tile(used, len(cases))).slope()
    return Estimate(value, influence.reshape(len(cases), -1).sum(axis=1))


def _up_to_the_horizon(held: Held, horizon: float, states: States) -> dict[str, Measures]:
    """With the follow-up cut there. Cox's model gives the slope, where it suits the times."""
    found = {}
    for place, (name, (design, times)) in enumerate(_hazards(held).items()):
        assert times.stop is not None
        early = np.flatnonzero(times.at_risk_after < horizon)
        cut = replace(
            times if not name else held.within_strata(design, times),
            y=times.y * (times.stop <= horizon),
            stop=np.minimum(times.stop, horizon),
        )
        cut = (cut if name else replace(cut, strata=held.fold)).take(early)
        risk = (held.forecast.predictors[:, place] if name else states.calibration("").x)[early]
        own = {"concordance": concordance(cut, risk)}
        if design.family.is_survival and not (name or design.varying or design.baseline.coarse):
            own["calibration_slope"] = _cox_slope(cut, risk)
        found[name] = {
            measure: Estimate(one.value, np.bincount(early, one.influence, len(times.y)))
            for measure, one in own.items()
        }
    return found
