"""What each site measures, from the fields on the grid.

A site on a level or upright boundary that the grid follows is read in place. On a slope the staircase makes the
fields zigzag, however fine it is, so they are carried to the site along the normal from two windows clear of the
steps: tangential E from the conductive side, where it is smooth, and H from the resistive side.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from mtfem.arrays import Bools, Complexes, Floats
from mtfem.model.earth import Earth
from mtfem.model.ground import Profile
from mtfem.model.problem import TOUCHING, Problem, Station
from mtfem.reference._fd.cells import Cells, middles
from mtfem.reference._fd.outlines import has_slopes, slopes
from mtfem.reference._fd.staggered import Staggered
from mtfem.responses.outcome import Side

WIRE_PIECES = 16
WINDOW = np.linspace(-1, 1, 17)[1:-1]
# To try in turn, in cells: how far the nearer window stands from the boundary, and half its length
STANCES = [
    *product((1.05, 1.5), [3]),
    *product((1.05, 1.5, 2.1, 0.6), [1.5]),
    *product((1.05, 1.5, 2.1, 0.6, 3, 4.5), [0]),
]
WRONG_SIDE = 0.25  # the error allowed for in tangential E that had to be read on the resistive side


@dataclass(frozen=True, eq=False)
class _Probe:
    """Where to read one side's field for each point: `step` and twice that away, or in place if it is zero."""

    points: Floats
    step: Floats
    span: Floats  # half the window, down the slope, over which the steps' ripple is averaged
    nudge: Floats  # into the side
    resistivity: Floats  # (point, axis) of the side
    valid: Bools  # whether the cells there hold the side's material

    def read(self, fields: Staggered, electric: bool) -> Complexes:
        places = _patch(self.points, self.step, self.span)
        flat, anchors = places.reshape(-1, 3), (places + self.nudge).reshape(-1, 3)
        values = (fields.electric_at(flat, anchors) if electric else fields.magnetic_at(flat)).reshape(places.shape)
        near, far = np.average(values, axis=1, weights=np.cos(np.pi * WINDOW / 2) ** 2)
        rho = self.resistivity if electric else self.resistivity[:, [1, 0, 0]]
        # Exact for plane waves, and linear where there is no induction
        phase = np.sqrt(fields.induction / np.where(rho > 0, rho, np.inf)) * np.linalg.norm(self.step, axis=1)[:, None]
        return 2 * np.cosh(np.where(abs(phase) < 5, phase, 0)) * near - far


class Gauges:
    """Reads the sites on one grid. `doubt` is the share of each site's reading that the grid cannot resolve."""

    def __init__(self, problem: Problem, cells: Cells) -> None:
        earth, count = problem.earth, len(problem.stations)
        wires = [_wire(station, axis, cells) for station in problem.stations for axis in range(2)]
        self._wire_of = np.repeat(np.arange(2 * count), [len(points) for points, _ in wires])
        self._weights = np.concatenate([weights for _, weights in wires])
        # The sites themselves come first, for H
        points = np.concatenate([problem.positions, *(points for points, _ in wires)])
        site_of = np.append(np.arange(count), self._wire_of // 2)
        on_ground = np.array([station.on_ground for station in problem.stations])[site_of]
        normal = _normals(earth, points, on_ground, problem.dimension)
        slanted = (np.count_nonzero(normal, axis=1) > 1) & has_slopes(earth)
        stepped = normal.any(axis=1) & (slanted | cells.mixed[*cells.locate(points)])
        own, other = (_probe(cells, points, sign * normal, stepped) for sign in (1, -1))

        own_conducts = own.resistivity.prod(axis=1) <= other.resistivity.prod(axis=1)
        open_air = np.isinf(other.resistivity[:, 0])
        self._probes = own, other
        self._tangential_from_other = stepped & ~open_air & other.valid & (~own_conducts | ~own.valid)
        self._magnetic_from_other = (stepped & other.valid & (own_conducts | ~own.valid))[:count]
        self._normal, self._bare = normal * stepped[:, None], stepped & open_air
        wrong_side = stepped & ~open_air & ~own_conducts & ~other.valid
        unread = np.maximum(~own.valid, WRONG_SIDE * wrong_side)[count:] * np.linalg.norm(self._weights, axis=1)
        self.doubt = np.bincount(self._wire_of, unread, 2 * count).reshape(count, 2).max(axis=1)

    def read(self, fields: Staggered) -> tuple[Complexes, Complexes]:
        """[Ex, Ey] and [Hx, Hy, Hz] for each site."""
        count = len(self.doubt)
        own, other = (probe.read(fields, electric=True) for probe in self._probes)
        smooth = np.where(self._tangential_from_other[:, None], other, own)
        mend = (self._normal * (own - smooth)).sum(axis=1)
        # No current leaves the ground for the air
        leak = self._normal[self._bare] / self._probes[0].resistivity[self._bare]
        mend[self._bare] = -(leak * own[self._bare]).sum(axis=1) / (leak * self._normal[self._bare]).sum(axis=1)
        parts = ((smooth + self._normal * mend[:, None])[count:] * self._weights).sum(axis=1)
        electric = np.zeros(2 * count, complex)
        np.add.at(electric, self._wire_of, parts)
        own, other = (probe.read(fields, electric=False)[:count] for probe in self._probes)
        return electric.reshape(count, 2), np.where(self._magnetic_from_other[:, None], other, own)


def anchors_on(side: Side, cells: Cells, points: Floats) -> Floats:
    """Each point, moved off any contact that it touches into the cell of that side, but never into the air."""
    tries = points[:, None] + 1.001 * TOUCHING * (np.indices((3, 3, 3)).reshape(3, -1).T[np.r_[13, :13, 14:27]] - 1)
    rank = _rank(cells.resistivity[*cells.locate(tries)], side)
    return tries[np.arange(len(points)), rank.argmax(axis=1)]


def _rank(resistivity: Floats, side: Side) -> Floats:
    """Highest for the material to read. A perfect conductor has no field, and comes only before the air."""
    rho = resistivity.prod(axis=-1)
    with np.errstate(divide="ignore"):
        return np.select([np.isinf(rho), rho == 0], [-2, -1], rho if side == "resistive" else 1 / rho)


def _wire(station: Station, axis: int, cells: Cells) -> tuple[Floats, Floats]:
    """Points, and weights over (point, component), whose sum with E is the site's Ex (axis 0) or Ey (1)."""
    earth, centre = cells.earth, np.array([station.x, station.y, station.z])
    points, lengths = centre[None], np.ones(1)
    if station.dipole and cells.lines[axis].size > 2:
        breaks = centre[axis] + station.dipole * np.linspace(-0.5, 0.5, WIRE_PIECES + 1)
        bends = earth.ground.y if axis and isinstance(earth.ground, Profile) else []
        extra = np.union1d(cells.lines[axis], bends)
        breaks = np.union1d(breaks, extra[(extra > breaks[0]) & (extra < breaks[-1])])
        points, lengths = np.tile(centre, (breaks.size - 1, 1)), np.diff(breaks)
        points[:, axis] = middles(breaks)
        if station.on_ground:
            points[:, 2] = earth.ground.depth(points[:, 0], points[:, 1])
    slope = slopes(earth, points)[:, axis] * station.on_ground
    stretch = np.hypot(1, slope)
    weights = np.zeros(points.shape)
    weights[:, axis], weights[:, 2] = (1, slope) if station.electric == "slope" else (stretch, 0)
    return points, weights * lengths[:, None] / (stretch @ lengths)


def _normals(earth: Earth, points: Floats, on_ground: Bools, dimension: int) -> Floats:
    """The unit normal of the boundary that each point is on, toward the side that it reads; zero off all of them."""
    normals = np.column_stack([-slopes(earth, points), np.ones(len(points))])
    directions = _directions(dimension)
    for number in np.flatnonzero(~on_ground):
        point = points[number]
        touched, around = (
            earth.resistivity[earth.material_at(*(point + reach * TOUCHING * directions).T)] for reach in (1.001, 4)
        )
        read = touched[_rank(touched, "resistive").argmax()]
        toward = directions[(around == read).all(axis=1)].sum(axis=0) * (touched != read).any()
        size, facing = np.linalg.norm(toward), toward @ normals[number] / np.linalg.norm(normals[number])
        if abs(point[2] - earth.ground.depth(*point[:2])) < 2 * TOUCHING and abs(facing) > 0.999 * size:
            normals[number] *= np.sign(facing)
        else:
            normals[number] = np.where(abs(toward) > 1e-6 * size, toward, 0)
    return normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)


def _directions(dimension: int) -> Floats:
    """Unit vectors spread evenly over a circle in (y, z) or a sphere, and mirrored in each axis."""
    share = (np.arange(400) + 0.5) / 400
    x = share * (dimension == 3)
    angle = np.pi / 2 * (share if dimension == 2 else np.arange(share.size) * (5**0.5 - 1) / 2 % 1)
    octant = np.column_stack([x, np.sqrt(1 - x**2) * np.cos(angle), np.sqrt(1 - x**2) * np.sin(angle)])
    return np.concatenate([octant * signs for signs in product((1, -1), repeat=3)])


def _probe(cells: Cells, points: Floats, normal: Floats, stepped: Bools) -> _Probe:
    nudge = 2 * TOUCHING * normal
    rho = cells.earth.resistivity[cells.earth.material_at(*(points + nudge).T)]

    def holds_side(places: Floats) -> Bools:
        return np.isclose(cells.resistivity[*cells.locate(places + nudge)], rho, rtol=0.02, atol=0).all(axis=-1)

    cell = cells.locate(points)
    sides = np.column_stack([cells.widths[axis][cell[axis]] for axis in range(3)])
    thickness = (abs(normal) * sides).sum(axis=1)
    # Tall steps disturb the field further out
    thickness *= 1 + np.minimum(1, 2 * np.hypot(normal[:, 0], normal[:, 1]))
    downhill = np.eye(3)[2] - normal[:, 2:] * normal
    downhill /= np.maximum(np.linalg.norm(downhill, axis=1, keepdims=True), 1e-300)
    downhill *= (abs(downhill) * sides).sum(axis=1, keepdims=True)
    step, span, valid = np.zeros(points.shape), np.zeros(points.shape), ~stepped & holds_side(points)
    for stand_off, reach in STANCES:
        trial = (stand_off * thickness)[:, None] * normal
        found = stepped & ~valid & holds_side(_patch(points, trial, reach * downhill)).all(axis=(0, 1))
        found &= (cells.earth.resistivity[cells.earth.material_at(*(points + trial / 2).T)] == rho).all(axis=1)
        step[found], span[found], valid = trial[found], reach * downhill[found], valid | found
    # With nowhere clear to stand, the nearest cell is still the best guess
    lost = stepped & ~valid
    nudge[lost] = thickness[lost, None] * normal[lost]
    return _Probe(points, step, span, nudge, rho, valid)


def _patch(points: Floats, step: Floats, span: Floats) -> Floats:
    """([near, far], place in the window, point, axis)."""
    return points + np.array([1, 2])[:, None, None, None] * step + WINDOW[:, None, None] * span
