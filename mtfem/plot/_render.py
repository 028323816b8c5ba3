"""Renders a scene with pyvista: `python _render.py SCENE PICTURE`.

This is a program of its own because VTK crashes the whole process where it finds no OpenGL.
"""

import pickle
import resource
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyvista


def clipped(surface: Any, box: np.ndarray) -> Any:
    """The part within (axis, [from, to]) bounds, of which any may be infinite."""
    for axis, side in np.argwhere(np.isfinite(box)):
        if surface.n_cells:
            surface = surface.clip(np.eye(3)[axis], origin=np.eye(3)[axis] * box[axis, side], invert=bool(side))
    return surface


def add_patch(plotter: Any, polygons: np.ndarray, colours: np.ndarray, box: np.ndarray, toward: np.ndarray) -> None:
    count, corners, _ = polygons.shape
    nodes = np.arange(count * corners).reshape(count, corners)
    faces = pyvista.PolyData.from_regular_faces(polygons.reshape(-1, 3), nodes)
    faces.cell_data["colours"] = colours
    # Clipping splits faces into triangles, so the mesh's own edges are clipped apart from them
    rings = np.column_stack([np.full(count, corners + 1), nodes, nodes[:, 0]])
    edges = pyvista.PolyData(faces.points, lines=rings.ravel())
    faces, edges = clipped(faces.triangulate(), box), clipped(edges, box)
    if faces.n_cells and edges.n_cells:
        plotter.add_mesh(faces, scalars="colours", rgba=True, ambient=0.62, diffuse=0.42)
        # A little nearer to the eye, or their own faces would hide them in places
        plotter.add_mesh(edges.translate(0.002 * toward), color="#555555", line_width=1, lighting=False)


def render(scene: dict[str, Any], picture: str) -> None:
    plotter: Any = pyvista.Plotter(off_screen=True, window_size=list(scene["pixels"]))
    plotter.set_background("white")
    for polygons, colours, box in scene["patches"]:
        add_patch(plotter, polygons, colours, box, scene["toward"])
    plotter.enable_parallel_projection()
    plotter.camera_position = [scene["focus"] + 5 * scene["toward"], scene["focus"], (0, 0, 1)]
    plotter.camera.parallel_scale = scene["half_height"]
    plotter.camera.clipping_range = (3, 7)
    plotter.screenshot(picture)


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    render(pickle.loads(Path(sys.argv[1]).read_bytes()), sys.argv[2])
