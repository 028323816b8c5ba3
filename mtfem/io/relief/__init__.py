"""Relief files, told apart by their content."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mtfem.io.profile import is_profile, relief_table
from mtfem.io.relief import esri, geotiff, netcdf, xyz
from mtfem.io.relief.raster import Raster
from mtfem.io.tables import TextTable
from mtfem.io.text import read_bytes, read_text


@contextmanager
def open_relief(path: Path, variable: str | None = None) -> Iterator[Raster | xyz.Points | TextTable]:
    """A grid, a list of points in plan, or the table of a profile."""
    start = read_bytes(path, float("inf"), 8)
    if start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        with netcdf.open_netcdf(path, variable) as grid:
            yield grid
    elif start.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
        with geotiff.open_geotiff(path) as grid:
            yield grid
    elif re.search(r"^\s*ncols\b", (text := read_text(path))[:2000], re.IGNORECASE | re.MULTILINE):
        yield esri.read_esri(path, text)
    else:
        table = relief_table(path, text)
        yield table if is_profile(table) else xyz.read_points(table)
