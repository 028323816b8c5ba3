"""From a problem and a sizing to tetrahedra."""

from dataclasses import replace

import numpy as np
import shapely

from mtfem.arrays import Floats
from mtfem.errors import MtfemError
from mtfem.meshing.mesh import Mesh
from mtfem.meshing.volume.columns import Columns
from mtfem.meshing.volume.curving import curve, round_bodies
from mtfem.meshing.volume.cutting import cut_along
from mtfem.meshing.volume.draping import drape
from mtfem.meshing.volume.grading import grade_to_coast
from mtfem.meshing.volume.interfaces import guides, horizons
from mtfem.meshing.volume.rounding import cut_round
from mtfem.meshing.volume.sizing import Sizing
from mtfem.meshing.volume.sweep import sweep
from mtfem.meshing.volume.terrain import Terrain, profile_terrain
from mtfem.meshing.volume.topology import fault_in, oriented
from mtfem.meshing.volume.triangulation import Triangulation, edge
from mtfem.model.earth import AIR, FIRST_LAYER, SEA
from mtfem.model.ground import Profile
from mtfem.model.problem import TOUCHING, Problem
from mtfem.model.shapes import Prism


def build_mesh(problem: Problem, sizing: Sizing) -> Mesh:
    """Tetrahedra that fill the sizing's box and follow every interface; the same for the same input."""
    earth = problem.earth
    if isinstance(earth.ground, Profile) and earth.dry is None:
        terrain = profile_terrain(problem, earth.ground, sizing)
    else:
        terrain = drape(problem, sizing)
    faces = horizons(earth, sizing.box)
    points = np.array(terrain.plan.points)
    levels = [horizon.depth(points) for horizon in faces + guides(earth, sizing.box)]
    mesh = _fill(problem, sizing, terrain, np.reshape(levels, (-1, len(points))))
    for face in faces:
        mesh = cut_along(mesh, face)
    mesh = _with_bodies(grade_to_coast(mesh, problem, sizing), problem)
    if fault := fault_in(mesh, sizing.box):
        raise MtfemError(f"The mesh of this model came out wrong: {fault}. Please report this, with the model file.")
    return curve(mesh, earth)


def _with_bodies(mesh: Mesh, problem: Problem) -> Mesh:
    """Give the rock its materials, and cut it along the round bodies."""
    earth, (x, y, z) = problem.earth, mesh.centres.T
    rock = FIRST_LAYER + np.searchsorted(earth.bottoms, z)
    for material, shape in enumerate(earth.shapes, earth.first_body):
        if isinstance(shape, Prism):
            rock[shape.contains(x, y, z) & (z < earth.conductor_top)] = material
    mesh = replace(mesh, material=np.where(mesh.material < FIRST_LAYER, mesh.material, rock))
    if bodies := round_bodies(earth):
        under_sites = np.isin(mesh.points[:, :2] @ [1, 1j], problem.positions[:, :2] @ [1, 1j])
        fixed = under_sites & (abs(mesh.points[:, 2] - earth.ground.depth(*mesh.points[:, :2].T)) <= TOUCHING)
        for body in bodies:
            mesh, inside = cut_round(mesh, body, fixed)
            inside &= mesh.centres[:, 2] < earth.conductor_top
            mesh = replace(mesh, material=np.where(inside, np.maximum(mesh.material, body.material), mesh.material))
    return mesh


def _fill(problem: Problem, sizing: Sizing, terrain: Terrain, levels: Floats) -> Mesh:
    """Sweep down and up from the ground. All rock is marked as the first layer."""
    columns = Columns(problem, sizing, terrain)
    lower_points, lower = sweep(terrain.plan.copy(), columns.down(levels), levels, sizing.along_x)

    points, triangles = terrain.plan.arrays()
    rims = {
        (a, b)
        for corners in triangles[terrain.wet].tolist()
        for a, b in zip(corners, corners[1:] + corners[:1], strict=True)
    }
    shores = {edge(a, b): 0.0 for a, b in rims if (b, a) not in rims}
    sides = {pair: bottom for pair, bottom in terrain.plan.walls.items() if bottom == np.inf}
    sea_level = np.full((1, len(points)), np.nan)
    sea_level[0, triangles[terrain.wet]] = 0
    upper_points, upper = sweep(
        Triangulation(points, triangles, shores | sides), columns.up(), sea_level, sizing.along_x
    )
    upper_points[:, 2] = 0.0 - upper_points[:, 2]

    x, y, z = upper_points[upper].mean(axis=1).T
    sea = np.full(len(upper), AIR)
    wet = shapely.STRtree(shapely.polygons(points[triangles[terrain.wet]]))
    low = np.flatnonzero(z > 0)
    sea[low[wet.query(shapely.points(x[low], y[low]), "intersects")[0]]] = SEA

    upper = np.where(upper < len(points), upper, upper + len(lower_points) - len(points))
    nodes = np.vstack([lower_points, upper_points[len(points) :]])
    return Mesh(nodes, oriented(nodes, np.vstack([lower, upper])), np.r_[np.full(len(lower), FIRST_LAYER), sea])
