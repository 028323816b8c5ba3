"""A tagged mesh as plain arrays."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from mtfem.arrays import Floats, Ints

# The corners of each edge of a cell, in the order of Basix
CELL_EDGES = {
    2: np.array([[1, 2], [0, 2], [0, 1]]),
    3: np.array([[2, 3], [1, 3], [1, 2], [0, 3], [0, 2], [0, 1]]),
}


@dataclass(frozen=True, eq=False)
class Mesh:
    """Triangles over (y, z) or tetrahedra over (x, y, z), in metres with z down."""

    points: Floats
    cells: Ints
    material: Ints  # of each cell, numbered as in Earth
    bulge: Floats | None = None  # (cell, edge, axis): from the middle of each straight edge to that of the true one

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    @cached_property
    def centres(self) -> Floats:
        return self.points[self.cells].mean(axis=1)

    @cached_property
    def volumes(self) -> Floats:
        """Of the straight cells, in m² or m³."""
        corners = self.points[self.cells]
        return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / (2 if self.dimension == 2 else 6)

    @cached_property
    def edge_lengths(self) -> Floats:
        """(cell, edge), in metres."""
        ends = self.points[self.cells[:, CELL_EDGES[self.dimension]]]
        return np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=-1)


def edge_keys(pairs: Ints) -> Ints:
    """One number for each (..., 2) pair of nodes, whichever comes first."""
    first, second = pairs[..., 0].astype(np.int64), pairs[..., 1].astype(np.int64)
    return np.minimum(first, second) << 32 | np.maximum(first, second)


def facets_of(cells: Ints) -> tuple[Ints, Ints]:
    """Each side of triangles or tetrahedra once, and the two cells that share it; the second is -1 on the boundary."""
    count = cells.shape[1]
    facets = np.sort(cells, axis=1)[:, list(combinations(range(count), count - 1))].reshape(-1, count - 1)
    order = np.lexsort(facets.T)
    facets, owner = facets[order], order // count
    repeats = np.r_[(facets[1:] == facets[:-1]).all(axis=1), False][: len(facets)]
    first = np.flatnonzero(~np.roll(repeats, 1))
    return facets[first], np.column_stack([owner[first], np.where(repeats[first], np.roll(owner, -1)[first], -1)])
