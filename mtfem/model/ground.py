"""The top of the solid ground, land and seafloor alike."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from mtfem.arrays import Floats


class Ground(Protocol):
    """z of the ground in metres, down from sea level, over the model's axes x and y in metres."""

    def depth(self, x: ArrayLike, y: ArrayLike) -> Floats:
        """z at any points; the arguments broadcast."""

    @property
    def z_range(self) -> tuple[float, float]:
        """The least and the greatest z."""

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """x from, x to, y from, y to: beyond this the relief's edge values hold."""

    @property
    def spacing(self) -> float:
        """The shortest distance between the points that define the relief; inf where it is flat."""


@dataclass(frozen=True, eq=False)
class Profile:
    """Ground that runs on unchanged along x: linear between points, level beyond its ends.

    y (strictly rising) and z (down) are in metres.
    """

    y: Floats
    z: Floats

    @classmethod
    def flat(cls) -> "Profile":
        return cls(np.zeros(1), np.zeros(1))

    def depth(self, x: ArrayLike, y: ArrayLike) -> Floats:
        return np.interp(np.broadcast_arrays(x, y)[1], self.y, self.z)

    @property
    def z_range(self) -> tuple[float, float]:
        return float(self.z.min()), float(self.z.max())

    @property
    def extent(self) -> tuple[float, float, float, float]:
        return 0.0, 0.0, float(self.y[0]), float(self.y[-1])

    @property
    def spacing(self) -> float:
        return float(np.diff(self.y).min(initial=np.inf))

    def crossings(self, level: float) -> Floats:
        """The y of each place where the ground passes through z = `level` between two points."""
        before, after = self.z[:-1] - level, self.z[1:] - level
        through = before * after < 0
        return self.y[:-1][through] + np.diff(self.y)[through] * before[through] / (before - after)[through]
