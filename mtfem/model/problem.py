"""A checked model in SI units, with its files read and its sites placed: what every solver starts from."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mtfem.arrays import Floats, Ints
from mtfem.model.earth import Earth

TOUCHING = 1e-3  # m: a site this close to a boundary is on it


@dataclass(frozen=True)
class Station:
    """A placed site. Metres; x north, y east, z down.

    On the ground, E is read along the slope or, if "horizontal", on the rock side. Otherwise E is horizontal,
    and on a boundary is that of the more resistive side, never the air. With a `dipole` (its length in plan)
    each E is the mean of that component along its wire. H is a point value, and horizontal.
    """

    name: str
    x: float
    y: float
    z: float
    on_ground: bool = True
    electric: Literal["slope", "horizontal"] = "slope"
    dipole: float | None = None
    magnetic_from: str | None = None
    latitude: float | None = None
    longitude: float | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """Periods are in seconds, distinct and in the user's order. In 2-D the ground is a Profile."""

    dimension: int
    earth: Earth
    stations: tuple[Station, ...]
    periods: Floats
    tolerance: float = 0.01
    notes: tuple[str, ...] = ()  # what the user should know about how the input was read

    @property
    def positions(self) -> Floats:
        """[x, y, z] of each station."""
        return np.array([[station.x, station.y, station.z] for station in self.stations])

    @property
    def bases(self) -> Ints:
        """For each station, the index of the one that supplies its horizontal H."""
        index = {station.name: number for number, station in enumerate(self.stations)}
        return np.array([index[station.magnetic_from or station.name] for station in self.stations])
