"""TE and TM, each over a band of periods, as the adaptive loop sees them."""

from dataclasses import replace

import numpy as np

from mtfem.arrays import Bools, Complexes, Floats, Ints
from mtfem.fem.section.anywhere import fields_at
from mtfem.fem.section.blame import Blame
from mtfem.fem.section.data import misfit
from mtfem.fem.section.domain import geometry_error, layout_for
from mtfem.fem.section.modes import Mode, TransverseElectric, TransverseMagnetic
from mtfem.fem.section.solving import Goal, Solution, memory_for, refine, unknowns_of
from mtfem.meshing.mesh import Mesh
from mtfem.meshing.section.first import first_mesh, refined_to
from mtfem.meshing.section.thinning import thin_relief
from mtfem.meshing.section.triangulation import Triangulation
from mtfem.model.cover import out_of_reach
from mtfem.model.problem import Problem
from mtfem.responses.outcome import Side
from mtfem.responses.transfer import SiteFields
from mtfem.solve.scheme import Estimate, OutOfMemory, Plan, Scheme
from mtfem.solve.sweep import split_by_decades

BAND_SPAN = 2.05  # decades of period that share a mesh
TRUST = 0.5  # the error of an order, as a share of its difference from the order below
SWEEP_SHARE = 0.05  # of the tolerance
AIM = 0.5  # of the tolerance: refining a little too much is cheaper than another pass
HIGHEST_ORDER = 6
ORDER = 0
GUARD = 1.2  # the margin on the error that the adjoint solutions trace to the cells
RELIEF_STEP = 6  # by which each thinning of the relief is more faithful than the last


def schemes(problem: Problem, memory: float) -> list[Scheme]:
    """`memory` is the bytes that one pass may take."""
    bands = split_by_decades(problem.periods, BAND_SPAN)
    return [
        SectionScheme(problem, kind, band, memory)
        for number, band in enumerate(bands)
        # TE costs more, so ranks that take every other scheme should not get all of it
        for kind in (TransverseElectric, TransverseMagnetic)[:: -1 if number % 2 else 1]
    ]


class SectionScheme:
    """A plan holds the triangulation, the order, the relief's fidelity, and what the last thinner relief gave."""

    def __init__(self, problem: Problem, kind: type[Mode], columns: Ints, memory: float) -> None:
        self._problem, self._kind, self.columns, self._memory = problem, kind, columns, memory
        self._periods = problem.periods[columns]
        self.name = f"{kind.name} {self._periods.min():.4g} to {self._periods.max():.4g} s"
        self._sought = ~np.logical_or(*out_of_reach(problem))[:, columns]
        self._layout = layout_for(problem, self._periods, singular=kind is TransverseMagnetic)

    def first_plan(self) -> Plan:
        tolerance = self._problem.tolerance
        order = ORDER or (3 if tolerance >= 5e-3 else 4 if tolerance >= 2e-4 else 5)
        if (own := self._problem.own_mesh) is not None:
            return {"mesh": Triangulation.of(own).arrays(), "order": order, "fidelity": 0.0, "thinner": None}
        whole, fidelity = self._first_mesh(3 * tolerance)
        return {"mesh": whole.arrays(), "order": order, "fidelity": fidelity, "thinner": None}

    def forecast(self, plan: Plan) -> tuple[int, float]:
        cells = len(plan["mesh"]["cells"])
        if not self._kind.needs_air:
            cells = int(np.isfinite(self._problem.earth.resistivity[plan["mesh"]["material"], 0]).sum())
        return unknowns_of(cells, plan["order"]), memory_for(cells, plan["order"])

    def solve(self, plan: Plan) -> Estimate:
        if self.forecast(plan)[1] > self._memory:
            raise OutOfMemory
        mode = self._kind(self._problem, Triangulation(**plan["mesh"]))
        goal = Goal(mode.at_sites(), (mode.site_fields, len(self._problem.stations)), self._sought_misfit)
        omegas, tolerance = 2 * np.pi / self._periods, SWEEP_SHARE * max(self._problem.tolerance, 1e-8)
        lower = Solution(mode, plan["order"] - 1, goal, omegas, 4 * tolerance)
        lower.free()
        self._solution = solution = Solution(mode, plan["order"], goal, omegas, tolerance)
        self._blame, bases = Blame(solution, self._sought), self._problem.bases
        self._parts = misfit(lower.fields, solution.fields, bases), self._blame.error()
        self._element_error = np.maximum(TRUST * self._parts[0], GUARD * self._parts[1])
        self._relief_error = np.zeros_like(self._element_error)
        if plan["fidelity"]:
            # Until a more faithful relief has been tried, only its fidelity speaks for this one
            thinner = plan["thinner"]
            self._relief_error += plan["fidelity"] if thinner is None else misfit(thinner, solution.fields, bases) / 2
        error = self._element_error + self._relief_error + solution.sweep_error
        if self._problem.own_mesh is None:
            error += geometry_error(self._problem, self._periods, self._layout)
        return Estimate(self._site_fields(solution.fields), error, solution.space.size)

    def refine(self, plan: Plan, failing: Bools) -> Plan | None:
        solution, tolerance = self._solution, self._problem.tolerance
        whole = solution.mode.whole
        try:
            if (self._relief_error > 0.4 * tolerance)[failing].any() and np.max(
                self._element_error * self._sought
            ) < tolerance:
                finer, fidelity = self._first_mesh(plan["fidelity"] / RELIEF_STEP)
                finer = refined_to(finer, whole.mesh.centres, 1.7 * whole.mesh.volumes)
                return plan | {"mesh": finer.arrays(), "fidelity": fidelity, "thinner": solution.fields}
            excess = self._element_error / (AIM * tolerance)
            halvings = self._blame.halvings(excess * (excess > 1.4))
            if plan["order"] < HIGHEST_ORDER and np.mean(halvings > 0) > 0.5:
                # Where most cells must be split the error is spread out and smooth, and a higher order is cheaper
                return plan | {
                    "mesh": refine(solution.mode, (halvings - 2).clip(0)).arrays(),
                    "order": plan["order"] + 1,
                }
            finer = refine(solution.mode, halvings)
            return None if finer is whole else plan | {"mesh": finer.arrays()}
        finally:
            self.free()

    def free(self) -> None:
        if hasattr(self, "_solution"):
            self._solution.free()
            del self._solution, self._blame

    def mesh(self, plan: Plan) -> Mesh:
        return Triangulation(**plan["mesh"]).mesh

    def fields(self, plan: Plan, points: Floats, period: float, side: Side) -> tuple[Complexes, Complexes]:
        whole = Triangulation(**plan["mesh"])
        return fields_at(self._problem, self._kind, whole, plan["order"], points[:, 1:], period, side, self._memory)

    def _first_mesh(self, fidelity: float) -> tuple[Triangulation, float]:
        """And the fidelity of its relief, which is 0 for the true one."""
        ground, exact = thin_relief(self._problem, fidelity)
        thinned = replace(self._problem, earth=replace(self._problem.earth, ground=ground))
        return first_mesh(thinned, self._layout), 0.0 if exact else fidelity

    def _sought_misfit(self, columns: Ints, other: Complexes, fields: Complexes) -> Floats:
        return misfit(other, fields, self._problem.bases) * self._sought[:, columns]

    def _site_fields(self, fields: Complexes) -> SiteFields:
        six = np.zeros((fields.shape[2], len(fields), 6, 2), complex)
        components = list(self._kind.components[: fields.shape[1]])
        six[..., self._kind.polarisation][..., components] = fields.transpose(2, 0, 1)
        return SiteFields(six[:, :, :2], six[:, :, 3:])
