"""Writes a small file for each kind of term, response and option, and what each must give.

Run it with the release whose format is to be kept, from the tests folder:

    python -m saved.variety FOLDER

Never replace the files of a released version.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from saved import extensions
from scipy.special import log_ndtr, ndtr
from support import mixed_frame, quick, split_rows

import gamsel
from gamsel import Cox, Prior
from gamsel.storage._file import VERSION


def halve(x):
    return x / 2


CONTEXT = {
    "halve": halve,
    "cut": 50,
    "names": {"a": 1.5, "b": 0, "c": 4},
    "apart": {1: [2, 3], 2: [3], 4: [5], 6: [7], 8: [], 9: [1]},
}
OWN_PRIOR = Prior(
    inclusion={"lin(z)": 0.2},
    negligible={"nonlin(x)": 0.1},
    shapes=(1, 4),
    scales={"lin(x)": (0.01, None)},
    sd={"plain": 3},
    intercept=(0, 5),
    variance=(2, 1),
)
# name -> formula, family, options of fit(), and the term whose effect is recorded
CASES = {
    "splines": ("y ~ bs(x, df=4) + cs(u, df=3, constraints='center') + z", None, {}, "z"),
    "centred_splines": ("y ~ center(bs(x, df=4)) + scale(poly(u, 2)) + z", None, {}, "z"),
    "cyclic": ("y ~ 0 + cc(x, df=4) + z", None, {}, "z"),
    "natural": ("y ~ 0 + cr(x, df=3) + z", None, {}, "z"),
    "scaled": ("scale(y) ~ scale(x) + center(z) + standardize(u)", None, {}, "center(z)"),
    "summaries": ("y ~ I(x - x.mean()) + sel(z > np.median(z)) + I(u / u.max())", None, {}, None),
    "constants": ("y ~ I(x > cut) + g.map(names) + pd.cut(e, [0, 1, 3]) + z", None, {}, "z"),
    "function": ("y ~ sel(halve(x), k=5)", None, {}, "halve(x)"),
    "contrasts": ("y ~ C(g, contr.sum) + C(site, Treatment(3)) + z", None, {}, "C(g, contr.sum)"),
    "products": ("y ~ x * sex + z + I(z^2) + u:v:g", None, {}, None),
    "cells": ("y ~ 0 + g + z", None, {}, "g"),
    "origin": ("y ~ 0 + x + z", None, {}, "x"),
    "always": ("y ~ s(x, k=5) + s(g) + spat(u, v, k=4, select=False)", None, {}, "spat(u, v)"),
    "two_values": ("y ~ sel(hit) + lin(sex) + sel(flag) + d", None, {}, "hit"),
    "groups": ("y ~ z + re(g, select=False) + mrf(site, neighbors=apart)", None, {}, "mrf(site)"),
    "many_groups": ("hit ~ z + re(id)", "binomial", {}, "re(id)"),
    "by_levels": ("y ~ sel(x, by=g, k=5) + sel(sex, by=arm) + sel(g, by=arm)", None, {}, "x:g"),
    "degree": ("y ~ sel(x, k=6, degree=1) + sel(z, u, k=4, bs='os')", None, {}, "z:u"),
    "dates": ("Surv(wait, d) ~ sel(when, k=5)", None, {}, "when"),
    "single": ("y ~ C(dose) + lin(z32)", None, {}, "z32"),
    "ordered": ("y ~ stage + sel(`my var`, k=5)", None, {}, "stage"),
    "own_prior": ("y ~ sel(x, k=5) + lin(z) + u", None, {"prior": OWN_PRIOR}, "x"),
    "weights": ("y ~ sel(x, k=5) + g", None, {"weights": "site"}, "x"),
    "missing": ("y ~ lin(gaps)", None, {}, "gaps"),
    "intercept": ("y ~ 1", None, {}, None),
    "trials": ("cbind(count, spread + 1) ~ lin(x)", None, {}, "x"),
    "shares": ("hit * 0.5 ~ lin(x)", "binomial", {"weights": np.full(80, 4)}, "x"),
    "text": ("sex ~ lin(x)", None, {"sampler": "iwls"}, "x"),
    "laplace": ("spread ~ lin(x)", "negbin", {"sampler": "laplace"}, "x"),
    "subjects": ("Surv(start, stop, d) ~ sel(x, k=5) + re(g)", None, {"subject": "id"}, "x"),
    "coarse": ("Surv(ceil(3 * t), d) ~ z + strata(arm, sex)", None, {}, "z"),
    "zeros": ("Surv(t * (u > 0.2), d) ~ z", Cox(ties="exact"), {}, "z"),
    "linear_time": ("Surv(t, d) ~ z + tv(z, k=4) + tv(g, k=4)", Cox("linear"), {}, "tv(z)"),
    "weibull_strata": ("Surv(t * u, t, d) ~ z + strata(arm)", "weibull", {}, "z"),
    "own_family": ("w ~ sel(x, bs='legendre', k=5)", "gamma", {}, "x"),
    "removed": ("Surv(t, d) ~ sel(x, k=5) + z * sex + poly(u, 2) + tv(x, k=4)", None, {}, "x"),
}
PARTIAL, CAUSES = Cox(baseline="partial"), gamsel.CompetingRisks("no")
# What format version 2 can hold besides.
CASES |= {
    "skewed": ("y ~ sel(w^3) + sel(w^3, z)", None, {}, "w ** 3"),
    "waves": ("waves ~ sel(u)", None, {}, "u"),
    "far_rows": ("y ~ spat(far, v, k=4)", None, {}, "spat(far, v)"),
    "cycle": ("y ~ sel(u, period=1, k=5) + sel(u, by=sex, k=4)", None, {}, "u"),
    "slopes": ("y ~ re(site) + re(site, slope=z) + te(u, v, k=4)", None, {}, "re(site, z)"),
    "student": ("y ~ lin(x)", "t", {}, "x"),
    "fixed_df": ("y ~ lin(x)", gamsel.StudentT(df=4), {}, "x"),
    "gamma": ("w ~ lin(x)", gamsel.Gamma(), {}, "x"),
    "tweedie": ("count * e ~ lin(x)", "tweedie", {}, "x"),
    "beta": ("u ~ lin(x)", "beta", {}, "x"),
    "probit": ("hit ~ lin(x)", gamsel.Binomial("probit"), {}, "x"),
    "ordinal": ("stage ~ lin(x)", None, {}, "x"),
    "zip": ("count ~ lin(x)", "zip", {}, "x"),
    "zinb": (["spread ~ lin(x)", "zi ~ sex"], "zinb", {}, "zi~sex"),
    "sigma": (["y ~ lin(x)", "sigma ~ sel(z, k=5) + re(g)"], None, {}, "sigma~z"),
    "robust": ("y ~ sel(x, k=5) + z", None, {"cluster": "id", "sampling_weights": "e"}, "x"),
    "partial": ("Surv(t, d) ~ lin(x) + tv(sex, k=4) + strata(arm)", PARTIAL, {}, "x"),
    "partial_removed": ("Surv(t, d) ~ lin(x) + sex", PARTIAL, {}, "x"),
    "matched": ("hit ~ lin(x) + strata(site)", None, {}, "x"),
    "intervals": ("Surv(t * u, where(d, t, np.inf), type='interval2') ~ z", None, {}, "z"),
    "causes": (["Surv(t, cause) ~ lin(x)", "relapse ~ z + sex"], CAUSES, {}, "relapse~z"),
    "causes_coarse": ("Surv(ceil(2 * t), cause) ~ lin(x)", CAUSES, {}, "death~x"),
    "causes_removed": (
        "Surv(t, cause) ~ z + strata(arm)",
        gamsel.CompetingRisks("no", PARTIAL),
        {"robust": True},
        "death~z",
    ),
}


def frame(name):
    if name == "waves":  # enough rows and cycles for the basis to be enlarged
        data = mixed_frame(400)
        return data.assign(waves=np.sin(60 * data.u) + data.z / 4)
    data = mixed_frame(80)
    data = data.assign(
        far=data.u.where(data.index > 0, 40),
        cause=np.where(data.d, np.where(data.u < 0.4, "relapse", "death"), "no"),
        flag=data.u > 0.5,
        id=np.arange(80) // 2,
        when=pd.Timestamp("2020-01-01") + pd.to_timedelta(data.x.round(), unit="D"),
        wait=pd.to_timedelta(np.ceil(data.t * 1000), unit="D"),
        dose=(data.site % 3 / 10 + 0.1).astype("float32"),
        z32=data.z.astype("float32"),
        stage=pd.Categorical(data.g, ["c", "unused", "a", "b"], ordered=True),
        gaps=data.z.where(data.index % 9 != 8),
        **{"my var": data.v},
    )
    return split_rows(data, np.random.default_rng(0)) if name == "subjects" else data


def answers(name, res, data):
    term = CASES[name][3]
    found = {"params": res.params, "bse": res.bse, "inclusion": res.inclusion}
    found |= {"auxiliary": res.auxiliary()["mean"], "edf": res.anova().edf}
    found |= {"predict": res.predict(data[:5]), "scales": res.prior_scales.slab}
    if term is not None:
        found["effect"] = res.effect(term)["mean_ci_upper"][:5]
    if "Surv" in str(res.model.formula):
        found["survival"] = res.survival(data[:5], [1.0])["mean"]
    if name.startswith("causes"):
        found["incidence"] = res.cumulative_incidence(data[:5], [1.0])["mean"]
    if not name.endswith("removed"):
        found["residuals"] = res.residuals()[:5]
    return {key: values.to_numpy().tolist() for key, values in found.items()}


class Probit(gamsel.Binomial):
    """The first release fitted this as a logit."""

    def log_likelihood(self, y, eta, dispersion):
        return y * log_ndtr(eta) + (1 - y) * log_ndtr(-eta)

    def mean(self, eta):
        return ndtr(eta)


def write_incomplete(folder):
    """Files that a later release cannot complete or correct, and so must warn of."""
    data = frame("")
    quick("y ~ x + x:g", data, draws=4).save(folder / "no_means.gamsel", remove_data=True)
    gamsel.register_family("my probit", Probit)
    quick("hit ~ z", data, "my probit", draws=4).save(folder / "subclass.gamsel")


def write_unopened(folder):
    """A file that the second release wrote and could not open."""
    data = frame("")
    data["cause"] = pd.Categorical(data.cause).rename_categories({"death": ""})
    quick("Surv(t, cause) ~ z", data, CAUSES, draws=4).save(folder / "blank_cause.gamsel")


if __name__ == "__main__":
    folder, expected = Path(sys.argv[1]), {}
    folder.mkdir()
    warnings.simplefilter("ignore")
    extensions.register()
    for name, (formula, family, options, _) in CASES.items():
        data = frame(name)
        res = quick(formula, data, family, draws=4, context=CONTEXT, **options)
        res.save(folder / f"{name}.gamsel", remove_data=name.endswith("removed"))
        expected[name] = answers(name, gamsel.load(folder / f"{name}.gamsel", CONTEXT), data)
    if VERSION == 1:
        write_incomplete(folder)
    if VERSION == 2:
        write_unopened(folder)
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
