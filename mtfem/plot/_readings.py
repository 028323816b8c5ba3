"""What is drawn of (..., 3, 2) transfer functions, and under which names."""

import numpy as np

from mtfem.arrays import Complexes, Floats
from mtfem.responses.table import COMPONENTS

PAIRS = ("xy", "yx")


def component[T: (Complexes, Floats)](transfer: T, name: str) -> T:
    return transfer[(..., *COMPONENTS[name])]


def phase(transfer: Complexes, pair: str) -> Floats:
    """Degrees, with that of Zyx turned by 180° so that both are 45° over a half-space; within 180° of that."""
    impedance = component(transfer, f"z{pair}") * (1 if pair == "xy" else -1)
    return np.asarray(np.angle(impedance * np.exp(-0.25j * np.pi), deg=True) + 45)


def tippers(dimension: int) -> tuple[str, ...]:
    return ("tzy",) if dimension == 2 else ("tzx", "tzy")


def pair_name(pair: str, dimension: int) -> str:
    return pair if dimension == 3 else f"{pair} ({'TE' if pair == 'xy' else 'TM'})"


def phase_name(pair: str, dimension: int) -> str:
    return f"Phase {pair_name(pair, dimension)}{' + 180°' if pair == 'yx' else ''}"
