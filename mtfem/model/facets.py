"""Ground made of triangles: the top of the solid cells of a user's mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import ArrayLike

from mtfem.arrays import Floats


@dataclass(frozen=True, eq=False)
class Facets:
    """`corners` is (triangle, corner, [x, y, z]) in metres, none upright. Where they overlap, the highest holds."""

    corners: Floats

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(shapely.polygons(self.corners[..., :2]))

    def depth(self, x: ArrayLike, y: ArrayLike) -> Floats:
        xs, ys = np.broadcast_arrays(np.clip(x, *self.extent[:2]), np.clip(y, *self.extent[2:]))
        plan = np.column_stack([xs.ravel(), ys.ravel()])
        points = shapely.points(plan)
        point, facet = self._tree.query(points, predicate="intersects")
        missed = np.setdiff1d(np.arange(len(plan)), point)
        point, facet = np.append(point, missed), np.append(facet, self._tree.nearest(points[missed]))
        first, sides = self.corners[facet, 0], self.corners[facet, 1:] - self.corners[facet, :1]
        weights = np.linalg.solve(sides[..., :2].swapaxes(1, 2), (plan[point] - first[:, :2])[..., None])[..., 0]
        z = np.full(len(plan), np.inf)
        np.minimum.at(z, point, first[:, 2] + (weights * sides[..., 2]).sum(axis=1))
        return np.clip(z, *self.z_range).reshape(xs.shape)

    @cached_property
    def z_range(self) -> tuple[float, float]:
        return float(self.corners[..., 2].min()), float(self.corners[..., 2].max())

    @cached_property
    def extent(self) -> tuple[float, float, float, float]:
        x, y = self.corners[..., 0], self.corners[..., 1]
        return float(x.min()), float(x.max()), float(y.min()), float(y.max())

    @cached_property
    def spacing(self) -> float:
        return float(np.linalg.norm(self.corners - np.roll(self.corners, 1, axis=1), axis=-1).min())
