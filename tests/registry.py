"""What the consistency tests cross: families, kinds of term and public methods.

A new feature joins those tests by a line here. `test_consistency.py` fails until it has one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from saved import extensions

import gamsel

extensions.register()

RESPONSES = {
    "gaussian": "y",
    "binomial": "hit",
    "poisson": "count",
    "negbin": "spread",
    "gamma": "exp(y / 2)",
    "cox": "Surv(t, d)",
    "weibull": "Surv(t, d)",
}
USUAL = tuple(RESPONSES)  # these meet every kind of term
RESPONSES |= {
    "inverse gaussian": "exp(y / 2)",
    "t": "y",
    "lognormal": "exp(y / 2)",
    "beta": "expit(y)",
    "tweedie": "count * e",
    "ordinal": "minimum(count, 3)",
    "zip": "count",
    "zinb": "spread",
}
APART = {
    "competing": "tests/families/test_competing.py, since its results are by cause",
    "multinomial": "tests/families/test_multinomial.py, since its results are by category",
}
SURVIVAL = [family for family, response in RESPONSES.items() if "Surv" in response]
CONTEXT = {"ring": [(i, i % 8 + 1) for i in range(1, 9)], "halve": lambda x: x / 2}


class Model(NamedTuple):
    """Terms that share a fit. Each list names what effect() is asked for.

    covariates
        Columns whose effect is the whole change in the predictor.
    differences
        Labels `x:g`, with the columns x and g.
    joint
        Labels of terms in two numeric columns, with the labels whose effects add up with them.
    family, response
        In place of the family's name and its usual response.
    lacks
        The methods that it refuses.
    options
        Further arguments of fit().
    further
        The other formulas.
    """

    terms: str
    covariates: tuple[str, ...] = ()
    differences: tuple[tuple[str, str, str], ...] = ()
    joint: tuple[tuple[str, str, str, tuple[str, ...]], ...] = ()
    families: tuple[str, ...] = USUAL
    family: Any = None
    response: str | None = None
    lacks: tuple[str, ...] = ()
    options: tuple[tuple[str, Any], ...] = ()
    further: tuple[str, ...] = ()


MODELS = {
    "main effects": Model(
        "sel(x, k=6) + I(z > median(z)) + lin(z) + s(log(w), k=5) + sel(g) + re(site)"
        " + spat(u, v, k=4) + offset(log(e))",
        ("x", "z", "w", "g", "site"),
        joint=(("spat(u, v)", "u", "v", ()),),
        families=tuple(name for name in RESPONSES if name != "inverse gaussian"),
    ),
    "plain functions": Model(
        "x + I(x^2) + poly(z, 2) + bs(u, df=4) + cc(v, df=3) + scale(w) + halve(w^2)"
        " + mrf(site, neighbors=ring)",
        ("x", "z", "u", "v", "w", "site"),
    ),
    "plain interactions": Model(
        "x * sex + sel(z, k=5) + z:C(g, contr.sum) + g + center(u) * v + I(w * e) + e + x:sex:arm",
        ("x", "sex", "z", "g", "u", "v", "w", "e", "arm"),
        differences=(("x:sex", "x", "sex"), ("z:C(g, contr.sum)", "z", "g")),
    ),
    "selectable interactions": Model(
        "sel(x, k=5) + re(g) + sel(x, by=g, k=4) + g:w"
        " + sel(u, k=5) + sel(v, k=5) + sel(u, v, k=4)",
        differences=(("x:g", "x", "g"),),
        joint=(("u:v", "u", "v", ("u", "v")),),
    ),
    "robust and skewed": Model(
        "sel(w) + lin(x) + g",
        ("w", "x", "g"),
        lacks=("loo",),
        options=(("cluster", "u"),),
    ),
    "a formula for the spread": Model(
        "sel(x, k=5) + z * sex",
        ("x", "z", "sex"),
        families=("gaussian", "t", "gamma", "negbin", "beta"),
        further=("sigma ~ sel(x, k=4) + halve(w) + offset(u / 4)",),
    ),
    "a formula for the zeros": Model(
        "sel(x, k=5) + z",
        ("x", "z"),
        families=("zip", "zinb"),
        further=("zi ~ lin(x) + sex",),
    ),
    "learned prior": Model(
        "sel(x, k=5) + lin(z) + sel(g) + re(site) + sel(x, by=sex, k=4)",
        ("z", "g", "site"),
        families=("gaussian", "cox"),
        options=(("prior", gamsel.Prior(omega="learned")),),
    ),
    "cycles and slopes": Model(
        "sel(u, period=1, k=5) + x + re(site) + re(site, slope=z) + s(v, by=w, k=4)",
        ("u", "x", "site"),
        families=("gaussian", "poisson"),
    ),
    "groups' curves and contrasts": Model(
        "s(x, k=5) + z + g + re(site, curve=z, k=4) + re(site, slope=g)",
        ("x", "site"),
        families=("gaussian", "cox"),
    ),
    "always-in interactions": Model(
        "ti(x, k=5) + s(x, by=g, k=4) + s(u, k=4) + s(v, k=4) + te(u, v, k=4)",
        differences=(("x:g", "x", "g"),),
        joint=(("u:v", "u", "v", ("u", "v")),),
        families=("gaussian", "binomial"),
    ),
    "strata": Model("sel(x, k=5) + z + strata(arm)", ("x", "z"), families=tuple(SURVIVAL)),
    "time-varying": Model(
        "x * sex + tv(sex, k=4) + C(site) + tv(site, k=4)",
        ("x", "sex", "site"),
        families=("cox",),
        family=gamsel.Cox(baseline="spline"),
    ),
    "partial likelihood": Model(
        "sel(x, k=5) + z * sex + tv(sex, k=4) + re(site) + offset(log(e)) + strata(arm)",
        ("x", "z", "site"),
        families=("cox",),
        family=gamsel.Cox(baseline="partial"),
    ),
    "intervals": Model(
        "sel(x, k=5) + z + strata(arm)",
        ("x", "z"),
        families=tuple(SURVIVAL),
        response="Surv(t * u, where(d, t, np.inf), type='interval2')",
        lacks=("residuals, schoenfeld", "validate, horizon"),
    ),
    "accelerated failure": Model(
        "sel(x, k=5) + z * sex + re(site)",
        ("x", "z", "site"),
        families=("lognormal",),
        response="Surv(t, d)",
        lacks=("baseline", "residuals, schoenfeld", "survival, given"),
        further=("sigma ~ lin(z)",),
    ),
    "matched sets": Model(
        "sel(x, k=5) + z * sex + strata(site, arm)",
        ("x", "z", "sex"),
        families=("binomial",),
        lacks=("posterior_predictive",),
    ),
}


class Method(NamedTuple):
    """`call(res, data, label)` gives numbers; `label` is something that effect() can show.

    per
        "model" for a result that needs no rows, "cohort" for an average over `data`, "row" for a
        result per row of `data`, "training" for one that sums over the training rows, and
        "training row" for one per training row.
    """

    call: Callable
    per: str = "model"
    survival: bool = False


TIMES = [0.4, 1.5]


def by_row(frame, data):
    return frame.drop(columns="row").to_numpy().reshape(len(data), -1)


def drawn(figure):
    lines = [line.get_xydata().ravel() for ax in figure.axes for line in ax.lines]
    meshes = [c.get_array() for ax in figure.axes for c in ax.collections]
    return np.concatenate([*lines, *(np.ma.filled(m, 0).ravel() for m in meshes if m is not None)])


def standardised(name, *arguments):
    def call(res, data, label):
        return getattr(res, name)(data, *arguments, standardize=True)

    return Method(call, "cohort", survival=True)


def curves(name, **options):
    def call(res, data, label):
        return by_row(getattr(res, name)(data, TIMES, **options), data)

    return Method(call, "row", survival=True)


def averaged(average):
    def call(res, data, label):
        return average(res, data, time=1.0 if "Surv" in str(res.model.formula) else None)

    return Method(call, "cohort")


def plain(name, *arguments, per="model", survival=False):
    def call(res, data, label):
        found = getattr(res, name)
        return found(*arguments) if callable(found) else found

    return Method(call, per, survival)


METHODS = {
    **{name: plain(name) for name in ("params", "bse", "conf_int", "cov_params", "auxiliary")},
    **{name: plain(name) for name in ("inclusion", "selection", "anova", "prior_scales")},
    **{name: plain(name) for name in ("top_models", "diagnostics", "converged", "acceptance")},
    "summary": Method(
        lambda res, data, label: float(
            res.summary().tables[0].data[-1][1].split(",")[0].split()[-1]
        )
    ),
    "posterior": Method(lambda res, data, label: res.posterior["params"]),
    "k_check": plain("k_check"),
    "importance": plain("importance", per="training"),
    "effect": Method(lambda res, data, label: res.effect(label, simultaneous=True)),
    "effect, response": Method(lambda res, data, label: res.effect(label, scale="response")),
    "plot": Method(lambda res, data, label: drawn(res.plot())),
    "effect, derivative": Method(lambda res, data, label: res.effect("x", [50], derivative=True)),
    "tidy": plain("tidy"),
    "avg_predictions": averaged(lambda res, data, **time: res.avg_predictions(data, "sex", **time)),
    "avg_comparisons": averaged(
        lambda res, data, **time: res.avg_comparisons("x", [30, 60], data=data, **time)
    ),
    "avg_slopes": averaged(lambda res, data, **time: res.avg_slopes("x", data, **time)),
    "predict": Method(lambda res, data, label: res.predict(data), "row"),
    "predict, terms": Method(lambda res, data, label: res.predict(data, "terms"), "row"),
    "get_prediction": Method(
        lambda res, data, label: res.get_prediction(data).summary_frame(), "row"
    ),
    "posterior_predictive": Method(
        lambda res, data, label: res.posterior_predictive(data[:1], 3, seed=0)
    ),
    "fittedvalues": plain("fittedvalues", per="training row"),
    "residuals": plain("residuals", "deviance", per="training row"),
    "residuals, schoenfeld": Method(
        lambda res, data, label: res.residuals("scaled-schoenfeld").groupby("time").mean(),
        "training",
        survival=True,
    ),
    "residuals, quantile": plain("residuals", "quantile", per="training row"),
    "loo": Method(lambda res, data, label: [res.loo().elpd, res.loo().se, res.loo().p], "training"),
    "baseline": plain("baseline", TIMES, survival=True),
    "survival": curves("survival"),
    "survival, given": curves("survival", given=0.2),
    "hazard": curves("hazard"),
    "cumulative_hazard": curves("cumulative_hazard"),
    "survival_draws": Method(
        lambda res, data, label: res.survival_draws(data, TIMES).swapaxes(0, 1), "row", True
    ),
    "median_survival": Method(lambda res, data, label: res.median_survival(data), "row", True),
    "restricted_mean": Method(lambda res, data, label: res.restricted_mean(data, 1.5), "row", True),
    "survival, standardised": standardised("survival", TIMES),
    "median_survival, standardised": standardised("median_survival"),
    "restricted_mean, standardised": standardised("restricted_mean", 1.5),
    "survival_difference": Method(
        lambda res, data, label: res.survival_difference(
            data, data.assign(x=50.0), TIMES, given=0.2
        ),
        "cohort",
        True,
    ),
    "kaplan_meier": Method(
        lambda res, data, label: res.kaplan_meier(TIMES, at_risk=True)[["kaplan_meier", "at_risk"]],
        "training",
        True,
    ),
    "concordance": plain("concordance", per="training", survival=True),
    "validate": Method(lambda res, data, label: res.validate(data)[["mean"]], "cohort"),
    "validate, horizon": Method(
        lambda res, data, label: res.validate(data, time=1.0), "cohort", survival=True
    ),
}
# Members that give no result to compare, or only what one above does in another form.
NOT_COMPARED = {
    "save": "it makes the loaded fits",
    "prior_sensitivity": "it refits, and is tested against refitting",
    "stability": "it refits, and is tested against refitting and in tests/truth",
    "plan": "it depends on how the rows are written, and no result does",
    "to_arviz": "it repackages posterior and loo",
    "design": "it is tested against predict",
    "coef_slices": "it names positions",
    "imputed": "it belongs to pooled fits",
    "imputation": "it belongs to pooled fits",
    "cause": "it belongs to competing risks",
    "cumulative_incidence": "it belongs to competing risks",
    "nobs": "it counts rows as they stand",
    "seed": "it repeats an argument",
}
