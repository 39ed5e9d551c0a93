# %% [markdown]
# # Counts: Poisson and negative binomial
#
# Cases of breast cancer in 301 counties, with each county's population, as shipped with
# statsmodels from Rice's *Mathematical Statistics and Data Analysis*. The offset makes this a model
# of the rate. Does the rate depend on a county's size?

# %%
import warnings

import statsmodels.api as sm

import gamsel

data = sm.datasets.cancer.load_pandas().data
formula = "cancer ~ sel(log(population)) + offset(log(population))"
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always", gamsel.GamselWarning)
    poisson = gamsel.fit(formula, data, "poisson", seed=1)
print(*(warning.message for warning in caught), sep="\n")
print(poisson.selection().round(2))

# %% [markdown]
# The warning matters: counties differ by more than Poisson noise, and the model takes some of that
# for an effect. The negative binomial family estimates the excess.
# <!-- check: "overdispersed" in str(caught[0].message) -->
# <!-- check: poisson.selection().verdict.tolist() == ["nonlinear"] -->

# %%
negbin = gamsel.fit(formula, data, "negbin", seed=1)
print(negbin.summary())

# %% [markdown]
# The effect is gone, and the model predicts far better.
# <!-- check: negbin.selection().verdict.tolist() == ["none"] -->
# <!-- check: negbin.loo().elpd > poisson.loo().elpd + 50 -->

# %%
print(gamsel.compare(poisson=poisson, negbin=negbin).iloc[:, :6].round(1))

# %% [markdown]
# The last panel shows the quantile residuals against normal quantiles. They should follow the
# diagonal.

# %%
negbin.plot(kind="residuals").savefig("counts.png", dpi=110)

# %% [markdown]
# The expected cases in a county of 10,000, and the range for one such county:

# %%
print(negbin.get_prediction({"population": 10_000}).summary_frame().round(1))
