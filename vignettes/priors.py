# %% [markdown]
# # The priors in pictures
#
# Each effect's coefficients come from a narrow *spike* or a wide *slab*. The inclusion probability
# is the posterior probability of the slab. For a group of coefficients, what can be drawn is the
# prior of their norm. Here the spike has an expected norm of 0.1, and the slab of 1.

# %%
import matplotlib.pyplot as plt
import numpy as np

import gamsel
from gamsel import priors

kinds = {
    "NBPSS": (priors.nbpss_norm_density, priors.nbpss_expected_norm),
    "SSGL": (priors.ssgl_norm_density, priors.ssgl_expected_norm),
}
r = np.linspace(0.005, 2, 400)
figure, rows = plt.subplots(2, 3, figsize=(9, 4.5), sharex=True, sharey=True, layout="constrained")
for axes, (name, (density, expected_norm)) in zip(rows, kinds.items(), strict=True):
    for ax, d in zip(axes, (1, 10, 63), strict=True):
        for label, norm in (("spike", 0.1), ("slab", 1.0)):
            ax.fill_between(
                r, density(r, d, (norm / expected_norm(d)) ** 2), alpha=0.5, label=label
            )
        ax.set(title=f"{name}, d = {d}", ylim=(0, 4))
rows[0, 0].legend(frameon=False)
figure.supxlabel("norm of the coefficients")
figure.savefig("priors.png", dpi=110)

# %% [markdown]
# Under the default prior, NBPSS, spike and slab overlap at every group size, so a chain can pass
# from one to the other. Under the group lasso, SSGL, they part as the group grows.
#
# ## How to read an inclusion probability
#
# The spike means "too small for these data to see", and the slab has mass near zero too. So data
# speak much more loudly for an effect than against it. Below, one slope is set to exactly so many
# standard errors.

# %%
rng = np.random.default_rng(1)
scores = np.arange(0, 5.5, 0.5)
figure, ax = plt.subplots(figsize=(5.5, 3.5), layout="constrained")
for n in (200, 1000, 50_000):
    x, noise = rng.normal(size=(2, n))
    noise -= np.polyval(np.polyfit(x, noise, 1), x)
    responses = (noise / noise.std() + z / np.sqrt(n) * x / x.std() for z in scores)
    fits = (gamsel.fit("y ~ lin(x)", {"x": x, "y": y}, seed=1) for y in responses)
    ax.plot(scores, [res.inclusion["lin(x)"] for res in fits], "o-", label=f"n = {n:,}")
ax.axhline(0.5, color="grey", linestyle="--")
ax.set(xlabel="slope / standard error", ylabel="inclusion probability", ylim=(0, 1))
ax.legend(frameon=False)
figure.savefig("inclusion.png", dpi=110)

# %% [markdown]
# At moderate n, even a slope of exactly zero leaves a probability above 0.1. One half takes about
# 2.6 standard errors, and more as n grows.
# <!-- check: min(line.get_ydata()[0] for line in ax.lines[:2]) > 0.1 -->
# <!-- check: 2.3 < np.interp(0.5, ax.lines[0].get_ydata(), scores) < 2.9 -->
# <!-- check: ax.lines[2].get_ydata()[6] < ax.lines[0].get_ydata()[6] -->
#
# With very many rows, even a trivial effect becomes visible. If effects below some size do not
# matter to you, say so. This slope has size 0.03 and nearly seven standard errors:

# %%
data = {"x": x, "y": noise + 0.03 * x}
for prior in (gamsel.Prior(), gamsel.Prior(negligible=0.1)):
    res = gamsel.fit("y ~ lin(x)", data, prior=prior, seed=1)
    print(f"negligible={prior.negligible}: P(linear) = {res.inclusion['lin(x)']:.2f}")

# %% [markdown]
# Told that effects below 0.1 do not matter, the model calls it "none".
# <!-- check: res.selection().verdict["x"] == "none" -->
