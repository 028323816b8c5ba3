"""The sizing of a first mesh, from the skin depths and from what lies near the sites."""

import numpy as np
import shapely

from mtfem.arrays import Floats
from mtfem.meshing.volume.interfaces import walls
from mtfem.meshing.volume.sizing import Sizing
from mtfem.model.earth import SEA, Earth
from mtfem.model.ground import Profile
from mtfem.model.physics import skin_depth
from mtfem.model.problem import Problem
from mtfem.model.shapes import Ball, Cylinder, Prism

_GROWTH = 1.0
_LAYERING = 0.75
_FIDELITY = 0.02
_REACH = {"dry": 5.0, "coast": 15.0}  # in depths of penetration; the ocean carries its currents far
_FLOOR = 4.0  # skin depths at the longest period


def first_sizing(problem: Problem, periods: Floats, coarseness: float = 1.0, reach: float = 1.0) -> Sizing:
    """For periods in seconds. `coarseness` scales the cells, and `reach` the margin between the model and the boundary."""
    earth, periods = problem.earth, np.asarray(periods, float)
    box = _domain(problem, float(periods.max()), reach)
    along_x = _runs_along_x(earth)
    sites = problem.positions
    sites[:, 2] -= earth.ground.depth(sites[:, 0], sites[:, 1])
    if along_x:
        sites[:, 0] = 0

    # Cells at a site are as wide as its distance from the nearest contrast, and so are those on a contrast
    lines, tops = _contrasts(earth, box)
    plan_points = shapely.points(sites[:, :2])
    distances = np.hypot(shapely.distance(plan_points[:, None], lines), (tops - sites[:, 2:]).clip(0))
    widest = np.diff(box[:2]).min() / 8
    least = [station.dipole / 2 if station.dipole else 0.0 for station in problem.stations]
    widths = np.maximum(distances.min(axis=1, initial=widest), least).clip(1e-3)
    sources = np.column_stack([sites, 1.5 * coarseness * widths])
    return Sizing(
        box, periods, sources, _GROWTH * coarseness**0.5, _LAYERING * coarseness, _FIDELITY * coarseness**2, along_x
    ).pruned()


def _runs_along_x(earth: Earth) -> bool:
    endless = (
        isinstance(shape, Cylinder) or (isinstance(shape, Prism) and np.isinf(shape.x).all()) for shape in earth.shapes
    )
    return isinstance(earth.ground, Profile) and earth.dry is None and all(endless)


def _contrasts(earth: Earth, box: Floats) -> tuple[np.ndarray, Floats]:
    """Lines in plan across which the model changes, and how far under the ground each begins."""
    lines = [shapely.LineString([wall.start, wall.end]) for wall in walls(earth, box)]
    if isinstance(earth.ground, Profile) and len(earth.ground.y) > 1:
        lines += [shapely.LineString([(box[0, 0], y), (box[0, 1], y)]) for y in earth.ground.y]
    return np.array(lines, object), np.zeros(len(lines))


def _domain(problem: Problem, period: float, reach: float) -> Floats:
    earth = problem.earth
    highest, lowest = earth.ground.z_range
    low, high = problem.positions.min(axis=0), problem.positions.max(axis=0)

    # Columns at the sites and far out on all sides: the deepest that the field reaches in any decides
    far = 1e9 * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    x, y = np.vstack([np.unique(problem.positions[:, :2], axis=0), far]).T[..., None]
    under = np.geomspace(1e-2, 1e8, 700)
    z = np.maximum(earth.ground.depth(x, y), np.r_[high[2]]) + under
    skins = skin_depth(earth.resistivity.max(axis=1)[earth.rock_at(x, y, z)], period)
    with np.errstate(divide="ignore"):
        decay = np.cumsum(np.diff(under, prepend=0) / skins, axis=1)
    floor = np.where(decay < _FLOOR, z, z[:, :1]).max() * 1.05
    penetration = (np.exp(-np.sqrt(2) * decay) * np.diff(under, prepend=0)).sum(axis=1).max()

    margin = reach * _REACH["coast" if earth.has_sea and lowest > 0 else "dry"] * penetration
    margin += reach * max(np.max(high - low), lowest - highest)
    floor = max(floor, lowest + 0.1 * penetration, high[2] + 0.1 * penetration)
    return np.array(
        [
            [low[0] - margin, high[0] + margin],
            [low[1] - margin, high[1] + margin],
            [min(highest, low[2], 0) - margin, floor],
        ]
    )
