"""Which cells the error of a datum comes from, and how finely to split them."""

from functools import cache

import numpy as np

from mtfem.arrays import Complexes, Floats, Ints
from mtfem.fem.compiled import basix
from mtfem.fem.section.forms import Space, lagrange
from mtfem.fem.section.modes import Mode

SLOWEST = 0.85  # the ratio of one degree's part to the last's that is assumed where they do not fall at all


def indicators(mode: Mode, space: Space, omega: float, solutions: Complexes, probed: Ints) -> Floats:
    """Over (adjoint, cell): the cell's share of the error in the datum of each adjoint solution.

    `solutions` has the forward solution in its first column and the adjoint ones after it. A degree's share is
    bounded by the product of the energies that it holds of both. The degrees that the space lacks are summed as a
    geometric series from its last two, which tells cells where all is resolved from those at a singular point or
    across a thin skin, where comparing two orders sees little of the error.
    """
    mesh, coefficients = mode.mesh, mode.coefficients
    corners = mesh.points[mesh.cells]
    inverse = np.linalg.inv((corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1))
    metric = (inverse * coefficients[:, None, :2]) @ inverse.transpose(0, 2, 1)
    weights = np.column_stack([metric.reshape(-1, 4), omega * coefficients[:, 2]]) * mesh.volumes[:, None]
    values = np.ascontiguousarray(solutions).view(float)[space.dofs]
    shares = []
    for extract, forms in _degree_tables(space.order):
        parts = extract @ values
        energy = np.abs(np.einsum("cik,cik->kc", parts, np.tensordot(weights, forms, 1) @ parts))
        energy = energy[::2] + energy[1::2]
        shares.append(np.sqrt(energy[0] * energy[1:]))
    last, before = shares
    ratio = np.minimum(last / (before + 1e-300), SLOWEST)
    height = 2 * mesh.volumes / mesh.edge_lengths.max(axis=1)
    waves = height * np.sqrt(omega * coefficients[:, 2] / coefficients[:, :2].min(axis=1))  # |k| h
    # A skin far thinner than the cell is taken for thinner still, so its share is too small by about this
    unresolved = waves / space.order**2
    missing = last * np.maximum(ratio / (1 - ratio), np.where(unresolved > 1, unresolved, 0))
    # At a pinch the error falls only as the order to the power -4α
    pinched = np.flatnonzero(mode.exponents < 0.2)
    missing[:, pinched] = np.maximum(
        missing[:, pinched], last[:, pinched] * space.order / (4 * mode.exponents[pinched])
    )
    # A field that is even across a cell lacks every other degree, but ∇²u = k²u ties each to the one two below.
    # That matters where a gradient is read, since the adjoint does not fall with the degree there.
    skipping = np.minimum(waves[probed] ** 2 / (4 * space.order**2), 1)
    missing[:, probed] = np.maximum(missing[:, probed], before[:, probed] * skipping)
    return missing


@cache
def _degree_tables(order: int) -> list[tuple[Floats, Floats]]:
    """For the highest degree and the next: the map from a cell's unknowns to the few numbers of that degree's part,
    and in those, ∫∂r∂r, ∫∂r∂s, ∫∂s∂r, ∫∂s∂s and ∫uv on the reference triangle."""
    points, weights = basix.make_quadrature(basix.CellType.triangle, 2 * order)
    value, *slopes = lagrange(order).tabulate(1, points)
    pairs = [*((first, second) for first in slopes for second in slopes), (value, value)]
    forms = np.array([first.T @ (weights[:, None] * second) for first, second in pairs])
    # The inner product of an equilateral triangle favours no corner
    product = forms[0] + forms[3] - (forms[1] + forms[2]) / 2 + forms[4]
    by_degree = basix.tabulate_polynomials(basix.PolynomialType.legendre, basix.CellType.triangle, order, points)
    graded = np.linalg.lstsq(value, by_degree.T, rcond=None)[0]
    graded = graded @ np.linalg.inv(np.linalg.cholesky(graded.T @ product @ graded)).T
    blocks = [graded[:, degree * (degree + 1) // 2 :][:, : degree + 1] for degree in (order, order - 1)]
    return [(block.T @ product, block.T @ forms @ block) for block in blocks]


def halvings_for(shares: Floats, owner: Ints, reductions: Floats, order: int) -> Ints:
    """How often to halve each share's cell, so that each owner's shares fall by its reduction in sum.

    The fewest new cells do it when the shares end up even, so each owner's threshold is found by bisection.
    """
    gain = 2.0 ** (0.4 * order)  # of one halving: less than on smooth fields, which is not where cells are halved
    count = len(reductions)
    totals = np.bincount(owner, shares, count)
    halvings = np.zeros(len(shares), int)
    matter = np.flatnonzero((reductions[owner] > 1) & (shares * reductions[owner] > 1e-6 * totals[owner]))
    owner, shares = owner[matter], shares[matter] / totals[owner[matter]]
    levels = np.log(shares) / np.log(2 * gain)
    low, high = np.full(count, -20.0), np.zeros(count)
    for _ in range(8):
        middle = (low + high) / 2
        enough = np.bincount(owner, shares * gain ** -np.ceil(levels - middle[owner]).clip(0), count) * reductions <= 1
        low, high = np.where(enough, middle, low), np.where(enough, high, middle)
    halvings[matter] = np.ceil(levels - low[owner]).clip(0)
    return halvings
