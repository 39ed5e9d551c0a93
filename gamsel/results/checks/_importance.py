"""How much of its predictor's variance over the rows each term accounts for."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gamsel.core._arrays import Array, chunks, dense, spaced
from gamsel.core._column import Columns, take
from gamsel.core._errors import GamselError, listing, suggest
from gamsel.core._key import Key
from gamsel.design._design import Design
from gamsel.design._fit import Fit
from gamsel.design._rows import Training
from gamsel.results._intervals import COLUMNS, summarise
from gamsel.results.checks._correlated import chance_together
from gamsel.results.tables import _selection
from gamsel.terms._plain import Plain

NONLINEAR = tuple(name.replace("mean", "nonlinear") for name in COLUMNS)
_MOST_DRAWS = 1000


def importance(fit: Fit, groups: Any, alpha: float) -> pd.DataFrame:
    fit.spec.data()
    most = _MOST_DRAWS // (fit.spec.imputations or 1) + fit.is_pooled
    variances = {
        name: [Variances(one, most) for one in part.each_imputation()]
        for name, part in fit.predictors.items()
    }
    keys = {key.text: key for name, own in variances.items() for key in own[0].keys(name)}
    if not keys:
        raise GamselError("The model has no terms.")
    members = {label: [key] for label, key in keys.items()}
    members = members if groups is None else _checked(groups, keys)
    places, rows = _selection.places_of_terms(fit), []
    for own in members.values():
        matters = _chance_to_matter(fit, own, places)
        labels = [key.name for key in own]
        shares = np.hstack([one.shares(labels) for one in variances[own[0].predictor]])
        rows.append([matters, *summarise(shares, alpha).ravel()])
    index = pd.Index(members, name="term" if groups is None else "group")
    return pd.DataFrame(rows, index, ["p_matters", *COLUMNS, *NONLINEAR])


def _chance_to_matter(
    fit: Fit, keys: Sequence[Key], places: Mapping[str, Mapping[str, int]]
) -> float:
    """Under fixed prior chances, some one of many terms is all but sure to be in its slab. So a
    group then has the chance of its likeliest term, or that of their joint effect."""
    each = [list(places[key.text].values()) for key in keys if key.text in places]
    if not each:
        return np.nan
    together = [j for own in each for j in own]
    if fit.selectable_hyper.is_inferred[together].any():
        return _selection.chance_to_matter(fit, together)
    joint = chance_together(fit.predictors[keys[0].predictor], [key.name for key in keys])
    return max(joint, *(_selection.chance_to_matter(fit, own) for own in each))


def _checked(groups: Any, keys: Mapping[str, Key]) -> dict[Any, list[Key]]:
    if not isinstance(groups, Mapping) or not groups:
        raise GamselError(
            "groups must be a dict from each group's name to its terms, as in "
            f"{{'size': ['height', 'weight']}}, not {groups!r}."
        )
    found = {}
    for name, labels in groups.items():
        labels = list(labels) if np.iterable(labels) and not isinstance(labels, str) else [labels]
        for label in labels:
            if not isinstance(label, str) or label not in keys:
                raise GamselError(
                    f"The group {name!r} names {label!r}, which is no term of the model. "
                    + suggest(label, keys)
                )
        found[name] = [keys[label] for label in dict.fromkeys(labels)]
        if len({key.predictor for key in found[name]}) != 1:
            has = listing(labels) if labels else "none"
            raise GamselError(f"A group needs terms of one predictor, and {name!r} has {has}.")
    return found


class Variances:
    """Of sums of one predictor's terms over the rows, for each of some draws.

    A term that varies over time counts with its mean square, as if it were unrelated to the rest.
    """

    def __init__(self, fit: Fit, most: int) -> None:
        design, plain = fit.design, fit.design.plain
        self.design, draws = design, fit.draws[spaced(len(fit.draws), most)]
        # The levels of re() come last, since their columns are sparse.
        self.terms = sorted(design.static, key=lambda term: term.effects[0].is_grouped)
        blocks: list[tuple[str, str, Array]] = []  # each with its term's label, and its part
        training = fit.spec.data()
        if plain is not None:
            self.apart = _apart(design, plain, training)
            raw = (
                draws[:, design.positions(plain.effects)]
                @ np.linalg.solve(self.apart, plain.transition).T
            )
            blocks += [(":".join(one.variables), "", raw[:, at]) for one, at in plain.positions()]
        for term in self.terms:
            blocks += [(term.label, e.part, draws[:, design.part(e)]) for e in term.effects]
        widths = [coef.shape[1] for _, _, coef in blocks]
        self.label, self.part = (np.repeat([b[k] for b in blocks], widths) for k in (0, 1))
        self.coef = np.hstack([draws[:, :0], *(coef for _, _, coef in blocks)])
        self.over_time = {
            term.label: sum(e.size(draws[:, design.part(e)]) ** 2 for e in term.effects)
            for term in design.varying
        }
        self._moments(training.rows.columns, training.outcome.shares)
        everything = self._variance(np.arange(len(self.label)), self.coef)
        self.total = everything + sum(self.over_time.values())

    def keys(self, predictor: str) -> list[Key]:
        """The plain terms, and then the others in the formula's order."""
        labels = [*self.label[self.part == ""].tolist(), *(t.label for t in self.design.terms)]
        return [Key(predictor, label) for label in dict.fromkeys(labels)]

    def shares(self, labels: Sequence[str]) -> Array:
        """(2, draws): of these terms' sum, and of what straight lines would lose of it."""
        columns = np.flatnonzero(np.isin(self.label, labels))
        whole = self._variance(columns, self.coef[:, columns])
        whole += sum(self.over_time.get(label, 0.0) for label in labels)
        bends, lines = (columns[self.part[columns] == part] for part in ("nonlinear", "linear"))
        lost = np.full(len(whole), np.nan)
        if len(bends):
            lines = lines[np.isin(self.label[lines], self.label[bends])]
            covariance = dense(self._products(lines, np.append(lines, bends)))
            covariance = covariance - np.outer(self.means[lines], self.means[[*lines, *bends]])
            within, across = np.split(covariance, [len(lines)], axis=1)
            taken = self.coef[:, bends] @ (np.linalg.pinv(within, hermitian=True) @ across).T
            lost = self._variance(np.append(lines, bends), np.hstack([-taken, self.coef[:, bends]]))
        return np.stack([whole, lost]) / self.total

    def _moments(self, columns: Columns, shares: Array) -> None:
        """The columns' means, and the means of their products."""
        shares, width = shares / shares.sum(), len(self.label)
        levels = sum(term.effects[0].width for term in self.terms if term.effects[0].is_grouped)
        sums: list[Any] = [0.0] * 4
        for some in chunks(len(shares), width - levels + 1):
            own = shares[some]
            matrices = list(self._matrices(take(columns, some)))
            whole = np.hstack(
                [np.zeros((len(own), 0)), *(m for m in matrices if not sparse.issparse(m))]
            )
            of_levels = [sparse.csr_array((len(own), 0)), *filter(sparse.issparse, matrices)]
            grouped = sparse.hstack(of_levels, format="csr")
            weighted = grouped.T @ sparse.diags_array(own)
            means = np.concatenate([own @ whole, own @ grouped])
            terms = means, (whole.T * own) @ whole, weighted @ whole, weighted @ grouped
            sums = [
                total + term if some.start else term
                for total, term in zip(sums, terms, strict=True)
            ]
        self.means, self.products, across, within = sums
        if levels:
            blocks = [[self.products, across.T], [across, within]]
            self.products = sparse.block_array(
                [list(map(sparse.csr_array, row)) for row in blocks], format="csr"
            )

    def _matrices(self, columns: Columns) -> Iterator[Any]:
        if (plain := self.design.plain) is not None:
            yield (plain.raw(columns) - plain.centre) @ self.apart
        for term in self.terms:
            for effect, matrix in zip(term.effects, term.matrices(columns), strict=True):
                yield sparse.csr_array(matrix) if effect.is_grouped else dense(matrix)

    def _products(self, rows: Array, columns: Array) -> Any:
        return self.products[rows][:, columns]

    def _variance(self, columns: Array, coef: Array) -> Array:
        squares = ((self._products(columns, columns) @ coef.T) * coef.T).sum(axis=0)
        return (squares - (coef @ self.means[columns]) ** 2).clip(0)


def _apart(design: Design, plain: Plain, training: Training) -> Array:
    """Takes from each plain term's columns what earlier terms of its own covariates explain.

    Otherwise the shares of `x + I(x^2)` or of `x * g` would depend on where x has its zero.
    """
    shares, width = training.outcome.shares / training.outcome.shares.sum(), len(plain.names)
    means, products = np.zeros(width), np.zeros((width, width))
    for some in chunks(len(shares), width):
        raw = plain.raw(take(training.rows.columns, some)) - plain.centre
        means, products = means + shares[some] @ raw, products + (raw.T * shares[some]) @ raw
    covariance, apart, earlier = products - np.outer(means, means), np.eye(width), list[set[str]]()
    sds = np.sqrt(np.diag(covariance).clip(1e-300))
    correlation = covariance / np.outer(sds, sds)
    for product, own in plain.positions():
        inputs = {name for label in product.variables for name in design.expressions[label].inputs}
        below = np.flatnonzero([theirs <= inputs for theirs in earlier])
        slopes = np.linalg.pinv(correlation[np.ix_(below, below)]) @ correlation[below, own]
        apart[below, own] = -slopes * sds[own] / sds[below, None]
        earlier += [inputs] * len(product.names)
    return apart
