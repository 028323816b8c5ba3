"""Where each site reads E in the plane of the section: at a point, or along its wire."""

from dataclasses import dataclass

import numpy as np

from mtfem.arrays import Bools, Floats, Ints
from mtfem.meshing.section.triangulation import Triangulation
from mtfem.model.ground import Ground
from mtfem.model.problem import TOUCHING, Problem, Station

_STEPS, _WEIGHTS = np.polynomial.legendre.leggauss(4)  # exact on each cell's stretch of wire, at any order used


@dataclass(frozen=True, eq=False)
class Pickups:
    """A site's Ey is the sum over its pickups of `direction` · E."""

    site: Ints
    points: Floats
    direction: Floats
    tangent: Floats  # of the ground, for those on it
    on_ground: Bools


def pickups(problem: Problem, triangulation: Triangulation) -> Pickups:
    ground = problem.earth.ground
    y, z = triangulation.points.T
    on_ground = np.sort(y[np.abs(z - ground.depth(0.0, y)) < TOUCHING])
    parts = []
    at: Floats
    shares: Floats
    span: Floats
    for site, station in enumerate(problem.stations):
        if station.dipole is None:
            at, shares, span = np.array([station.y]), np.ones(1), np.full(1, TOUCHING)
        else:
            breaks = on_ground if station.on_ground else _crossings(triangulation, station.z)
            at, shares, span = _quadrature(station, breaks)
        tangent = _tangent(ground, at, span)
        if station.on_ground:
            shares = shares / tangent[:, 0]  # The wire's own length, not that in plan
        direction = tangent if station.on_ground and station.electric == "slope" else np.array([1.0, 0.0])
        depth = ground.depth(0.0, at) if station.on_ground else np.full(len(at), station.z)
        where, weights = np.column_stack([at, depth]), (shares / shares.sum())[:, None] * direction
        parts.append((np.full(len(at), site), where, weights, tangent, np.full(len(at), station.on_ground)))
    return Pickups(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _quadrature(station: Station, breaks: Floats) -> tuple[Floats, Floats, Floats]:
    """Places along y, their weights, and how far from each the wire is surely straight."""
    assert station.dipole is not None
    first, last = station.y - station.dipole / 2, station.y + station.dipole / 2
    nodes = np.unique(np.concatenate([[first, last], breaks[(breaks > first) & (breaks < last)]]))
    halves = np.diff(nodes)[:, None] / 2
    at = nodes[:-1, None] + halves * (1 + _STEPS)
    return at.ravel(), (halves * _WEIGHTS).ravel(), np.maximum(halves * (1 - np.abs(_STEPS)) / 2, 1e-7).ravel()


def _tangent(ground: Ground, y: Floats, span: Floats) -> Floats:
    slope = (ground.depth(0.0, y + span) - ground.depth(0.0, y - span)) / ((y + span) - (y - span))
    return np.column_stack([np.ones(len(y)), slope]) / np.hypot(1, slope)[:, None]


def _crossings(triangulation: Triangulation, level: float) -> Floats:
    """The y at which a level line may pass from one cell to another."""
    first, last = (triangulation.points[triangulation.edges[0]] - [0, level]).transpose(1, 0, 2)
    through = first[:, 1] * last[:, 1] < 0
    first, last = first[through], last[through]
    straight = first[:, 0] + (last - first)[:, 0] * first[:, 1] / (first - last)[:, 1]
    y, z, radius = triangulation.circles.T
    half_chord = np.sqrt(np.maximum(radius**2 - (z - level) ** 2, 0))
    touched = triangulation.points[np.abs(triangulation.points[:, 1] - level) <= TOUCHING, 0]
    return np.concatenate([straight, touched, y - half_chord, y + half_chord])
