# %% [markdown]
# # From formula to survival curves
#
# The German Breast Cancer Study Group followed 686 women with node-positive breast cancer until
# recurrence or death. The data come from SurvSet, the extra `data`.
# Hormone therapy is the question, so it is a plain term; the rest are candidates. The counts are
# very skewed, so they enter as logarithms.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from SurvSet.data import SurvLoader

import gamsel

data = SurvLoader().load_dataset("GBSG2")["df"].rename(columns=lambda name: name.split("_")[-1])
res = gamsel.fit(
    "Surv(time, event) ~ horTh + sel(age) + sel(tsize) + sel(tgrade) + sel(log(pnodes))"
    " + sel(log1p(progrec)) + sel(log1p(estrec))",
    data,
    seed=1,
)
print(res.summary())

# %% [markdown]
# The hazard is raised in the youngest women. Against a reference age, with a band that holds the
# whole curve:
# <!-- check: res.effect("age", [30], reference=50, simultaneous=True).mean_ci_lower[0] > 0 -->

# %%
res.plot("age", scale="ratio", reference=50, simultaneous=True).savefig("age.png", dpi=110)

# %% [markdown]
# ## Curves
#
# Standardising gives the survival of the whole cohort had everyone, or no one, been treated.

# %%
treated, untreated = data.assign(horTh="yes"), data.assign(horTh="no")
days = np.linspace(0, 2500, 26)
figure, axes = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
for ax, label, curve in (
    (axes[0], "treated", res.survival(treated, days, standardize=True)),
    (axes[0], "untreated", res.survival(untreated, days, standardize=True)),
    (axes[1], "difference", res.survival_difference(treated, untreated, days)),
):
    ax.plot(curve["time"], curve["mean"], label=label)
    ax.fill_between(curve["time"], curve["mean_ci_lower"], curve["mean_ci_upper"], alpha=0.2)
    ax.set(xlabel="days", ylabel="recurrence-free survival")
    ax.legend(frameon=False)
figure.savefig("standardised.png", dpi=110)
print("Days gained over five years:")
print(res.restricted_mean(treated, 1826, versus=untreated).round())

# %% [markdown]
# For one patient with 2 or 12 affected nodes: the median, and five-year survival once she has been
# free of recurrence for two.

# %%
patient = {"horTh": "yes", "age": 55, "tsize": 25, "tgrade": "II", "progrec": 30, "estrec": 30}
patients = pd.DataFrame(patient | {"pnodes": [2, 12]}, index=["2 nodes", "12 nodes"])
print(res.median_survival(patients).round())
print(res.survival(patients, [1826], given=730).round(2))

# %% [markdown]
# A median of `inf` is not reached within the follow-up.
# <!-- check: np.isinf(res.median_survival(patients).to_numpy()).any() -->
#
# ## Checks

# %%
print(res.concordance().round(3))
res.plot(kind="survival").savefig("overlay.png", dpi=110)
res.plot(kind="residuals").savefig("residuals.png", dpi=110)
