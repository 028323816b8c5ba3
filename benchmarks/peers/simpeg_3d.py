"""Run a 3-D case through SimPEG on a tensor mesh and write a table for score.py.

usage: simpeg_3d.py MODEL.toml RESPONSES.csv [--cell 2500]

Reads flat ground, isotropic layers and boxes (see tensor_grid.py). The primary field is that of
the layered host. Horizontal H is read in the thin first layer of air, so that the receivers do
not interpolate across its kink at the ground. SimPEG's axes are (our y, our x, elevation).
"""

import argparse
import csv
import tomllib
from pathlib import Path

import numpy as np
from discretize import TensorMesh
from pymatsolver import Pardiso
from simpeg.electromagnetics import natural_source as nsem
from tensor_grid import grid, growing

AIR = 1e8  # ohm-m
# our component: SimPEG's orientation, and the sign between them
COMPONENTS = {
    "zxx": ("yy", 1),
    "zxy": ("yx", 1),
    "zyx": ("xy", 1),
    "zyy": ("xx", 1),
    "tzx": ("zy", -1),
    "tzy": ("zx", -1),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model", type=Path)
    parser.add_argument("responses", type=Path)
    parser.add_argument("--cell", type=float, default=2500, help="horizontal size over the bodies, m")
    parser.add_argument("--top", type=float, help="thickness of the first layer, m; default cell / 25")
    parser.add_argument("--reach", type=float, default=200e3, help="width of the padding and height of the air, m")
    options = parser.parse_args()

    case = tomllib.loads(options.model.read_text())
    (x, y, z), host, rho, sites = grid(case, options.cell, options.top, options.reach)
    air = np.r_[2, growing(2 * z[1], 2.2, options.reach)]
    mesh = TensorMesh([np.diff(y), np.diff(x), np.r_[np.diff(z)[::-1], air]], origin=[y[0], x[0], -z[-1]])
    print(f"{mesh.shape_cells} cells, {mesh.n_edges} unknowns", flush=True)

    def conductivity(resistivity):
        earth = resistivity.transpose(1, 0, 2)[:, :, ::-1]
        return 1 / np.pad(earth, [(0, 0), (0, 0), (0, len(air))], constant_values=AIR).ravel(order="F")

    ground = np.c_[sites[:, ::-1], np.zeros(len(sites))]
    above = ground + [0, 0, air[0] / 2]
    receivers = [
        nsem.receivers.Tipper(above, orientation=orientation, component="complex")
        if name[0] == "t"
        else nsem.receivers.Impedance(ground, above, orientation=orientation, component="complex")
        for name, (orientation, _) in COMPONENTS.items()
    ]
    sources = [nsem.sources.PlanewaveXYPrimary(receivers, 1 / period) for period in case["periods"]]
    fields = nsem.simulation.Simulation3DPrimarySecondary(
        mesh,
        survey=nsem.Survey(sources),
        sigma=conductivity(rho),
        sigmaPrimary=conductivity(host),
        solver=Pardiso,
        solver_opts={"is_symmetric": True},
        forward_only=True,
    ).fields()

    signs = [sign for _, sign in COMPONENTS.values()]
    with options.responses.open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["site", "period_s", *(f"{name}_{part}" for name in COMPONENTS for part in ("re", "im"))])
        for period, source in zip(case["periods"], sources, strict=True):
            data = [sign * rx.eval(source, mesh, fields).ravel() for rx, sign in zip(receivers, signs, strict=True)]
            for site, values in zip(case["site"], np.transpose(data), strict=True):
                table.writerow([site["name"], period, *(v for c in values for v in (c.real, c.imag))])


if __name__ == "__main__":
    main()
