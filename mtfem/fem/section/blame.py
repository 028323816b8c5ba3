"""The error of each site's data, traced to cells by adjoint solutions at a few of the periods."""

from dataclasses import dataclass

import numpy as np

from mtfem.arrays import Bools, Floats, Ints
from mtfem.fem.section.data import derivatives
from mtfem.fem.section.indicators import halvings_for
from mtfem.fem.section.solving import Solution

MOST_REDUCTION = 100  # asked of one pass


@dataclass(frozen=True, eq=False)
class _Traced:
    """At one period, over (adjoint, cell): a share of an error, and the site whose error it is."""

    shares: Floats
    site: Ints


class Blame:
    """For a solution whose periods rise, and the (site, period) rows in which accuracy is `sought`."""

    def __init__(self, solution: Solution, sought: Bools) -> None:
        self._solution, self._sought = solution, sought
        self._decades = -np.log10(solution.omegas)
        self._traced: dict[int, _Traced] = {}
        # Skins are thinnest at a site's shortest period, and its longest reaches farthest
        for column in np.unique(sought.argmax(axis=1)[sought.any(axis=1)]).tolist():
            self._trace_unless_near(column, 0.35)
        if sought.any():
            self._trace_unless_near(len(self._decades) - 1, 0.6)

    def error(self) -> Floats:
        """Each site's shares summed, over (site, period): interpolated between the periods traced."""
        columns = np.array(sorted(self._traced), int)
        totals = [
            np.bincount(t.site.ravel(), t.shares.ravel(), len(self._sought))
            for t in map(self._traced.get, columns)
            if t
        ]
        error = np.zeros(self._sought.shape)
        for site, (sums, known) in enumerate(zip(np.transpose(totals), self._sought[:, columns], strict=False)):
            if known.any():
                logs = np.interp(self._decades, self._decades[columns[known]], np.log(sums[known] + 1e-300))
                error[site] = np.exp(logs)
        return error

    def halvings(self, excess: Floats) -> Ints:
        """How often to halve each cell for the error of each (site, period) to fall by its `excess`."""
        excess = excess * self._sought
        self._trace_unless_near(int(excess.max(axis=0).argmax()), 0.55)
        columns = np.array(sorted(self._traced))
        apart = np.abs(self._decades[columns, None] - self._decades) + 1e3 * ~self._sought[:, columns, None]
        nearest = columns[apart.argmin(axis=1)]
        halvings = np.zeros(len(self._solution.mode.mesh.cells), int)
        for column, traced in self._traced.items():
            reductions = np.minimum((excess * (nearest == column)).max(axis=1), MOST_REDUCTION)
            wanted = halvings_for(traced.shares.ravel(), traced.site.ravel(), reductions, self._solution.space.order)
            halvings = np.maximum(halvings, wanted.reshape(traced.shares.shape).max(axis=0))
        return halvings

    def _trace_unless_near(self, column: int, decades: float) -> None:
        """Sites far apart share an adjoint solution, and each answers for the cells nearest to it."""
        near = [other for other in self._traced if abs(self._decades[other] - self._decades[column]) < decades]
        if not (self._sought[:, column] & ~self._sought[:, near].any(axis=1)).any():
            return
        solution, problem = self._solution, self._solution.mode.problem
        y = problem.positions[:, 1]
        sites = np.flatnonzero(self._sought[:, column])
        sites = sites[np.argsort(y[sites], kind="stable")]
        count = min(len(sites), 8 + len(sites) // 40, 24)
        groups = [sites[first::count] for first in range(count)]
        shares = solution.indicators(column, derivatives(solution.fields[column], problem.bases, groups))
        centres = solution.mode.mesh.centres[:, 0]
        site = [group[np.searchsorted((y[group[1:]] + y[group[:-1]]) / 2, centres)] for group in groups]
        self._traced[column] = _Traced(shares, np.array(site))
