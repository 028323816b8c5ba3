"""One mode on one mesh, solved at two orders and read by a set of probes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mtfem.arrays import Complexes, Floats, Ints
from mtfem.fem.section.indicators import indicators
from mtfem.fem.section.modes import Mode
from mtfem.fem.section.probes import Probes, Terms
from mtfem.meshing.section.triangulation import Triangulation
from mtfem.solve.sweep import SHIFT_SPAN, Expansion, Sweep

MOST_HALVINGS = 3  # of a whole cell in one pass; past that, the indicators say little about its parts

# From some columns, and two (frequency, field, place) arrays there, their relative difference by (place, frequency)
Misfit = Callable[[Ints, Complexes, Complexes], Floats]


@dataclass(frozen=True, eq=False)
class Goal:
    """What is read, and how near two readings are."""

    terms: list[Terms]
    shape: tuple[int, int]  # fields and places
    misfit: Misfit


class Solution:
    """At one order. Call `free` when done with it."""

    def __init__(self, mode: Mode, order: int, goal: Goal, omegas: Floats, tolerance: float) -> None:
        self.mode, self.omegas = mode, omegas
        self.space, self._pencil, load = mode.system(order)
        self._probes = Probes(goal.terms, goal.shape[0] * goal.shape[1], self.space)

        def fields(columns: Ints, readings: Complexes) -> Complexes:
            return mode.fields(readings.reshape(-1, *goal.shape), omegas[columns])

        def misfit(columns: Ints, old: Complexes, new: Complexes) -> Floats:
            return goal.misfit(columns, fields(columns, old), fields(columns, new))

        strengths = mode.strength(omegas)[:, None, None]
        sweep = Sweep(self._pencil, omegas, load[:, None] + 0j, strengths, self._probes.read, misfit, tolerance)
        self._expansions: list[Expansion] = list(sweep.expansions(SHIFT_SPAN))
        self.fields = np.empty((len(omegas), *goal.shape), complex)
        self.sweep_error = np.empty((goal.shape[1], len(omegas)))
        for expansion in self._expansions:
            self.fields[expansion.columns] = fields(expansion.columns, expansion.readings)
            self.sweep_error[:, expansion.columns] = expansion.error

    def indicators(self, column: int, weights: Complexes) -> Floats:
        """Over (sum, cell): each cell's share of the error in sums of fields, with (sum, field, place) weights."""
        omega = self.omegas[column]
        expansion = next(each for each in self._expansions if column in each.columns)
        forward = expansion.solution(int(np.flatnonzero(expansion.columns == column)[0]))
        weights = weights * self.mode.slopes(omega)[: weights.shape[1], None]
        self._pencil.factorise(omega)
        adjoints = self._pencil.solve(self._probes.spread(weights.reshape(len(weights), -1).T))
        return indicators(self.mode.mesh, self.space, self.mode.coefficients, omega, np.hstack([forward, adjoints]))

    def free(self) -> None:
        self._pencil.free()
        self._expansions.clear()


def refine(mode: Mode, halvings: Ints) -> Triangulation:
    """Cells at a corner are halved toward it rather than all over, and further, since its field is singular."""
    whole = mode.whole
    wanted = np.zeros(len(whole.cells), int)
    wanted[mode.active] = halvings
    sharp = whole.corners() > 0.02
    grading = np.zeros(len(whole.points), int)
    np.maximum.at(grading, whole.cells, 2 * wanted[:, None] * sharp[whole.cells])
    return whole.refined(np.minimum(wanted, MOST_HALVINGS), np.minimum(grading, 4 * MOST_HALVINGS))


def unknowns_of(cells: int, order: int) -> int:
    return cells * order**2 // 2


def memory_for(cells: int, order: int) -> float:
    """Bytes, fitted from above to the peaks of whole passes: matrices, factors, Krylov spaces and adjoints."""
    return unknowns_of(cells, order) * (3500.0 + 500 * order)
