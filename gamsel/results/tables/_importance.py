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
from gamsel.design._fit import Fit
from gamsel.results._intervals import COLUMNS, summarise
from gamsel.results.predictions._predictor import mean_predictor
from gamsel.results.tables import _selection

NONLINEAR = tuple(name.replace("mean", "nonlinear") for name in COLUMNS)
SURE, NEGLIGIBLE = 0.95, 0.01  # a probability, and a share of the predictor's variance
_MOST_DRAWS, _SAMPLED_ROWS = 1000, 10_000
_VARIANCE = "variance of the predictor"  # its name among a file's averages


def importance(fit: Fit, groups: Any, alpha: float) -> pd.DataFrame:
    fit.spec.data()
    variances = {name: Variances(part) for name, part in fit.predictors.items()}
    keys = {key.text: key for name, own in variances.items() for key in own.keys(name)}
    if not keys:
        raise GamselError("The model has no terms.")
    members = {label: [key] for label, key in keys.items()}
    members = members if groups is None else _checked(groups, keys)
    places, rows = _selection.places_of_terms(fit), []
    for own in members.values():
        selectable = [j for key in own for j in places.get(key.text, {}).values()]
        matters = _selection.chance_to_matter(fit, selectable) if selectable else np.nan
        shares = variances[own[0].predictor].shares([key.name for key in own])
        rows.append([matters, *summarise(shares, alpha).ravel()])
    index = pd.Index(members, name="term" if groups is None else "group")
    return pd.DataFrame(rows, index, ["p_matters", *COLUMNS, *NONLINEAR])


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

    A plain term is taken in its own columns, and not in those that the sampler has. A term that
    varies over time counts with its mean square, as if it were unrelated to the rest.
    """

    def __init__(self, fit: Fit) -> None:
        design, plain = fit.design, fit.design.plain
        self.design, draws = design, fit.draws[spaced(len(fit.draws), _MOST_DRAWS)]
        # The levels of re() come last, since their columns are sparse.
        self.terms = sorted(design.static, key=lambda term: term.effects[0].is_grouped)
        blocks: list[tuple[str, str, Array]] = []  # each with its term's label, and its part
        if plain is not None:
            raw = draws[:, design.positions(plain.effects)] @ plain.transition.T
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
        training = fit.spec.data()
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
            yield plain.raw(columns) - plain.centre
        for term in self.terms:
            for effect, matrix in zip(term.effects, term.matrices(columns), strict=True):
                yield sparse.csr_array(matrix) if effect.is_grouped else dense(matrix)

    def _products(self, rows: Array, columns: Array) -> Any:
        return self.products[rows][:, columns]

    def _variance(self, columns: Array, coef: Array) -> Array:
        squares = ((self._products(columns, columns) @ coef.T) * coef.T).sum(axis=0)
        return (squares - (coef @ self.means[columns]) ** 2).clip(0)


def sure_but_negligible(fit: Fit, verdicts: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The terms that surely matter, and the others that surely bend, but by a negligible share.

    A term's size needs no rows, so that a summary stays quick, and is the same once loaded.
    """
    terms, curves = [], []
    for predictor, part in fit.predictors.items():
        for term in part.design.terms:
            label = Key(predictor, term.label).text
            if label not in verdicts.index or verdicts.at[label, "p_matters"] < SURE:
                continue
            squares = {
                e.part: e.size(part.draws[:, part.design.part(e)]) ** 2 for e in term.effects
            }
            limit = NEGLIGIBLE * variance_to_save(part).get(_VARIANCE, 0.0)
            if np.quantile(sum(squares.values()), SURE) < limit:
                terms.append(label)
            elif verdicts.at[label, "p_nonlinear"] >= SURE:
                curves += [label] * bool(np.quantile(squares["nonlinear"], SURE) < limit)
    return terms, curves


def variance_to_save(fit: Fit) -> dict[str, Array]:
    """Of the mean predictor over a sample of rows. An earlier file without rows has none."""

    def compute() -> Array:
        training = fit.spec.data()
        chosen = spaced(training.rows.number, _SAMPLED_ROWS)
        rows, shares = training.rows.take(chosen), training.outcome.shares[chosen]
        eta = mean_predictor(fit, rows) - fit.design.offset(rows.columns, rows.number)
        return np.array([np.cov(eta, aweights=shares, ddof=0)])

    is_known = fit.spec.training is not None or _VARIANCE in fit.averages
    return {_VARIANCE: fit.remembered(_VARIANCE, compute)} if is_known and fit.design.terms else {}
