"""Makes a design ready for the sampler, with a baseline that the data bear out."""

import numpy as np

from gamsel.core._errors import DataError, GamselError, warn
from gamsel.design._assembled import Assembled
from gamsel.design._bundles import without_noise
from gamsel.design._design import Design
from gamsel.design._facts import basis_facts
from gamsel.design._fit import Specification
from gamsel.design._rows import Training
from gamsel.design._units import describe_robust
from gamsel.design.baseline._check import BaselineCheck, checked
from gamsel.design.competing._join import joined_specification
from gamsel.design.competing._rivals import with_rival_hazards
from gamsel.design.pilot._problem import Problem
from gamsel.families.survival._parametric import ParametricBaseline
from gamsel.families.survival._step import StepBaseline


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
    # A frame that lacks a level has an empty column for it, which is no overlap of terms.
    lacking = _levels_in_some_frames(design, training)
    problem = Problem.build(design, training, setting.prior, check=not lacking)
    check = BaselineCheck()
    baseline = design.baseline_if_any
    if isinstance(baseline, ParametricBaseline):
        problem, check = checked(problem, baseline, training, setting)
    cautions = [text for text in (check.caution, lacking) if text]
    cautions += without_noise(design, training)
    _check_imputed_strata(problem.design, training)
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
        imputations=assembled.imputations,
    )
    return spec, problem


def _levels_in_some_frames(design: Design, training: Training) -> str:
    """A warning of factors whose levels are not in every completed frame, if there are any."""
    found = []
    of_groups = {term.axes[0].key for _, term in design.all_terms if term.spread_name}
    for label, imputed in training.rows.imputed.items():
        column = training.rows.columns[label]
        if column.levels is not None and label not in of_groups:
            unseen = np.setdiff1d(imputed.values, np.delete(column.values, imputed.rows))
            rare = [code for code in unseen if not (imputed.values == code).any(axis=1).all()]
            found += [f"{label} = {column.levels[code]!r}" for code in rare]
    return bool(found) * (
        f"Only some of the frames have a row with {', '.join(found[:4])}. In the others the prior "
        "alone sets such a level's effect, so do not report it. Impute among the observed levels."
    )


def _check_imputed_strata(design: Design, training: Training) -> None:
    """Strata that compare their own rows are fixed by them, and so must be in every frame alike."""
    has_no_level = design.is_matched or isinstance(design.baseline_if_any, StepBaseline)
    if has_no_level and "strata" in training.outcome.imputed:
        remedy = ", or fit gamsel.Cox(baseline='spline')" * (not design.is_matched)
        raise DataError(
            f"The frames differ in strata({', '.join(design.strata)}), which a partial or "
            "conditional likelihood cannot pool. Drop the rows whose stratum is unknown, or make "
            f"it a plain term{remedy}."
        )
