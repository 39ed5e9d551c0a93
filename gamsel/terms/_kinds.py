"""The kinds of term that a formula can name, and the role that each declares."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any, TypeVar

from gamsel.core._column import Column
from gamsel.core._errors import DataError, FormulaError, GamselError, suggest
from gamsel.formula._parse import TermSpec
from gamsel.terms._term import Sample, Term

_AS_SEL = (
    "Write sel(x, by=g) for a curve that differs between groups, sel(x, z) for a smooth "
    "interaction, or spat(x, y) for a map."
)
Builder = TypeVar("Builder", bound=Callable[..., Term])
# The terms of the first release. A later one gives way to a user's function of its name.
RESERVED = frozenset({"sel", "lin", "s", "spat", "mrf", "re", "tv"})


class Role(Enum):
    """A term's place in the hierarchy of effects."""

    MAIN_EFFECT = "It is its variable's main effect, of which there can be only one."
    MODIFIER = "It leaves its variables' main effects to other terms."
    APART = "It neither is a main effect nor needs one."


@dataclass(frozen=True)
class Kind:
    """What is known of a kind of term before any basis is built.

    Attributes
    ----------
    builder
        Called as `builder(sample, *columns, **options)`.
    of_one, of_two
        Its role when it has one variable, and when it has two, `by=` included.
    takes_labels
        Its first variable names groups, so may well be an identifier.
    bends
        It can bend around a single far value.
    always_in
        It has no verdict, and nor have the main effects that are added for it.
    """

    builder: Callable[..., Term]
    of_one: Role = Role.APART
    of_two: Role = Role.APART
    takes_labels: bool = False
    bends: bool = True
    always_in: bool = False


KINDS: dict[str, Kind] = {}


def kind(name: str, **declared: Any) -> Callable[[Builder], Builder]:
    """Register a builder as the term `name(...)`, with the attributes of `Kind`."""

    def register(builder: Builder) -> Builder:
        KINDS[name] = Kind(builder, **declared)
        return builder

    return register


def kinds_for(scope: Mapping[str, Any]) -> list[str]:
    """The names that mean a term in a formula whose other names come from `scope`."""
    return [name for name in KINDS if name in RESERVED or not callable(scope.get(name))]


def role_of(spec: TermSpec) -> Role:
    declared = KINDS[spec.kind]
    return {1: declared.of_one, 2: declared.of_two}.get(len(spec.variables), Role.APART)


def main_effects(spec: TermSpec) -> tuple[str, ...]:
    """The variable whose main effect the term is, if any."""
    return spec.variables if role_of(spec) is Role.MAIN_EFFECT else ()


def covariates_of(spec: TermSpec) -> tuple[str, ...]:
    """The variables that are covariates rather than labels, and so must not be identifiers."""
    return spec.variables[1:] if KINDS[spec.kind].takes_labels else spec.variables


def build(
    spec: TermSpec, sample: Sample, columns: Sequence[Column], options: Mapping[str, Any]
) -> Term:
    builder, written = KINDS[spec.kind].builder, str(spec)
    signature = inspect.signature(builder)
    known = [p.name for p in signature.parameters.values() if p.kind is p.KEYWORD_ONLY]
    for option in options:
        if option not in known:
            hint = _AS_SEL if option == "by" else suggest(option, known)
            raise FormulaError(f"{written} has no option {option!r}. {hint}")
    try:
        signature.bind(sample, *columns, **options)
    except TypeError as error:
        hint = f" {_AS_SEL}" if len(columns) == 2 else ""
        raise FormulaError(f"{written} has the wrong arguments: {error}.{hint}") from None
    try:
        return builder(sample, *columns, **options)
    except GamselError as error:
        category = DataError if isinstance(error, DataError) else FormulaError
        raise category(f"In {written}: {error}") from None
