"""Many periods from one factorisation, with a check of the error at the sites.

With A(ω) = K + iωM factorised at a shift s, every solution obeys (1 + i(ω - s)T) x = A(s)⁻¹f for T = A(s)⁻¹M.
So one Krylov space of T serves all frequencies, and each step gains a factor |√ω - √s| / |√ω + √s|.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from mtfem.arrays import Complexes, Floats, Ints
from mtfem.solve.mumps import Pencil

MOST_STEPS = 48
SHIFT_SPAN = 2.05  # decades of period that share a shift; in 2-D a factorisation costs about ten steps


@dataclass(frozen=True, eq=False)
class Expansion:
    """The solutions at some of the frequencies, as combinations of a few vectors."""

    columns: Ints  # which frequencies
    basis: Complexes  # (vector, unknown)
    coefficients: Complexes  # (frequency, vector, polarisation)
    readings: Complexes  # (frequency, probe, polarisation)
    error: Floats  # (site, frequency): what the last steps still changed

    def solution(self, position: int) -> Complexes:
        """(unknown, polarisation) at the frequency `columns[position]`."""
        return self.basis.T @ self.coefficients[position]


@dataclass(frozen=True, eq=False)
class Sweep:
    """Solves A(ω) x = loads @ weights[ω] at each of `omegas` (rad/s) until `misfit` is within `tolerance`."""

    pencil: Pencil
    omegas: Floats
    loads: Complexes  # (unknown, load)
    weights: Complexes  # (frequency, load, polarisation)
    read: Callable[[Complexes], Complexes]  # linear, (unknown, n) to (probe, n), the same on every rank
    misfit: Callable[[Ints, Complexes, Complexes], Floats]  # of two readings at some columns: (site, frequency)
    tolerance: float

    def expansions(self, span: float = SHIFT_SPAN) -> Iterator[Expansion]:
        """One for each shift, whose factors are at hand until the next is asked for."""
        waiting = split_by_decades(self.omegas, span)
        while waiting:
            columns = waiting.pop()
            expansion = self.expand(columns)
            if expansion.error.max() <= self.tolerance or len(columns) == 1:
                yield expansion
            else:
                waiting += split_by_decades(self.omegas, 0.51 * np.ptp(np.log10(self.omegas[columns])), columns)

    def expand(self, columns: Ints) -> Expansion:
        """From one shift amid `columns`, which are in order of frequency; its error may exceed the tolerance."""
        omegas = self.omegas[columns]
        shift = omegas[0] if len(columns) == 1 else np.sqrt(omegas[0] * omegas[-1])
        self.pencil.factorise(shift)
        space = _Krylov(self.pencil, self.loads, self.read, 0 if len(columns) == 1 else MOST_STEPS)

        def attempt(chosen: Ints) -> Expansion:
            offsets, weights = self.omegas[chosen] - shift, self.weights[chosen]
            new, old = (space.project(offsets, weights, steps_back) for steps_back in (0, 2))
            readings = space.readings(new)
            error = self.misfit(chosen, space.readings(old), readings)
            return Expansion(chosen, space.basis[: new.shape[1]], new, readings, error)

        while space.grow():
            # The two ends converge last, so the rest is not looked at before they have
            if space.steps > 2 and attempt(columns[[0, -1]]).error.max() <= self.tolerance:
                expansion = attempt(columns)
                if expansion.error.max() <= self.tolerance:
                    return expansion
        return attempt(columns)


def split_by_decades(values: Floats, span: float, among: Ints | None = None) -> list[Ints]:
    """The indices of `values` (or those `among` them), rising, in the fewest even groups within `span` decades."""
    among = np.arange(len(values)) if among is None else among
    order = among[np.argsort(values[among])]
    decades = np.log10(values[order] / values[order[0]])
    count = max(1, int(np.ceil(decades[-1] / span))) if decades[-1] > 0 else 1
    group = np.searchsorted(np.linspace(0, decades[-1], count + 1)[1:-1], decades - 1e-3 * decades[-1] / count)
    return [order[group == number] for number in np.unique(group)]


class _Krylov:
    """Block Arnoldi on T, started from A(s)⁻¹ loads."""

    def __init__(self, pencil: Pencil, loads: Complexes, read: Callable[[Complexes], Complexes], most: int) -> None:
        self._pencil, self._read, self._most = pencil, read, most
        capacity = loads.shape[1] * (most + 1)
        self.basis = np.empty((capacity, len(loads)), complex)
        self._hessenberg = np.zeros((capacity, capacity), complex)
        self._start = np.zeros((capacity, loads.shape[1]), complex)
        self._read_blocks: list[Complexes] = []
        self._ends = [0]  # of each block
        self._append(pencil.solve(loads), self._start)

    @property
    def steps(self) -> int:
        return len(self._ends) - 2

    @property
    def _exact(self) -> bool:
        """Whether there is nothing left to add: the only frequency is the shift, or the space is closed."""
        return self._most == 0 or self._ends[-1] == self._ends[-2]

    def grow(self) -> bool:
        if self.steps == self._most or self._exact:
            return False
        last = slice(*self._ends[-2:])
        self._append(self._pencil.solve(self._pencil.times_mass(self.basis[last].T)), self._hessenberg[:, last])
        return True

    def project(self, offsets: Floats, weights: Complexes, steps_back: int) -> Complexes:
        """(frequency, vector, polarisation) at `offsets` from the shift, as it stood `steps_back` steps ago."""
        size = self._ends[-1] if self._exact else self._ends[-2 - steps_back]
        matrices = np.eye(size) + 1j * offsets[:, None, None] * self._hessenberg[:size, :size]
        return np.linalg.solve(matrices, self._start[:size] @ weights)

    def readings(self, coefficients: Complexes) -> Complexes:
        return np.hstack(self._read_blocks)[:, : coefficients.shape[1]] @ coefficients

    def _append(self, block: Complexes, parts: Complexes) -> None:
        """Orthonormalise the block's columns into the basis, and write what each is made of into `parts`."""
        size = self._ends[-1]
        for column in range(block.shape[1]):
            vector = block[:, column].copy()
            length = first_length = self._length(vector)
            for _ in range(2 if size else 0):
                overlaps = self._sum(self.basis[:size] @ vector.conj()).conj()
                vector -= overlaps @ self.basis[:size]
                parts[:size, column] += overlaps
                before, length = length, self._length(vector)
                if length > 0.1 * before:
                    break
            if length > 1e-14 * first_length:
                parts[size, column] = length
                np.multiply(vector, 1 / length, out=self.basis[size])
                size += 1
        if size > self._ends[-1]:
            self._read_blocks.append(self._read(self.basis[self._ends[-1] : size].T))
        self._ends.append(size)

    def _length(self, vector: Complexes) -> float:
        return float(np.sqrt(self._sum(np.vdot(vector, vector).real)))

    def _sum[T](self, local: T) -> T:
        comm = self._pencil.comm
        return local if comm.size == 1 else comm.allreduce(local)
