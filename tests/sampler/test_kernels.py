"""The compiled parts against their NumPy counterparts, and those of other packages."""

import ctypes

import numba
import numpy as np
import pytest
from scipy import special
from support import assert_same_posterior, quick

import gamsel
from gamsel.core import _elementary
from gamsel.core._boundary import Callback
from gamsel.design.pilot._problem import Problem
from gamsel.families.compiled._rows import bernoulli_total


def test_elementary_functions(rng):
    @numba.njit(error_model="numpy", fastmath={"reassoc", "contract"})
    def at(x):
        e = _elementary
        return e.exp(x), e.log(x), e.log1p(x), e.softplus(x), e.log_gamma(x), e.log_rising(x, 3.0)

    x = np.concatenate([10 ** rng.uniform(-25, 25, 500), rng.uniform(0, 700, 500)])
    found = np.array([at(value) for value in x]).T
    with np.errstate(over="ignore"):
        np.testing.assert_allclose(found[0], np.exp(x), rtol=1e-12)
    np.testing.assert_allclose(found[1:4], [np.log(x), np.log1p(x), np.logaddexp(0, x)], rtol=1e-13)
    gammas = special.gammaln(x), np.log(x * (x + 1) * (x + 2))
    np.testing.assert_allclose(found[4:], gammas, rtol=1e-13, atol=1e-13)
    assert at(-650.0)[0] == pytest.approx(np.exp(-650.0), rel=1e-12, abs=0)
    assert at(-1e9)[0] < 1e-300
    assert np.isnan(at(np.nan)).all()
    assert at(np.inf)[:4] == (np.inf,) * 4
    assert at(0.0)[1] == -np.inf


def rows_for_every_family(rng, n=150):
    x, stop = rng.normal(size=n), rng.exponential(size=n)
    return {
        "x": x,
        "g": np.arange(n) % 3,
        "unit": np.arange(n) // 2,
        "w": rng.integers(1, 4, n),
        "y": x + rng.normal(size=n),
        "amount": rng.gamma(2, size=n),
        "share": rng.beta(2, 3, n),
        "count": rng.negative_binomial(2, 0.4, n),
        "hits": rng.binomial(3, 0.4, n),
        "start": stop * rng.random(n) * (x > 0),
        "stop": stop,
        "day": np.ceil(4 * stop),
        "d": rng.random(n) < 0.8,
    }


MODELS = [
    ("y ~ x", "gaussian"),
    ("d ~ x + re(unit)", "binomial"),
    ("cbind(hits, 3 - hits) ~ x + re(unit)", gamsel.Binomial("probit")),
    ("cbind(hits, 3 - hits) ~ x + re(unit)", gamsel.Binomial("cloglog")),
    ("count ~ x + re(unit)", "poisson"),
    ("count ~ x + re(unit)", "negbin"),
    ("amount ~ x + re(unit)", gamsel.Gamma()),
    (["y ~ x + re(unit)", "sigma ~ s(x)"], "gaussian"),
    ("y ~ x", "t"),
    (["y ~ x", "sigma ~ x"], gamsel.StudentT(4)),
    (["amount ~ x", "phi ~ x + offset(share)"], gamsel.Gamma()),
    (["share ~ x", "sigma ~ x"], "beta"),
    (["count ~ x", "alpha ~ x"], "negbin"),
    ("Surv(y, d, type='left') ~ x + re(unit)", "gaussian"),
    (["Surv(start, where(d, day, np.inf), type='interval2') ~ x", "sigma ~ x"], "lognormal"),
    (["hits ~ x + offset(share)", "2 ~ s(x)"], "multinomial"),
    ("count ~ x", "zip"),
    (["count ~ x", "zi ~ x"], "zinb"),
    ("Surv(stop, d) ~ x + re(unit)", gamsel.Cox(baseline="spline")),
    ("Surv(start, stop, d) ~ x + tv(x) + strata(g)", gamsel.Cox(baseline="spline")),
    ("Surv(day, d) ~ x + tv(x) + re(unit)", gamsel.Cox(baseline="spline")),
    ("Surv(day, d * (1 + (x > 0))) ~ g + re(unit)", "competing"),
]


@pytest.mark.filterwarnings("ignore::gamsel.GamselWarning")
@pytest.mark.parametrize(
    ("formula", "family", "weights"),
    [*((*model, "w") for model in MODELS), ("d ~ x", "binomial", None)],
)
def test_kernels_equal_the_numpy_likelihood(formula, family, weights, rng):
    data = rows_for_every_family(rng, 150 if weights else 2500)  # several products of factors
    model = gamsel.GAM.from_formula(formula, data, family, weights=weights)
    problem = model._problem
    if family == "competing":  # the first cause, beside its rival
        cause = model._spec.of(model._spec.design.further[0])
        problem = Problem.build(cause.design, cause.data(), cause.prior, check=False)
        assert problem.target.likelihood.rival.all()
    target, pilot = problem.target, problem.pilot.state
    assert target.kernels is not None
    assert weights or target.kernels.total is bernoulli_total
    likelihood, binding, n = target.likelihood, target.binding(rng), len(target.offset)

    def gaps(dispersion):
        """Checks the derivatives, and returns how the values differ."""
        coef = pilot.coef + rng.normal(0, 0.1, target.size)
        at, out = (target.predictor(coef), target.direct(coef), dispersion), np.empty(3 * n + 99)

        def run(name):
            pointers = (array.ctypes.data for array in at[:2])
            kernel = ctypes.cast(getattr(binding.addresses, name), Callback)
            return kernel(binding.addresses.data, *pointers, dispersion, out.ctypes.data)

        def assert_wrote(name, parts):
            run(name)
            expected = np.concatenate(parts)
            np.testing.assert_allclose(out[: len(expected)], expected, rtol=1e-4, atol=1e-4)

        assert_wrote("gradient", likelihood.scores(*at))
        if target.groups:
            assert_wrote("derivatives", likelihood.derivatives(*at))
        found = [run("total") - likelihood.total(*at)]
        if weights:  # else that kernel writes no rows
            found += list(out[:n] - likelihood.rows(*at))
        if likelihood.dispersed and not likelihood.quadratic:
            whole = run("total") + run("dispersion")
            found.append(whole - likelihood.dispersion_density(at[0], dispersion))
        return found

    np.testing.assert_allclose(gaps(0.3), gaps(1.7), atol=1e-8)


def test_a_numpy_family_has_the_posterior_of_the_compiled_one(frame):
    class Own(gamsel.NegativeBinomial):
        def log_likelihood(self, y, eta, dispersion):
            return super().log_likelihood(y, eta, dispersion)

    formula, settings = "count ~ sel(x) + sel(z) + sel(g)", {"draws": 1000, "warmup": 100}
    assert gamsel.GAM.from_formula(formula, frame, Own())._problem.target.kernels is None
    assert_same_posterior(*(quick(formula, frame, f, **settings) for f in (Own(), "negbin")))


def test_an_error_in_a_numpy_family_reaches_the_user(frame):
    class Failing(gamsel.Poisson):
        calls_left = np.inf

        def log_likelihood(self, y, eta, dispersion):
            Failing.calls_left -= 1
            if Failing.calls_left == 0:
                raise ZeroDivisionError("the user's own")
            return super().log_likelihood(y, eta, dispersion)

    model = gamsel.GAM.from_formula("count ~ sel(x)", frame, Failing())
    Failing.calls_left = 1500
    with pytest.raises(ZeroDivisionError, match="the user's own"):
        model.fit(seed=1)
