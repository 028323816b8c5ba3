"""CSV tables in which every site name stays text."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

_FORMULA = re.compile(r"['\s]*[=+\-@＝＋－＠]")
_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]*)?")


def as_text(name: str) -> str:
    """A CSV field. What a spreadsheet would run gets a leading apostrophe; distinct names stay distinct."""
    if _FORMULA.match(name) and not _NUMBER.fullmatch(name):
        name = f"'{name}"
    return '"{}"'.format(name.replace('"', '""')) if re.search(r'[",;\t\r\n]', name) else name


def csv_bytes(sites: Sequence[str], columns: Mapping[str, np.ndarray]) -> bytes:
    """A row for each entry of `sites`, with numbers in full precision and an empty field for NaN."""
    rows = (np.column_stack(list(columns.values())) + 0.0).tolist()  # Adding zero turns -0.0 into 0.0
    lines = [",".join(["site", *columns])]
    for site, row in zip(sites, rows, strict=True):
        lines.append(",".join([as_text(site), *("" if np.isnan(number) else repr(number) for number in row)]))
    return "\n".join([*lines, ""]).encode()
