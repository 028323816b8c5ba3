# %% [markdown]
# # The coast effect, on land and on the seafloor
#
# The rock here is layered and nothing else, so all that varies from site to site comes from a 3 km deep ocean.

# %%
import os

import numpy as np

import mtfem
from mtfem import plot

SMALL = "MTFEM_SMALL_DEMOS" in os.environ  # the tests run each demo at a small size

named = {"deep sea": -110, "slope foot": -70, "shore": 5, "inland": 100}
others = [] if SMALL else [-150, -130, -90, -55, -40, -25, -10, 15, 30, 45, 60, 80, 125, 150]
model = mtfem.Model(
    dimension=2,
    length_unit="km",
    periods=np.geomspace(10, 1e4, 4 if SMALL else 25),
    tolerance=0.05 if SMALL else 0.01,
    site=[mtfem.Site(name, y=y) for name, y in (named | {f"{y:+}": y for y in others}).items()],
    surface=mtfem.Surface(points=[[-60, -3], [-20, -0.15], [0, 0], [20, 0.2]]),
    sea=mtfem.Sea(0.3),
    layer=[mtfem.Layer(300, bottom=80), mtfem.Layer(20)],
)
plot.section(model)

# %% [markdown]
# One call solves the model twice: as it is, and with flat, dry ground.

# %%
effect = mtfem.simulate_sea_effect(model)
plot.curves(effect.coastal, named, compare={"No sea": effect.plain})

# %% [markdown]
# **On land**, current that crosses the coast from the sea raises the TM resistivity, and current along the coast gives
# a tipper that reaches far inland.
#
# **On the seafloor**, the field of that same current nearly cancels the horizontal H at some distance and period.
# The TE resistivity has a cusp there, its phase leaves the quadrant, and the tipper is far above 1.

# %%
plot.sea_effect(effect)

# %% [markdown]
# The effect on the worst component, as a share of the response without the sea, at its largest over the periods:

# %%
effect.difference["effect"].sel(site=list(named)).max("period").to_pandas().round(2)

# %% [markdown]
# The currents behind it. In TM they leak from the sea into the crust; in TE they crowd along the ocean's edge.

# %%
None if SMALL else plot.fields(effect.coastal, 1000, "J")
