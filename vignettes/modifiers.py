# %% [markdown]
# # Does the effect change?
#
# The Veterans' Administration lung cancer trial randomised 137 men to standard or test
# chemotherapy (Kalbfleisch and Prentice, 1980). The data come from SurvSet, the extra `data`.
# Three questions go beyond shapes:
#
# - `tv(karno)`: are hazards proportional in the Karnofsky performance score?
# - `sel(age, by=trt)`: does the treatment's effect change with age?
# - `sel(age, karno)`: do age and performance interact?

# %%
from SurvSet.data import SurvLoader

import gamsel

data = SurvLoader().load_dataset("veteran")["df"].rename(columns=lambda name: name.split("_")[-1])
data["trt"] = data["trt"].astype(int).map({1: "standard", 2: "test"})
main = "Surv(time, event) ~ trt + sel(celltype) + sel(karno) + sel(age)"
res = gamsel.fit(f"{main} + tv(karno) + sel(age, by=trt) + sel(age, karno)", data, seed=1)
print(res.selection().round(2))

# %% [markdown]
# The score's effect fades: it predicts early deaths, and says little after some months. Whether age
# and performance interact is doubtful. The treatment's hazard ratio, on the right, seems to wave.
# In so small a trial, and with a band that covers 1 nearly everywhere, that is a lead at most.
# <!-- check: res.inclusion["tv(karno)"] > 0.9 -->
# <!-- check: 0.3 < res.selection().p_group["age:karno"] < 0.75 -->

# %%
res.plot(["tv(karno)", "age:trt"], scale="ratio").savefig("modifiers.png", dpi=110)
print(res.effect("tv(karno)", at=[10, 50, 200], scale="ratio").round(3))

# %% [markdown]
# A Weibull baseline is a parametric alternative. We compare it with two Cox models.

# %%
weibull = gamsel.fit(main, data, "weibull", seed=1)
print(weibull.auxiliary().round(2))
varying = gamsel.fit(f"{main} + tv(karno)", data, seed=1)
table = gamsel.compare(weibull=weibull, cox=gamsel.fit(main, data, seed=1), varying=varying)
print(table.iloc[:, :6].round(1))

# %% [markdown]
# It does as well as the Cox model with proportional hazards, and the model with `tv()` a little
# better than both. With so few patients, one or two weigh too much for importance sampling, and
# `compare` says so.
# <!-- check: table.index[0] == "varying" and abs(table.elpd["weibull"] - table.elpd["cox"]) < 3 -->
# <!-- check: table.unreliable.any() -->
