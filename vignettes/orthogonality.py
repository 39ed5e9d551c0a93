# %% [markdown]
# # Why orthogonality matters
#
# "Is a line enough?" needs a definition of the line. Bach and Klein take the line closest to the
# function over the covariate's distribution; the nonlinear part is what remains. So the same sine
# has a different linear part under two designs.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import gamsel


def sine(x):
    return np.sin(2 * np.pi * x)


grid = np.linspace(0, 1, 200)
designs = {"uniform": stats.uniform(), "Beta(2, 2)": stats.beta(2, 2)}
figure, axes = plt.subplots(1, 2, figsize=(8, 3), sharey=True, layout="constrained")
for ax, (name, design) in zip(axes, designs.items(), strict=True):
    parts = gamsel.smooths.decompose(sine, design)
    ax.plot(grid, sine(grid), "k", label="function")
    ax.plot(grid, parts.linear(grid), "--", label="linear part")
    ax.plot(grid, parts.nonlinear(grid), ":", label="nonlinear part")
    ax.set(title=f"{name}: slope {parts.slope:.2f}", xlabel="x")
figure.legend(handles=axes[0].lines, frameon=False, ncols=3, loc="outside upper center")
figure.savefig("decomposition.png", dpi=110)

# %% [markdown]
# To estimate those two parts, the nonlinear columns must be unable to imitate a line on the data.
# The Demmler-Reinsch basis (`bs="ps"`) is built so. The usual mixed model representation
# (`bs="mmr"`) spans the same curves, but its columns are correlated with x.

# %%
rng = np.random.default_rng(1)
x = rng.random(2000)
for bs in ("ps", "mmr"):
    columns = gamsel.smooths.smooth(x, bs=bs).nonlinear(x)
    print(f"{bs}: largest correlation with x {np.abs(np.corrcoef(x, columns.T)[0, 1:]).max():.2f}")

# %% [markdown]
# Both find the whole curve. Only the orthogonal basis splits it correctly; the dashed lines are
# the truth.

# %%
data = {"x": x, "y": sine(x) + x - 0.5 + rng.normal(size=len(x))}
truth = gamsel.smooths.decompose(lambda x: sine(x) + x - 0.5, x)
parts = {"linear": truth.linear, "nonlinear": truth.nonlinear, "total": truth.function}
figure, rows = plt.subplots(2, 3, figsize=(9, 5), sharey=True, layout="constrained")
fits = {bs: gamsel.fit(f"y ~ s(x, bs={bs!r})", data, seed=1) for bs in ("ps", "mmr")}
for axes, (bs, res) in zip(rows, fits.items(), strict=True):
    print(f"{bs}: slope {res.params['x']:.2f} (sd {res.bse['x']:.2f}), truth {truth.slope:.2f}")
    for ax, (part, true) in zip(axes, parts.items(), strict=True):
        res.plot("x", part=part, ax=ax)
        ax.plot(grid, true(grid) - true(x).mean(), "k--", linewidth=1)
        ax.set_title(f"{bs}: {part}")
figure.savefig("orthogonality.png", dpi=110)

# %% [markdown]
# Under `"mmr"`, the slope even has the wrong sign.
# <!-- check: abs(fits["ps"].params["x"] - truth.slope) < 2 * fits["ps"].bse["x"] -->
# <!-- check: fits["mmr"].params["x"] > 0 > truth.slope -->
