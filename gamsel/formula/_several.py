"""One formula, or a list of them: the first has the response, and each other names a predictor."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from gamsel.core._errors import FormulaError, listing, suggest
from gamsel.formula._parse import Formula


@dataclass
class Formulas:
    """They share one dict of expressions.

    Attributes
    ----------
    further
        Each further formula, after what stood left of its ~. That is "" if it was the response.
    whole
        All their terms in one, which says what to read from the data.
    """

    texts: tuple[str, ...]
    first: Formula
    further: list[tuple[str, Formula]]
    whole: Formula

    @property
    def each(self) -> list[Formula]:
        return [self.first, *(formula for _, formula in self.further)]

    def copy(self) -> "Formulas":
        """To build a model from, since that changes them."""
        expressions = {label: one.copy() for label, one in self.first.expressions.items()}

        def copied(formula: Formula) -> Formula:
            return replace(formula, terms=list(formula.terms), expressions=expressions)

        first, further = copied(self.first), [(name, copied(one)) for name, one in self.further]
        return Formulas(self.texts, first, further, copied(self.whole) if further else first)

    def for_each(self, names: Sequence[str], plural: str) -> dict[str, Formula]:
        """Of causes or categories. The first formula serves each that no further one names."""
        written = [name for name, _ in self.further]
        if written and not any(written) and len(self.each) == len(names):
            return dict(zip(names, self.each, strict=True))
        for name in written:
            if name not in names or written.count(name) > 1:
                raise FormulaError(
                    f"Each further formula names another of the {plural} {listing(names)}, as in "
                    f"'{names[-1]} ~ sel(x)'; the first serves the rest. Or give one formula with "
                    "the same response for each, in that order. "
                    + suggest(name, names)
                    * bool(name)
                )
        return dict.fromkeys(names, self.first) | dict(self.further)

    def drop_skipped(self) -> None:
        """The columns that reading the data took out of `whole`'s sel(.)."""
        for formula in self.each:
            formula.terms = [term for term in formula.terms if term in self.whole.terms]


def parse_several(given: Any, parse: Callable[[Any], Formula]) -> Formulas:
    texts = tuple(given) if isinstance(given, list | tuple) and given else (given,)
    first = parse(texts[0])
    if len(texts) == 1:
        return Formulas(texts, first, [], first)
    response, further = texts[0].partition("~")[0], []
    for text in texts[1:]:
        if not isinstance(text, str) or "~" not in text or not text.partition("~")[0].strip():
            raise FormulaError(
                f"Each further formula names a parameter, as in 'sigma ~ sel(x)'; not {text!r}."
            )
        left, _, terms = text.partition("~")
        is_response = "".join(left.split()) == "".join(response.split())
        further.append(
            ("" if is_response else left.strip().strip("`'\""), parse(f"{response}~{terms}"))
        )
    formulas = Formulas(texts, first, further, replace(first))
    for formula in formulas.each[1:]:
        first.expressions.update(formula.expressions | first.expressions)
        formula.expressions = first.expressions
    for field in ("terms", "plain", "offsets", "strata"):
        parts = [part for formula in formulas.each for part in getattr(formula, field)]
        setattr(formulas.whole, field, parts)
    return formulas
