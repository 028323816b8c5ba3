"""Ground from relief grids: which way up they are, where they lie, and how they overlap."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mtfem.arrays import Floats
from mtfem.errors import InputError
from mtfem.io.relief import xyz
from mtfem.io.relief.raster import Raster
from mtfem.io.relief.windows import read_windows
from mtfem.model.crs import parse_crs
from mtfem.model.description import Surface
from mtfem.model.frame import Frame
from mtfem.model.keys import ModelError, shown, within
from mtfem.model.relief import DEGREES, LOCAL, Chart, Patch, Relief
from mtfem.prepare import gaps

HIGHEST, DEEPEST = 9_000.0, 12_000.0  # m: beyond any on Earth
_ASTRAY = 100e3  # m: a grid farther than this, and than its own size, from every site is a mistake


@dataclass(frozen=True, eq=False)
class Need:
    """The sites, in metres in the model's axes, and how far beyond them relief matters."""

    frame: Frame
    names: list[str]
    x: Floats
    y: Floats
    reach: float
    has_sea: bool

    @property
    def compass(self) -> tuple[Floats, Floats]:
        return self.frame.to_compass(self.x, self.y)


@dataclass(frozen=True, eq=False)
class Sheet:
    """A window of a file, perhaps with gaps still."""

    path: Path
    patch: Patch
    scattered: bool


def read_sheets(source: Raster | xyz.Points, surface: Surface, need: Need, notes: list[str]) -> list[Sheet]:
    scattered = False
    if isinstance(source, xyz.Points):
        source, chart = located(source, surface, need.frame, notes)
        if chart.crs == LOCAL:
            notes.append(
                f"{source.path}: as in any xyz list, and unlike in the model, x is taken as east and y as north."
            )
        grid = xyz.as_grid(source)
        if scattered := grid is None:
            if xyz.is_track(source):
                raise InputError(f"{source.path}: its points lie along one line. Give a profile as y,elevation.")
            stretch = 1.0 if chart.meridian is None else np.cos(np.radians(source.rows.mean()))
            grid = xyz.resample(source, stretch)
            notes.append(f"{source.path}: its points form no grid, so the ground is taken as linear between them.")
        assert grid is not None
        source = grid
    else:
        chart = _chart(source, surface, need.frame, notes)
    around = np.array([[axis.min(), axis.max()] for axis in need.compass])
    patches, stride = read_windows(source, chart, around, need.reach)
    if stride > 1:
        notes.append(
            f"{source.path}: is too fine to hold over the whole survey; one node in {stride} is read each way."
        )
    patches = [patch for patch in patches if np.isfinite(patch.z).any()]
    if not patches:
        raise InputError(f"{source.path}: holds no data within {need.reach / 1e3:,.0f} km of the sites. Check both.")
    sign = _sign(source, patches, surface.positive, notes)
    return [Sheet(source.path, replace(patch, z=sign * patch.z + 0.0), scattered) for patch in patches]


def located(points: xyz.Points, surface: Surface, frame: Frame, notes: list[str]) -> tuple[xyz.Points, Chart]:
    """The points with longitude first and unbroken by the date line, and their coordinates."""
    if frame.is_placed and not (points.crs or surface.crs):
        swapped = replace(points, columns=points.rows, rows=points.columns)
        if _holds_origin(swapped, frame) and not _holds_origin(points, frame):
            notes.append(f"{points.path}: its columns are taken as latitude, longitude, to lie around the origin.")
            points = swapped
    chart = _chart(points, surface, frame, notes)
    return replace(points, columns=chart.wrapped(points.columns)), chart


def _chart(source: Raster | xyz.Points, surface: Surface, frame: Frame, notes: list[str]) -> Chart:
    plainly_degrees = source.crs == DEGREES
    name = source.crs if plainly_degrees else surface.crs if not _is_known(source.crs) and surface.crs else source.crs
    name = name or _guess_crs(source, frame, notes)
    if name == LOCAL:
        return Chart(frame)
    if not frame.is_placed:
        complaint = f"{source.path} is placed on the globe, but the model is not. Add [origin] with the latitude"
        other = "" if source.crs or surface.crs else f' If the grid is in metres about the origin, add crs = "{LOCAL}".'
        raise ModelError(f"{complaint} and longitude of x = y = 0.{other}", "surface", "file")
    if name != DEGREES:
        with within("surface", "crs" if name == surface.crs else "file"):
            crs = parse_crs(name)
        if crs.is_projected:
            return Chart(frame, name)
        name = DEGREES if crs.equals(DEGREES, ignore_axis_order=True) else name
    if np.abs(source.rows).max() > 91:
        raise InputError(f"{source.path}: its latitudes reach {np.abs(source.rows).max():g}. Check its axes and crs.")
    return Chart(frame, name, _meridian(source.columns, frame.longitude or 0.0))


def _is_known(crs: str | None) -> bool:
    try:
        return crs is not None and parse_crs(crs) is not None
    except ModelError:
        return False


def _meridian(longitudes: Floats, origin: float) -> float:
    """The origin's, unless that would cut a regional grid in two."""
    east = np.unique(longitudes % 360)
    widths = np.diff(east, append=east[0] + 360)
    if widths.max() <= 1.5 * np.median(widths) or widths.max() < 30:
        return origin
    return float(east[widths.argmax()] + widths.max() / 2 - 180)


def _holds_origin(source: Raster | xyz.Points, frame: Frame) -> bool:
    """Whether the source, if it is in degrees, lies around the origin."""
    if frame.latitude is None or frame.longitude is None or np.abs(source.rows).max() > 91:
        return False
    west, east = source.columns.min(), source.columns.max()
    return bool(
        source.rows.min() <= frame.latitude <= source.rows.max()
        and (frame.longitude - west) % 360 <= east - west <= 361
    )


def _guess_crs(source: Raster | xyz.Points, frame: Frame, notes: list[str]) -> str:
    columns, rows = np.unique(source.columns), np.unique(source.rows)
    if columns[0] < -361 or columns[-1] > 721 or np.ptp(columns) > 361 or np.abs(rows).max() > 91:
        return LOCAL
    step = min(np.ptp(axis) / max(len(axis) - 1, 1) for axis in (columns, rows))
    around_zero = columns[0] < 0 < columns[-1] and rows[0] < 0 < rows[-1]
    if step <= 5 and (_holds_origin(source, frame) or np.ptp(columns) > 350) or step <= (0.2 if around_zero else 1):
        return DEGREES
    notes.append(f'{source.path}: is taken to be in metres about the origin. For degrees, add crs = "{DEGREES}".')
    return LOCAL


def _sign(source: Raster, patches: list[Patch], stated: str | None, notes: list[str]) -> int:
    """From the file's values to z."""
    values = patches[0].z[np.isfinite(patches[0].z)]
    positive = stated or source.positive
    cure = 'Add positive = "down" to [surface] if it holds depths, and "up" if elevations.'
    if not stated and positive == "down":
        if (values < 0).mean() > 0.5:
            raise InputError(f"{source.path}: calls its values depths, but most are negative. {cure}")
        notes.append(f"{source.path}: calls its values depths, so they are counted down from sea level.")
    low, high = min(np.nanmin(patch.z) for patch in patches), max(np.nanmax(patch.z) for patch in patches)
    if max(-low, high) > DEEPEST:
        complaint = f"its values run from {low:g} to {high:g}, which is no relief in metres."
        raise InputError(f"{source.path}: {complaint} Declare its unit, or its mark for no data, in the file.")
    if not stated and positive != "down" and high > HIGHEST:
        raise InputError(f"{source.path}: has mountains {high:,.0f} m high. {cure}")
    return 1 if positive == "down" else -1


def assemble(sheets: list[Sheet], surface: Surface, need: Need, notes: list[str]) -> Relief:
    """Fine over coarse, and of two alike the first listed, with the gaps filled."""
    sheets = _near_the_sites(sheets, need, notes)
    sheets = sorted(sheets, key=lambda sheet: float(f"{sheet.patch.cell[1]:.2g}"))[::-1]
    _check_signs(sheets, surface, need)
    patches: list[Patch] = []
    for index, sheet in enumerate(sheets):
        patch = sheet.patch
        if patches and np.isnan(patch.z).any():
            patch = gaps.filled_from(patch, Relief(need.frame, tuple(patches)))
        if np.isnan(patch.z).any():
            if not sheet.scattered and all(other.path != sheet.path for other in sheets[index + 1 :]):
                exposed = np.ones(len(need.x), dtype=bool)
                for finer in sheets[index + 1 :]:
                    z, outside = finer.patch.sample(*need.compass)
                    exposed &= np.isnan(z) | (outside > 0)
                notes.append(gaps.report_gaps(sheet.path, patch, need.compass, exposed, need.names))
            patch = gaps.filled_across(patch)
        single = patch.z.astype(np.float32)
        patches.append(replace(patch, z=single) if np.array_equal(single, patch.z) else patch)
    relief = Relief(need.frame, tuple(patches))
    beyond = [name for name, out in zip(need.names, relief.sample(need.x, need.y)[1], strict=True) if out > 1]
    if beyond and patches[0].chart.crs != LOCAL:
        notes.append(f"{len(beyond)} of the sites are beyond the relief, where its edge values hold: {shown(beyond)}.")
    return relief


def _near_the_sites(sheets: list[Sheet], need: Need, notes: list[str]) -> list[Sheet]:
    distances = [float(sheet.patch.beyond_box(*need.compass).min()) for sheet in sheets]
    sizes = [float(np.diff(sheet.patch.box).max()) for sheet in sheets]
    if all(distance > max(size, _ASTRAY) for distance, size in zip(distances, sizes, strict=True)):
        nearest = sheets[int(np.argmin(distances))]
        cure = "Check the signs of the longitudes and latitudes."
        if nearest.patch.chart.crs == LOCAL:
            cure = 'It is read as metres about the origin; if it is in map coordinates, name them: crs = "EPSG:32610".'
        complaint = f"{nearest.path} lies {min(distances) / 1e3:,.0f} km from the nearest site."
        raise ModelError(f"{complaint} {cure}", "surface", "file")
    far = [
        sheet for sheet, distance in zip(sheets, distances, strict=True) if distance > max(need.reach, min(distances))
    ]
    notes += [f"{path}: lies too far from the sites to matter." for path in dict.fromkeys(sheet.path for sheet in far)]
    return [sheet for sheet in sheets if sheet not in far]


def _check_signs(sheets: list[Sheet], surface: Surface, need: Need) -> None:
    """Depths taken for heights turn the sea into mountains; a land-only grid would fill it with its shore."""
    z = sheets[0].patch.z
    only_land = np.nanmax(z) < 10 and (surface.positive or np.nanmin(z) < -10)
    if need.has_sea and only_land and np.isnan(z).mean() > 0.01 and not sheets[0].scattered:
        cure = 'List a grid with bathymetry with it; or, if it holds depths, add positive = "down".'
        raise ModelError(f"{sheets[0].path} has gaps in place of a seafloor. {cure}", "surface", "file")
    for index, fine in enumerate(sheets):
        lattice = [axis[:: len(axis) // 30 + 1] for axis in (fine.patch.columns, fine.patch.rows)]
        places = [axis.ravel() for axis in fine.patch.chart.to_compass(*np.meshgrid(*lattice))]
        for coarse in (sheet for sheet in sheets[:index] if sheet.path != fine.path):
            (z, outside), own = coarse.patch.sample(*places), fine.patch.sample(*places)[0]
            both = np.isfinite(z + own) & (outside == 0)
            if both.sum() > 20 and np.abs(z + own)[both].mean() < 0.3 * np.abs(z - own)[both].mean() > 15:
                complaint = f"{fine.path} and {coarse.path} mirror each other: one holds depths, and one elevations."
                raise ModelError(f"{complaint} Change the sign of one.", "surface", "file")
