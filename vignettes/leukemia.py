# %% [markdown]
# # Survival with leukemia
#
# Henderson, Shimakura and Gorst (2002) followed 1,043 adults with acute myeloid leukemia in North
# West England. Bach and Klein ask of these data which of sex, age, white blood cell count (`wbc`),
# deprivation (`tpi`) and place of residence matter, and in what shape. The data need the extra
# `data`.

# %%
import gamsel

data = gamsel.datasets.load_leuksurv()
formula = "Surv(time, cens) ~ sel(sex) + sel(age) + sel(wbc) + sel(tpi) + spat(xcoord, ycoord)"
res = gamsel.fit(formula, data, seed=1)
print(res.summary())

# %% [markdown]
# Age and white cell count clearly matter, and a line is probably enough for each. There is no sign
# of a difference between the sexes. Where a patient lives matters, beyond what deprivation
# explains.
# <!-- check: res.selection().verdict.tolist() == ["none", "linear", "linear", "linear",
# "present"] -->

# %%
res.plot().savefig("leukemia.png", dpi=110)

# %% [markdown]
# Each curve averages over its possible verdicts, so that of `tpi` bends a little although its
# verdict is "linear". That verdict is a close call, as the most probable models show:
# <!-- check: 1 / 3 < res.inclusion["lin(tpi)"] < 2 / 3 -->

# %%
print(res.top_models(4).to_string())

# %% [markdown]
# It is also the one that depends on the prior. Report it as undecided.
# <!-- check: not res.prior_sensitivity().stable["lin(tpi)"] -->

# %%
print(res.prior_sensitivity().round(2).to_string())

# %% [markdown]
# The paper spaces the baseline's knots evenly in time, which puts most deaths into the first
# interval. gamsel spaces them evenly in log time. Cross-validation prefers that:

# %%
paper = gamsel.fit(formula, data, gamsel.Cox(time_scale="linear"), seed=1)
table = gamsel.compare(log_time=res, linear_time=paper)
print(table.iloc[:, :6].round(1))

# %% [markdown]
# The warnings are about the second fit, whose baseline cannot follow the early deaths.
# <!-- check: table.elpd_diff["linear_time"] < -3 * table.se_diff["linear_time"] -->
