"""The passes over the rows: from coefficients to the predictor, and from scores to gradients."""

from typing import NamedTuple

import numpy as np

from gamsel.core._arrays import Array
from gamsel.core._kernel import inner
from gamsel.sampler.steps._chain import Chain, evaluate
from gamsel.sampler.steps._vectors import add, assign, dot


class RowArrays(NamedTuple):
    """A `DesignMatrix`, and the groups.

    Attributes
    ----------
    tiles, places
        The whole columns, of shape (tiles, columns, rows) with zeros to fill the last; and their
        numbers. Only changes in coefficients multiply them, in `unit`s, so single precision does.
    tables, entries
        Each table's first column, last column and size; and their values, one after the other.
    slots
        For each table and then each group, each row's place among all the coefficients, followed
        by all the tables' distinct rows.
    centre, at_centre
        Typical coefficients, and their predictor.
    bounds
        Where each group's coefficients begin, and then their end.
    effects
        Each group's effect.
    slopes, loadings
        For each group its row of `loadings`, which multiply its levels; or -1 if those are one.
    """

    tiles: Array
    places: Array
    unit: float
    tables: Array
    entries: Array
    slots: Array
    centre: Array
    at_centre: Array
    bounds: Array
    effects: Array
    slopes: Array
    loadings: Array


@inner
def _add_whole(rows: RowArrays, change: Array, eta: Array) -> None:
    """Only the run of columns that change is read."""
    scaled, length = np.empty(len(rows.places), np.float32), rows.tiles.shape[2]
    first, last, product = len(scaled), 0, np.empty(length, np.float32)
    for j, place in enumerate(rows.places):
        scaled[j] = change[place] / rows.unit
        if scaled[j] != 0:
            first, last = min(first, j), j + 1
    for b in range(len(rows.tiles) if last else 0):
        np.dot(scaled[first:last], rows.tiles[b][first:last], product)
        add(eta[b * length : (b + 1) * length], rows.unit, product)


@inner
def _add_lookups(rows: RowArrays, change: Array, start: Array, eta: Array) -> None:
    """`eta` becomes `start` plus what a `change` brings through the tables and the groups."""
    tables, entries, size = len(rows.tables), rows.entries, len(change)
    for t in range(tables):
        size += rows.tables[t, 2]
    values, used, count = np.zeros(size), np.empty(len(rows.slots), np.int64), 0
    assign(values[: len(change)], change)
    of_tables = values[len(change) :]
    for t in range(tables):
        own, size = change[rows.tables[t, 0] : rows.tables[t, 1]], rows.tables[t, 2]
        if dot(own, own) != 0:
            used[count], count = t, count + 1
            for j in range(len(own)):
                add(of_tables[:size], own[j], entries[j * size :])
        entries, of_tables = entries[len(own) * size :], of_tables[size:]
    for g, slope in enumerate(rows.slopes):
        own = change[rows.bounds[g] : rows.bounds[g + 1]]
        if dot(own, own) != 0 and slope < 0:
            used[count], count = tables + g, count + 1
        elif dot(own, own) != 0:
            slots, loadings = rows.slots[tables + g], rows.loadings[slope]
            for i in range(len(eta)):
                eta[i] = start[i] + loadings[i] * values[slots[i]]
            start = eta

    for place in range(1, count, 2):  # two at a time take a third less long
        slots, others = rows.slots[used[place - 1]], rows.slots[used[place]]
        for i in range(len(eta)):
            eta[i] = start[i] + values[slots[i]] + values[others[i]]
        start = eta
    if count % 2:
        slots = rows.slots[used[count - 1]]
        for i in range(len(eta)):
            eta[i] = start[i] + values[slots[i]]
    elif count == 0:
        assign(eta, start)


@inner
def predict(rows: RowArrays, new: Array, old: Array, at_old: Array, eta: Array) -> None:
    """Put the predictor of the coefficients `new` into `eta`, from that of `old`."""
    change = new.copy()
    add(change, -1.0, old)
    _add_lookups(rows, change, at_old, eta)
    _add_whole(rows, change, eta)


@inner
def try_out(rows: RowArrays, chain: Chain, coef: Array) -> None:
    """Put the predictor of `coef` into `chain.trial`."""
    predict(rows, coef, chain.coef, chain.eta, chain.trial)


@inner
def shift_ahead(rows: RowArrays, coef: Array, coefs: Array, shifts: Array) -> None:
    """What the whole columns add at each step from `coef` through `coefs`, in one pass over them.

    `shifts` has shape (tiles, steps, rows), and is in units.
    """
    changes = np.empty((len(coefs), len(rows.places)), np.float32)
    for k in range(len(coefs)):
        for j, place in enumerate(rows.places):
            changes[k, j] = (coefs[k, place] - coef[place]) / rows.unit
        coef = coefs[k]
    for b in range(len(rows.tiles)):
        np.dot(changes, rows.tiles[b], shifts[b])


@inner
def try_next(rows: RowArrays, chain: Chain, coef: Array, shifts: Array, step: int) -> None:
    """As `try_out`, for a step of `shift_ahead`."""
    change, length = coef.copy(), shifts.shape[2]
    add(change, -1.0, chain.coef)
    _add_lookups(rows, change, chain.eta, chain.trial)
    for b in range(len(shifts)):
        add(chain.trial[b * length : (b + 1) * length], rows.unit, shifts[b, step])


@inner
def _add_by_code(codes: Array, of_rows: Array, sums: Array, first: int) -> None:
    """Eight rows of one code are added up first, since each would wait for the sum before it."""
    for block in range(len(codes) // 8):
        own, values = codes[8 * block : 8 * block + 8], of_rows[8 * block : 8 * block + 8]
        is_same, total = True, 0.0
        for k in range(8):
            is_same, total = is_same & (own[k] == own[0]), total + values[k]
        if is_same:
            sums[own[0] - np.uint64(first)] += total
        else:
            for k in range(8):
                sums[own[k] - np.uint64(first)] += values[k]
    for i in range(len(codes) // 8 * 8, len(codes)):
        sums[codes[i] - np.uint64(first)] += of_rows[i]


@inner
def sums_by_level(rows: RowArrays, group: int, of_rows: Array, power: int) -> Array:
    """Of `of_rows` times a power of the group's loadings, in the places of its coefficients."""
    slots, sums = rows.slots[len(rows.tables) + group], np.zeros(len(rows.centre))
    for _ in range(power if rows.slopes[group] >= 0 else 0):
        of_rows, loadings = of_rows[: len(slots)].copy(), rows.loadings[rows.slopes[group]]
        for i in range(len(slots)):
            of_rows[i] *= loadings[i]
    _add_by_code(slots, of_rows, sums, np.int64(0))
    return sums


@inner
def gradient(rows: RowArrays, chain: Chain, coef: Array, first: int, last: int) -> Array:
    """Of the log-likelihood at `chain.trial`, in at least the coefficients `first` to `last`.

    It covers the columns and the direct coefficients. The rows' scores stay in `chain.out`.
    """
    evaluate(chain, chain.kernels.gradient, chain.trial, coef)
    scores, length = chain.out[: len(chain.eta)], rows.tiles.shape[2]
    found = np.zeros(chain.dense + len(chain.direct_mean))
    assign(found[chain.dense :], chain.out[len(scores) :])

    start = stop = 0
    for place in rows.places:
        start, stop = start + (place < first), stop + (place < last)
    scaled, product = np.zeros(length, np.float32), np.empty(stop - start, np.float32)
    for b in range(len(rows.tiles) if stop > start else 0):
        own = scores[b * length : (b + 1) * length]
        for i in range(len(own)):
            scaled[i] = own[i] * rows.unit
        np.dot(rows.tiles[b][start:stop], scaled, product)
        for j in range(start, stop):
            found[rows.places[j]] += product[j - start] / rows.unit

    entries, slot = rows.entries, len(coef)
    for t in range(len(rows.tables)):
        own, size = found[rows.tables[t, 0] : rows.tables[t, 1]], rows.tables[t, 2]
        if rows.tables[t, 0] < last and rows.tables[t, 1] > first:
            sums = np.zeros(size)
            _add_by_code(rows.slots[t], scores, sums, slot)
            for j in range(len(own)):
                own[j] = dot(sums, entries[j * size :])
        entries, slot = entries[len(own) * size :], slot + size
    return found
