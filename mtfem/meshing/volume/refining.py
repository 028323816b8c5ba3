"""Refinement of a finished mesh, ours or a user's."""

import numpy as np
from numpy.typing import ArrayLike

from mtfem.arrays import Ints
from mtfem.meshing.mesh import Mesh
from mtfem.meshing.volume.curving import curve
from mtfem.meshing.volume.splitting import split
from mtfem.meshing.volume.topology import edge_keys
from mtfem.model.earth import Earth


def split_edges(mesh: Mesh, edges: Ints, earth: Earth | None = None, fractions: ArrayLike = 0.5) -> tuple[Mesh, Ints]:
    """The mesh with these pairs of nodes split, earlier ones first, and the old cell that each new one lies in.

    `fractions` say how far from its first node each edge is split. The result always conforms. Given the `earth`
    that the mesh was built from, it moves closer to the true spheres and cylinders.
    """
    edges = np.reshape(edges, (-1, 2)).astype(np.int64)
    first = np.sort(np.unique(edge_keys(edges), return_index=True)[1])
    finer, parents = split(mesh, edges[first], np.broadcast_to(fractions, len(edges))[first])
    return finer if earth is None else curve(finer, earth), parents
