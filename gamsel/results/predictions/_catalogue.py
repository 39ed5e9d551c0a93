"""Which foci a model has, what they are called, and which a plot shows by default."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from gamsel.core._arrays import Array
from gamsel.core._errors import GamselError, listing, suggest
from gamsel.design._design import Design
from gamsel.design._fit import Fit
from gamsel.results.predictions._averaged import (
    AveragedPredictor,
    Saving,
)
from gamsel.results.predictions._focus import ByLevel, Covariates, Difference, Focus, SingleTerm
from gamsel.terms._axis import Axis
from gamsel.terms._term import Term


class Catalogue:
    """Every focus of a design by its label, and the `default` ones that a plot shows."""

    def __init__(self, design: Design) -> None:
        self._design = design
        mains = {term.label: term for term in design.terms if term.is_main_effect}
        self._axes = design.axes | {label: term.axes[0] for label, term in mains.items()}
        self._variables = list(dict.fromkeys([*mains, *design.plain_variables]))
        self.by_label: dict[str, Focus] = {term.label: self._of_term(term) for term in design.terms}
        for label in self._variables:
            self._add_variable(label)
        shown = [
            self._shown_for(label) for label in (*self._term_labels(), *design.plain_variables)
        ]
        products = () if design.plain is None else design.plain.products
        shown += [self._add_interaction(product.variables) for product in products]
        for axis in (term.axes[0] for term in design.static if len(term.axes) == 1):
            self.by_label.setdefault(axis.key, Covariates(axis.key, (axis,)))  # g, for re(g)
        self.default = [
            focus
            for focus in self._without_repeats([focus for some in shown for focus in some])
            if len(focus.absorbed_in(design)) < len(focus.axes)
        ]

    def find(self, name: Any) -> Focus:
        """By its label, as written in the formula, or by the name of one of its effects."""
        if isinstance(name, str) and name in self.by_label:
            return self.by_label[name]

        def tidy(text: Any) -> str:
            return str(text).replace(" ", "").replace("`", "").replace("^", "**")

        spellings: dict[str, Focus] = {}
        for label, focus in self.by_label.items():
            effects = () if focus.term is None else focus.term.effects
            others = (*(effect.name for effect in effects), f"sel({label})", f"s({label})")
            spellings |= dict.fromkeys(map(tidy, others), focus)
            if len(focus.axes) == 2 and ":" in label:  # in either order, and without C()
                keys = [axis.key for axis in focus.axes]
                for pair in (keys, [self._design.covariate_of(key) for key in keys]):
                    spellings |= {tidy(":".join(order)): focus for order in (pair, pair[::-1])}
        spellings |= {tidy(label): focus for label, focus in self.by_label.items()}
        if tidy(name) not in spellings:
            raise GamselError(
                f"The model has no term {name!r} to show. {suggest(name, self.by_label)}"
            )
        return spellings[tidy(name)]

    def _term_labels(self) -> list[str]:
        return [term.label for term in self._design.terms]

    def _of_term(self, term: Term) -> Focus:
        if term.modifies is not None:
            ties = self._ties(term.modifies.key)
            if term.modifies.levels is None and len(ties) == 1 and ties[0] in self._axes:
                return Difference(term.label, term.axes, term, through=self._axis(ties[0]))
            return Difference(term.label, term.axes, term, tied_to=ties)
        if term.is_main_effect:
            return Covariates(
                term.label, (self._axis(term.label),), term, tied_to=self._ties(term.label)
            )
        return SingleTerm(term.label, term.axes, term)

    def _add_variable(self, label: str) -> None:
        """A focus for the variable, and one for each column that it is computed from."""
        inputs = self._design.expressions[label].inputs
        if label in self._axes:
            focus = Covariates(label, (self._axis(label),), tied_to=self._ties(label))
            self.by_label.setdefault(label, focus)
        for name in inputs:
            if name in self._axes:
                self.by_label.setdefault(name, Covariates(name, (self._axis(name),)))
        if label not in self._axes and len(inputs) == 1 and inputs[0] in self.by_label:
            self.by_label[label] = self.by_label[inputs[0]]  # poly(x, 2) can only be shown along x

    def _axis(self, key: str) -> Axis:
        """Its own axis; but only its levels, if some term takes the same covariate as a factor."""
        covariate = self._design.covariate_of(key)
        for other in (key, *self._variables):
            axis = self._axes.get(other)
            if axis and axis.is_categorical and self._design.covariate_of(other) == covariate:
                return replace(axis, key=key)
        return self._axes[key]

    def _ties(self, label: str) -> tuple[str, ...]:
        """A computed variable's inputs, if it cannot change unless another variable does."""
        expressions = self._design.expressions
        itself = expressions[label]
        others = [
            expressions[v] for v in self._variables if expressions[v].covariate != itself.covariate
        ]
        shared = {name for expression in others for name in expression.inputs}
        return tuple(itself.inputs) if itself.computes and shared >= set(itself.inputs) else ()

    def _shown_for(self, label: str) -> list[Focus]:
        """A term or variable itself where it can move alone, and otherwise its inputs."""
        if label not in self._axes and label not in self._term_labels():  # it has several columns
            return self._of_inputs(label)
        itself = self.by_label[label]
        if itself.modified is not None or not itself.tied_to:
            return [itself]
        inputs = self._of_inputs(label)
        if itself.term is not None and len(itself.tied_to) > 1:
            return [*inputs, itself]  # a selectable ratio or product keeps a panel for its verdict
        return inputs or [itself]

    def _of_inputs(self, label: str) -> list[Focus]:
        inputs = self._design.expressions[label].inputs
        return [self.by_label[name] for name in inputs if name in self.by_label]

    def _add_interaction(self, variables: tuple[str, ...]) -> list[Focus]:
        """A plain product of two covariates: by group if one has levels, else as a surface."""
        handles = self._without_repeats([f for label in variables for f in self._shown_for(label)])
        if len(handles) != 2 or any(handle.tied_to for handle in handles):
            return []
        label = ":".join(handle.label for handle in handles)
        first, second = (handle.axes[0] for handle in handles)
        if first.levels is not None and second.levels is None:
            first, second = second, first
        kind = Covariates if second.levels is None else Difference
        reverse = self.by_label.get(":".join(handle.label for handle in handles[::-1]))
        focus = self.by_label.setdefault(label, reverse or kind(label, (first, second)))
        if len(variables) > 1:
            self.by_label.setdefault(":".join(variables), focus)
        return [focus]

    def _without_repeats(self, foci: list[Focus]) -> list[Focus]:
        found: dict[str, Focus] = {}
        for focus in foci:
            found.setdefault(self._design.covariate_of(focus.label), focus)
        return list(found.values())


def find_in(fit: Fit, name: Any) -> tuple[Fit, Focus]:
    """The focus of a label such as `x` or `sigma~x`, and the part of the fit that it belongs to."""
    if isinstance(name, str):
        fit, name = fit.owner_of(name)
    try:
        return fit, Catalogue(fit.design).find(name)
    except GamselError:
        if not fit.further:
            raise
    keys = fit.keyed(lambda part: Catalogue(part.design).by_label)
    same = [key.text for key in keys if key.predictor and key.name == name]
    labels = [key.text for key in keys]
    hint = f"Name its predictor: {listing(same)}." if same else suggest(name, labels)
    raise GamselError(f"The model has no term {name!r} to show. {hint}")


def find_in_each(fit: Fit, name: Any) -> list[tuple[Fit, Focus]]:
    """As `find_in`; but a label that names none of the unordered categories stands for all."""
    if not fit.design.family.modelled_categories or fit.owner_of(str(name))[0] is not fit:
        return [find_in(fit, name)]
    found = []
    for part in fit.further.values():
        with suppress(GamselError):
            found.append((part, Catalogue(part.design).find(name)))
    return found or [find_in(fit, name)]


def by_level(fit: Fit, focus: Focus, by: Any) -> Focus:
    """The covariate of `focus` in each group of the variable `by`, or of a list of variables."""
    if by is None:
        return focus
    design = fit.design
    if not isinstance(focus, Covariates) or len(focus.axes) > 1:
        raise GamselError(
            f"by goes with one covariate, as in effect('age', by='sex'); not {focus.label!r}."
        )
    groups = {
        design.covariate_of(other.axes[0].key): other.axes[0]
        for other in Catalogue(design).by_label.values()
        if isinstance(other, Covariates) and len(other.axes) == 1 and other.axes[0].levels
    }
    groups.pop(design.covariate_of(focus.axes[0].key), None)
    names = list(by) if isinstance(by, list | tuple) and by else [by]
    for name in names:
        if not isinstance(name, str) or design.covariate_of(name) not in groups:
            raise GamselError(
                "by must name a factor or a two-valued covariate of the model, or a list of them. "
                f"{suggest(name, groups)}"
            )
    factors = [groups[design.covariate_of(name)] for name in names]
    if len(set(factors)) < len(factors):
        raise GamselError(f"by names a factor twice: {listing(names)}.")
    return ByLevel(focus.label, (focus.axes[0], *factors), focus.term, focus.tied_to)


def averages_to_save(fit: Fit, remove_data: bool) -> dict[str, Array]:
    """What a loaded fit needs to show every focus, without the user's functions or the rows."""
    predictor = AveragedPredictor(fit, Saving(remove_data))
    borrows = any(expression.borrows for expression in fit.design.expressions.values())
    if fit.spec.training is None or not (remove_data or borrows):
        return predictor.known
    for focus in Catalogue(fit.design).by_label.values():
        point = {a.key: c.take([0]) for a, c in zip(focus.axes, focus.grid(), strict=True)}
        with suppress(GamselError):  # what cannot be shown now need not be later
            predictor.rest(focus.moved(predictor))
            focus.supported(predictor, point)
            for part in filter(focus.has, ("total", "linear")):
                focus.matrices(predictor, point, part)
    return predictor.known
