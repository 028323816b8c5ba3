# %% [markdown]
# # An island in 3-D
#
# A volcano 40 km across, in a 2 km deep ocean, on uniform rock. The relief is a grid, as it would be for a real island.

# %%
import os
from pathlib import Path

import numpy as np
import xarray

import mtfem
from mtfem import plot

SMALL = "MTFEM_SMALL_DEMOS" in os.environ  # the tests run each demo at a small size

folder = Path("out/island")
folder.mkdir(parents=True, exist_ok=True)
metres = np.linspace(-24_000, 24_000, 7 if SMALL else 49)
east, north = xarray.DataArray(metres, {"x": metres}), xarray.DataArray(metres, {"y": metres})
elevation = np.maximum(-2000, 1500 - 0.175 * np.hypot(north, east))
elevation.rename("elevation").to_netcdf(folder / "relief.nc")

# %% [markdown]
# A grid's columns run east and its rows north. The model's own axes are x north and y east. Sites with no `z` lie on
# the ground: three on the island and three on the seafloor around it.

# %%
places = {"east": (1, 5.5), "north": (5.5, -2), "south": (-4.5, -3.5), "NE": (11, 10), "W": (1, -14), "SE": (-14, 9)}
model = mtfem.Model(
    dimension=3,
    length_unit="km",
    periods=[100],
    tolerance=0.3 if SMALL else 0.05,
    site=[mtfem.Site(name, x=x, y=y) for name, (x, y) in list(places.items())[: 1 if SMALL else None]],
    surface=mtfem.Surface(file=folder / "relief.nc"),
    sea=mtfem.Sea(0.3),
    layer=[mtfem.Layer(100)],
)
result = mtfem.simulate(model)
result

# %% [markdown]
# The mesh follows the ground, and its edges follow the coast.

# %%
plot.relief(result)

# %%
try:
    view = plot.cutaway(result)
except mtfem.MtfemError as error:  # this machine has no OpenGL
    print(error)
    view = plot.section(result)
view

# %% [markdown]
# Parkinson's real arrows point toward conductors: on the island, out to the sea. That rule is for land. On the
# seafloor the sea is overhead, the horizontal H is weak, and the arrows are long and may point either way.

# %%
plot.arrows(result)

# %% [markdown]
# Over uniform rock each phase tensor would be a circle at 45°. What differs is the work of the sea and the relief.

# %%
plot.ellipses(result)

# %%
result.responses.isel(period=0).to_pandas()[["z_m", "rho_xy", "phase_xy", "rho_yx", "phase_yx", "error"]].round(3)

# %% [markdown]
# The mesh and its resistivity, for ParaView. With `periods=[100]` the file would hold the fields too.

# %%
plot.write_paraview(result, folder / "island.vtu").name
