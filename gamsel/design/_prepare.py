"""Makes a design ready for the sampler, with a baseline that the data bear out."""

from dataclasses import replace
from typing import NamedTuple

from gamsel.core._errors import GamselError, warn
from gamsel.design._assembled import Assembled
from gamsel.design._design import Design
from gamsel.design._distortion import distortion
from gamsel.design._facts import basis_facts
from gamsel.design._fit import Specification
from gamsel.design._problem import Problem
from gamsel.design._rows import Training
from gamsel.design._units import describe_robust
from gamsel.design.competing._join import joined_specification
from gamsel.design.competing._rivals import with_rival_hazards
from gamsel.families._block import Setting
from gamsel.families.survival._parametric import ParametricBaseline
from gamsel.families.survival._risk_sets import EventTimes
from gamsel.families.survival._ties import is_heavily_tied

_MOST_CELLS = 5e6  # of time-varying effects; the check would take longer than the fit
_FEW_EVENTS = 10  # for each stratum's baseline


class _BaselineCheck(NamedTuple):
    """What the summary adds to the baseline's description, and what the user is warned of."""

    remark: str = ""
    caution: str = ""


def prepare(assembled: Assembled, robust: bool) -> tuple[Specification, Problem | None]:
    """Also returns the problem, where there is a single one."""
    spec, problem = (_of_causes if assembled.causes else _of_one)(assembled, robust)
    for caution in spec.cautions:  # now, since such models can be slow to sample
        warn(caution)
    return spec, problem


def _of_causes(assembled: Assembled, robust: bool) -> tuple[Specification, Problem | None]:
    if assembled.setting.prior.omega == "global":
        raise GamselError("Causes are fitted apart, so cannot share a global omega.")
    specs = [_of_one(cause, robust)[0] for cause in with_rival_hazards(assembled.causes)]
    return joined_specification(assembled, specs), None


def _of_one(assembled: Assembled, robust: bool) -> tuple[Specification, Problem | None]:
    design, training = assembled.design, assembled.training
    facts, setting = assembled.facts, assembled.setting
    problem, check = Problem.build(design, training, setting.prior, check=True), _BaselineCheck()
    baseline = design.baseline if design.family.is_survival else None
    if isinstance(baseline, ParametricBaseline):
        problem, check = _checked(problem, baseline, training, setting)
    cautions = [check.caution] if check.caution else []
    for block in problem.design.blocks:
        facts = facts | block.facts(training.outcome)
        cautions += block.cautions(training.outcome)
    if check.remark:
        facts["Baseline"] += check.remark
    facts |= basis_facts(problem.design)
    if robust:
        facts["Robust"], few = describe_robust(problem.design, training, assembled.cluster)
        cautions += few
    spec = Specification(
        formula="; ".join(assembled.formulas),
        design=problem.design,
        prior=setting.prior,
        hyper=problem.hyper,
        facts=facts,
        nobs=training.rows.number,
        training=training,
        cautions=tuple(cautions),
        robust=robust,
        formulas=assembled.formulas if len(assembled.formulas) > 1 else (),
    )
    return spec, problem


def _checked(
    problem: Problem, baseline: ParametricBaseline, training: Training, setting: Setting
) -> tuple[Problem, _BaselineCheck]:
    design = problem.design
    if obstacle := _obstacle_to_checking(design, training):
        remark = f", not checked against the partial likelihood: {obstacle}"
        return problem, _BaselineCheck(
            remark, _small_strata(baseline, training) * setting.has_covariates
        )
    found = distortion(problem, baseline, design.partial_likelihood(training))
    if found.severity < 1:
        return problem, _BaselineCheck(", which agrees with the partial likelihood")
    remedy = baseline.remedy if setting.has_covariates else "kaplan_meier() assumes no shape."
    reason = f"a spline would {found.description}"
    if blocks := design.family.fallback(training.outcome, setting, reason):
        try:
            other = replace(design, blocks=blocks)
            return Problem.build(other, training, setting.prior, check=False), _BaselineCheck()
        except GamselError as error:
            remedy = f"The partial likelihood would take its place, but cannot be fitted. {error}"
    caution = (
        f"Against the partial likelihood, the baseline ({baseline.description}) is found to "
        f"{found.description}. Either the true baseline has a shape that this one cannot follow, "
        f"or the strata are too small. {remedy}"
    )
    return problem, _BaselineCheck(", which disagrees with the partial likelihood", caution)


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
