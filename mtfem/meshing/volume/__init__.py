"""Tetrahedral meshes of 3-D models: a triangulated ground, swept down through the rock and up through sea and air."""

from mtfem.meshing.volume.build import build_mesh
from mtfem.meshing.volume.first_guess import first_sizing
from mtfem.meshing.volume.misfit import GroundMisfit, ground_misfit
from mtfem.meshing.volume.refining import split_edges
from mtfem.meshing.volume.sizing import Sizing

__all__ = ["GroundMisfit", "Sizing", "build_mesh", "first_sizing", "ground_misfit", "split_edges"]
