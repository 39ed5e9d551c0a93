"""sel(), lin(), s(), te() and ti(): the term that each means for the columns it is given."""

from collections.abc import Callable
from typing import Any

from gamsel.core._column import Column
from gamsel.core._errors import FormulaError
from gamsel.core._options import between, choice, flag, whole
from gamsel.smooths._basis import BASES
from gamsel.smooths._smooth import has_three_values
from gamsel.terms._by_group import ByGroup
from gamsel.terms._curve import Curve, Line
from gamsel.terms._cycle import Cycle
from gamsel.terms._factor import Factor
from gamsel.terms._joint import Joint
from gamsel.terms._kinds import Role, kind
from gamsel.terms._term import Sample, Term


def _builder(select: bool) -> Callable[..., Term]:
    def build(
        sample: Sample,
        x: Column,
        second: Column | None = None,
        /,
        *,
        by: Column | None = None,
        k: Any = None,
        bs: str | None = None,
        degree: int = 3,
        orthogonal: bool | None = None,
        period: float | None = None,
    ) -> Term:
        fully = orthogonal is not None and flag("orthogonal", orthogonal)
        if second is not None and isinstance(k, list | tuple) and len(k) == 2:
            k = max(whole("k", one, 3, 30) for one in k)  # mgcv has one for each covariate
        options = _spline_options(k, bs, degree)
        if period is not None:
            options["period"] = _checked_period(period, options, second)
        if second is not None and by is not None:
            raise FormulaError("by= goes with one covariate, as in sel(x, by=g).")
        if second is not None:
            return Joint.fit(sample, x, second, options, fully, select)
        if by is not None:
            return ByGroup.fit(sample, x, by, options, fully, select)
        if orthogonal is not None:
            raise FormulaError("orthogonal= goes with an interaction: sel(x, by=g) or sel(x, z).")
        if period is not None:
            return Cycle.fit(sample, x, select, options["period"], options["k"])
        return _main_effect(sample, x, select, options)

    return build


kind("sel", of_one=Role.MAIN_EFFECT, of_two=Role.MODIFIER)(_builder(select=True))
for name in ("s", "te", "ti"):  # these differ in mgcv by their main effects, which are added here
    kind(name, of_one=Role.MAIN_EFFECT, of_two=Role.MODIFIER, always_in=True)(
        _builder(select=False)
    )


@kind("lin", of_one=Role.MAIN_EFFECT, bends=False)
def lin(sample: Sample, x: Column, /, *, select: bool = True) -> Term:
    if x.levels is not None and len(x.levels) <= 2:
        return Factor.fit(sample, x, select)
    return Line.fit(sample, x, select)


def _checked_period(period: Any, options: dict[str, Any], second: Column | None) -> float:
    if second is not None:
        raise FormulaError(
            "Give the period to the main effect, as in sel(x, period=24) + sel(x, z). The "
            "interaction then has it too."
        )
    if options["bs"] is not None or options["degree"] != 3:
        raise FormulaError("A cycle has cubic splines of its own. Leave out bs and degree.")
    return between("period", period, 0)


def _spline_options(k: int | None, bs: str | None, degree: int) -> dict[str, Any]:
    least = max(whole("degree", degree, 1, 7) + 1, 3)
    k = None if k is None else whole("k", k, least, 200)
    if bs is not None and BASES[choice("bs", bs, BASES)] is BASES.built_in["auto"]:
        bs = None
    return {"k": k, "bs": bs, "degree": degree}


def _main_effect(sample: Sample, x: Column, select: bool, options: dict[str, Any]) -> Term:
    if x.levels is not None:
        return Factor.fit(sample, x, select)
    if not has_three_values(x.numbers()):
        return Line.fit(sample, x, select)
    return Curve.fit_smooth(sample, x, select, **options)
