"""The symmetry that GX and GR declare, by which NEC gives every section the loads of the first."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int


class Symmetry(NamedTuple):
    """`section` is the number of segments that were copied, or 0 if there is no symmetry."""

    section: int = 0
    is_mirrored_in_z: bool = False
    is_tilted: bool = False  # turned about x or y since

    def over_ground(self) -> "Symmetry":
        """What is left of it when the GE card announces a ground."""
        if self.is_tilted:
            return Symmetry()
        return Symmetry(self.section * (2 if self.is_mirrored_in_z else 1))

    def repeated(self, segments: Int[np.ndarray, " n"], total: int) -> Int[np.ndarray, " m"]:
        """Those that are in the first section, and their images among `total` segments."""
        section = self.section or total
        return (np.arange(0, total, section)[:, None] + segments[segments < section]).ravel()
