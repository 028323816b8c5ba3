"""A rectilinear grid for a model of flat ground, isotropic layers and boxes.

Cells are uniform over the bodies, which must end on multiples of the cell size, and grow outside.
"""

import numpy as np


def growing(first, factor, length):
    """Widths in geometric progression from about `first` that add up to `length`."""
    count = max(1, round(np.log1p(length * (factor - 1) / first) / np.log(factor)))
    widths = factor ** np.arange(count)
    return widths * length / widths.sum()


def across(bodies, sites, cell, reach):
    """Nodes of one horizontal axis: uniform to a little beyond the bodies, then padding."""
    edge = np.abs(bodies).max()
    core = min(max(edge, np.abs(sites).max()), edge + 10e3)
    half = cell * np.arange(np.ceil(core / cell) + 2)
    half = np.r_[half, half[-1] + np.cumsum(growing(1.3 * cell, 1.4, reach))]
    return np.r_[-half[:0:-1], half]


def down(levels, cell, top):
    """Nodes in depth: thin at the ground and at the top of the last layer, a good conductor."""
    nodes = [0.0]
    for level in levels:
        largest = 0.4 * cell if level == levels[0] else cell
        widths = []
        while sum(widths) < level - nodes[-1]:
            widths.append(min(largest, top + 0.25 * (nodes[-1] + sum(widths))))
        nodes += list(nodes[-1] + np.cumsum(widths) * (level - nodes[-1]) / sum(widths))
    return np.r_[nodes, nodes[-1] + np.cumsum(growing(0.1 * cell, 1.4, 40e3))]


def grid(case, cell, top, reach):
    """Nodes along x, y and z, the resistivities of the host and of the model, and the sites, in metres."""
    unit = {"m": 1.0, "km": 1e3}[case.get("length_unit", "m")]
    boxes = unit * np.array([[body["box"][axis] for axis in "xyz"] for body in case["body"]])
    sites = unit * np.array([[site["x"], site["y"]] for site in case["site"]])
    bottoms = [unit * layer["bottom"] for layer in case["layer"][:-1]]
    nodes = [across(boxes[:, axis], sites[:, axis], cell, reach) for axis in (0, 1)]
    nodes.append(down(sorted({*bottoms, *boxes[:, 2].ravel()} - {0}), cell, top or cell / 25))

    centres = np.meshgrid(*((n[1:] + n[:-1]) / 2 for n in nodes), indexing="ij")
    host = np.array([layer["resistivity"] for layer in case["layer"]], float)[np.searchsorted(bottoms, centres[2])]
    rho = host.copy()
    for body, box in zip(case["body"], boxes, strict=True):
        rho[np.all([(low < c) & (c < high) for c, (low, high) in zip(centres, box, strict=True)], axis=0)] = body[
            "resistivity"
        ]
    return nodes, host, rho, sites
