# %% [markdown]
# # A logistic model
#
# 944 respondents to the American National Election Studies of 1996, as shipped with statsmodels.
# Who expected to vote for Dole rather than Clinton? `selfLR`, `ClinLR` and `DoleLR` place the
# respondent and the candidates from left (1) to right (7).

# %%
import statsmodels.api as sm

import gamsel

data = sm.datasets.anes96.load_pandas().data
res = gamsel.fit(
    "vote ~ sel(selfLR) + sel(ClinLR) + sel(DoleLR) + sel(age) + sel(educ) + sel(income)"
    " + sel(TVnews) + sel(log1p(popul))",
    data,
    family="binomial",
    seed=1,
)
print(res.summary())

# %% [markdown]
# All three placements matter, and that of Dole needs a curve. The warning concerns only the
# straight part of that curve, and so leaves its verdict as it is.
# <!-- check: res.inclusion[["lin(selfLR)", "lin(ClinLR)", "nonlin(DoleLR)"]].min() > 0.95 -->
#
# Here are three effects on the probability scale, each with the other terms at their means:

# %%
res.plot(["selfLR", "ClinLR", "income"], scale="response").savefig("probability.png", dpi=110)

# %% [markdown]
# Odds ratios against a respondent in the centre, and predictions for three respondents:

# %%
print(res.effect("selfLR", at=[2, 4, 6], reference=4, scale="ratio").round(2))
print(res.get_prediction(data.head(3)).summary_frame().round(3))

# %% [markdown]
# Single residuals of a yes-or-no response say little. Their binned means, in orange, should stay
# near zero.

# %%
res.plot(["selfLR", "age"], kind="residuals").savefig("binned.png", dpi=110)
