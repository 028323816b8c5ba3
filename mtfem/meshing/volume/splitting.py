"""Splitting chosen edges of a tetrahedral mesh."""

import numpy as np

from mtfem.arrays import Floats, Ints
from mtfem.meshing.mesh import CELL_EDGES, Mesh, edge_keys

_ENDS = CELL_EDGES[3]


def split(mesh: Mesh, edges: Ints, fractions: Floats) -> tuple[Mesh, Ints]:
    """The mesh with a new node on each of these distinct edges, and the old cell that each new one lies in.

    The new nodes follow the old ones, in the order of the edges. Every cell splits its edges in that order too,
    so neighbours split a shared face alike. Curved cells keep their shape.
    """
    if not len(edges):
        return mesh, np.arange(len(mesh.cells))
    keys = edge_keys(edges)
    order = np.argsort(keys)

    def rank(cells: Ints) -> Ints:
        """Of each edge of each cell among those to split; past the last if it is not one."""
        wanted = edge_keys(cells[:, _ENDS])
        found = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
        return np.where(keys[found] == wanted, found, len(keys))

    a, b = np.moveaxis(mesh.points[edges], 1, 0)
    points = np.vstack([mesh.points, a + fractions[:, None] * (b - a)])
    if mesh.bulge is not None:
        bulges = np.zeros((len(keys) + 1, 3))
        bulges[rank(mesh.cells)] = mesh.bulge
        points[len(mesh.points) :] += (4 * fractions * (1 - fractions))[:, None] * bulges[:-1]

    cells, parents, done = mesh.cells, np.arange(len(mesh.cells)), []
    while len(cells):
        first = rank(cells).min(axis=1)
        whole = first == len(keys)
        done.append((cells[whole], parents[whole]))
        cells, first = cells[~whole], first[~whole, None]
        cells = np.vstack([np.where(cells == edges[first, end], len(mesh.points) + first, cells) for end in range(2)])
        parents = np.tile(parents[~whole], 2)
    cells, parents = (np.concatenate(parts) for parts in zip(*done, strict=True))
    bulge = (
        None
        if mesh.bulge is None
        else _inherited(mesh.bulge[parents], mesh.cells[parents], cells, edges, fractions, len(mesh.points))
    )
    return Mesh(points, cells, mesh.material[parents], bulge), parents


def _inherited(bulge: Floats, parents: Ints, cells: Ints, edges: Ints, fractions: Floats, old_nodes: int) -> Floats:
    """The bulges that make cells follow the quadratic maps of their parents."""
    ends = np.vstack([np.arange(old_nodes).repeat(2).reshape(-1, 2), edges])[cells]
    along = np.r_[np.zeros(old_nodes), fractions][cells][..., None]
    barycentric = (1 - along) * (ends[..., :1] == parents[:, None]) + along * (ends[..., 1:] == parents[:, None])
    spans = barycentric[:, _ENDS[:, 1]] - barycentric[:, _ENDS[:, 0]]
    return np.asarray(-(spans[..., _ENDS[:, 0]] * spans[..., _ENDS[:, 1]]) @ bulge)
