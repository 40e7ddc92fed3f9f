"""An array without end: one cell, repeated on a lattice in the xy plane."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, fields
from typing import Literal

import numpy as np
from jaxtyping import Float

from diffmom._geometry.array import Array, turned
from diffmom._support.checks import require_choice, require_finite, require_positive
from diffmom._support.errors import InputError
from diffmom._support.pytree import as_array, is_traced, namespace, static
from diffmom._support.types import Scalar, Tensor

#: Up to two steps each way along both vectors of a lattice, without (0, 0).
NEAREST_STEPS = np.delete(np.indices((5, 5)).reshape(2, -1).T - 2, 12, axis=0)
_MOST_CELLS = 2000  # about as many as the metal of one cell may reach over


class InfiniteArray(Array):
    """One cell of an infinite array. In a list of arrays, all the others repeat with it.

    element, positions, rotations, loads, driven: of the copies in one cell, as for `Array`.
    spacing: in metres, within a row along x and between rows. One number makes squares, or
        equilateral triangles.
    lattice: "triangular" moves every second row by half a step.
    scan: the beam's (θ, φ) in degrees, which sets the phase from cell to cell.
    """

    _: KW_ONLY
    spacing: Float[Tensor, "*2"] | float | Sequence[Scalar]
    lattice: Literal["rectangular", "triangular"] = static(default="rectangular")
    scan: Float[Tensor, " 2"] | Sequence[Scalar] = (0.0, 0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("lattice", self.lattice, ("rectangular", "triangular"))
        spacing, scan = as_array(self.spacing, float), as_array(self.scan, float)
        if spacing.shape not in ((), (2,)):
            raise InputError(f"infinite array: spacing is one number or two, not {spacing.size}")
        require_positive("infinite array", spacing=spacing)
        require_scan(scan)
        self._set(spacing=spacing, scan=scan)

    @property
    def vectors(self) -> Float[Tensor, "2 2"]:
        """The lattice's two steps (x, y) in metres: along a row, and to the next row."""
        steps, is_triangular = as_array(self.spacing), self.lattice == "triangular"
        if is_triangular and steps.ndim == 0:
            steps = steps * np.array([1, np.sqrt(3) / 2])
        return steps * np.array([[1, 0], [is_triangular / 2, 1]])

    @property
    def area(self) -> Scalar:
        """Of one cell, in m²."""
        return self.vectors[0, 0] * self.vectors[1, 1]


def require_scan(scan: Tensor) -> None:
    """Refuse what is no direction above the array."""
    if scan.shape != (2,):
        raise InputError(f"infinite array: scan is one (theta, phi), not shape {scan.shape}")
    require_finite("infinite array", scan=scan)
    if not is_traced(scan) and abs(scan[0]) > 90:
        raise InputError(f"infinite array: theta of the scan is {scan[0]:g}°, beyond ±90°")


def infinite_array_of(arrays: Sequence[Array]) -> InfiniteArray | None:
    """The one that sets the lattice of an antenna, if any."""
    found = [array for array in arrays if isinstance(array, InfiniteArray)]
    if len(found) > 1:
        raise InputError(
            "an antenna has one lattice, so one InfiniteArray; give the cell's other groups as "
            "elements or Arrays, which repeat with it"
        )
    return found[0] if found else None


def one_cell(arrays: Sequence[Array]) -> tuple[Array, ...]:
    """The same metal without its lattice."""
    names = [field.name for field in fields(Array)]  # type: ignore[arg-type]
    return tuple(Array(**{name: getattr(array, name) for name in names}) for array in arrays)


def repeats_of(array: Array, vectors: Float[np.ndarray, "2 2"]) -> tuple[tuple[float, ...], ...]:
    """The shifts to the nearest cells, along the axes of a concrete array's first copy."""
    axes = turned(array, np.eye(3))[0]
    return tuple(map(tuple, (NEAREST_STEPS @ vectors @ axes[:, :2].T).tolist()))


def reciprocal(vectors: Float[Tensor, "2 2"]) -> Float[Tensor, "2 2"]:
    """The steps b of the reciprocal lattice in rad/m: aᵢ·bⱼ is 2π if i = j, and else 0."""
    (a, b), (c, d) = vectors
    return namespace(vectors).array([[d, -c], [-b, a]]) * (2 * np.pi / (a * d - b * c))


def lattice_points(vectors: Float[np.ndarray, "2 2"], radius: float) -> np.ndarray:
    """The whole numbers [points, 2] of steps that end within `radius`, nearest first."""
    most = np.floor(radius * np.linalg.norm(reciprocal(vectors), axis=1) / (2 * np.pi)).astype(int)
    steps = np.indices(2 * most + 1).reshape(2, -1).T - most
    lengths = np.linalg.norm(steps @ vectors, axis=1)
    order = np.argsort(np.round(lengths / radius, 9), kind="stable")
    return steps[order[lengths[order] <= radius]]


def box_gaps(shifts: Float[Tensor, "n 2"], size: Float[Tensor, " 2"]) -> Float[Tensor, " n"]:
    """From a rectangle of this size to each of its shifted copies."""
    xp = namespace(shifts, size)
    return xp.linalg.norm(xp.maximum(abs(shifts) - size, 0), axis=1)


def steps_within(vectors: np.ndarray, size: Float[np.ndarray, " 2"], reach: float) -> np.ndarray:
    """The steps [n, 2] that bring a rectangle of this size within `reach` of itself; none first."""
    radius = float(np.linalg.norm(size)) + reach
    if radius**2 > _MOST_CELLS * abs(np.linalg.det(vectors)):
        raise InputError(
            f"infinite array: the metal of one cell is {size[0]:.3g} by {size[1]:.3g} m, which "
            f"spans too many cells of {vectors[0, 0]:.3g} by {vectors[1, 1]:.3g} m; check the "
            "spacing and its unit"
        )
    steps = lattice_points(vectors, radius)
    return steps[box_gaps(steps @ vectors, size) <= reach]


def transverse_wave(wavenumber: Scalar, theta: Tensor, phi: Tensor) -> Float[Tensor, "*n 2"]:
    """(kx, ky) of a wave that leaves towards (θ, φ) in degrees."""
    xp = namespace(wavenumber, theta, phi)
    along, phi = wavenumber * xp.sin(xp.deg2rad(theta)), xp.deg2rad(phi)
    return xp.stack([along * xp.cos(phi), along * xp.sin(phi)], axis=-1)
