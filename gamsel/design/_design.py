"""The fitted terms, which turn any frame into the effects' matrices."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gamsel.core._arrays import Array, dense
from gamsel.core._column import Columns, Level
from gamsel.core._effect import Effect
from gamsel.core._errors import DataError, suggest
from gamsel.core._key import Key
from gamsel.core._options import room
from gamsel.design import _ranges
from gamsel.design._rows import Rows, Training
from gamsel.families._interface import FamilyInterface
from gamsel.families.base._block import ParameterBlock
from gamsel.families.base._contract import BaseFamily
from gamsel.families.base._likelihood import FurtherPredictor, Likelihood, Varying
from gamsel.families.survival._baseline import Baseline, Profiles
from gamsel.families.survival._follow_up import FollowUp
from gamsel.formula._counting import Counting
from gamsel.formula._expression import Expression
from gamsel.formula._frame import as_frame
from gamsel.formula._reader import Reader
from gamsel.priors._prior import Prior
from gamsel.terms._axis import Axis
from gamsel.terms._plain import Plain
from gamsel.terms._term import Term

if TYPE_CHECKING:
    from gamsel.families.survival._partial import PartialLikelihood


@dataclass(frozen=True, eq=False)
class Design:
    """Coefficients run over the intercept, the plain terms, `terms`, the family's `blocks`, and
    the `further` predictors.

    Attributes
    ----------
    axes
        The range or levels of each plain variable, and of each column that a covariate is
        computed from.
    strata_levels
        For each stratum, its value of each variable in `strata`.
    absorbed
        The variables that are the same throughout each stratum, and so have no effect of their own.
    further
        The designs of other parameters, such as sigma. If they are those of competing causes or
        of unordered categories, this one has no effects of its own.
    name
        Of a further design, its parameter, cause or category.
    """

    public_family: BaseFamily
    reader: Reader
    intercept: Effect | None
    plain: Plain | None
    terms: tuple[Term, ...]
    axes: dict[str, Axis]
    blocks: tuple[ParameterBlock, ...]
    offsets: tuple[str, ...]
    strata: tuple[str, ...]
    strata_levels: tuple[tuple[Level, ...], ...]
    time_unit: str
    counting: Counting
    absorbed: tuple[str, ...] = ()
    further: tuple["Design", ...] = ()
    name: str = ""

    @cached_property
    def family(self) -> FamilyInterface:
        return FamilyInterface(self.public_family)

    @property
    def dispersion_name(self) -> str | None:
        """Of a dispersion that is sampled by itself, and not among the coefficients."""
        return None if self.further or self.blocks else self.family.dispersion_name

    def shown(self, name: str) -> str:
        """How the whole model shows a name of this design's."""
        return Key(self.name, name).text

    @cached_property
    def effects_of(self) -> dict[str, list[Effect]]:
        """Each further design's effects, as they are known to this one."""
        return {
            other.name: [
                replace(e, name=other.shown(e.name), enters="likelihood", is_level=False)
                for e in other.effects
            ]
            for other in self.further
        }

    @property
    def predictors(self) -> dict[str, "Design"]:
        """Itself and the further designs, each under what its keys have as their predictor."""
        return {"": self} | {other.name: other for other in self.further}

    @property
    def all_terms(self) -> list[tuple[Key, Term]]:
        """Those of every predictor, each after its key."""
        return [
            (Key(predictor, term.label), term)
            for predictor, design in self.predictors.items()
            for term in design.terms
        ]

    @property
    def baseline(self) -> Baseline:
        """Of a survival family; for another, an error that says so."""
        return self.family.baseline(self.blocks)

    @property
    def follow_up(self) -> FollowUp:
        """Of a model of times to an event; for another, an error that says so."""
        return self.family.follow_up(self.blocks)

    @property
    def has_follow_up(self) -> bool:
        return any(isinstance(block, FollowUp) for block in self.blocks)

    @property
    def baseline_if_any(self) -> Baseline | None:
        return next((block for block in self.blocks if isinstance(block, Baseline)), None)

    @property
    def expressions(self) -> dict[str, Expression]:
        return self.reader.expressions

    @property
    def plain_variables(self) -> list[str]:
        return [] if self.plain is None else self.plain.variables

    def covariate_of(self, key: str) -> str:
        """What a variable or a column is values of: `g` for both `g` and `C(g)`."""
        return self.expressions[key].covariate if key in self.expressions else key

    def depends_on(self, variable: str, covariates: Collection[str]) -> bool:
        expression = self.expressions[variable]
        return any(name in covariates for name in (expression.covariate, *expression.inputs))

    def with_axes(self, columns: Columns) -> "Design":
        """With the `axes` of the training `columns`."""
        special = [variable for term in self.terms for variable in term.variables]
        axes = _ranges.axes_of(self.plain_variables, special, self.expressions, columns)
        return replace(self, axes=axes)

    @cached_property
    def _layout(self) -> dict[Effect, slice]:
        effects = [] if self.intercept is None else [self.intercept]
        effects += [effect for owner in self.owners for effect in owner.effects]
        effects += [effect for block in self.blocks for effect in block.effects]
        effects += [effect for theirs in self.effects_of.values() for effect in theirs]
        ends = np.cumsum([effect.width for effect in effects]).tolist()
        return {e: slice(end - e.width, end) for e, end in zip(effects, ends, strict=True)}

    @property
    def effects(self) -> list[Effect]:
        return list(self._layout)

    @property
    def width(self) -> int:
        return sum(effect.width for effect in self.effects)

    def part(self, effect: Effect) -> slice:
        return self._layout[effect]

    def positions(self, effects: Sequence[Effect]) -> Array:
        """The positions of these effects' coefficients, in order."""
        parts = [self.part(effect) for effect in effects]
        return np.array([i for part in parts for i in range(part.start, part.stop)], dtype=np.intp)

    @property
    def varying(self) -> list[Any]:
        """The terms that change the hazard over time, instead of adding to the predictor."""
        return [term for term in self.terms if term.varies_in_time]

    @property
    def static(self) -> list[Term]:
        return [term for term in self.terms if not term.varies_in_time]

    @property
    def owners(self) -> Sequence[Plain | Term]:
        """Whatever makes matrices from covariates."""
        return list(self.terms) if self.plain is None else [self.plain, *self.terms]

    @property
    def direct_effects(self) -> list[Effect]:
        """The effects that the family evaluates, in the order in which it takes them."""
        of_blocks = [effect for block in self.blocks for effect in block.effects]
        of_further = [effect for theirs in self.effects_of.values() for effect in theirs]
        return of_blocks + [e for term in self.varying for e in term.effects] + of_further

    @property
    def covariates(self) -> list[str]:
        """The variables that a prediction needs."""
        terms = [variable for term in self.static for variable in term.variables]
        return list(dict.fromkeys([*self.plain_variables, *terms, *self.offsets]))

    def matrices(self, columns: Columns, rows: int) -> Iterator[tuple[Effect, Any]]:
        """Each effect that adds to the predictor, with its matrix of shape (rows, d)."""
        if self.intercept is not None:
            yield self.intercept, np.ones((rows, 1))
        for owner in (self.plain, *self.static):
            if owner is not None:
                yield from zip(owner.effects, owner.matrices(columns), strict=True)

    def offset(self, columns: Columns, rows: int) -> Array:
        return sum((columns[label].numbers() for label in self.offsets), np.zeros(rows))

    def varying_parts(self, columns: Columns) -> list[Varying]:
        return [Varying(term.multipliers(columns), term.time_basis) for term in self.varying]

    def likelihood(self, training: Training, prior: Prior) -> Likelihood:
        if self.further:
            further = [other._as_predictor(training.rows) for other in self.further]
            return self.family.joint_likelihood(training.outcome, self.blocks, further)
        varying = self.varying_parts(training.rows.columns)
        return self.family.likelihood(training.outcome, prior, self.blocks, varying)

    def _as_predictor(self, rows: Rows) -> FurtherPredictor:
        room(4.0 * rows.number * self.width, f"The predictor of {self.name}", "Use fewer terms.")
        matrices = [dense(matrix).T for _, matrix in self.matrices(rows.columns, rows.number)]
        offset = self.offset(rows.columns, rows.number)
        return FurtherPredictor(self.public_family, np.vstack(matrices), offset)

    def partial_likelihood(
        self, training: Training, by_stratum: bool = False
    ) -> "PartialLikelihood":
        """Of a survival model's rows, whichever baseline it has."""
        from gamsel.families.survival._partial import PartialLikelihood  # imports numba

        assert training.outcome.strata is not None
        profiles = Profiles(training.outcome.strata, self.varying_parts(training.rows.columns))
        return PartialLikelihood(training.outcome, profiles, by_stratum)

    @property
    def is_matched(self) -> bool:
        """Whether the strata are matched sets."""
        return any(block.is_matched for block in self.blocks)

    def profiles(self, columns: Columns, rows: int) -> Profiles:
        codes = self._stratum_codes(columns) if self.strata else np.zeros(rows, dtype=np.intp)
        return Profiles(codes, self.varying_parts(columns))

    def _stratum_codes(self, columns: Columns) -> Array:
        for label, levels in zip(self.strata, zip(*self.strata_levels, strict=True), strict=True):
            columns[label].codes(tuple(dict.fromkeys(levels)))
        position = {levels: i for i, levels in enumerate(self.strata_levels)}
        rows = list(zip(*(columns[label].labels() for label in self.strata), strict=True))
        for levels in set(rows) - position.keys():
            raise DataError(
                f"The model has not seen the stratum {levels} of {self.strata}. "
                + suggest(levels, position)
            )
        return np.array([position[levels] for levels in rows], dtype=np.intp)

    def warn_if_beyond(self, columns: Columns) -> bool:
        """Of values outside the training range. Returns whether there were any."""
        designs = list(self.predictors.values())
        plain = (self.expressions[label] for one in designs for label in one.plain_variables)
        axes = {key: axis for one in designs for key, axis in one.axes.items()}
        return _ranges.warn_if_beyond(
            _ranges.beyond_terms((term for _, term in self.all_terms), columns),
            _ranges.beyond_plain(plain, axes, columns),
        )

    def read(self, data: Any, variables: Sequence[str]) -> Rows:
        """The `variables` of new data, with one warning if any lie beyond the training range."""
        frame = as_frame(data)
        columns, kept = self.reader.read(variables, frame)
        self.warn_if_beyond(columns)
        # The predictor needs no stratum, but a new one is a mistake, unless it is a matched set.
        present = all(name in frame for s in self.strata for name in self.expressions[s].inputs)
        if present and not self.is_matched and not set(self.strata) <= set(variables):
            given, complete = self.reader.read(self.strata, frame)
            if complete.any():
                self._stratum_codes(given)
        return Rows(columns, frame.index, kept)
