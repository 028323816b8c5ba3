"""The ground, from a model's points or files."""

import numpy as np

from mtfem.arrays import Floats
from mtfem.io.model_file import resolve
from mtfem.io.profile import read_profile, relief_table
from mtfem.io.text import read_text
from mtfem.model.description import METRES, Model
from mtfem.model.frame import Frame
from mtfem.model.ground import Ground, Profile


def build_ground(model: Model, frame: Frame, x: Floats, y: Floats, periods: Floats, notes: list[str]) -> Ground:
    surface = model.surface
    if surface is None:
        return Profile.flat()
    if surface.points is not None:
        points = surface.points * METRES[model.length_unit]
    else:
        path = resolve(model, surface.file[0])
        points = read_profile(relief_table(path, read_text(path)), surface.positive)
    return Profile(np.array(points[:, 0]), 0.0 - points[:, 1])
