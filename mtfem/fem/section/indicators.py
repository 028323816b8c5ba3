"""Which cells the error of a datum comes from, and how finely to split them."""

from functools import cache

import numpy as np

from mtfem.arrays import Complexes, Floats, Ints
from mtfem.fem.compiled import basix
from mtfem.fem.section.forms import Space, lagrange
from mtfem.meshing.mesh import Mesh

MOST_HALVINGS = 3  # of a whole cell in one pass; past that, the indicators say little about its parts


class Surplus:
    """The energy, in each cell, of the part of a solution that one order less cannot hold."""

    def __init__(self, mesh: Mesh, space: Space, coefficients: Floats, omega: float) -> None:
        corners = mesh.points[mesh.cells]
        inverse = np.linalg.inv((corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1))
        metric = np.einsum("cra,ca,csa->crs", inverse, coefficients[:, :2], inverse)
        weights = np.column_stack([metric.reshape(-1, 4), omega * coefficients[:, 2]]) * mesh.volumes[:, None]
        self._extract, forms = _surplus_tables(space.order)
        self._forms, self._dofs = np.tensordot(weights, forms, 1), space.dofs

    def __call__(self, solution: Complexes) -> Floats:
        parts = np.stack([solution.real[self._dofs] @ self._extract, solution.imag[self._dofs] @ self._extract], axis=2)
        return np.abs(np.einsum("cik,cik->c", parts, self._forms @ parts))


@cache
def _surplus_tables(order: int) -> tuple[Floats, Floats]:
    """From a cell's unknowns to the few numbers of its surplus; and in those, ∫∂r∂r, ∂r∂s, ∂s∂r, ∂s∂s and ∫uv."""
    points, weights = basix.make_quadrature(basix.CellType.triangle, 2 * order)
    value, *slopes = lagrange(order).tabulate(1, points)
    pairs = [*((first, second) for first in slopes for second in slopes), (value, value)]
    forms = np.array([first.T @ (weights[:, None] * second) for first, second in pairs])
    # The inner product of an equilateral triangle favours no corner
    product = forms[0] + forms[3] - (forms[1] + forms[2]) / 2 + forms[4]
    lower = np.linalg.lstsq(value, lagrange(order - 1).tabulate(0, points)[0], rcond=None)[0]
    surplus = np.linalg.svd(lower.T @ product)[2][lower.shape[1] :].T
    extract = np.linalg.solve(surplus.T @ product @ surplus, surplus.T @ product).T
    return extract, surplus.T @ forms @ surplus


def halvings_for(indicators: Floats, reduction: float, order: int) -> Ints:
    """How often to halve each cell to divide the indicators' sum by `reduction` with the fewest new cells."""
    gain = 2.0 ** (0.4 * order)  # of one halving: less than on smooth fields, which is not where cells are halved
    if not indicators.max() > 0:
        return np.zeros(len(indicators), int)
    shares = indicators / indicators.sum()
    levels = np.log(np.maximum(shares, 1e-300)) / np.log(2 * gain)
    low, high = levels.max() - 40, levels.max() - 0.5
    for _ in range(12):
        middle = (low + high) / 2
        enough = shares @ gain ** -np.ceil(levels - middle).clip(0) <= 1 / reduction
        low, high = (middle, high) if enough else (low, middle)
    return np.ceil(levels - low).clip(0).astype(int)
