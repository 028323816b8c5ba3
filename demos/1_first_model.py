# %% [markdown]
# # A first model
#
# A conductive block under flat land, in 2-D: describe it, look at it, solve it and read the answer.
#
# x runs along strike, y along the profile and z down. The time factor is exp(+iωt).

# %%
import os

import numpy as np

import mtfem
from mtfem import plot

SMALL = "MTFEM_SMALL_DEMOS" in os.environ  # the tests run each demo at a small size

model = mtfem.Model(
    dimension=2,
    length_unit="km",
    periods=np.geomspace(0.1, 1000, 3 if SMALL else 17),
    site=[mtfem.Site(f"S{number:02}", y=y) for number, y in enumerate(range(-20, 21, 20 if SMALL else 2), 1)],
    layer=[mtfem.Layer(100, bottom=20), mtfem.Layer(10)],
    body=[mtfem.Body(2, name="block", box=mtfem.Box(y=(-5, 5), z=(2, 6)))],
)
plot.section(model)

# %% [markdown]
# There is no mesh to design. `simulate` refines its own until the estimated error of each response is within the
# tolerance, which is 1 % unless you ask for another.

# %%
result = mtfem.simulate(model)
result

# %%
plot.section(result)

# %% [markdown]
# The responses are an xarray dataset over sites and periods. Here is the site over the block.

# %%
middle = model.site[len(model.site) // 2].name
columns = ["rho_xy", "phase_xy", "rho_yx", "phase_yx", "error"]
result.responses.sel(site=middle).to_pandas()[columns].iloc[::4].round(4)

# %% [markdown]
# At the shortest period every site sees little but the 100 Ωm host. Over the block, TE recovers at long periods,
# while TM stays low: charges on the block's sides weaken the electric field above it, however long the period.

# %%
plot.curves(result, [model.site[0].name, middle])

# %%
plot.pseudosections(result)

# %% [markdown]
# Save the tables, which `mtfem.load_result` reads back. `plot.write_report(result, "out/first_model")` would add the
# pictures and a report.

# %%
[path.name for path in result.save("out/first_model")]
