"""The file format: a record for each class that a fit is made of.

Tags and field names belong to the format, and never change. A class or an attribute can be renamed
freely; see `Field.attribute`. A new field needs a default, which earlier files then get.
"""

from typing import Any

import numpy as np
import pandas as pd

from gamsel.core._column import Column
from gamsel.core._effect import Effect
from gamsel.core._graph import Graph
from gamsel.core._imputed import Imputed
from gamsel.core._settings import Settings
from gamsel.design._design import Design
from gamsel.design._fit import Fit, Specification
from gamsel.design._rows import Rows, Training
from gamsel.families._beta import Beta
from gamsel.families._binomial import Binomial
from gamsel.families._censored import CensoredNormal, Lognormal
from gamsel.families._competing import CompetingRisks
from gamsel.families._cox import Cox
from gamsel.families._gamma import Gamma
from gamsel.families._gaussian import Gaussian
from gamsel.families._inflated import ZeroInflatedNegativeBinomial, ZeroInflatedPoisson
from gamsel.families._multinomial import CategoryScale, Multinomial
from gamsel.families._negbin import NegativeBinomial
from gamsel.families._ordinal import Cuts, Ordinal
from gamsel.families._poisson import Poisson
from gamsel.families._student import StudentT
from gamsel.families._tweedie import Tweedie
from gamsel.families._weibull import Weibull
from gamsel.families.base._block import ParameterBlock
from gamsel.families.base._contract import BaseFamily
from gamsel.families.base._links import LINKS
from gamsel.families.base._outcome import Outcome
from gamsel.families.base._parameter import Constant, ParameterScale
from gamsel.families.matched._conditional import ConditionalLogistic, MatchedSets
from gamsel.families.survival._follow_up import FollowUp
from gamsel.families.survival._power import PowerBaseline
from gamsel.families.survival._spline import SplineBaseline
from gamsel.families.survival._step import StepBaseline
from gamsel.formula._coding import Coding, Product
from gamsel.formula._counting import Counting
from gamsel.formula._expression import Expression
from gamsel.formula._kept_frames import KeptFrames
from gamsel.formula._reader import Reader
from gamsel.formula._source import Source
from gamsel.formula._transforms import BSplineKnots, ByColumn, CubicKnots, Polynomials, Scaling
from gamsel.priors._prior import Prior
from gamsel.priors._scaling import Hyper
from gamsel.smooths._basis import Basis
from gamsel.smooths._clock import Clock
from gamsel.smooths._mixed import Eilers, Spectral
from gamsel.smooths._osullivan import OSullivan
from gamsel.smooths._periodic import Periodic
from gamsel.smooths._pspline import PSpline
from gamsel.smooths._random_walk import RandomWalk
from gamsel.smooths._skewed import SkewedSpline
from gamsel.smooths._smooth import Smooth
from gamsel.storage._fields import (
    ANY_ARRAY,
    ANYTHING,
    FLAG,
    LEVEL,
    NUMBER,
    TEXT,
    WHOLE,
    among,
    array,
    either,
    keyed,
    many,
    maybe,
    of,
)
from gamsel.storage._record import FamilyRecord, Field, Record, restored
from gamsel.terms._axis import Axis
from gamsel.terms._by_group import ByGroup
from gamsel.terms._curve import Curve, Line
from gamsel.terms._cycle import Cycle
from gamsel.terms._factor import Factor
from gamsel.terms._interaction import Margin
from gamsel.terms._joint import Joint
from gamsel.terms._mrf import Regions
from gamsel.terms._plain import Plain
from gamsel.terms._random import RandomContrasts, RandomCurve, RandomIntercept, RandomSlope
from gamsel.terms._support import CELLS, Support
from gamsel.terms._surface import Surface
from gamsel.terms._term import Term
from gamsel.terms._varying import TimeVarying

_TEXTS, _LEVELS, _EFFECTS = many(TEXT), many(LEVEL), many(of(Effect))
_PER_ROW, _CODES = array("rows"), array("rows", kinds="iu")
_PER_EFFECT, _PER_DRAW = array("effects"), array("chains", "draws")


def _hyper(rate: Any, has_line: Any, **others: Any) -> Hyper:
    """In earlier files no effect has the learned prior."""
    none = np.zeros(len(others["slab"]), dtype=np.int64)
    rate, has_line = none if rate is None else rate, none > 0 if has_line is None else has_line
    return Hyper(rate=rate, has_line=has_line, **others)


_FIT = [
    Record(
        "fit",
        Fit,
        spec=of(Specification),
        settings=of(Settings),
        coef=array("chains", "draws", "coefficients"),
        variance=array("chains", "draws", "effects"),
        omega=_PER_DRAW,
        dispersion=_PER_DRAW,
        acceptance=array("steps"),
        thinning=WHOLE,
        edf=_PER_EFFECT,
        efficiency=maybe(NUMBER),
        cautions=_TEXTS,
        k_check=maybe(keyed(many(NUMBER))),
        goodness=Field(maybe(keyed(NUMBER)), default=lambda: None),
        averages=Field(keyed(ANY_ARRAY), default=dict),
        plan=Field(keyed(WHOLE), default=dict),
        rates=Field(maybe(array("chains", "draws", "effects")), default=lambda: None),
        correlations=Field(keyed(_PER_DRAW), default=dict),
    ),
    Record("settings", Settings, draws=WHOLE, warmup=WHOLE, chains=WHOLE, seed=WHOLE, sampler=TEXT),
    Record(
        "specification",
        Specification,
        formula=TEXT,
        design=of(Design),
        prior=of(Prior),
        hyper=of(Hyper),
        facts=keyed(TEXT),
        nobs=WHOLE,
        training=maybe(of(Training)),
        cautions=Field(_TEXTS, default=tuple),
        formulas=Field(_TEXTS, default=tuple),
        robust=Field(FLAG, default=lambda: False),
        model_based=Field(maybe(of(Hyper)), default=lambda: None),
        imputations=Field(WHOLE, default=int),
        all_rows=Field(WHOLE, default=int),
    ),
    Record(
        "prior",
        Prior,
        kind=TEXT,
        omega=TEXT,
        inclusion=either(NUMBER, keyed(NUMBER)),
        negligible=maybe(either(NUMBER, keyed(NUMBER))),
        shapes=many(NUMBER),
        scales=keyed(many(maybe(NUMBER))),
        sd=keyed(NUMBER),
        intercept=maybe(many(NUMBER)),
        variance=maybe(many(NUMBER)),
    ),
    Record(
        "hyper",
        Hyper,
        _hyper,
        kind=_PER_EFFECT,
        a=_PER_EFFECT,
        b=_PER_EFFECT,
        spike=_PER_EFFECT,
        slab=_PER_EFFECT,
        weight=Field(_PER_EFFECT, attribute="prior_inclusion"),
        shared=array("effects", kinds="b"),
        rate=Field(maybe(array("effects", kinds="i")), default=lambda: None),
        has_line=Field(maybe(array("effects", kinds="b")), default=lambda: None),
        omega=many(NUMBER),
    ),
    Record(
        "design",
        Design,
        family=Field(of(BaseFamily), attribute="public_family"),
        reader=of(Reader),
        intercept=maybe(of(Effect)),
        plain=maybe(of(Plain)),
        terms=many(of(Term)),
        axes=keyed(of(Axis)),
        blocks=many(of(ParameterBlock)),
        offsets=_TEXTS,
        strata=_TEXTS,
        strata_levels=many(_LEVELS),
        time_unit=TEXT,
        counting=Field(of(Counting), default=Counting),
        absorbed=Field(_TEXTS, default=tuple),
        name=Field(TEXT, default=str),
        further=Field(many(of(Design)), default=tuple),
    ),
    Record(
        "effect",
        Effect,
        name=TEXT,
        gram=either(array("width"), array("width", "width")),
        prior=among("select", "slab", "given", "normal"),
        part=among("linear", "nonlinear", "group"),
        enters=among("columns", "groups", "likelihood"),
        scale=NUMBER,
        mean=NUMBER,
        relative_size=NUMBER,
        is_level=FLAG,
        described_as=TEXT,
    ),
]

_IMPUTED = Field(keyed(of(Imputed)), default=dict)
_ROWS = [
    Record(
        "training",
        Training,
        rows=of(Rows),
        outcome=of(Outcome),
        subjects=_LEVELS,
        causes=Field(many(of(Outcome)), default=tuple),
        frames=Field(maybe(of(KeptFrames)), default=lambda: None),
    ),
    Record(
        "frames",
        KeptFrames,
        columns=keyed(of(Column)),
        imputed=keyed(of(Imputed)),
        dtypes=keyed(TEXT),
    ),
    Record(
        "imputed",
        Imputed,
        rows=_CODES,
        values=either(array("imputations", "rows", "parts"), array("imputations", "rows")),
    ),
    Record(
        "rows",
        Rows,
        columns=keyed(of(Column)),
        index=of(pd.Index),
        kept=array("rows", kinds="b"),
        imputed=_IMPUTED,
    ),
    Record(
        "column",
        Column,
        label=TEXT,
        parts=many(TEXT, length="parts"),
        values=either(array("rows", "parts"), _PER_ROW),
        levels=maybe(_LEVELS),
        unit=TEXT,
        boolean=FLAG,
    ),
    Record(
        "outcome",
        Outcome,
        y=_PER_ROW,
        weights=_PER_ROW,
        shares=_PER_ROW,
        offset=_PER_ROW,
        subject=maybe(_CODES),
        trials=maybe(_PER_ROW),
        start=maybe(_PER_ROW),
        stop=maybe(_PER_ROW),
        strata=maybe(_CODES),
        last_seen=Field(maybe(_PER_ROW), default=lambda: None),
        cluster=Field(maybe(_CODES), default=lambda: None),
        sampling=Field(maybe(_PER_ROW), default=lambda: None),
        fails_of_rival=Field(maybe(_PER_ROW), default=lambda: None),
        rival_hazard=Field(maybe(_PER_ROW), default=lambda: None),
        sampling_strata=Field(maybe(_CODES), default=lambda: None),
        lower=Field(maybe(_PER_ROW), default=lambda: None),
        upper=Field(maybe(_PER_ROW), default=lambda: None),
        imputed=_IMPUTED,
    ),
]

_PER_COLUMN = maybe(either(NUMBER, array("columns")))
_LEARNT = of(Scaling, Polynomials, BSplineKnots, CubicKnots)
_FORMULA = [
    Record(
        "reader",
        Reader,
        expressions=keyed(of(Expression)),
        units=keyed(TEXT),
        sources=Field(keyed(of(Source)), default=dict),
    ),
    Record(
        "expression",
        Expression,
        label=TEXT,
        covariate=TEXT,
        code=TEXT,
        columns=keyed(TEXT),
        constants=keyed(ANYTHING),
        functions=keyed(TEXT),
        borrowed=keyed(TEXT),
        learnt=keyed(either(of(ByColumn), _LEARNT)),
        rowwise=FLAG,
    ),
    Record("by-column", ByColumn, columns=keyed(_LEARNT)),
    Record("scaling", Scaling, centre=_PER_COLUMN, spread=_PER_COLUMN),
    Record("polynomials", Polynomials, centres=array("degree"), norms=array("degree + 1")),
    Record("b-spline-knots", BSplineKnots, lower=NUMBER, upper=NUMBER, knots=array("knots")),
    Record(
        "cubic-knots",
        CubicKnots,
        lower=NUMBER,
        upper=NUMBER,
        knots=array("knots"),
        cyclic=FLAG,
        constraints=maybe(array("constraints", "columns")),
    ),
    Record(
        "source",
        Source,
        kind=among("number", "boolean", "levels", "any"),
        levels=_LEVELS,
        ordered=FLAG,
        single=FLAG,
    ),
    Record(
        "counting",
        Counting,
        weights=maybe(TEXT),
        subject=maybe(TEXT),
        follow_up=_TEXTS,
        trials=Field(_TEXTS, default=tuple),
        sampling=Field(maybe(TEXT), default=lambda: None),
        cluster=Field(maybe(TEXT), default=lambda: None),
        sampling_strata=Field(maybe(TEXT), default=lambda: None),
    ),
    Record("product", Product, factors=many(of(Coding))),
    Record(
        "coding",
        Coding,
        variable=TEXT,
        names=many(TEXT, length="columns"),
        levels=maybe(many(LEVEL, length="levels")),
        contrasts=maybe(array("levels", "columns")),
        origin=Field(maybe(array("columns")), default=lambda: None),
    ),
]

_TERM = {"label": TEXT, "axes": many(of(Axis)), "effects": many(of(Effect), length="effects")}
_LINE = _TERM | {"mean": NUMBER, "step": NUMBER}
_LOOKUP = _TERM | {"rows": array("levels", "columns")}
_INTERACTION = _TERM | {
    "mains": many(of(Margin)),
    "margins": many(of(Margin)),
    "transitions": many(array("raw", "columns"), length="effects"),
}
_TERMS = [
    Record(
        "plain",
        Plain,
        products=many(of(Product)),
        centre=array("raw"),
        transition=array("raw", "columns"),
        effects=_EFFECTS,
        constant=maybe(array("raw")),
    ),
    Record("line", Line, **_LINE),
    Record("curve", Curve, **_LINE, smooth=of(Smooth)),
    Record("factor", Factor, **_LOOKUP),
    Record(
        "regions",
        Regions,
        **_LOOKUP,
        polygons=maybe(keyed(many(array("vertices", 2)))),
        graph=Field(maybe(of(Graph)), default=lambda: None),
    ),
    Record(
        "graph",
        Graph,
        pairs=array("links", 2, kinds="i"),
        weights=array("links"),
        tie=NUMBER,
        shares=array("regions"),
    ),
    Record("random", RandomIntercept, **_TERM),
    Record(
        "random-slope",
        RandomSlope,
        **_TERM,
        covariate=of(Axis),
        mean=NUMBER,
        step=NUMBER,
        correlated=Field(FLAG, default=lambda: False),
    ),
    Record(
        "random-contrasts",
        RandomContrasts,
        **_TERM,
        shares=array("contrasts"),
        step=NUMBER,
        correlated=FLAG,
    ),
    Record("random-curve", RandomCurve, **_TERM, smooth=of(Smooth)),
    Record("cycle", Cycle, **_TERM, basis=of(Periodic)),
    Record(
        "periodic",
        Periodic,
        period=NUMBER,
        transition=array("raw", "columns"),
        gram=array("columns"),
    ),
    Record(
        "surface",
        Surface,
        **_TERM,
        knots=array("knots"),
        transition=array("raw", "columns"),
        support=of(Support),
        extent=Field(maybe(array(2, 2)), default=lambda: None),
    ),
    Record("by", ByGroup, **_INTERACTION),
    Record("joint", Joint, **_INTERACTION, support=of(Support)),
    Record(
        "time-varying",
        TimeVarying,
        **_TERM,
        covariate=of(Axis),
        rows=maybe(array("levels", "contrasts")),
        mean=NUMBER,
        sd=NUMBER,
        clock=of(Clock),
        knots=array("knots"),
        transition=array("raw", "columns"),
    ),
    Record(
        "axis",
        Axis,
        key=TEXT,
        lower=NUMBER,
        upper=NUMBER,
        levels=maybe(_LEVELS),
        unit=TEXT,
        repeats=Field(FLAG, default=lambda: False),
    ),
    Record(
        "margin",
        Margin,
        axis=of(Axis),
        smooth=maybe(of(Smooth)),
        factors=maybe(array("columns")),
        cycle=Field(maybe(of(Periodic)), default=lambda: None),
    ),
    Record("support", Support, near=array(CELLS, CELLS, kinds="b")),
]

_SPLINES = {"degree": WHOLE, "knots": array("knots")}
_SMOOTHS = [
    Record(
        "smooth",
        Smooth,
        mean=NUMBER,
        sd=NUMBER,
        lower=NUMBER,
        upper=NUMBER,
        basis=of(Basis),
        transition=array("raw", "columns"),
        centre=array("columns"),
        gram=array("columns", "columns"),
    ),
    Record("basis:ps", PSpline, restored(PSpline), **_SPLINES),
    Record("basis:rw", RandomWalk, restored(RandomWalk), **_SPLINES),
    Record("basis:os", OSullivan, restored(OSullivan), **_SPLINES),
    Record("basis:eilers", Eilers, restored(Eilers), **_SPLINES),
    Record("basis:mmr", Spectral, restored(Spectral), **_SPLINES),
    Record(
        "basis:auto",
        SkewedSpline,
        restored(SkewedSpline),
        **_SPLINES,
        centre=NUMBER,
        scale=NUMBER,
        precision=array("splines", "splines"),
    ),
    Record("clock", Clock, first=NUMBER, last=NUMBER, shift=maybe(NUMBER)),
]

_BASELINE = {
    "effects": _EFFECTS,
    "clock": of(Clock),
    "strata": many(TEXT, length="strata"),
    "coarse": FLAG,
}
_PARAMETRIC = _BASELINE | {"censoring_in_grid": Field(FLAG, default=lambda: True)}
_FAMILIES = [
    FamilyRecord("family:gaussian", Gaussian),
    FamilyRecord("family:binomial", Binomial),
    FamilyRecord("family:gamma", Gamma),
    FamilyRecord("family:beta", Beta),
    FamilyRecord("family:t", StudentT, df=maybe(NUMBER)),
    FamilyRecord("family:tweedie", Tweedie, power=maybe(NUMBER)),
    FamilyRecord("family:zip", ZeroInflatedPoisson),
    FamilyRecord("family:zinb", ZeroInflatedNegativeBinomial),
    FamilyRecord(
        "family:ordinal",
        Ordinal,
        restored(Ordinal),
        levels=_LEVELS,
        declared=Field(_LEVELS, default=tuple),
    ),
    FamilyRecord(
        "family:competing",
        CompetingRisks,
        restored(CompetingRisks),
        censored=maybe(LEVEL),
        hazard=of(BaseFamily),
        causes=_LEVELS,
    ),
    FamilyRecord("family:censored-normal", CensoredNormal),
    FamilyRecord("family:lognormal", Lognormal),
    FamilyRecord("family:multinomial", Multinomial, restored(Multinomial), levels=_LEVELS),
    Record("category-scale", CategoryScale, parameter=TEXT, link=among(*LINKS), reference=TEXT),
    Record("follow-up", FollowUp, **_BASELINE),
    Record("parameter-scale", ParameterScale, parameter=TEXT, link=among(*LINKS)),
    Record("constant", Constant, effects=_EFFECTS, link=among(*LINKS)),
    Record("cuts", Cuts, effects=_EFFECTS, names=many(TEXT, length="cuts"), start=array("cuts")),
    FamilyRecord("family:poisson", Poisson),
    FamilyRecord("family:negbin", NegativeBinomial),
    FamilyRecord("family:conditional-logistic", ConditionalLogistic),
    FamilyRecord(
        "family:cox",
        Cox,
        time_scale=TEXT,
        ties=TEXT,
        baseline=Field(TEXT, default=lambda: "spline"),
        k=Field(WHOLE, default=lambda: 10),
    ),
    FamilyRecord("family:weibull", Weibull, ties=TEXT),
    Record(
        "spline-baseline",
        SplineBaseline,
        **_PARAMETRIC,
        spline=of(Smooth),
        steps=array("steps", 2),
        flats=array("flats", 2),
        quiet=Field(array("quiet", 2), default=lambda: np.zeros((0, 2))),
    ),
    Record("power-baseline", PowerBaseline, **_PARAMETRIC, typical=NUMBER),
    Record(
        "step-baseline",
        StepBaseline,
        **_BASELINE,
        times=array("times"),
        events=array("times"),
        run=array("times", kinds="iu"),
        share=array("times"),
        bounds=array("strata + 1", kinds="iu"),
        entries=array("strata"),
        exits=array("strata"),
        matched=FLAG,
        reason=TEXT,
    ),
    Record("matched-sets", MatchedSets, effects=_EFFECTS),
]

RECORDS = [*_FIT, *_ROWS, *_FORMULA, *_TERMS, *_SMOOTHS, *_FAMILIES]
