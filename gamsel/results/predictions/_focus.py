"""What effect() and plot() can show: covariates, differences between groups, and single terms."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from gamsel.core._arrays import Array, dense
from gamsel.core._column import Column, Columns
from gamsel.design._design import Design
from gamsel.results.predictions._averaged import AveragedPredictor, Matrices, Piece, difference
from gamsel.terms._axis import Axis, default_grid, grid_by_group, in_first_group
from gamsel.terms._support import Support
from gamsel.terms._term import Term


@dataclass(frozen=True, eq=False)
class Focus(ABC):
    """One frame of effect(), or one panel.

    Attributes
    ----------
    term
        The special term of this label, which has the verdict and the parts.
    tied_to
        The inputs of a variable that cannot change unless other terms do, as x^2 cannot beside x.
        This focus moves the variable alone all the same, and says so.
    """

    label: str
    axes: tuple[Axis, ...]
    term: Term | None = None
    tied_to: tuple[str, ...] = ()

    @property
    def modified(self) -> Axis | None:
        """For a difference, the covariate whose effect is shown to vary."""
        return None

    @property
    def set_axes(self) -> tuple[Axis, ...]:
        """The axes of all the covariates that this focus sets."""
        return self.axes

    def absorbed_in(self, design: Design) -> list[str]:
        """The covariates whose own effect this focus would show, did the strata not absorb it."""
        return []

    def interactions(self, design: Design) -> list[Term]:
        """The terms of several variables that it moves besides its own."""
        return []

    def has(self, part: str) -> bool:
        effects = () if self.term is None else self.term.effects
        return part == "total" or any(effect.part == part for effect in effects)

    def grid(self) -> list[Column]:
        return default_grid(self.axes) if self.term is None else self.term.grid()

    def supported(self, predictor: AveragedPredictor, points: Columns) -> Array | None:
        """Which points lie near the data, where some may not."""
        return None if self.term is None else self.term.supported(points)

    @abstractmethod
    def moved(self, predictor: AveragedPredictor) -> list[Piece]: ...

    @abstractmethod
    def matrices(self, predictor: AveragedPredictor, points: Columns, part: str) -> Matrices: ...

    def _of_term_alone(self, points: Columns, part: str) -> Matrices:
        assert self.term is not None
        pairs = zip(self.term.effects, self.term.matrices(points), strict=True)
        return {effect: dense(matrix) for effect, matrix in pairs if part in ("total", effect.part)}


class SingleTerm(Focus):
    """A surface, a map, group effects or a smooth interaction, by itself."""

    def moved(self, predictor: AveragedPredictor) -> list[Piece]:
        return [piece for piece in predictor.pieces if piece.source is self.term]

    def matrices(self, predictor: AveragedPredictor, points: Columns, part: str) -> Matrices:
        assert self.term is not None
        rows, base = self.term.compared(points)
        own = self._of_term_alone(rows, part)
        return own if base is None else difference(own, self._of_term_alone(base, part))


class Covariates(Focus):
    """One covariate, or two together, with everything that is made from them."""

    def moved(self, predictor: AveragedPredictor) -> list[Piece]:
        return predictor.moved_by(*self.axes)

    def absorbed_in(self, design: Design) -> list[str]:
        return _absorbed(design, self.axes)

    def matrices(self, predictor: AveragedPredictor, points: Columns, part: str) -> Matrices:
        if part == "total" or predictor.is_straight(self.axes[0]):
            return predictor.at(self.moved(predictor), self.axes, points, part)
        line = predictor.line(self.axes[0], points)
        return (
            line
            if part == "linear"
            else difference(self.matrices(predictor, points, "total"), line)
        )

    def supported(self, predictor: AveragedPredictor, points: Columns) -> Array | None:
        if len(self.axes) == 1:
            return None

        def near() -> Array:
            columns, _ = predictor.training([axis.key for axis in self.axes])
            return Support.fit(self.axes, columns).near

        return Support(predictor.remembered(f"support of {self.label}", near)).covers(
            self.axes, points
        )


class ByLevel(Focus):
    """A covariate's whole effect in each group, with the group's own and their interactions.

    The groups are the combinations of the levels of all axes after the first.
    """

    def moved(self, predictor: AveragedPredictor) -> list[Piece]:
        return list(dict.fromkeys(piece for a in self.axes for piece in predictor.moved_by(a)))

    def absorbed_in(self, design: Design) -> list[str]:
        return _absorbed(design, self.axes)

    def grid(self) -> list[Column]:
        along = default_grid(self.axes[:1]) if self.term is None else self.term.grid()
        return [*along, *(axis.points(0) for axis in self.axes[1:])]

    def has(self, part: str) -> bool:
        return part == "total"

    def supported(self, predictor: AveragedPredictor, points: Columns) -> Array | None:
        return None

    def interactions(self, design: Design) -> list[Term]:
        given = {design.covariate_of(axis.key) for axis in self.axes}

        def follows(variable: str) -> bool:
            expression = design.expressions[variable]
            return expression.covariate in given or set(expression.inputs) <= given

        return [t for t in design.static if len(t.variables) > 1 and all(map(follows, t.variables))]

    def matrices(self, predictor: AveragedPredictor, points: Columns, part: str) -> Matrices:
        given = {predictor.design.covariate_of(axis.key): points[axis.key] for axis in self.axes}
        found = predictor.at(self.moved(predictor), self.axes, points, part)
        for term in self.interactions(predictor.design):
            columns = {v: predictor.variable(v, given) for v in term.variables}
            found |= dict(zip(term.effects, map(dense, term.matrices(columns)), strict=True))
        return found


@dataclass(frozen=True, eq=False)
class Difference(Focus):
    """The whole effect of a covariate, as it varies along the first axis.

    It is that of each level against the first, or of one unit more.

    Attributes
    ----------
    through
        The input of a numeric variable such as log(x), if other terms are made from it too.
    """

    through: Axis | None = None

    @property
    def modified(self) -> Axis:
        return (
            self.axes[1] if self.term is None or self.term.modifies is None else self.term.modifies
        )

    @property
    def set_axes(self) -> tuple[Axis, ...]:
        return (*self.axes, self.modified, self.through or self.modified)

    def grid(self) -> list[Column]:
        return grid_by_group(*self.axes) if self.term is None else self.term.grid()

    def moved(self, predictor: AveragedPredictor) -> list[Piece]:
        return predictor.moved_by(self.through or self.modified)

    def absorbed_in(self, design: Design) -> list[str]:
        return _absorbed(design, (self.modified,))

    def matrices(self, predictor: AveragedPredictor, points: Columns, part: str) -> Matrices:
        found: Matrices = {}
        if self.term is not None:
            rows, base = self.term.compared(points)
            found = difference(
                self._of_term_alone(rows, part), self._of_term_alone(base or {}, part)
            )
        if part != "total":
            return found
        if self.modified.levels is None:
            number = len(points[self.axes[0].key])
            slopes = predictor.trend(self.modified, self.through)
            constant = {effect: np.repeat(row, number, axis=0) for effect, row in slopes.items()}
            return constant | found
        level, first = (
            predictor.at(self.moved(predictor), self.axes, columns, part)
            for columns in (points, in_first_group(self.modified, points))
        )
        return difference(level, first) | found


def _absorbed(design: Design, axes: tuple[Axis, ...]) -> list[str]:
    """Those of the `axes` from which only absorbed variables are made."""
    variables = [variable for owner in design.owners for variable in owner.variables]
    return [
        axis.label
        for axis in axes
        if all(
            variable in design.absorbed
            for variable in variables
            if design.depends_on(variable, [design.covariate_of(axis.key)])
        )
    ]
