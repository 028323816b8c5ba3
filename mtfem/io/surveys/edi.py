"""Reading SEG EDI files: one site each, as impedances, spectra, or resistivities and phases."""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from mtfem.arrays import Complexes, Floats
from mtfem.errors import InputError
from mtfem.io.surveys import common, edi_spectra
from mtfem.io.surveys.edi_blocks import Block, split
from mtfem.model.survey import Survey
from mtfem.responses.table import COMPONENTS, FIELD_UNIT

FOOT = 0.3048
_APART = 1e-3  # degrees, about 100 m: two statements of a position disagree
_MINUS_SIGN = re.compile(r"sign_?convention[ \t]*[=:][ \t]*\"?(?:e(?:xp)?[ \t^({]*)?-", re.IGNORECASE)


def recognises(text: str) -> bool:
    return bool(re.search(r"^[ \t]*>[ \t]*(HEAD|=[ \t]*(DEFINEMEAS|MTSECT))\b", text, re.MULTILINE | re.IGNORECASE))


def read(text: str, source: str) -> Survey:
    file = _File(split(text))
    periods, transfer, error, azimuth = file.responses()
    about = file.one("INFO").text
    if _MINUS_SIGN.search(about):
        transfer = transfer.conj()
    name = file.one("HEAD").options.get("DATAID", "")
    place = file.place(unplaced=common.UNPLACED_REMARK in about)
    kept = np.isfinite(periods)
    place |= {"magnetic_from": common.base_in(about)}
    site = common.sounding(name, source, periods[kept], transfer[kept], error[kept], azimuth[kept], **place)
    return common.survey_of(site, file.notes)


def degrees(text: str, what: str) -> float:
    """From decimal degrees or deg:min:sec. The sign is taken from the text, for -0:07:28."""
    found = re.fullmatch(r"([+\-−]?)([^NSEW]+|[\d.]+E[+-]?\d+)([NSEW]?)", "".join(text.upper().split()))
    parts = [common.number(part, what) for part in found[2].split(":")] if found else []
    if not found or len(parts) > 3 or min(parts) < 0 or max(parts[1:], default=0) > 60:
        raise InputError(f"{what} should be decimal degrees or deg:min:sec, but is {text[:30]!r}. Correct it.")
    sign = -1 if found[1] in ("-", "−") or found[3] in ("S", "W") else 1
    return sign * sum(part / 60**place for place, part in enumerate(parts))


class _File:
    def __init__(self, blocks: list[Block]) -> None:
        self.blocks: dict[str, list[Block]] = defaultdict(list)
        for block in blocks:
            self.blocks[block.name.removesuffix(".EXP")].append(block)
        self.sensors = [block for block in blocks if block.name in ("HMEAS", "EMEAS")]
        head = self.one("HEAD")
        self.empty = common.number(head.options.get("EMPTY", "1e32"), f"{head}: EMPTY", missing=True)
        self.notes: list[str] = []

    def one(self, *names: str) -> Block:
        """The block of the first name that the file has; an empty one, at line 0, if it has none."""
        for name in names:
            if len(found := self.blocks[name]) > 1:
                raise InputError(f"{found[1]} repeats that of line {found[0].line}. Keep one site to a file.")
            if found:
                return found[0]
        return Block(names[0], 0, "")

    def values(self, *names: str) -> Floats:
        """One for each frequency; NaN if there is no such block."""
        block, count = self.one(*names), len(self.one("FREQ").words)
        return block.values(count, self.empty) if block.line else np.full(count, np.nan)

    def sensor(self, kind: str) -> Block:
        found = (block for block in self.sensors if block.options.get("CHTYPE", "").upper() == kind)
        return next(found, Block("HMEAS", 0, ""))

    def responses(self) -> tuple[Floats, Complexes, Floats, Floats]:
        """Periods, transfer functions in ohms, their errors, and their azimuths."""
        in_ohms = self.one("HEAD").options.get("UNITS", "").lower() in ("ohm", "ohms")  # as MTpy marks them
        unit = np.array([[1.0], [1.0], [1.0]] if in_ohms else [[FIELD_UNIT], [FIELD_UNIT], [1.0]])
        if not self.one("FREQ").words:
            return self._from_spectra(unit)
        frequencies = self.values("FREQ")
        if np.isnan(frequencies).all():
            raise InputError(f"{self.one('FREQ')}: every frequency is marked as empty. Export the site again.")
        for frequency in frequencies[np.isfinite(frequencies)]:
            common.positive(frequency, f"{self.one('FREQ')}: each frequency")
        periods = 1 / frequencies
        transfer, error = common.blank(len(periods))
        for component, (i, j) in COMPONENTS.items():
            name = component.upper().replace("TZ", "T")
            if bool(self.blocks[f"{name}R"]) != bool(self.blocks[f"{name}I"]):
                raise InputError(f"{self.one(f'{name}R', f'{name}I')} lacks its other part. Export the site again.")
            transfer[:, i, j] = (self.values(f"{name}R") + 1j * self.values(f"{name}I")) * unit[i]
            error[:, i, j] = np.sqrt(self.values(f"{name}.VAR", f"{name}VAR").clip(0)) * unit[i]
        if (impedance := self.one("ZXYR", "ZYXR", "ZXXR", "ZYYR")).line:
            azimuth = self._azimuth(impedance, "ZROT")
        else:
            self._fill_from_resistivity(periods, transfer, error)
            azimuth = self._azimuth(self.one("RHOXY", "RHOYX"), "RHOROT", "ZROT")
        tipper_azimuth = self._azimuth(self.one("TXR", "TYR"), "TROT", "ZROT")
        return periods, transfer, error, np.column_stack([azimuth, tipper_azimuth])

    def _from_spectra(self, unit: Floats) -> tuple[Floats, Complexes, Floats, Floats]:
        if not (spectra := self.blocks["SPECTRA"]):
            raise InputError("there is no >FREQ or >SPECTRA, and so no data. Export the site with its impedances.")
        frequencies = [common.positive(block.option("FREQ") or 0, f"{block}: FREQ") for block in spectra]
        transfer, error = edi_spectra.estimate(self.one("=SPECTRASECT"), self.sensors, spectra, self.empty)
        angles = [block.option("ROTSPEC") for block in spectra]
        azimuth = [[self._sensor_azimuth() if angle is None else angle] * 2 for angle in angles]
        return 1 / np.array(frequencies), transfer * unit, error * unit, np.array(azimuth)

    def _fill_from_resistivity(self, periods: Floats, transfer: Complexes, error: Floats) -> None:
        for pair in ("XY", "YX"):
            resistivity, phase = self.values(f"RHO{pair}"), self.values(f"PHS{pair}")
            impedance = common.from_resistivity(resistivity, phase, periods)
            if pair == "YX" and np.nansum(np.cos(np.radians(phase - 45))) > 0:
                impedance = -impedance  # Its phases were folded to lie near +45°
            # The error of the phase: writers differ on whether that of ρ is in ohm-m or in its logarithm
            i, j = COMPONENTS[f"z{pair.lower()}"]
            transfer[:, i, j] = impedance
            error[:, i, j] = np.abs(impedance) * np.radians(self.values(f"PHS{pair}.ERR"))

    def _azimuth(self, data: Block, *usual: str) -> Floats:
        """Of the axes that a block of data is in, for each frequency."""
        count = len(self.one("FREQ").words)
        rotation = data.options.get("ROT", "").upper().removesuffix(".EXP")
        if rotation == "NORTH" or not data.line:
            return np.zeros(count)
        if re.fullmatch(r"[+-]?[\d.]+", rotation):
            return np.full(count, common.number(rotation, f"{data}: ROT"))
        if rotation != "NONE" and self.one(rotation, *usual).line:
            return self.values(rotation, *usual)
        if rotation not in ("", "NONE"):
            self.notes.append(f"there is no >{rotation[:20]}, so the data are taken to be in the sensors' directions")
        return np.full(count, self._sensor_azimuth())

    def _sensor_azimuth(self) -> float:
        azimuth = self.sensor("HX").option("AZM") or 0.0
        ex = [self.sensor("EX").option(key) or 0.0 for key in ("X", "Y", "X2", "Y2")]
        wire = complex(ex[2] - ex[0], ex[3] - ex[1]) * np.exp(-1j * np.radians(azimuth))
        across = self.sensor("HY").option("AZM")
        if (wire and abs(np.angle(wire, deg=True)) > 5) or (across and np.sin(np.radians(across - azimuth)) < 0.99):
            self.notes.append(
                f"the sensors are not square to one another; the data are taken along Hx, at {azimuth:g}°"
            )
        return azimuth

    def place(self, unplaced: bool) -> dict[str, Any]:
        head, reference = self.one("HEAD"), self.one("=DEFINEMEAS")
        stated = [found for found in (_position(head, ""), _position(reference, "REF")) if found]
        if len(stated) == 2 and np.abs((np.diff(stated, axis=0) + 180) % 360 - 180).max() > _APART:
            self.notes.append("LAT and LONG disagree with REFLAT and REFLONG; the first pair is used")
        heights = [
            height * (FOOT if block.options.get("UNITS", "").upper() in ("FT", "FEET") else 1)
            for block, key in ((head, "ELEV"), (reference, "REFELEV"))
            if key in block.options
            and block.options[key].lower() != "none"
            and np.isfinite(height := common.number(block.options[key], f"{block}: {key}", missing=True))
        ]
        place = {"elevation": next(filter(None, heights), 0.0) if heights else None}
        if stated:
            return place | {"latitude": stated[0][0], "longitude": stated[0][1]}
        if unplaced:
            return place | {"x": self.sensor("HZ").option("X"), "y": self.sensor("HZ").option("Y")}
        return place


def _position(block: Block, prefix: str) -> tuple[float, float] | None:
    angles = []
    for spellings in (("LAT", "LATITUDE"), ("LONG", "LON", "LONGITUDE")):
        key = next((prefix + key for key in spellings if block.options.get(prefix + key, "None") != "None"), None)
        angles.append(degrees(block.options[key], f"{block}: {key}") if key else None)
    return common.position(*angles)
