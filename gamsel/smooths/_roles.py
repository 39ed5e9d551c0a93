"""What each kind of term does with its variables, known before any basis is built."""

from typing import Protocol


class Spec(Protocol):
    @property
    def kind(self) -> str: ...

    @property
    def variables(self) -> tuple[str, ...]: ...


def main_effects(term: Spec) -> tuple[str, ...]:
    """The variable whose main effect the term is, if any."""
    single = term.kind in ("sel", "lin", "s", "re") and len(term.variables) == 1
    return term.variables if single else ()


def needs_main_effects(term: Spec) -> tuple[str, ...]:
    """The variables whose main effects the term leaves to other terms."""
    interaction = term.kind == "sel" and len(term.variables) == 2
    return term.variables if interaction or term.kind == "tv" else ()


def covariates_of(term: Spec) -> tuple[str, ...]:
    """The variables that are covariates rather than labels, and so must not be identifiers."""
    return () if term.kind in ("re", "mrf") else term.variables
