# %% [markdown]
# # Why the side of a boundary matters
#
# The current across a boundary is continuous, so the electric field across it jumps by the ratio of the resistivities.
# Between sea water and rock that is a factor of hundreds. A code that averages E over the cells around a seafloor site
# reports a field that exists on neither side.

# %%
import os

import numpy as np

import mtfem
from mtfem import plot

SMALL = "MTFEM_SMALL_DEMOS" in os.environ  # the tests run each demo at a small size

SEA, ROCK = 0.3, 100
model = mtfem.Model(
    dimension=2,
    periods=[100] if SMALL else np.geomspace(1, 1000, 13),
    site=[
        mtfem.Site("along the slope", y=-5000),
        mtfem.Site("level, in rock", y=-5000, electric="horizontal"),
        mtfem.Site("level, in water", y=-5000, z=999.5),
    ],
    surface=mtfem.Surface(points=[[-10_000, -2000], [0, 0]]),
    sea=mtfem.Sea(SEA),
    layer=[mtfem.Layer(ROCK)],
)
result = mtfem.simulate(model)
plot.section(result)

# %% [markdown]
# ## One point, two fields
#
# Read E at the site from each side of the seafloor, which slopes at 11°. The source is H along x, the TM mode.

# %%
downhill, outward = np.array([-5, 1]) / np.hypot(5, 1), np.array([-1, -5]) / np.hypot(5, 1)  # in (y, z)
electric = {}
for side in ("conductive", "resistive"):
    fields = result.fields([-5000, 1000], period=100, side=side).sel(polarisation="x").squeeze()
    electric[side] = np.array([fields["ey"], fields["ez"]])

ratios = {
    name: abs(electric["resistive"] @ direction / (electric["conductive"] @ direction))
    for name, direction in [("along the slope", downhill), ("across it", outward), ("horizontal", np.array([1, 0]))]
}
for name, ratio in ratios.items():
    print(f"E {name}: rock ÷ water = {ratio:.4g}")
print(f"Resistivity: rock ÷ water = {ROCK / SEA:.4g}")

# %% [markdown]
# Only E along the slope has one value. The horizontal E holds a part of the jump.
#
# ## Three instruments in one place
#
# Electrodes lie on the ground, so by default a site reads E along the slope. Level electrodes in the water just above
# read nearly the same. A level E in the rock, as some papers tabulate, is another quantity. TE is the same for all
# three, because Ex runs along the boundary.

# %%
plot.curves(result)

# %% [markdown]
# The jump is plain in the TM section, and absent from TE.

# %%
None if SMALL else plot.fields(result, 100, "E")
