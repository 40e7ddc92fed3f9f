"""The surroundings of a cell of an infinite array: its lattice, scan and Floquet modes."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from diffmom._environment.ewald import short_wave
from diffmom._environment.periodic import SCALES, ShortTable, Split
from diffmom._fields.medium import Medium
from diffmom._geometry.infinite import InfiniteArray, lattice_points, reciprocal, transverse_wave
from diffmom._operator.floquet import heights_needed
from diffmom._operator.green import Green
from diffmom._support.errors import InputError
from diffmom._support.products import product
from diffmom._support.pytree import fields_of, is_traced, namespace, static
from diffmom._support.types import Scalar, Tensor

_REACH = 0.9  # of a cell's side: a little less than would bring in a second ring of cells
_LONGEST_REACH = 6.0  # radians. Beyond it the two parts grow large, and cancel
_MOST_MODES, _MOST_HEIGHTS = 20_000, 64
_ROOM = 1.45  # for the lattice to grow in wavelengths, before a mode that is not listed radiates


class PeriodicMedium(Medium):
    """Its `green` is the part of short range, and its `ground_plan` is that part's table."""

    vectors: Float[Tensor, "2 2"]
    scan: Float[Tensor, " 2"]
    planned: tuple[Scalar, Scalar]  # the short part's reach, and the area for which it was chosen
    orders: Float[Tensor, "modes 2"]  # of the Floquet modes, nearest first
    radiating: int = static()  # the first so many may carry power away
    heights: int = static()  # between which the long part is interpolated

    @classmethod
    def of(cls, medium: Medium, array: InfiniteArray) -> "PeriodicMedium":
        """Choose the split, the modes and the heights for a concrete cell."""
        ground, wavenumber, area = medium.ground, medium.extent.wavenumbers[1], float(array.area)
        rise, side = medium.extent.highest - medium.extent.lowest, area**0.5
        # Tall metal in a small cell would need many heights, so it takes more cells instead.
        reach = min(_REACH * max(side, (side * rise) ** 0.5), _LONGEST_REACH / wavenumber)
        split, steps = Split(ground, wavenumber, reach), reciprocal(array.vectors)
        radius, heights = split.bandwidth + wavenumber, int(heights_needed(split, 1.3 * rise)) + 1
        widest = np.linalg.norm(array.vectors, axis=1).max()
        if max(radius**2 * area / (4 * np.pi), radius * widest / np.pi) > _MOST_MODES:
            raise InputError(
                f"infinite array: a cell that is {widest * wavenumber / (2 * np.pi):.3g} "
                f"wavelengths wide needs over {_MOST_MODES:,} Floquet modes; check the spacing "
                "and its unit"
            )
        if heights > _MOST_HEIGHTS:
            raise InputError(
                f"infinite array: metal that is {rise:.3g} m tall is beyond the limit for a cell "
                f"of {side:.3g} m at this frequency; check the spacing, and the units"
            )
        orders = lattice_points(steps, max(radius, 2 * _ROOM * wavenumber))
        radiating = np.linalg.norm(orders @ steps, axis=1) < 2 * _ROOM * wavenumber
        medium = medium.replace(ground_plan=ShortTable.of(ground, wavenumber, reach))
        return cls(
            **fields_of(medium),
            vectors=array.vectors,
            scan=array.scan,
            planned=(reach, area),
            orders=orders.astype(float),
            radiating=int(radiating.sum()),
            heights=heights,
        )

    @property
    def area(self) -> Scalar:
        return self.vectors[0, 0] * self.vectors[1, 1]

    @property
    def split(self) -> Split:
        """Its reach follows the lattice's size, so that the same cells and modes go on serving."""
        reach, area = self.planned
        reach = reach * namespace(self.area, area).clip((self.area / area) ** 0.5, *SCALES)
        return Split(self.ground, self.wavenumber, reach)

    @property
    def waves(self) -> Float[Tensor, "modes 2"]:
        """(kx, ky) of each mode. The first is the scan's own."""
        shifts = product(self.orders, reciprocal(self.vectors))
        return transverse_wave(self.wavenumber, self.scan[0], self.scan[1]) + shifts

    @property
    def phases(self) -> Float[Tensor, " 2"]:
        """By how many radians the cell at the end of each lattice vector lags."""
        return (self.vectors * transverse_wave(self.wavenumber, *self.scan)).sum(axis=1)

    def scanned(self, theta: Scalar, phi: Scalar) -> "PeriodicMedium":
        xp = jnp if is_traced((theta, phi)) else np
        return self.replace(scan=xp.array([theta, phi], float))

    def green(self) -> Green:
        split, wavenumber = self.split, self.wavenumber
        return Green(
            wavenumber,
            self.ground.images(wavenumber),
            split.short_remainder(self.ground_plan),  # type: ignore[arg-type]
            self.floor,
            short_wave(split.screening, wavenumber),
        )
