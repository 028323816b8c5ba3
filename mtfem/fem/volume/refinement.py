"""Cutting the cells that carry the error, across the direction in which they carry it."""

import numpy as np

from mtfem.arrays import Floats, Ints
from mtfem.fem.volume.cells import EDGES
from mtfem.fem.volume.indicators import Roughness
from mtfem.meshing.mesh import Mesh
from mtfem.meshing.volume import split_edges
from mtfem.model.earth import Earth

K = dict(trust=0.6, least=1.25, most=2.0, step=0.08, power=1.5)
_MOST_ROUNDS = 40


def refined(mesh: Mesh, roughness: Roughness, shrink: float, earth: Earth | None) -> Mesh:
    """Split edges until the error is foretold to fall to a share `shrink`. New nodes follow `earth`'s curved bodies."""
    first = mesh
    corners = mesh.points[mesh.cells]
    to_reference = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    ancestors = np.arange(len(mesh.cells))
    energies = _energies(mesh, ancestors, ancestors, to_reference, roughness)
    first_density = np.maximum(np.sqrt(energies.sum(axis=2).prod(axis=1)), 1e-300)
    first_total = first.volumes @ first_density
    for _ in range(_MOST_ROUNDS):
        sums = energies.sum(axis=2)
        gain = np.sqrt(sums.prod(axis=1)) / first_density[ancestors]
        parts = mesh.volumes * first_density[ancestors] * gain ** K["trust"]
        growth = len(mesh.cells) / len(first.cells)
        if growth >= K["most"] or (growth >= K["least"] and parts.sum() <= shrink ** K["power"] * first_total):
            break
        lengths = (energies / np.maximum(sums, 1e-300)[:, :, None]).sum(axis=1)
        mesh, parents = split_edges(mesh, _worth_splitting(mesh, parts, lengths), earth)
        ancestors, energies = ancestors[parents], energies[parents]
        cut = np.flatnonzero(np.bincount(parents)[parents] > 1)
        energies[cut] = _energies(mesh, cut, ancestors[cut], to_reference, roughness)
    return mesh


def _energies(mesh: Mesh, cells: Ints, ancestors: Ints, to_reference: Floats, roughness: Roughness) -> Floats:
    ends = mesh.points[mesh.cells[cells][:, EDGES]]
    return roughness.along(ancestors, (ends[:, :, 1] - ends[:, :, 0]) @ to_reference[ancestors])


def _worth_splitting(mesh: Mesh, parts: Floats, lengths: Floats) -> Ints:
    """Pairs of nodes, best first, by the error that they carry for each cell that a split adds."""
    ends = np.sort(mesh.cells[:, EDGES], axis=2).astype(np.int64)
    keys, numbers = np.unique(ends[..., 0] * len(mesh.points) + ends[..., 1], return_inverse=True)
    numbers = numbers.reshape(-1, 6)
    around = np.bincount(numbers.ravel())
    worth = np.bincount(numbers.ravel(), (parts[:, None] * lengths).ravel()) / around
    # One edge of a cell at a time, since its split changes what the others are worth
    beaten = np.bincount(numbers.ravel(), (worth[numbers] < worth[numbers].max(axis=1, keepdims=True)).ravel()) > 0
    order = np.argsort(-worth, kind="stable")
    order = order[: max(1, np.searchsorted(np.cumsum(around[order]), 4 * K["step"] * len(mesh.cells)))]
    order = order[~beaten[order] & (worth[order] >= worth[order[0]] / 30)]
    return np.column_stack(np.divmod(keys[order], len(mesh.points)))
