"""MPI and PETSc, imported in the order that every build of them accepts. Import this before DOLFINx."""

import contextlib

with contextlib.suppress(ImportError):
    import dolfinx_solver  # noqa: F401  The binary wheel loads its own MPI first; other builds need nothing

from mpi4py import MPI  # noqa: E402
from petsc4py import PETSc  # noqa: E402

__all__ = ["MPI", "PETSc"]
