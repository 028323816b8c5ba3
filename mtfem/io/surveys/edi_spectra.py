"""Transfer functions from the cross-powers of an EDI file."""

import numpy as np

from mtfem.arrays import Complexes, Floats
from mtfem.errors import InputError
from mtfem.io.surveys.common import blank
from mtfem.io.surveys.edi_blocks import Block


def estimate(
    section: Block, sensors: list[Block], spectra: list[Block], empty: float | None
) -> tuple[Complexes, Floats]:
    """The remote-reference estimate and its errors (Gamble et al., 1979), in the file's units."""
    channels, references = _channels(section, sensors)
    count = len(section.words)
    inputs = [channels["HX"], channels["HY"]]
    references = references if len(references) == 2 else inputs
    packed_rows = [block.values(count**2, empty).reshape(count, count) for block in spectra]
    transfer, error = blank(len(spectra))
    for row, (block, packed) in enumerate(zip(spectra, packed_rows, strict=True)):
        # Real parts lie below the diagonal, and imaginary ones above it
        upper = np.tril(packed, -1).T - 1j * np.triu(packed, 1)
        power = upper + upper.conj().T + np.diag(np.diag(packed))
        signal = power[np.ix_(inputs, references)]
        if not np.isfinite(signal).all() or np.linalg.matrix_rank(signal) < 2:
            continue
        inverse = np.linalg.inv(signal)
        spread = np.diag(inverse.conj().T @ power[np.ix_(references, references)] @ inverse).real
        averages = block.option("AVGT") or np.nan
        for output, kind in enumerate(("EX", "EY", "HZ")):
            if kind in channels:
                transfer[row, output] = power[channels[kind], references] @ inverse
                used, weights = [channels[kind], *inputs], np.r_[1, -transfer[row, output]]
                residual = (weights @ power[np.ix_(used, used)] @ weights.conj()).real
                error[row, output] = np.sqrt(np.abs(residual * spread / averages))
    return transfer, error


def _channels(section: Block, sensors: list[Block]) -> tuple[dict[str, int], list[int]]:
    """The place in the matrix of each of the site's own channels, and of the references."""
    kinds: dict[str, list[str]] = {}
    for sensor in sensors:
        kinds.setdefault(_identity(sensor.options.get("ID", "")), []).append(sensor.options.get("CHTYPE", "").upper())
    channels: dict[str, int] = {}
    references = []
    for place, word in enumerate(section.words):
        if not (waiting := kinds.get(_identity(word))):
            raise InputError(f"{section}: channel {word[:20]} has no >HMEAS or >EMEAS. Add it, with its CHTYPE.")
        kind = waiting.pop(0) if len(waiting) > 1 else waiting[0]
        if kind in ("HX", "HY", "HZ", "EX", "EY") and kind not in channels:
            channels[kind] = place
        elif not kind.endswith("Z"):
            references.append(place)
    if not {"HX", "HY"} <= channels.keys():
        raise InputError(f"{section}: the spectra lack HX or HY, so they give no impedance. Export impedances instead.")
    return channels, references


def _identity(word: str) -> str:
    return word.lstrip("0").rstrip("0") if "." in word else word.lstrip("0")
