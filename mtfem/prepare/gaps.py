"""Filling the nodes of a grid that have no data."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mtfem.arrays import Bools, Floats
from mtfem.errors import InputError
from mtfem.model.relief import Patch, Relief

_SMALL_GAP = 3  # cells: a site may be this far from data
_MOST_RIM_NODES = 300_000


def filled_from(patch: Patch, coarser: Relief) -> Patch:
    """With the coarser grids' values in its gaps, where they have some."""
    j, i = np.nonzero(np.isnan(patch.z))
    places = coarser.frame.from_compass(*patch.chart.to_compass(patch.columns[i], patch.rows[j]))
    below, outside = coarser.sample(*places)
    z = patch.z.copy()
    z[j, i] = np.where(outside == 0, below, np.nan)
    return replace(patch, z=z)


def filled_across(patch: Patch) -> Patch:
    """Linear across each gap from its rim, and the nearest value where the rim does not surround it."""
    from scipy import ndimage
    from scipy.interpolate import griddata
    from scipy.spatial import QhullError

    gaps = np.isnan(patch.z)
    z = patch.z[tuple(ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True))]
    rim = ndimage.binary_dilation(gaps) & ~gaps
    enclosed = gaps & ndimage.binary_fill_holes(~gaps)
    if enclosed.any() and rim.sum() <= _MOST_RIM_NODES:
        try:
            linear = griddata(np.argwhere(rim), patch.z[rim], np.argwhere(enclosed))
        except QhullError:
            linear = z[enclosed]
        z[enclosed] = np.where(np.isnan(linear), z[enclosed], linear)
    return replace(patch, z=z)


def report_gaps(path: Path, patch: Patch, sites: tuple[Floats, Floats], exposed: Bools, names: list[str]) -> str:
    """A note on the gaps. Refuses a site deep in one, if it is `exposed`: under no finer grid."""
    from scipy import ndimage

    gaps = np.isnan(patch.z)
    width = Patch(patch.chart, patch.columns, patch.rows, ndimage.distance_transform_edt(gaps))
    into, outside = width.sample(*sites)
    into = np.where(exposed & (outside == 0), into, 0)
    cure = "List a coarser grid with it in [surface] file, to show through the gaps."
    if into.max() > _SMALL_GAP:
        raise InputError(f"{path}: has no data around the site {names[into.argmax()]!r}. {cure}")
    touched = f" Sites on or beside a gap: {', '.join(np.array(names)[into > 0][:20])}." if into.any() else ""
    share = f"{gaps.sum():,} of {gaps.size:,} nodes"
    return f"{path}: {share} have no data, and are filled from those around them.{touched} {cure}"
