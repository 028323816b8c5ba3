"""Relief that is faithful near the sites and thinned with distance from them."""

import numpy as np

from mtfem.arrays import Bools, Floats
from mtfem.model.ground import Profile
from mtfem.model.problem import Problem

FEW_POINTS = 1500  # are cheaper to keep than to check
EXACT = 1e-7  # m: a point this near the line through its neighbours adds nothing


def thin_relief(problem: Problem, fidelity: float) -> tuple[Profile, bool]:
    """The ground to mesh, and whether it is the true one.

    It misses the true ground by about `fidelity` times the distance to the nearest site at most, and keeps the sea's
    coasts and conductance. Under a site or its wires it is exact.
    """
    profile = problem.earth.ground
    assert isinstance(profile, Profile)
    needed = _simplify(profile, np.full(len(profile.y), EXACT), np.zeros(len(profile.y), bool))
    y, z = profile.y[needed], profile.z[needed]
    profile = Profile(y, z)
    if len(y) <= FEW_POINTS:
        return profile, True
    halves = np.array([(station.dipole or 0) / 2 for station in problem.stations])
    sites = problem.positions[:, 1]
    pinned = np.zeros(len(y), bool)
    for first, last in zip(np.searchsorted(y, sites - halves), np.searchsorted(y, sites + halves), strict=True):
        pinned[max(first - 2, 0) : last + 2] = True
    distance = _distance_to_nearest(y, np.concatenate([sites - halves, sites + halves]))
    allowed = fidelity * distance
    if problem.earth.has_sea:
        allowed = np.minimum(allowed, np.sqrt(fidelity) * np.where(z > 0, z, -3 * z) + 0.003 * allowed)
    kept = _simplify(profile, np.maximum(allowed, EXACT), pinned)
    if kept.mean() > 0.5:
        return profile, True
    pinned[[0, -1]] = True
    return _fitted(profile, kept, pinned), False


def _fitted(profile: Profile, kept: Bools, pinned: Bools) -> Profile:
    """Through the kept points, moved up or down to fit all in least squares, which keeps the area on either side."""
    y, z = profile.y[kept], profile.z[kept]
    span = np.cumsum(kept)[:-1] - 1
    along = ((profile.y[:-1] + profile.y[1:]) / 2 - y[span]) / np.diff(y)[span]
    widths = np.diff(y, prepend=y[0]) + np.diff(y, append=y[-1])
    for _ in range(8):  # Jacobi's iteration on the mass matrix of the hat functions
        misfit = profile.z - np.interp(profile.y, y, z)
        areas = np.diff(profile.y) * (misfit[:-1] + misfit[1:]) / 2
        moved = z + 3 * (np.bincount(span, areas * (1 - along), len(y)) + np.bincount(span + 1, areas * along)) / widths
        z = np.where(pinned[kept] | (moved * z <= 0), z, moved)  # No point crosses the coast
    return Profile(y, z)


def _distance_to_nearest(y: Floats, marks: Floats) -> Floats:
    marks = np.concatenate([[-np.inf], np.sort(marks), [np.inf]])
    after = np.searchsorted(marks, y)
    return np.minimum(marks[after] - y, y - marks[after - 1])


def _simplify(profile: Profile, allowed: Floats, pinned: Bools) -> Bools:
    """Douglas and Peucker's choice of points, with a vertical misfit allowed for each, on all spans at once."""
    kept = pinned.copy()
    kept[[0, -1]] = True
    while True:
        misfit = np.abs(np.interp(profile.y, profile.y[kept], profile.z[kept]) - profile.z) / allowed
        span = np.cumsum(kept) - 1
        starts = np.flatnonzero(kept)
        worst = np.maximum.reduceat(misfit, starts)
        if worst.max() <= 1:
            return kept
        kept |= (misfit == worst[span]) & (misfit > 1)
        # Halving spans that are hopeless anyway bounds the rounds on a saw-tooth
        kept[((starts[:-1] + starts[1:]) // 2)[(worst[:-1] > 100) & (np.diff(starts) > 256)]] = True
