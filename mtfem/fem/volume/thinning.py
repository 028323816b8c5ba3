"""What it costs that the meshed relief is not the true one: to first order, a missing sheet of conductance."""

import numpy as np

from mtfem.arrays import Complexes, Floats
from mtfem.fem.volume.cells import Faces, Spots
from mtfem.fem.volume.solution import Solution
from mtfem.fem.volume.sources import principal_parts
from mtfem.fem.volume.space import Terms
from mtfem.meshing.volume import GroundMisfit
from mtfem.model.earth import SEA
from mtfem.model.physics import MU0

_MOST_LOADS = 8


class Thinning:
    """`change` is what the true relief would add to the solution's `transfer`."""

    def __init__(self, solution: Solution, misfit: GroundMisfit) -> None:
        self._solution, task, space = solution, solution.task, solution.space
        mesh = task.cells.mesh
        at_corner = mesh.cells[misfit.rock_cell, None, :] == misfit.nodes[:, :, None]
        faces = Faces(mesh, misfit.rock_cell, at_corner.any(axis=1).argmin(axis=1))
        sheet = _sheet(solution, misfit, faces)
        self._facets, point = np.nonzero(sheet)
        self._count = len(faces)
        self.change: Complexes = np.zeros_like(solution.transfer)
        self._sheet = np.repeat((sheet * misfit.weights)[self._facets, point], 2)
        spots = Spots(faces.cells[self._facets], (misfit.barycentric @ at_corner)[self._facets, point])
        along = faces.corners[:, 1] - faces.corners[:, 0]
        along /= np.linalg.norm(along, axis=1, keepdims=True)
        directions = np.stack([along, np.cross(faces.normals, along)], axis=1)[self._facets].reshape(-1, 3)
        rows = np.arange(len(directions))
        self._tangential = space.functionals(Terms(rows, spots[rows // 2], directions), len(rows))
        if not len(rows):
            return

        fields = np.hstack(list(solution.read(self._tangential)))
        # A few patterns stand for all periods, chosen to be true near the sites
        nearness = np.zeros(len(faces))
        for site in task.cells.equivalent(task.problem.positions):
            nearness += 1 / (((faces.corners.mean(axis=1) - site) ** 2).sum(axis=1) + faces.areas)
        weights = np.abs(self._sheet) * np.repeat(nearness[self._facets], 2)
        sizes = np.sqrt(weights @ np.abs(fields) ** 2)
        parts = principal_parts(fields / sizes, weights, 0.01, _MOST_LOADS)
        loads = space.load(self._tangential, self._sheet[:, None] * (fields / sizes) @ parts)
        shares = (sizes[:, None] * parts.conj()).reshape(len(task.omegas), 2, -1).swapaxes(1, 2)
        self.change = solution.change(loads, -1j * MU0 * task.omegas[:, None, None] * shares)

    def blame(self, misses: Complexes) -> Floats:
        """Each facet's part in `misses`, which are as for `Solution.adjoints`."""
        read, total = self._solution.space.read, np.zeros(self._count)
        for adjoint in self._solution.adjoints(misses):
            products = read(self._tangential, adjoint.field) * read(self._tangential, adjoint.weight)
            parts = np.zeros(self._count, complex)
            np.add.at(parts, np.repeat(self._facets, 2), self._sheet * products.sum(axis=1))
            total += MU0 * adjoint.omega * np.abs(parts)
        return total


def _sheet(solution: Solution, misfit: GroundMisfit, faces: Faces) -> Floats:
    """(facet, point): the conductance left out, in S."""
    cells = solution.task.cells
    rock, sea = cells.conductivity[faces.cells, :2].mean(axis=1, keepdims=True), 1 / cells.materials[SEA, 0]
    missing = rock * misfit.rock + sea * misfit.water
    water = (faces.corners[:, :, 2] @ misfit.barycentric.T) * (cells.mesh.material[misfit.upper_cell, None] == SEA)
    around = sea * water.clip(0) + rock * np.sqrt(faces.areas[:, None]) / 2
    # A patch acts as a disc in a sheet, whose pull on the current saturates
    felt = missing / np.maximum(1 + missing / np.maximum(2 * around, 1e-300), 0.5)
    return np.where(np.abs(missing) > 1e-6 * around, felt, 0)
