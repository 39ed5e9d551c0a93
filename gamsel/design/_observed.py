"""New rows together with their response, read as the training rows were."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gamsel.core._arrays import Array
from gamsel.core._column import Columns
from gamsel.core._errors import DataError, GamselError, count, listing, warn
from gamsel.design._design import Design
from gamsel.design._fit import Specification
from gamsel.design._rows import Rows, Training
from gamsel.design._survey import with_design_of_sample
from gamsel.families.base._outcome import Outcome, Response
from gamsel.formula._frame import in_unit
from gamsel.formula._parse import Formula, parse_response
from gamsel.formula._reader import unit_of
from gamsel.formula._table import PerRow, Table, read_training


def variables_of(design: Design) -> list[str]:
    """All that any prediction needs."""
    each = (
        [*one.covariates, *one.strata, *(v for term in one.varying for v in term.variables)]
        for one in design.predictors.values()
    )
    return list(dict.fromkeys(label for labels in each for label in labels))


def lacking_response(spec: Specification, frame: pd.DataFrame) -> list[str]:
    """The response's columns that `frame` does not have."""
    names = (name for one in _response_of(spec).expressions.values() for name in one.inputs)
    return [name for name in dict.fromkeys(names) if name not in frame.columns]


def observed(spec: Specification, frame: pd.DataFrame, given: PerRow) -> Training:
    """The complete rows. What is not `given` comes from the fit's own columns, if any."""
    design, formula = spec.design, _response_of(spec)
    if design.name:
        raise GamselError(
            "New rows are compared with all the causes at once. On the whole fit, use validate() "
            "or plot(kind='incidence', data=...)."
        )
    if lacking := lacking_response(spec, frame):
        raise DataError(
            f"The data lack the response: they have no column {listing(lacking)}. Predictions are "
            "compared with what happened, so add it, coded as in the training data."
        )
    variables, own = variables_of(design), design.counting.columns_in(frame)
    given = PerRow(
        *(default if one is None else one for one, default in zip(given, own, strict=True))
    )
    used = {label: design.expressions[label].copy() for label in (*formula.response, *variables)}
    table = read_training(replace(formula, expressions=used), frame, given, "drop")
    if dropped := len(frame) - len(table.index) - table.empty:
        columns_named = listing(table.missing)
        warn(f"This leaves out {count(dropped, 'row')} with missing values in {columns_named}.")
    complete = frame[table.kept]
    columns = design.read(complete, variables).columns
    outcome = with_design_of_sample(
        _outcome(spec, response_in(design, formula, table, complete)), table
    )
    if outcome.cluster is not None and not outcome.cluster.any():  # as for one new hospital
        outcome = replace(outcome, cluster=None)
    if design.strata:
        outcome = replace(outcome, strata=strata_among(design, columns, np.zeros(len(complete))))
    return Training(Rows(columns, frame.index, table.kept), outcome, ())


def _response_of(spec: Specification) -> Formula:
    return parse_response(spec.formula, spec.design.expressions)


def response_in(design: Design, formula: Formula, table: Table, frame: pd.DataFrame) -> Response:
    """`frame` has the rows that `table` uses."""
    columns = table.interval
    if not columns:
        read, _ = design.reader.read(formula.response, frame)
        columns = tuple(read[label] for label in formula.response)
        times = (
            in_unit(
                replace(read[t], unit=unit_of(design.expressions[t], table.reader.units)),
                design.time_unit,
            )
            for t in formula.times
        )
        columns = (*times, *columns[len(formula.times) :])
    subject = None if table.subject is None else table.subject.codes(table.subject.categories())
    return Response(formula.form, columns, table.weights, subject, formula.censoring)


def _outcome(spec: Specification, response: Response) -> Outcome:
    """A binary response of labels keeps its success, which only the summary's line records."""
    family, (column, *_) = spec.design.family, response.columns
    success, tried = spec.facts.get("Success"), [response]
    if success is not None and column.levels is not None:
        if len(column.levels) == 1:
            raise DataError(f"The response {column.label!r} is {column.levels[0]!r} in every row.")
        tried.append(replace(response, columns=(column.with_first(column.levels[-1]),)))
    for one in tried:
        outcome = family.read(one)
        if family.facts(one, outcome).get("Success") == success:
            return outcome
    raise DataError(
        f"The response {column.label!r} holds {listing(column.categories())}, but the model was "
        f"fitted to {success or '0 and 1'}. Code it as in the training data."
    )


def strata_among(design: Design, columns: Columns, within: Array) -> Array:
    """Numbered among these rows, since matched sets are new, and apart for each of `within`."""
    values = np.column_stack([within, *(columns[label].values for label in design.strata)])
    return np.unique(values, axis=0, return_inverse=True)[1].ravel()
