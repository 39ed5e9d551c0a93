# %% [markdown]
# # Leukemia by district
#
# Often a patient's district is known, and the address is not. `mrf()` gives each district an
# effect, and draws it towards those of its neighbours.
#
# Neighbours and outlines usually come from a map. Here both are derived from the patients'
# coordinates: each district is the area nearest to its centre, and districts that share an edge
# are neighbours.

# %%
import numpy as np
from scipy.spatial import Voronoi

import gamsel

data = gamsel.datasets.load_leuksurv()
centres = data.groupby("district")[["xcoord", "ycoord"]].mean()
districts, points = centres.index, centres.to_numpy()

# Extra points, away from every patient, close the outer districts.
grid = np.mgrid[-0.3:1.1:0.04, -0.3:1.3:0.04].reshape(2, -1).T
distance = np.linalg.norm(grid[:, None] - data[["xcoord", "ycoord"]].to_numpy(), axis=2).min(axis=1)
cells = Voronoi(np.vstack([points, grid[distance > 0.12]]))

shapes = {d: cells.vertices[cells.regions[cells.point_region[i]]] for i, d in enumerate(districts)}
pairs = [districts[pair] for pair in cells.ridge_points if pair.max() < len(districts)]
print(len(districts), "districts,", len(pairs), "pairs of neighbours")

# %%
covariates = "Surv(time, cens) ~ sel(sex) + sel(age) + sel(wbc) + sel(tpi)"
res = gamsel.fit(f"{covariates} + mrf(district, neighbors=pairs, polygons=shapes)", data, seed=1)
print(res.selection().round(2))
res.plot("mrf(district)", scale="ratio").savefig("districts.png", dpi=110)

# %% [markdown]
# The districts with the highest hazard, against the average patient's:

# %%
print(res.effect("mrf(district)", scale="ratio").nlargest(3, "median").round(2))

# %% [markdown]
# `re()` treats the districts as unrelated, and `spat()` uses the addresses. Each predicts
# somewhat better than no spatial term.

# %%
table = gamsel.compare(
    neighbours=res,
    unrelated=gamsel.fit(f"{covariates} + re(district)", data, seed=1),
    surface=gamsel.fit(f"{covariates} + spat(xcoord, ycoord)", data, seed=1),
    none=gamsel.fit(covariates, data, seed=1),
)
print(table.iloc[:, :6].round(1))

# %% [markdown]
# The surface is ahead of the districts by about two standard errors, which is weak evidence.
# <!-- check: (table.index[0], table.index[-1]) == ("surface", "none") -->
# <!-- check: 1.3 < -table.elpd_diff["neighbours"] / table.se_diff["neighbours"] < 2.7 -->
