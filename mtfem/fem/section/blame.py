"""The error of each site's data, traced to cells by adjoint solutions at a few of the periods."""

from dataclasses import dataclass

import numpy as np

from mtfem.arrays import Bools, Floats, Ints
from mtfem.fem.section.data import derivatives
from mtfem.fem.section.indicators import halvings_for
from mtfem.fem.section.solving import System

MOST_REDUCTION = 100  # asked of one pass
WIDEST_GAP = 2.05  # decades between the periods traced


@dataclass(frozen=True, eq=False)
class _Traced:
    """At one period, over (adjoint, cell): a share of an error, and the site whose error it is."""

    shares: Floats
    site: Ints
    totals: Floats  # for each site


class Blame:
    """For rising periods (s), and the (site, period) rows in which accuracy is `sought`."""

    def __init__(self, system: System, periods: Floats, sought: Bools) -> None:
        self._system, self._periods, self._sought = system, periods, sought
        self._decades = np.log10(periods)
        self._traced: dict[int, _Traced] = {}
        # Skins are thinnest at a site's shortest period, and its longest reaches farthest
        for column in np.unique(sought.argmax(axis=1)[sought.any(axis=1)]).tolist():
            self._trace_unless_near(column, 0.35)
        gaps = int(np.ceil(np.ptp(self._decades) / WIDEST_GAP))
        for decade in np.linspace(self._decades[-1], self._decades[0], gaps, endpoint=False):
            self._trace_unless_near(int(np.abs(self._decades - decade).argmin()), 0.6)

    def error(self, swelling: Floats) -> Floats:
        """Each site's shares summed, over (site, period). Between the periods traced it follows `swelling`."""
        columns = np.array(sorted(self._traced), int)
        totals = np.array([self._traced[column].totals for column in columns])
        error = np.zeros(self._sought.shape)
        for site, known in enumerate(self._sought[:, columns]):
            if known.any():
                logs = np.log(totals[known, site] / swelling[site, columns[known]] + 1e-300)
                error[site] = np.exp(np.interp(self._decades, self._decades[columns[known]], logs))
        return error * swelling

    def halvings(self, excess: Floats) -> Ints:
        """How often to halve each cell for the error of each (site, period) to fall by its `excess`."""
        excess = excess * self._sought
        halvings = np.zeros(len(self._system.mode.mesh.cells), int)
        if not (excess > 1).any():
            return halvings
        self._trace_unless_near(int(excess.max(axis=0).argmax()), 0.55)
        columns = np.array(sorted(self._traced))
        apart = np.abs(self._decades[columns, None] - self._decades) + 1e3 * ~self._sought[:, columns, None]
        nearest = columns[apart.argmin(axis=1)]
        for column, traced in self._traced.items():
            reductions = np.minimum((excess * (nearest == column)).max(axis=1), MOST_REDUCTION)
            wanted = halvings_for(traced.shares.ravel(), traced.site.ravel(), reductions, self._system.space.order)
            halvings = np.maximum(halvings, wanted.reshape(traced.shares.shape).max(axis=0))
        return halvings

    def _trace_unless_near(self, column: int, decades: float) -> None:
        """Sites far apart share an adjoint solution, and each answers for the cells nearest to it."""
        near = [other for other in self._traced if abs(self._decades[other] - self._decades[column]) < decades]
        if not (self._sought[:, column] & ~self._sought[:, near].any(axis=1)).any():
            return
        system, problem = self._system, self._system.mode.problem
        y = problem.positions[:, 1]
        sites = np.flatnonzero(self._sought[:, column])
        sites = sites[np.argsort(y[sites], kind="stable")]
        count = min(len(sites), 8 + len(sites) // 40, 24)
        groups = [sites[first::count] for first in range(count)]
        omega = 2 * np.pi / self._periods[column]
        solution, fields = system.solve(omega)
        shares = system.indicators(omega, solution, derivatives(fields, problem.bases, groups))
        centres = system.mode.mesh.centres[:, 0]
        site = np.array([group[np.searchsorted((y[group[1:]] + y[group[:-1]]) / 2, centres)] for group in groups])
        self._traced[column] = _Traced(shares, site, np.bincount(site.ravel(), shares.ravel(), len(y)))
