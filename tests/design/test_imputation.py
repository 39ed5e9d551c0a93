"""missing="impute"."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import caught, from_r, quick, real_data, split_rows

import gamsel
from gamsel import DataError, GamselError


def imputing(formula, data, family=None, **options):
    options = {"missing": "impute", "seed": 1, "draws": 200, "warmup": 100, "context": {}} | options
    return caught(gamsel.fit, formula, data, family, **options)[0]


def losing(rng, data, names, chance):
    return data.assign(**{n: data[n].mask(rng.random(len(data)) < chance) for n in names})


def livers():
    data = real_data("survival", "pbc")
    return data.assign(bili=np.log(data.bili), copper=np.log(data.copper))


STUDIES = {
    "airquality": (lambda: real_data("datasets", "airquality"), "Wind ~ Ozone + Solar.R + Temp"),
    "students": (lambda: real_data("MASS", "survey"), "Wr.Hnd ~ Height + Pulse + Sex + M.I"),
    "pima": (lambda: real_data("MASS", "Pima.tr2"), "type ~ glu + bp + skin + bmi + age"),
    "lung": (
        lambda: real_data("survival", "cancer"),
        "Surv(time, status == 2) ~ age + sex + ph.ecog + meal.cal + wt.loss",
    ),
    "pbc": (livers, "Surv(time, status == 2) ~ age + bili + albumin + copper + hepato"),
}


@pytest.mark.parametrize("study", STUDIES)
def test_plain_terms_agree_with_mice(study):
    read, formula = STUDIES[study]
    res, theirs = imputing(formula, read()), from_r(study, "gaps")
    gaps, noise = (
        (res.params.to_numpy() - theirs.estimate) / theirs.se,
        np.sqrt(res.tidy().fmi / 20),
    )
    assert res.converged and np.all(np.abs(gaps).to_numpy() < 0.3 + noise.to_numpy())
    np.testing.assert_allclose(res.bse, theirs.se, rtol=0.15)


def _with_bowl(rng, x, z):
    return {"y": x**2 + x * z + rng.normal(size=len(x))}, (
        lambda v, rows: stats.norm.pdf(rows.y.to_numpy(), v**2 + v * rows.z.to_numpy())
    )


def _with_spread(rng, x, z):
    return {"y": np.exp(0.8 * x) * rng.normal(size=len(x))}, (
        lambda v, rows: stats.norm.pdf(rows.y.to_numpy(), 0, np.exp(0.8 * v))
    )


def _with_times(rng, x, z):
    times = rng.exponential(np.exp(-x))
    return {"y": np.minimum(times, 2), "d": times < 2}, (
        lambda v, rows: np.exp(v * rows.d.to_numpy() - rows.y.to_numpy() * np.exp(v))
    )


@pytest.mark.parametrize(
    ("respond", "formula", "family"),
    [
        (_with_bowl, "y ~ sel(x) + z + I(x * z)", None),
        (_with_spread, ["y ~ z", "sigma ~ x"], None),
        (_with_times, "Surv(y, d) ~ x + z", "cox"),
        (_with_times, "Surv(y, d) ~ x + z", gamsel.Cox(baseline="partial")),
    ],
)
def test_the_values_follow_their_conditional_distribution(rng, respond, formula, family):
    """By quadrature under the true parameters, each one's distribution function is uniform."""
    z = rng.normal(size=2000)
    x = 0.6 * z + 0.8 * rng.normal(size=2000)
    response, likelihood = respond(rng, x, z)
    data = pd.DataFrame({"x": x, "z": z} | response)
    data = losing(rng, data, ["x"], 0.1 + 0.3 * (data.y > data.y.median()))
    rows, grid = data[data.x.isna()], np.linspace(-5, 5, 1001)[:, None]
    drawn = imputing(formula, data, family, imputations=2).imputed()[1].x[rows.index].to_numpy()

    def p_value(density):
        places = np.sum(density * (grid < drawn), axis=0) / density.sum(axis=0)
        return stats.kstest(places, "uniform").pvalue

    prior = stats.norm.pdf(grid, 0.6 * rows.z.to_numpy(), 0.8)
    assert p_value(prior * likelihood(grid, rows)) > 0.002
    ignoring = rng.normal(0.6 * rows.z, 0.8)
    assert (
        np.log(likelihood(drawn, rows)).mean()
        > np.log(likelihood(ignoring, rows) + 1e-300).mean() + 0.2
    )


def assert_recovers(res, whole, names):
    """Imputing adds its own error to that of all the data, and the two are uncorrelated."""
    added = np.sqrt(np.maximum(res.bse**2 - whole.bse**2, 0.1 * whole.bse**2))
    assert np.abs((res.params - whole.params) / added)[names].max() < 3.5


def test_categories_and_tied_numbers_are_imputed(rng):
    z = rng.normal(size=2000)
    data = pd.DataFrame(
        {
            "z": z,
            "g": np.array(list("abc"))[
                np.argmax(np.outer(z, [0, 1, -1]) + rng.gumbel(size=(2000, 3)), 1)
            ],
            "b": 1.0 * (rng.random(2000) < special.expit(z - 1)),
            "packs": np.maximum(z + rng.normal(size=2000) - 1.2, 0),
        }
    )
    data["y"] = (data.g == "b") - data.b + data.packs + rng.normal(size=2000)
    gappy = losing(rng, data, ["g", "b", "packs"], 0.5 * special.expit(2 * data.y))
    formula = "y ~ z + g + b + packs"
    res, whole = imputing(formula, gappy, imputations=10), imputing(formula, data)
    assert_recovers(res, whole, whole.params.index)
    every = pd.concat(res.imputed())
    for share in (lambda d: d.packs == 0, lambda d: d.b == 1, lambda d: d.g == "b"):
        assert share(every).mean() == pytest.approx(share(data).mean(), abs=0.02)
    assert (gappy.packs.dropna() == 0).mean() > (data.packs == 0).mean() + 0.02


def test_a_helper_adds_information_though_it_follows_the_response(rng):
    x = rng.normal(size=1500)
    y = 0.5 * x + rng.normal(size=1500)
    data = pd.DataFrame({"x": x, "y": y, "proxy": x - y + 0.3 * rng.normal(size=1500)})
    gappy = losing(rng, losing(rng, data, ["x"], 0.5), ["proxy"], 0.1)
    alone, helped = (imputing("y ~ x", gappy, impute_with=names) for names in (None, ["proxy"]))
    assert_recovers(helped, imputing("y ~ x", data), ["x"])
    assert helped.tidy().fmi["x"] < alone.tidy().fmi["x"] / 2
    assert imputing("y ~ sel(.)", gappy, impute_with="proxy", imputations=2).params.size == 2


@pytest.mark.parametrize(("term", "options"), [(" + re(g)", {}), ("", {"cluster": "g"})])
@pytest.mark.slow
def test_a_value_that_is_constant_in_its_group_stays_so(rng, term, options):
    g = np.arange(2400) % 120
    data = pd.DataFrame({"g": g, "size": rng.normal(size=120)[g], "x": rng.normal(size=2400)})
    data["x"] += rng.normal(size=120)[g]
    data["y"] = data["size"] + data.x + rng.normal(size=120)[g] + rng.normal(size=2400)
    gappy = losing(rng, data.assign(size=data["size"].mask(g < 40)), ["size", "x"], 0.2)
    formula = f"y ~ size + x{term}"
    res = imputing(formula, gappy, imputations=60, **options)  # an error is then known to 4%
    whole = imputing(formula, data, **options)
    assert_recovers(res, whole, ["size", "x"])
    # A group's mean response has a variance of 1.05 about its line.
    of_all, of_known = (np.sqrt(1.05 / n) / data["size"][g >= 120 - n].std() for n in (120, 80))
    assert 0.95 * of_all < res.bse["size"] < of_known
    frames = res.imputed()
    assert all(frame.groupby("g")["size"].nunique().eq(1).all() for frame in frames)
    assert frames[0]["size"][g >= 40].equals(data["size"][g >= 40])
    # Given the response, size must roam with its posterior sd; here from the known groups.
    known = data[g >= 40].assign(y=data.y - data.x).groupby("g")[["size", "y"]].mean()
    given_y = known["size"].std() * np.sqrt(1 - known["size"].corr(known.y) ** 2)
    roams = np.std([frame["size"][:40] for frame in frames], axis=0, ddof=1).mean()
    assert roams == pytest.approx(given_y, rel=0.15)
    assert "constant within g" in str(res.summary())


@pytest.mark.parametrize(("term", "options"), [(" + re(g)", {}), ("", {"cluster": "g"})])
@pytest.mark.slow
def test_slowly_changing_values_that_whole_subjects_lack(rng, term, options):
    g, own = np.arange(1200) // 6, rng.normal(size=(3, 200))
    data = pd.DataFrame({"g": g, "mass": own[0, g] + 0.2 * rng.normal(size=1200)})
    data["waist"] = 0.7 * data.mass + 0.7 * own[1, g] + 0.2 * rng.normal(size=1200)
    data["smokes"] = 1.0 * (own[2, g] + 0.3 * rng.normal(size=1200) > 0)
    data["y"] = data.mass + data.smokes + rng.normal(0, 0.5, 200)[g] + rng.normal(size=1200)
    names, formula = ["mass", "waist", "smokes"], f"y ~ mass + waist + smokes{term}"
    gappy = data.assign(**{name: data[name].mask(rng.random(200)[g] < 0.35) for name in names})
    res = imputing(formula, gappy, **options)
    assert_recovers(res, imputing(formula, data, **options), names)

    def unexplained(frame):
        return (frame.y - frame.mass - frame.smokes).groupby(g).mean().std()

    imputed = np.mean([unexplained(frame) for frame in res.imputed()])
    assert imputed == pytest.approx(unexplained(data), rel=0.1)
    assert not any("variance of re(g)" in text for text in res._fit.cautions)


def visits(rng, subjects=100):
    g, t = np.divmod(np.arange(6 * subjects), 6)
    return pd.DataFrame({"g": g, "t": t - 2.5}), rng.normal(size=(4, subjects))[:, g]


def _following_the_season(rng):
    data = pd.DataFrame({"day": rng.uniform(0, 3650, 800)})
    return data, np.cos(2 * np.pi * data.day / 365), "s(day, period=365)"


def _following_the_map(rng):
    data = pd.DataFrame(rng.random((800, 2)), columns=["a", "b"])
    return data, np.sin(5 * data.a) * np.sin(5 * data.b), "spat(a, b)"


def _following_each_trend(rng):
    data, own = visits(rng)
    return data, own[0] + 0.5 * own[1] * data.t, "t + re(g, slope=t)"


@pytest.mark.parametrize(
    "build", [_following_the_season, _following_the_map, _following_each_trend]
)
def test_an_exposure_follows_what_the_formula_adjusts_for(rng, build):
    data, shared, terms = build(rng)
    data["x"] = 1.5 * shared + 0.4 * rng.normal(size=len(data))
    data["y"] = data.x + shared + 0.7 * rng.normal(size=len(data))
    res = imputing(f"y ~ x + {terms}", losing(rng, data, ["x"], 0.3), imputations=10)
    assert_recovers(res, imputing(f"y ~ x + {terms}", data), ["x"])
    assert "dilutes" not in str(res.summary())


def test_a_clusters_own_slope_is_no_evidence_of_its_missing_value(rng):
    data, own = visits(rng, 300)
    data["x"] = own[0]
    data["y"] = data.x + own[1] + 0.5 * own[2] * data.t + 0.5 * rng.normal(size=len(data))
    res = imputing("y ~ x * t", data.assign(x=data.x.mask(own[3] > 0.25)), cluster="g")
    assert_recovers(res, imputing("y ~ x * t", data, cluster="g"), ["x", "x:t"])


def test_the_size_of_a_unit_tells_of_its_value(rng):
    """As a row of successes and failures, and as a cluster of rows."""
    is_town = rng.random(400) < 0.5
    places = pd.DataFrame({"town": 1.0 * is_town, "n": 2 + rng.poisson(np.where(is_town, 20, 2))})
    places["s"] = rng.binomial(places.n, special.expit(is_town / 2 - 1 + rng.normal(0, 0.3, 400)))
    gappy = losing(rng, places, ["town"], 0.5)
    people = gappy.loc[gappy.index.repeat(gappy.n)].rename_axis("place").reset_index()
    people["y"] = people.groupby("place").cumcount() < people.s
    for res, place in (
        (imputing("cbind(s, n - s) ~ town", gappy, imputations=2), gappy.index),
        (imputing("y ~ town", people, imputations=2, cluster="place"), people.place),
    ):
        imputed = res.imputed()[1].town.groupby(place).first()
        assert np.mean((imputed == is_town)[gappy.town.isna()]) > 0.9


def test_a_treatment_that_is_never_stopped_is_warned_of(rng):
    data, own = visits(rng, 200)
    data["x"] = 1.0 * (data.t > 3 * own[0])
    data["y"] = data.x + own[1] + rng.normal(size=len(data))
    said = warnings_of("y ~ x + t + re(g, slope=t)", losing(rng, data, ["x"], 0.4), imputations=4)
    assert "'x' change more between the rows of one g" in said


def test_a_subjects_rows_are_imputed_as_its_one_row_is(frame, rng):
    gappy = losing(rng, frame, ["w", "sex"], 0.1 + 0.4 * (frame.t < frame.t.median()))
    once = imputing("Surv(t, d) ~ log(w) + sex + g", gappy, "weibull")
    split = imputing(
        "Surv(start, stop, d) ~ log(w) + sex + g", split_rows(gappy, rng), "weibull", subject="id"
    )
    assert np.abs((split.params - once.params) / once.bse).max() < 0.5
    assert split.imputed()[3].groupby("id")[["w", "sex"]].nunique().eq(1).all(axis=None)


def test_the_frames_keep_their_types_and_the_data_stay(frame, rng, tmp_path):
    data = frame.assign(
        g=pd.Categorical(frame.g, ["c", "b", "a"], ordered=True),
        site=frame.site.astype("Int64"),
        old=(frame.arm == "old").astype("boolean"),
        day=pd.Timestamp("2020-01-01") + pd.to_timedelta((300 * frame.u).round(), "D"),
    ).set_axis(np.arange(400)[::-1] // 2)
    names = ["g", "site", "old", "day", "sex", "w"]
    data = losing(rng, data, [*names, "y", "v"], 0.1)
    before, formula = data.copy(), "y ~ s(x) + g + site + old + day + sex + poly(log(w), 2)"
    res = imputing(formula, data, imputations=3)
    pd.testing.assert_frame_equal(data, before)
    used = data[data.y.notna()]
    res.save(tmp_path / "fit")
    for completed, loaded in zip(
        res.imputed(), gamsel.load(tmp_path / "fit").imputed(), strict=True
    ):
        pd.testing.assert_frame_equal(completed.where(used.notna().to_numpy()), used)
        assert all(completed[name].isin(used[name].dropna()).all() for name in names)
        pd.testing.assert_frame_equal(loaded, completed[loaded.columns], check_categorical=False)

    again = gamsel.GAM.from_formula(formula, data, missing="impute", imputations=3)
    again = caught(again.fit, 200, warmup=100, seed=1)[0]
    listed = imputing(formula, res.imputed(), missing="drop")
    assert again.params.equals(res.params) and listed.params.equals(res.params)
    assert not imputing(formula, data, imputations=3, seed=2).imputed()[0].equals(res.imputed()[0])


def warnings_of(formula, data, family=None, **options):
    options = {"missing": "impute", "seed": 1, "draws": 200, "warmup": 100} | options
    return " ".join(caught(gamsel.fit, formula, data, family, **options)[1])


def test_a_value_that_no_observed_one_can_stand_for_is_warned_of(rng):
    holders = real_data("MASS", "Insurance")
    gappy = holders.assign(Holders=holders.Holders.mask(holders.Holders == holders.Holders.max()))
    said = warnings_of("Claims ~ C(District) + Group + Age + log(Holders)", gappy, "poisson")
    assert (
        "In 1 row, nearly every imputation gave 'Holders'" in said
        and "IterativeImputer" not in said
    )

    x = np.append(rng.integers(100, size=999), 150)
    exact = pd.DataFrame({"x": np.where(x < 150, x, np.nan), "y": x + rng.normal(size=1000)})
    assert "the same value" in warnings_of("y ~ x", exact)


def test_values_that_a_whole_kind_of_row_lacks_start_well_and_are_warned_of(rng):
    age = rng.uniform(20, 80, 2000)
    weight = 60 + 0.2 * age + 12 * rng.normal(size=2000)
    data = pd.DataFrame({"age": age, "weight": weight, "told": weight + rng.normal(size=2000)})
    data["y"] = 0.2 * weight + 6 * rng.normal(size=2000)
    by_age, at_random = (
        data.assign(weight=data.weight.mask(age > 50)),
        losing(rng, data, ["weight"], 0.5),
    )
    fits = [imputing("y ~ weight + age", by_age, impute_with=["told"], seed=s) for s in (1, 2, 3)]
    assert all(abs((res.imputed()[0].weight - weight)[age > 50].mean()) < 3 for res in fits)
    assert any("drift" in str(res.summary()) for res in fits)  # a short walk can pass for noise
    assert warnings_of("y ~ weight + age", at_random, impute_with=["told"]) == ""


def test_the_clusters_of_a_survey_do_not_move_its_imputations(rng):
    """The old are sampled five times as often, and each cluster holds both."""
    is_old = rng.random(4000) < 0.5
    data = pd.DataFrame(
        {"old": 1.0 * is_old, "w": np.where(is_old, 1, 5), "psu": np.arange(4000) % 20}
    )
    data["y"] = rng.normal(size=4000)
    gappy, shares = losing(rng, data, ["old"], 0.5), []
    for design in ({}, {"cluster": "psu"}):
        res = imputing("y ~ old", gappy, sampling_weights="w", **design)
        shares.append(np.mean([frame.old[gappy.old.isna()] for frame in res.imputed()]))
    assert shares[1] == pytest.approx(shares[0], abs=0.03)


def test_an_infinite_value_is_counted_once(frame, rng):
    data = losing(rng, frame, ["x"], 0.9)
    data.loc[3, "x"] = np.inf
    with pytest.raises(DataError, match="infinite in 1 row"):
        imputing("y ~ x", data)


def test_complete_data_are_fitted_as_they_are(frame):
    assert quick("y ~ s(x)", frame, missing="impute").params.equals(quick("y ~ s(x)", frame).params)


@pytest.mark.parametrize(
    ("formula", "gap", "options", "message"),
    [
        ("hit ~ x + strata(site)", "x", {}, "for matched sets.*as a list"),
        ("y ~ x + re(site)", "site", {}, "cannot impute 'site'.*as a list"),
        ("Surv(t, d) ~ x + strata(g)", "g", {}, "cannot impute 'g'"),
        ("y ~ spat(u, v)", "u", {}, r"for spat\(u, v\).*as a list"),
        ("y ~ x", "x", {"weights": "site"}, "rows with weights="),
        ("y ~ x + offset(log(e))", "e", {}, r"for offset\(log\(e\)\).*as a list"),
        ("y ~ log(x - low)", "x", {}, r"each column of 'log\(x - low\)'"),
        ("y ~ I(x.rank())", "x", {}, "across imputations"),
        ("Surv(t, d) ~ x + tv(x)", "x", {"family": gamsel.Cox(baseline="partial")}, "partial"),
        ("y ~ x", "x", {"impute_with": ["y"]}, "uses already"),
        ("y ~ x", "x", {"impute_with": ["sexx"]}, "Did you mean 'sex'"),
        ("y ~ x + rare", "x", {}, "'rare' is known in 3 rows"),
    ],
)
def test_what_cannot_be_imputed_is_refused(frame, rng, formula, gap, options, message):
    data = frame.assign(low=frame.x - 1, rare=frame.z.where(frame.index < 3))
    with pytest.raises(DataError, match=message):
        imputing(formula, losing(rng, data, [gap], 0.2), **options)


def test_a_covariate_that_changes_during_follow_up_is_refused(frame, rng):
    data = losing(rng, split_rows(frame, rng).assign(z=rng.normal(size=800)), ["z"], 0.2)
    with pytest.raises(DataError, match=r"changes during follow-up.*as a list"):
        imputing("Surv(start, stop, d) ~ z", data, subject="id")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"imputations": 5}, "go with missing='impute'"),
        ({"impute_with": ["z"]}, "go with missing='impute'"),
        ({"missing": "impute", "imputations": 1}, "imputations must"),
        ({"missing": "impute", "impute_with": [3]}, "names of columns"),
    ],
)
def test_the_options_are_checked(frame, options, message):
    with pytest.raises(GamselError, match=message):
        quick("y ~ x", frame, **options)
