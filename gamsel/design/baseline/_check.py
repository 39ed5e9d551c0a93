"""Compares a fitted baseline with the partial likelihood, which may then take its place."""

from dataclasses import replace
from typing import NamedTuple

from gamsel.core._errors import GamselError
from gamsel.design._design import Design
from gamsel.design._rows import Training
from gamsel.design.baseline._distortion import distortion
from gamsel.design.pilot._problem import Problem
from gamsel.families.base._block import Setting
from gamsel.families.survival._parametric import ParametricBaseline
from gamsel.families.survival._risk_sets import EventTimes
from gamsel.families.survival._ties import is_heavily_tied, tied_share

_MOST_CELLS = 5e6  # of time-varying effects; the check would take longer than the fit
_FEW_EVENTS = 10  # for each stratum's baseline


class BaselineCheck(NamedTuple):
    """What the summary adds to the baseline's description, and what the user is warned of."""

    remark: str = ""
    caution: str = ""


def checked(
    problem: Problem, baseline: ParametricBaseline, training: Training, setting: Setting
) -> tuple[Problem, BaselineCheck]:
    design = problem.design
    if obstacle := _obstacle_to_checking(design, training):
        remark = f", not checked against the partial likelihood: {obstacle}"
        return problem, BaselineCheck(
            remark, _small_strata(baseline, training) * setting.has_covariates
        )
    tied = tied_share(training.outcome, problem.pilot.state.eta) if baseline.coarse else 0.0
    found = distortion(problem, baseline, design.partial_likelihood(training), tied)
    if found.severity < 1:
        return problem, BaselineCheck(", which agrees with the partial likelihood")
    remedy = baseline.remedy if setting.has_covariates else "kaplan_meier() assumes no shape."
    reason = f"a spline would {found.description}"
    if blocks := design.family.fallback(training.outcome, setting, reason):
        try:
            other = replace(design, blocks=blocks)
            return Problem.build(other, training, setting.prior, check=False), BaselineCheck()
        except GamselError as error:
            remedy = f"The partial likelihood would take its place, but cannot be fitted. {error}"
    caution = (
        f"Against the partial likelihood, the baseline ({baseline.description}) is found to "
        f"{found.description}. Either the true baseline has a shape that this one cannot follow, "
        f"or the strata are too small. {remedy}"
    )
    return problem, BaselineCheck(", which disagrees with the partial likelihood", caution)


def _obstacle_to_checking(design: Design, training: Training) -> str:
    outcome = training.outcome
    if outcome.last_seen is not None:
        return "intervals hide the order of the events"
    if is_heavily_tied(outcome):
        return "too many events are tied"
    if design.varying:
        _, profile = design.profiles(training.rows.columns, training.rows.number).distinct()
        if EventTimes.of(outcome).spans(profile)[1].sum() > _MOST_CELLS:
            return "tv() has too many values"
    return ""


def _small_strata(baseline: ParametricBaseline, training: Training) -> str:
    each = training.outcome.weights @ training.outcome.y / len(baseline.strata)
    if len(baseline.strata) == 1 or each >= _FEW_EVENTS:
        return ""
    return (
        f"The {len(baseline.strata)} strata have {each:.1f} events each, too few for a baseline "
        "of their own, which inflates the effects. Merge strata, or use re() in place of strata()."
    )
