"""The shapes of bodies, in metres in the model's axes. Boxes are prisms with four corners."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from mtfem.arrays import Bools, Floats

FAR = 1e12  # m: stands in for inf, beyond any domain


@dataclass(frozen=True, eq=False)
class Prism:
    """A simple polygon of [y, z] corners that runs along x. Any coordinate may be infinite."""

    corners: Floats
    x: tuple[float, float] = (-np.inf, np.inf)

    @cached_property
    def section(self) -> shapely.Polygon:
        """The polygon in (y, z), with FAR for inf."""
        return shapely.Polygon(np.clip(self.corners, -FAR, FAR))

    def contains(self, x: Floats, y: Floats, z: Floats) -> Bools:
        return (self.x[0] <= x) & (x <= self.x[1]) & shapely.intersects_xy(self.section, y, z)


@dataclass(frozen=True)
class Cylinder:
    """A circle about [y, z] that runs along x."""

    centre: tuple[float, float]
    radius: float

    def contains(self, x: Floats, y: Floats, z: Floats) -> Bools:
        return np.hypot(y - self.centre[0], z - self.centre[1]) <= self.radius


@dataclass(frozen=True)
class Ball:
    """A sphere about [x, y, z]."""

    centre: tuple[float, float, float]
    radius: float

    def contains(self, x: Floats, y: Floats, z: Floats) -> Bools:
        return np.hypot(np.hypot(x - self.centre[0], y - self.centre[1]), z - self.centre[2]) <= self.radius


Shape = Prism | Cylinder | Ball
