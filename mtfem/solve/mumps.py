"""LDLᵀ factors of K + iωM from MUMPS, analysed once for all frequencies."""

import numpy as np

from mtfem.arrays import Complexes
from mtfem.errors import MtfemError
from mtfem.solve.stack import PETSc

AMD, METIS = 0, 5  # MUMPS's numbers for orderings


class Pencil:
    """K + iωM for symmetric PETSc matrices of one pattern. Arrays hold this rank's rows, one vector to a column."""

    def __init__(self, stiffness: PETSc.Mat, mass: PETSc.Mat, ordering: int = METIS) -> None:
        self.stiffness, self.mass = stiffness, mass
        self.comm = stiffness.comm.tompi4py()
        self.omega = np.nan  # rad/s: of the factors at hand
        self._matrix = stiffness.copy()
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._solver = PETSc.PC().create(stiffness.comm)
        self._solver.setOperators(self._matrix)
        self._solver.setType("cholesky")
        self._solver.setFactorSolverType("mumps")
        self._solver.setFactorSetUpSolverType()
        self._factors = self._solver.getFactorMatrix()
        self._factors.setMumpsIcntl(7, ordering)
        # Both parts are positive, so no pivot can vanish and MUMPS need not search for one
        self._factors.setMumpsCntl(1, 0.0)
        self._source, self._target = stiffness.createVecs()

    def factorise(self, omega: float) -> None:
        if omega == self.omega:
            return
        same = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
        self.stiffness.copy(self._matrix, same)
        self._matrix.axpy(1j * omega, self.mass, same)
        self._solver.setUp()
        if (status := self._factors.getMumpsInfog(1)) < 0:
            raise MtfemError(f"MUMPS could not factorise the matrix (its error {status}).")
        self.omega = omega

    def solve(self, loads: Complexes) -> Complexes:
        """With the factors at hand."""
        if loads.shape[1] == 1:
            self._source.array[:] = loads[:, 0]
            self._factors.solve(self._source, self._target)
            return self._target.array[:, None].copy()
        sizes = (self._source.getSizes(), (PETSc.DECIDE, loads.shape[1]))
        block = PETSc.Mat().createDense(sizes, comm=self.stiffness.comm)
        block.getDenseArray()[:] = loads
        block.assemble()
        answer = block.duplicate()
        self._factors.matSolve(block, answer)
        solutions = answer.getDenseArray().copy(order="F")
        block.destroy()
        answer.destroy()
        return solutions

    def times_mass(self, vectors: Complexes) -> Complexes:
        products = np.empty(vectors.shape, complex, order="F")
        for column in range(vectors.shape[1]):
            self._source.array[:] = vectors[:, column]
            self.mass.mult(self._source, self._target)
            products[:, column] = self._target.array
        return products

    def free(self) -> None:
        """Give the memory back now: PETSc puts off freeing objects that ranks share."""
        for owned in (self._factors, self._solver, self._matrix, self.stiffness, self.mass):
            owned.destroy()
