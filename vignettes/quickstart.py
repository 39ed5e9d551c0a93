# %% [markdown]
# # Quickstart
#
# Simulated survival times in which `x1`, `x2` and `d2` act linearly, `x3` to `x6` nonlinearly,
# and `x7`, `x8` and `d1` not at all.

# %%
import gamsel

data = gamsel.datasets.simulate("cox", n=1000, seed=1, surface=0.3)
res = gamsel.fit("Surv(time, event) ~ sel(.) + spat(sx, sy)", data, seed=1)
print(res.summary())

# %%
res.plot().savefig("quickstart.png", dpi=110)
