"""How the rows were sampled: their clusters, strata and weights."""

from dataclasses import replace

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._column import Column
from gamsel.core._imputed import Imputed
from gamsel.families.base._outcome import Outcome
from gamsel.formula._table import Table


def with_design_of_sample(outcome: Outcome, table: Table) -> Outcome:
    def codes(column: Column | None) -> Array | None:
        return None if column is None else column.codes(column.categories())[table.stack.first]

    cluster, strata = codes(table.cluster), codes(table.sampling_strata)
    if cluster is not None and strata is not None:  # surveys number their clusters by stratum
        cluster = np.unique(strata * (cluster.max() + 1) + cluster, return_inverse=True)[1]
    outcome = replace(outcome, cluster=cluster, sampling_strata=strata)
    if table.stands_for is not None:
        outcome = outcome.weighted(table.stands_for)
    if table.sampling is None:
        return outcome
    first = table.sampling[table.stack.first]
    weighted = _with_sampling_weights(outcome, first)
    if (imputed := table.stack.imputed(table.sampling)) is None:
        return weighted
    each = [
        _with_sampling_weights(outcome, imputed.into(first, k)) for k in range(table.stack.frames)
    ]
    return weighted.with_imputed(
        **{
            name: Imputed.among(np.arange(len(first)), np.stack([getattr(o, name) for o in each]))
            for name in ("weights", "shares", "sampling")
        }
    )


def _with_sampling_weights(outcome: Outcome, given: Array) -> Outcome:
    return outcome.weighted(given / np.average(given, weights=outcome.weights))
