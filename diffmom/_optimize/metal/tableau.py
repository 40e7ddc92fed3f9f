"""The currents on any part of one mesh, by low-rank updates of its matrix. NumPy.

In Z x = v, a function on metal has a known v, and one in empty space a known x of zero. The
principal pivot transform T of Z takes all that is known to the rest. Adding functions and removing
them are then the same step: a pivot on those that change. Z need not be symmetric.
"""

from itertools import permutations

import numpy as np
from jaxtyping import Bool, Complex, Int

_MOST_PIVOTS = 256  # at once


class Tableau:
    """One transform for each matrix. `sources` v must lie on functions that are always `active`."""

    def __init__(
        self,
        matrices: Complex[np.ndarray, "matrices n n"],
        sources: Complex[np.ndarray, "matrices n ports"],
    ) -> None:
        #: Each transform's transpose, since it is read by columns.
        self.columns = np.array(np.swapaxes(matrices, 1, 2), complex, order="C")
        self.active = np.zeros(matrices.shape[1], bool)
        self._fed = np.flatnonzero(sources.any(axis=(0, 2)))
        self._sources = np.asarray(sources, complex)[:, self._fed]

    def move_to(self, active: Bool[np.ndarray, " n"]) -> None:
        """Make these the functions that lie on metal."""
        # A border's laws are numbered last, and are singular without the functions that they tie.
        leaving, coming = (np.flatnonzero(a > b) for a, b in permutations((self.active, active)))
        changed, self.active = np.concatenate([leaving[::-1], coming]), active
        for first in range(0, len(changed), _MOST_PIVOTS):
            self._pivot(changed[first : first + _MOST_PIVOTS])

    def _pivot(self, changed: Int[np.ndarray, " changed"]) -> None:
        from scipy.linalg import blas

        for columns in self.columns:
            table, down = columns.T, columns[changed].T
            inverse = np.linalg.inv(down[changed])
            across = inverse @ table[changed]
            blas.zgemm(-1, down, across.T, 1, table, trans_b=True, overwrite_c=True)
            table[:, changed], table[changed] = down @ inverse, -across
            table[np.ix_(changed, changed)] = inverse

    def currents(
        self, actives: Bool[np.ndarray, "trials n"]
    ) -> Complex[np.ndarray, "trials matrices n ports"]:
        """The unknowns x with each of these sets of functions, which are near the present one."""
        from scipy.sparse import csr_array

        (count, size), ports = actives.shape, self._sources.shape[-1]
        trials, functions = np.nonzero(actives != self.active)
        slots = np.arange(len(trials)) - np.searchsorted(trials, trials)
        changed = np.full((count, slots.max(initial=0) + 1), -1)
        changed[trials, slots] = functions
        is_used, rows = changed >= 0, (ports * trials[:, None] + np.arange(ports)).ravel()
        found = np.empty((count, len(self.columns), size, ports), complex)
        for number, (columns, sources) in enumerate(zip(self.columns, self._sources, strict=True)):
            present = columns[self._fed].T @ sources
            blocks = columns[changed[:, None], changed[:, :, None]]
            blocks = np.where(is_used[:, None] & is_used[..., None], blocks, np.eye(len(blocks[0])))
            # What was known of the changed functions moves, so that the rest of them becomes zero.
            steps = np.linalg.solve(blocks, -present[changed] * is_used[..., None])[trials, slots]
            sparse = csr_array(
                (steps.ravel(), (rows, functions.repeat(ports))), (count * ports, size)
            )
            moved = present + (sparse @ columns).reshape(count, ports, size).swapaxes(1, 2)
            moved[trials, functions] = steps
            found[:, number] = moved * actives[..., None]
        return found
