"""Data of known truth for any case of the cross, and what its fit gets wrong.

The predictor has a plain treatment, a line in x, a curve in u, nothing in z, and the case's term.
The column `other` acts only on a further predictor or on the second cause.
"""

import tempfile
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import dask.dataframe as dd
import numpy as np
import pandas as pd
from support import caught
from truth.features import CENSORED, CONTEXT, FAMILIES, TERMS, TIMED

import gamsel
from gamsel.sklearn import GamselClassifier, GamselRegressor, GamselSurvival

ROWS, END, HORIZON, COPIES, IMPUTATIONS = 1500, 4, 2, 40, 4
SLOPES, OF_OTHER = {"treated": 0.5, "other": 0.0, "x": 0.35}, 0.7
STRATA = {"none": 1, "few": 3, "many": 32}
MOST_ERRORS, WIDEST_ERROR, SURE = 4.0, 0.3, 0.97
OF_GROUPS = [name for name, term in TERMS.items() if "re(" in term.written]
RUN = {"chains": 1, "draws": 500, "warmup": 100, "n_jobs": 1}


def covariates(rng, case):
    n = ROWS
    rows = pd.DataFrame({name: rng.random(n) for name in ("u", "a", "c")})
    rows = rows.assign(x=rng.normal(size=n), z=rng.normal(size=n), dose=rng.lognormal(size=n))
    counts = {"treated": 2, "other": 2, "b": 2, "region": 12, "group": 20}
    rows = rows.assign(**{name: rng.integers(count, size=n) for name, count in counts.items()})
    stratum = rng.integers(STRATA[case.strata], size=n)
    # The offset and the strata go with the treatment, which is biased if either is ignored.
    rows["treated"] = 1 * (rng.random(n) < 0.35 + 0.3 * (stratum % 2))
    exposure = np.exp(0.5 * rows.treated + 0.3 * rng.normal(size=n) - 0.25)
    cluster = rng.integers(150, size=n)
    if case.family == "binomial" and case.strata != "none":  # a matched set is never split
        cluster = stratum
    kind = rng.choice(list("abcd"), n)
    return rows.assign(kind=kind, stratum=stratum, exposure=exposure, cluster=cluster)


def predictor(rows, case):
    eta = sum(slope * rows[name] for name, slope in SLOPES.items()) - 0.25
    eta += 0.5 * np.cos(2 * np.pi * rows.u) + TERMS[case.term].effect(rows)
    eta *= FAMILIES[case.family].effect
    eta += 0.6 * (rows.stratum % 2) + np.log(rows.exposure) * (case.offset == "offset")
    return eta.to_numpy()


def responses(rng, rows, case):
    other = OF_OTHER * (rows.other.to_numpy() - 0.5) * (case.predictors == "several")
    if case.family == "multinomial" and case.predictors == "one":  # that formula serves both
        other = other + np.log(rows.exposure.to_numpy()) * (case.offset == "offset")
    return FAMILIES[case.family].draw(rng, predictor(rows, case), other)


def event_times(rng, rows, case):
    """Without censoring; and each one's cause. The hazard is constant over quarters of a unit."""
    middles = np.arange(0.125, END, 0.25)
    in_time = np.outer(rows.b * (case.term == "time-varying"), 1.1 - 0.9 * middles.clip(max=2.5))
    first = 0.35 * np.exp(predictor(rows, case)[:, None] + in_time)
    second = 0.2 * np.exp(OF_OTHER * rows.other) * (case.family == "competing")
    if case.offset == "offset" and case.predictors == "one":  # that formula serves both causes
        second = second * rows.exposure
    total = first + second.to_numpy()[:, None]
    accrued, wait = np.cumsum(total / 4, axis=1), rng.exponential(size=len(rows))
    step = np.minimum((accrued < wait[:, None]).sum(axis=1), len(middles) - 1)
    at = np.arange(len(rows)), step
    times = (step + 1) / 4 + (wait - accrued[at]) / total[at]
    return times, 1 + (rng.random(len(rows)) > first[at] / total[at])


def follow_up(rng, rows, case):
    """The rows that are seen, with the columns of their Surv()."""
    n, (times, cause) = len(rows), event_times(rng, rows, case)
    leaves = np.where(rng.random(n) < 0.2, rng.integers(2, END, n), END)
    enters = rng.integers(2, size=n) * (case.entry == "delayed")
    rows = rows.assign(start=enters, stop=np.minimum(times, leaves), y=cause * (times <= leaves))
    if case.times == "coarse":
        rows["stop"] = np.ceil(rows.stop)
    if case.times == "intervals":
        visit = rng.uniform(0.3, 0.7, n)
        left = np.floor(rows.stop / visit) * visit
        rows = rows.assign(left=left, right=(left + visit).where(times <= left + visit))
        rows["y"] = 1 * rows.right.notna()
    return rows[times > enters]


def with_weights(rng, rows, case):
    """Of the treated rows with a high response, one in three is kept and counts thrice."""
    if case.weights == "none":
        return rows.assign(w=1.0)
    is_high = rows.y > (0 if case.family in TIMED else rows.y.mean())
    is_thinned = is_high & (rows.treated == 1)
    if case.family == "binomial" and case.strata != "none":  # sets are weighted whole
        return rows.assign(w=1.0 + rows.stratum % 2)
    rows = rows.assign(w=1.0 + 2 * is_thinned)
    return rows[~is_thinned | (rng.random(len(rows)) < 1 / 3)]


def simulate(rng, case):
    rows = covariates(rng, case)
    if case.family in TIMED:
        return with_weights(rng, follow_up(rng, rows, case), case)
    rows = rows.assign(y=responses(rng, rows, case), start=0, stop=1.0, left=0.5, right=1.0)
    return with_weights(rng, censored(rows, case) if is_censored(case) else rows, case)


def is_censored(case):
    return case.family in CENSORED and case.times != "exact"


def censored(rows, case):
    """At a ceiling; or rounded, with open ends. `y` then holds only what is seen."""
    there, back = (np.log, np.exp) if case.family == "lognormal" else (np.array, np.array)
    z = there(rows.y.to_numpy())
    if case.times == "coarse":
        seen = back(z.clip(max=0.5))
        return rows.assign(y=seen, stop=seen, seen=1 * (z < 0.5))
    left = np.floor(z).clip(-2, 1)
    ends = {"left": back(np.where(left > -2, left, np.nan))}
    ends["right"] = back(np.where(left < 1, left + 1, np.nan))
    return rows.assign(y=back(left), **ends)


def with_gaps(rows, case, seed):
    """What is passed as data. Values are lost mostly where the response is high.

    The completed frames draw z and the kinds that act alike from their true distribution, and
    differ from the truth in the rest by too little to matter.
    """
    rng = np.random.default_rng(seed)
    if case.gaps == "imputed":
        chance = np.where(rows.y > (0 if case.family in TIMED else rows.y.mean()), 0.2, 0.04)
        names = ["x", "z", "a", "b", "dose", "kind", "other"]
        return rows.assign(**{n: rows[n].mask(rng.random(len(rows)) < chance) for n in names})
    if case.gaps == "none":
        return rows
    frames, is_gap = [], rng.random(len(rows)) < 0.3
    for _ in range(IMPUTATIONS):
        near = {n: rows[n] * rng.normal(1, 0.01 * is_gap) for n in ("x", "a", "dose", "exposure")}
        kind = rows.kind.mask(is_gap & (rows.kind != "c"), rng.choice(list("abd"), len(rows)))
        frames.append(
            rows.assign(z=rows.z.mask(is_gap, rng.normal(size=len(rows))), kind=kind, **near)
        )
    return frames


def response_of(case):
    entry = "start, " * (case.entry == "delayed")
    if case.times == "intervals":
        return f"Surv({entry}left, right, type='interval2')"
    if is_censored(case):
        return f"Surv({entry}stop, seen)"
    is_timed = case.family in TIMED or case.times == "coarse" or entry
    return f"Surv({entry}stop, {'y' if case.family in TIMED else 'y > 0'})" if is_timed else "y"


def right_sides(case):
    terms = f"treated + other + sel(x) + sel(u) + sel(z) + {TERMS[case.term].written}"
    terms += " + offset(log(exposure))" * (case.offset == "offset")
    terms += " + strata(stratum)" * (case.strata != "none")
    further = f"{FAMILIES[case.family].further or 'sigma'} ~ treated + other + sel(z)"
    return [terms, further] if case.predictors == "several" else [terms]


def fit(rows, case, seed):
    """The results, and the estimator if they came through one."""
    per_row = {"cluster": rows.cluster} if case.noise == "cluster" else {}
    if case.noise == "survey strata":
        per_row = {"cluster": rows.cluster // 10, "sampling_strata": rows.cluster % 10}
    data = with_gaps(rows, case, seed)
    per_row |= {"sampling_weights": 7 * rows.w} if case.weights == "sampling" else {}
    counts = rows.w if case.weights == "frequency" else None
    family, (first, *further) = FAMILIES[case.family].argument, right_sides(case)
    common = RUN | {"context": CONTEXT, "robust": case.noise == "robust"}
    common["prior"] = gamsel.Prior(omega=case.omega)
    if case.interface == "scikit-learn":
        has_classes = rows.y.nunique() == 2 or case.family == "multinomial"
        kind, y = GamselClassifier if has_classes else GamselRegressor, rows.y
        if case.family in TIMED or is_censored(case):
            event = "seen" if is_censored(case) else "y"
            columns = ["left", "right"] if case.times == "intervals" else ["stop", event]
            kind, y = GamselSurvival, rows[["start"] * (case.entry == "delayed") + columns]
        estimator = kind([first, *further], family=family, random_state=seed, **common)
        estimator.fit(
            data if isinstance(data, list) else data.drop(columns="y"), y, counts, **per_row
        )
        return estimator.results_, None if is_censored(case) else estimator
    formulas = [f"{response_of(case)} ~ {first}", *further]
    common |= {"missing": "impute", "imputations": IMPUTATIONS} if case.gaps == "imputed" else {}
    if case.interface == "dask":
        return _fit_in_partitions(
            formulas, data, family, per_row | {"weights": counts}, seed, common
        ), None
    res = gamsel.fit(formulas, data, family, weights=counts, seed=seed, **per_row, **common)
    if case.interface == "saved":
        with tempfile.TemporaryDirectory() as folder:
            res.save(Path(folder, "fit"))
            res = gamsel.load(Path(folder, "fit"))
    return res, None


def _fit_in_partitions(formulas, data, family, per_row, seed, options):
    """Sorted by the response, and with a sample of half the rows."""
    given = {name: values for name, values in per_row.items() if values is not None}

    def lazy(frame):
        ordered = frame.assign(**given).sort_values("y").reset_index(drop=True)
        return dd.from_pandas(ordered, npartitions=3)

    rows = [lazy(frame) for frame in data] if isinstance(data, list) else lazy(data)
    with mock.patch("gamsel.partitioned._build.SAMPLE_SIZE", len(rows) // 2):
        return gamsel.fit(formulas, rows, family, seed=seed, **{n: n for n in given}, **options)


class Trial(NamedTuple):
    """What was wrong; every estimate's error in standard errors; and what the fit warned of."""

    faults: list[str]
    errors: dict[str, float]
    warnings: list[str]


def trial(case, seed, folds=None):
    """With `folds`, it also cross-validates."""
    rng = np.random.default_rng(seed)
    rows = simulate(rng, case)
    (res, estimator), warnings = caught(fit, rows, case, seed)
    estimates = _coefficients(res, case) | caught(_means, rng, res, estimator, rows, case)[0]
    if case.interface != "scikit-learn":
        estimates |= caught(_validation, rng, res, case, folds)[0]
    # A row that stands for two is not two independent ones.
    inflation = np.sqrt(np.sum(rows.w**2) / rows.w.sum()) if case.weights == "frequency" else 1
    errors = {name: gap / (inflation * se) for name, (gap, se) in estimates.items()}
    faults = [
        f"{name} is {z:.1f} errors off" for name, z in errors.items() if not abs(z) < MOST_ERRORS
    ]
    faults += [
        f"{name} has an error of {se:.2f}"
        for name, (_, se) in _coefficients(res, case).items()
        if not se < WIDEST_ERROR * FAMILIES[case.family].effect * (1 + ("~" in name))
    ]
    return Trial(faults + _wrong_verdicts(res, case), errors, warnings)


def _first(case):
    """What the labels of the true predictor start with."""
    return "1~" * (case.family in ("competing", "multinomial"))


def _validation(rng, res, case, folds):
    """A true model is calibrated on new rows, and ranks them as it does rows held out."""
    new, first = simulate(rng, case), _first(case)
    has_risks = case.family in TIMED and case.times != "intervals"
    time = HORIZON if has_risks else None
    table = res.validate(new, time=time, weights=np.ones(len(new)), sampling_weights=new.w)
    truth = {f"{first}calibration_slope": 1, f"{first}calibration_intercept": 0}
    # The fit's own error is about as large as that of the new rows.
    found = {
        name: (table.at[name, "mean"] - value, np.sqrt(2) * table.at[name, "mean_se"])
        for name, value in truth.items()
        if name in table.index
    }
    is_few_sets = case.family == "binomial" and case.strata == "few"
    if folds and case.interface == "fit" and case.gaps != "imputed" and not is_few_sets:
        held = res.validate(folds=folds, time=time, n_jobs=1).loc[f"{first}concordance"]
        seen = table.loc[f"{first}concordance"]
        if case.term not in OF_GROUPS:  # which are new in the folds, and known in the new rows
            found["held out"] = held["mean"] - seen["mean"], np.hypot(held.mean_se, seen.mean_se)
    return {} if is_few_sets else found


def _coefficients(res, case):
    """By name, the error and the standard error."""
    family, first = FAMILIES[case.family], _first(case)
    truth = {first + name: family.effect * slope for name, slope in SLOPES.items()}
    if case.predictors == "several" or case.family == "competing":
        truth |= {f"{family.further}~other": OF_OTHER, f"{family.further}~treated": 0.0}
    return {name: (res.params[name] - value, res.bse[name]) for name, value in truth.items()}


def _wrong_verdicts(res, case):
    """An absent effect passes one half by chance, so only a sure one counts against the fit."""
    first, verdicts = _first(case), res.selection().verdict
    present = [first + label for label in ("x", "u", TERMS[case.term].selected) if label]
    faults = [f"{label} is not selected" for label in present if verdicts[label] == "none"]
    faults += ["u is not found to bend"] * (verdicts[first + "u"] != "nonlinear")
    one = res if case.gaps == "none" else res.imputation(0)
    shares = caught(res.importance)[0]["mean"]
    faults += ["z has a larger share than u"] * (not shares[first + "z"] < shares[first + "u"])
    if case.interface != "dask":
        again = one.stability(1, fraction=0.9, n_jobs=1)
        faults += ["u is lost in a resample"] * bool(again.none[first + "u"])
    absent = res.inclusion.filter(regex=r"lin\(z\)|nonlin\(x\)|^2~")
    return faults + [f"{name} is all but sure" for name in absent.index[absent > SURE]]


def _means(rng, res, estimator, rows, case):
    """In each arm, the predicted mean or risk against plain counts of new responses."""
    if case.family == "binomial" and case.strata != "none":  # matched sets have no probabilities
        return {}
    found = {}
    for arm, own in rows.groupby("treated"):
        copies = pd.concat([own] * COPIES)
        if case.family in TIMED:
            times, cause = event_times(rng, copies, case)
            new = 1.0 * ((times <= HORIZON) & (cause == 1))
            line = res.avg_predictions(own, time=HORIZON, weights=own.w).iloc[0]
        elif case.family == "multinomial":
            new = 1.0 * (responses(rng, copies, case) == 1)
            line = res.avg_predictions(own, weights=own.w).iloc[1]
        else:
            new, line = (
                responses(rng, copies, case),
                res.avg_predictions(own, weights=own.w).iloc[0],
            )
        mean = (
            line["mean"]
            if estimator is None
            else np.average(_predicted(estimator, own), weights=own.w)
        )
        error = np.hypot(line.mean_se, np.std(new) / np.sqrt(len(new)))
        found[f"the mean of arm {arm}"] = mean - np.average(new, weights=copies.w), error
    return found


def _predicted(estimator, rows):
    X = rows.drop(columns="y")
    if isinstance(estimator, GamselSurvival):
        return 1 - estimator.predict_survival(X, [HORIZON])[:, 0]
    is_classifier = isinstance(estimator, GamselClassifier)
    return estimator.predict_proba(X)[:, 1] if is_classifier else estimator.predict(X)
