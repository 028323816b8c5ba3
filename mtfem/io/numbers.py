"""Numbers and angles as people write them in tables."""

import re
from collections.abc import Iterable

_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+|\d{1,3}( \d{3})+([.,]\d*)?)([eEdD][-+]?\d+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_PART = r"(\d+(?:[.,]\d*)?|[.,]\d+)"
_ANGLE = re.compile(
    rf"([NSEW]?) *([-+]?) *{_PART}(?:[°º:D ]+{_PART}(?:['′’:M ]+{_PART})?)?[°º'′’\"″” ]*([NSEW]?)", re.IGNORECASE
)
_PLAIN = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "})
BLANKS = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}


def _tidy(cell: str) -> str:
    return re.sub(r"(?<=\d)['’](?=\d{3})", " ", cell.translate(_PLAIN).strip().removeprefix("'"))


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_tidy(cell)))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that these numbers prove to be decimal. 1,234 and 1.234 prove nothing."""
    marks = set()
    for cell in map(_tidy, cells):
        if used := [letter for letter in cell if letter in ".,"]:
            if not _GROUPED[used[-1]].fullmatch(cell):
                marks.add(used[-1])
            elif len(used) > 1:
                marks.add("." if used[-1] == "," else ",")
    return marks


def to_number(cell: str, decimal: str) -> float:
    """Raises ValueError if `cell` is no number with that decimal mark."""
    cell, grouping = _tidy(cell), "," if decimal == "." else "."
    whole = cell.partition(decimal)[0]
    if not _NUMBER.fullmatch(cell) or (grouping in cell and not _GROUPED[grouping].fullmatch(whole)):
        raise ValueError(cell)
    return float(cell.replace(" ", "").replace(grouping, "").replace(",", ".").lower().replace("d", "e"))


def to_degrees(cell: str, hemispheres: str) -> float:
    """From decimal degrees, or degrees, minutes and seconds, with a sign or one of `hemispheres` ("NS" or "EW")."""
    cell = cell.translate(_PLAIN).strip().removeprefix("'")
    if " " not in cell and is_number(cell):
        return float(cell.replace(",", "."))
    if not (match := _ANGLE.fullmatch(cell)):
        raise ValueError(cell)
    before, sign, *parts, after = match.groups()
    letter = (before + after).upper()
    degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in parts)
    if len(letter) > 1 or letter not in hemispheres or (letter and sign == "-") or max(minutes, seconds) > 60:
        raise ValueError(cell)
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if sign == "-" or letter == hemispheres[1] else 1)
