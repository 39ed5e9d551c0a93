"""Checks that the records of a loaded fit belong together. Each has already checked itself."""

import numpy as np

from gamsel.design._bundles import by_grouping, tied_entries
from gamsel.design._design import Design
from gamsel.design._fit import Fit
from gamsel.design._rows import Training
from gamsel.families.survival._baseline import Profiles


def check_shapes(fit: Fit) -> None:
    """Raise ValueError, naming the first array that does not fit the rest."""
    design = fit.design
    _require("coef", fit.coef.shape, (fit.settings.chains, fit.settings.draws, design.width))
    _require("edf", fit.edf.shape, (len(design.effects),))
    _require("the prior", fit.spec.hyper.slab.shape, (len(design.effects),))
    if fit.spec.hyper.rate.any() and fit.rates is None:
        raise ValueError("the learned prior has no rates")
    for other in design.further:
        if other.further or not (other.name and other.effects):
            raise ValueError("a further predictor is empty, unnamed or nested")
    for one in design.predictors.values():
        _check_design(one)
    for part in fit.predictors.values():
        for name, _, _ in (
            entry for own in by_grouping(part.design) for entry in tied_entries(own)
        ):
            _require(name, np.shape(part.correlations.get(name, ())), fit.dispersion.shape)
    if fit.spec.training is not None:
        _check_training(fit.spec.training, fit.spec.nobs)
    if fit.is_pooled:
        _require("the pooled chains", (fit.settings.chains,), (fit.spec.imputations,))
    if fit.spec.training is not None:
        _check_imputations(fit.spec.training, fit.spec.imputations)


def _check_design(design: Design) -> None:
    """Evaluate each term and block, which uses every array that it holds."""
    for term in design.terms:
        ends = {axis.key: axis.points(2).take([0, -1]) for axis in term.axes}
        rows, _ = term.compared(ends)
        for effect, matrix in zip(term.effects, term.matrices(rows), strict=True):
            _require(effect.name, matrix.shape, (2, effect.width))
    if (plain := design.plain) is not None:
        width = sum(effect.width for effect in plain.effects)
        _require("the plain terms' transition", plain.transition.shape, (len(plain.names), width))
    if (baseline := design.baseline_if_any) is not None:
        direct = np.broadcast_to(1.0, (1, baseline.size))
        last = Profiles(np.array([len(baseline.strata) - 1]))
        _require(
            "the baseline",
            baseline.log_hazard(direct, last, baseline.clock.times(2)).shape,
            (1, 1, 2),
        )


def _check_training(training: Training, n: int) -> None:
    for outcome in (training.outcome, *training.causes):
        _require("the response", outcome.y.shape, (n,))
    _require("the mask of rows", training.rows.kept.shape, (n,))
    _require("the index", training.rows.index.shape, (n,))
    for column in training.rows.columns.values():
        _require(repr(column.label), column.values.shape[:1], (n,))
        codes, levels = column.values, column.levels
        if levels is not None and not 0 <= codes.min() <= codes.max() < len(levels):
            raise ValueError(f"{column.label!r} has codes beyond its {len(levels)} levels")


def _check_imputations(training: Training, number: int) -> None:
    """Completing the rows uses every array."""
    if bool(number) != (training.frames is not None):
        raise ValueError("only a pooled fit has completed frames, and each has")
    owners = training.rows, training.frames, training.outcome, *training.causes
    for imputed in (owner.imputed for owner in owners if owner is not None):
        for name, own in imputed.items():
            _require(f"the imputations of {name!r}", own.values.shape[:1], (number,))
    for place in range(number):
        _check_training(training.completed(place), training.rows.number)


def _require(name: str, found: tuple[int, ...], expected: tuple[int, ...]) -> None:
    if found != expected:
        raise ValueError(f"{name} has shape {found}, not {expected}")
