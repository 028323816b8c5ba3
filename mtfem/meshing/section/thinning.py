"""Relief that is faithful near the sites and thinned with distance from them."""

import numpy as np

from mtfem.arrays import Bools, Floats
from mtfem.model.ground import Profile
from mtfem.model.problem import Problem

FEW_POINTS = 400  # are cheaper to keep than to check
EXACT = 1e-7  # m: a point this near the line through its neighbours adds nothing


def thin_relief(problem: Problem, fidelity: float) -> tuple[Profile, bool]:
    """The ground to mesh, and whether it is the true one.

    It misses the true ground by at most `fidelity` times the distance to the nearest site, and where there is a
    sea by a like share of its depth, which keeps its conductance. Under a site or its wires it is exact.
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
    scale = np.minimum(distance, 3 * np.abs(z) + 0.003 * distance) if problem.earth.has_sea else distance
    kept = _simplify(profile, np.maximum(fidelity * scale, EXACT), pinned)
    return (profile, True) if kept.mean() > 0.7 else (Profile(y[kept], z[kept]), False)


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
