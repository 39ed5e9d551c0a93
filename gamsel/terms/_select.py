"""sel(), lin() and s(): the term that each means for the columns it is given."""

from typing import Any

from gamsel.core._column import Column
from gamsel.core._errors import FormulaError
from gamsel.core._options import choice, flag, whole
from gamsel.smooths._basis import BASES
from gamsel.smooths._smooth import has_three_values
from gamsel.terms._by_group import ByGroup
from gamsel.terms._curve import Curve, Line
from gamsel.terms._factor import Factor
from gamsel.terms._joint import Joint
from gamsel.terms._kinds import Role, kind
from gamsel.terms._term import Sample, Term


@kind("sel", of_one=Role.MAIN_EFFECT, of_two=Role.MODIFIER)
def sel(
    sample: Sample,
    x: Column,
    second: Column | None = None,
    /,
    *,
    by: Column | None = None,
    k: int | None = None,
    bs: str | None = None,
    degree: int = 3,
    orthogonal: bool | None = None,
) -> Term:
    fully = orthogonal is not None and flag("orthogonal", orthogonal)
    options = _spline_options(k, bs, degree)
    if second is not None and by is not None:
        raise FormulaError("by= goes with one covariate, as in sel(x, by=g).")
    if second is not None:
        return Joint.fit(sample, x, second, options, fully)
    if by is not None:
        return ByGroup.fit(sample, x, by, options, fully)
    if orthogonal is not None:
        raise FormulaError("orthogonal= goes with an interaction: sel(x, by=g) or sel(x, z).")
    return _main_effect(sample, x, True, options)


@kind("s", of_one=Role.MAIN_EFFECT)
def always(
    sample: Sample, x: Column, /, *, k: int | None = None, bs: str | None = None, degree: int = 3
) -> Term:
    return _main_effect(sample, x, False, _spline_options(k, bs, degree))


@kind("lin", of_one=Role.MAIN_EFFECT, bends=False)
def lin(sample: Sample, x: Column, /) -> Term:
    if x.levels is not None and len(x.levels) <= 2:
        return Factor.fit(sample, x, True)
    return Line.fit(sample, x, True)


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
