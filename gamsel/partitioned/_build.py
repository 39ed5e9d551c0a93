"""A Dask frame -> a model whose design comes from a sample, and whose counts come from all rows."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._errors import DataError, quietly, warn, warnings_opened_by
from gamsel.design._assemble import Recipe, assemble
from gamsel.design._assembled import Assembled
from gamsel.design._facts import counted_rows
from gamsel.design._fit import IN_THE_SAMPLE, Specification
from gamsel.design._prepare import prepare
from gamsel.design._rows import Training
from gamsel.design._units import describe_robust
from gamsel.design.pilot._problem import Problem
from gamsel.families.survival._parametric import ParametricBaseline
from gamsel.families.survival._spline import SplineBaseline
from gamsel.families.survival._ties import Windows
from gamsel.formula._frame import lookup
from gamsel.formula._table import RowCounts, too_few_rows
from gamsel.partitioned._blame import naming_partition
from gamsel.partitioned._draws import Partitioned
from gamsel.partitioned._likelihood import AllRows, Evaluator
from gamsel.partitioned._passes import Partitions
from gamsel.partitioned._reading import PartitionReader
from gamsel.partitioned._refusals import check_design, servable
from gamsel.partitioned._sample import KeptRows, Sampling, joined_frames
from gamsel.partitioned._totals import Totals, added_totals, calibrated, totals_of

SAMPLE_SIZE = 100_000
_FOR_GAPS = "To keep them, fill the gaps before the fit"
_FOR_A_SPLINE = "Give it more splines, as in gamsel.Cox(k=20), or merge small strata."


class Gathered(NamedTuple):
    """A frame so small that a local fit serves it, with the recipe and the summary's line."""

    recipe: Recipe
    frame: pd.DataFrame
    facts: dict[str, str]


def build(
    recipe: Recipe, data: Any, header: pd.DataFrame, missing: str, progress: bool | None
) -> tuple[Specification, Partitioned] | Gathered:
    """`header` has the columns of the Dask frame `data`, and no rows."""
    recipe, whole = servable(recipe, missing), recipe.formulas.whole
    names = [name for one in whole.expressions.values() for name in one.columns.values()]
    names += [str(lookup(header, name).name) for name in recipe.given if name is not None]
    partitions = Partitions(data, names, progress)

    # A column that is constant in one partition need not be so in all.
    formula = replace(whole, terms=[replace(term, from_dot=False) for term in whole.terms])
    sampling = Sampling(formula, recipe.given, missing, SAMPLE_SIZE)
    drawn = partitions.total(sampling.of_partition, sampling.merged, "a sample")
    if (counts := drawn.counts).used < 2:
        raise too_few_rows(counts.used, counts.missing, counts.empty)
    if counts.given <= SAMPLE_SIZE:
        return _gathered(recipe, partitions)

    drawn, chances = sampling.finished(drawn)
    first = _first_design(recipe, drawn, 1 / chances)
    reader = _reader(first, sampling, drawn, 1 / chances)
    add = partial(added_totals, first.design)
    totals = partitions.total(partial(totals_of, reader), add, "the totals")
    stands_for = calibrated(first.design, first.training, chances, totals)
    with warnings_opened_by(IN_THE_SAMPLE):
        sample = assemble(recipe, [drawn.frame], "drop", stands_for=stands_for)

    training = _with_frequencies(sample.training, stands_for, recipe)
    spec = _specification(sample, chances.min(), counts, totals)
    problem = Problem.build(spec.design, training, spec.prior, False, False, by_level=False)
    spec = replace(spec, hyper=problem.hyper, robust=recipe.robust)
    if recipe.robust:
        spec.facts["Robust"], _ = describe_robust(spec.design, training, "")
    reader = _reader(sample, sampling, drawn, stands_for)
    evaluator = Evaluator(reader, spec.prior, _windows(sample), problem.target.likelihood.quadratic)
    return spec, Partitioned(AllRows(partitions, evaluator, counts.used), training, problem)


def _gathered(recipe: Recipe, partitions: Partitions) -> Gathered:
    frames = partitions.total(_listed, _chained, "all rows")
    frame = joined_frames(frames)
    partition = np.repeat(np.arange(len(frames)), list(map(len, frames)))
    with quietly():
        naming_partition(lambda rows: _checked(recipe, frame[rows], None), partition)
    line = f"{len(frames):,}, with so few rows that they were gathered and fitted as usual"
    return Gathered(recipe, frame, {"Partitions": line})


def _listed(frame: pd.DataFrame, number: int) -> list[pd.DataFrame]:
    return [frame]


def _chained(lists: Sequence[list[pd.DataFrame]]) -> list[pd.DataFrame]:
    return [frame for frames in lists for frame in frames]


def _first_design(recipe: Recipe, drawn: KeptRows, stands_for: Array) -> Assembled:
    with quietly():
        return naming_partition(
            lambda rows: _checked(recipe, drawn.frame[rows], stands_for[rows]), drawn.partition
        )


def _checked(recipe: Recipe, frame: pd.DataFrame, stands_for: Array | None) -> Assembled:
    try:
        assembled = assemble(recipe, [frame], "drop", stands_for=stands_for)
    except DataError as error:  # pandas' converters do not take a Dask column
        raise DataError(re.sub(r"\bpd(\.to_(numeric|datetime)\()", r"dd\1", str(error))) from None
    check_design(assembled.design, recipe.formulas.first)
    return assembled


def _reader(
    sample: Assembled, sampling: Sampling, drawn: KeptRows, stands_for: Array
) -> PartitionReader:
    """Sampling weights get the scale that they have in the sample."""
    name, scale = sampling.given.sampling_weights, 1.0
    if name is not None and (weights := sample.training.outcome.sampling) is not None:
        scale = weights[0] / stands_for[0] / float(drawn.frame[name].iloc[0])
    return PartitionReader.of(sample, sampling.formula, sampling.given, scale)


def _with_frequencies(training: Training, stands_for: Array, recipe: Recipe) -> Training:
    """As if each row occurred as often as it `stands_for`."""
    weights = training.outcome.sampling
    own = None if recipe.given.sampling_weights is None or weights is None else weights / stands_for
    return replace(training, outcome=replace(training.outcome, sampling=own))


def _specification(
    sample: Assembled, usual_chance: float, counts: RowCounts, totals: Totals
) -> Specification:
    """Its training rows count as no more than they are, so that no check is too sure of itself."""
    outcome, family, tally = sample.training.outcome, sample.design.family, totals.tally
    assert sample.response is not None and tally is not None
    kept = replace(sample.training, outcome=outcome.weighted(np.full(len(outcome.y), usual_chance)))
    with quietly():
        spec, _ = prepare(sample._replace(training=kept), robust=False)
    baseline, cautions = spec.design.baseline_if_any, list(spec.cautions)
    if isinstance(baseline, SplineBaseline):
        cautions = [text.replace(baseline.remedy, _FOR_A_SPLINE) for text in cautions]
    cautions = [IN_THE_SAMPLE + text for text in cautions]
    for caution in cautions:
        warn(caution)

    weight = float(tally.weights.sum())
    facts = counted_rows(counts._replace(weight=weight), weight != counts.used, 0, _FOR_GAPS)
    facts["Partitions"] = "not yet read for the likelihood"
    facts["Sample"] = (
        f"{spec.nobs:,} rows are kept. They set the knots, and serve the checks and all else that "
        "needs single rows"
    )
    facts |= {key: text for key, text in spec.facts.items() if key not in facts}
    if "partial likelihood" in facts.get("Baseline", ""):
        facts["Baseline"] += " (in the kept sample)"
    facts |= family.facts(sample.response, tally)
    return replace(spec, facts=facts, cautions=tuple(cautions), all_rows=counts.used)


def _windows(sample: Assembled) -> Windows | None:
    baseline = sample.design.baseline_if_any
    if not isinstance(baseline, ParametricBaseline):
        return None
    return Windows.of(sample.training.outcome, baseline.coarse)
