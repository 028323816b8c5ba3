# %% [markdown]
# # A survey from EDI files and a relief grid
#
# From a folder of EDI files and a grid to the misfit, the sea's share of the data, and a report.
#
# The relief is real: it is the `topobathy.npz` sample that comes with Matplotlib, of Vancouver Island and its seas.
# **The data are synthetic.** The first part makes them with mtfem, from invented geology and 3 % of noise. With
# files of your own, start at the second part.
#
# ## Making the files

# %%
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray
from matplotlib.cbook import get_sample_data

import mtfem
from mtfem import plot

SMALL = "MTFEM_SMALL_DEMOS" in os.environ  # the tests run each demo at a small size
TOLERANCE = 0.03 if SMALL else 0.01

folder = Path("out/survey")
folder.mkdir(parents=True, exist_ok=True)
sample = get_sample_data("topobathy.npz")
grid = xarray.DataArray(sample["topo"], {"lat": sample["latitude"], "lon": sample["longitude"]}, name="elevation")
grid.to_netcdf(folder / "relief.nc")

line = np.linspace([48.30, -125.62], [49.10, -124.42], 3 if SMALL else 12)  # from the shelf over the island
truth = mtfem.Model(
    dimension=2,
    length_unit="km",
    periods=[300] if SMALL else np.geomspace(10, 3000, 16),
    site=[mtfem.Site(f"VI{n:02}", latitude=lat, longitude=lon) for n, (lat, lon) in enumerate(line, 1)],
    origin=mtfem.Origin(strike=-45),
    surface=mtfem.Surface(file=folder / "relief.nc"),
    sea=mtfem.Sea(0.3),
    layer=[mtfem.Layer(300, bottom=60), mtfem.Layer(30)],
    body=[mtfem.Body(10, name="slab fluids", polygon=[[10, 20], [70, 32], [70, 38], [10, 26]])],
)
files = mtfem.simulate(truth, TOLERANCE).export(folder, "edi", error_floor=0.03, noise=0.03, seed=1)
print(*(file.name for file in files))

# %% [markdown]
# ## Modelling the survey
#
# The files give the sites, the periods and the data. The model adds the relief, the sea and a first guess at the rock,
# which knows nothing of the conductor. The coast runs north-west, so that is the strike; a 2-D model cuts its profile
# from the grid at right angles to it.

# %%
(folder / "survey.toml").write_text("""
dimension = 2
length_unit = "km"
sites = { edi = "edi/*.edi" }
origin = { strike = -45 }
surface = { file = "relief.nc" }
sea = { resistivity = 0.3 }
layer = [{ resistivity = 300, bottom = 60 }, { resistivity = 30 }]
""")
model = mtfem.load(folder / "survey.toml")

# %% [markdown]
# With `dimension = 3` the same file models the whole coastline. That takes far longer to solve, but not to draw.

# %%
plot.relief(replace(model, dimension=3))

# %%
effect = mtfem.simulate_sea_effect(model, TOLERANCE)
shown = [file.stem for file in files[:: 1 if SMALL else 2]]
plot.curves(effect.coastal, shown, compare={"No sea": effect.plain})

# %% [markdown]
# The dashed curves are the same rock without the sea. Most of what sets the sites apart is sea and relief, and the
# model explains it. The rest is the conductor: it shows at long periods in the north-east, where it lies, and at short
# ones on the shelf, where the horizontal H nearly vanishes and TE responds to any change.

# %%
plot.misfit(effect.coastal)

# %%
rms = {
    "without the sea": float(effect.plain.misfit()["rms"]),
    "with the sea": float(effect.coastal.misfit()["rms"]),
    "with the conductor too": float(mtfem.simulate(replace(model, body=truth.body), TOLERANCE).misfit()["rms"]),
}
for name, value in rms.items():
    print(f"RMS misfit {name}: {value:.2f}")

# %% [markdown]
# The last is under 1 because the misfit's error floor of 5 % is more than the noise.
#
# Save the responses, the sea effect and the data corrected for it, and write `report.html`.

# %%
saved = effect.save(folder / "results") + plot.write_report(effect, folder / "results")
print(*(file.name for file in saved))
