"""Copies of an element, placed in space."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Any

import numpy as np
from jaxtyping import Float

from diffmom._geometry.element import Element
from diffmom._geometry.loads import Load
from diffmom._support.checks import require_finite
from diffmom._support.errors import InputError
from diffmom._support.pytree import Pytree, namespace, static
from diffmom._support.types import Tensor


class Array(Pytree):
    """Copies of one element. A list of arrays mixes element types.

    positions: [copies, 3] in metres; one copy at the origin by default.
    rotations: [copies, 3], or [3] for all alike, in degrees about x, then y, then z.
    loads: in series with each port; values are numbers, [copies] or [copies, ports].
    driven: if False the copies are parasitic: their ports are closed through `loads`, or shorted.
    """

    element: Element
    positions: Float[Tensor, "copies 3"] = dataclasses.field(
        default_factory=lambda: np.zeros((1, 3))
    )
    _: KW_ONLY
    rotations: Float[Tensor, "*copies 3"] | None = None
    loads: Load | None = None
    driven: bool = static(default=True)

    def __post_init__(self) -> None:
        if not isinstance(self.element, Element):
            kind = type(self.element).__name__
            hint = (
                "give its `.element`"
                if hasattr(self.element, "element")
                else "give one such as Dipole(...)"
            )
            raise InputError(f"array: a {kind} is not an element; {hint}")
        positions = namespace(self.positions).asarray(self.positions, dtype=float)
        if positions.ndim != 2 or positions.shape[1] != 3 or len(positions) == 0:
            raise InputError(f"array: positions need shape [copies, 3], not {positions.shape}")
        self._set(positions=positions)
        if self.rotations is not None:
            rotations = namespace(self.rotations).asarray(self.rotations, dtype=float)
            if rotations.shape not in ((3,), positions.shape):
                raise InputError(
                    f"array: rotations need shape [3] or {positions.shape}, not {rotations.shape}"
                )
            self._set(rotations=rotations)
        require_finite("array", positions=self.positions, rotations=self.rotations)


#: Anything that can be solved. Ports are numbered by array, then copy, then within the element.
Antenna = Element | Array | Sequence[Element | Array]


def as_arrays(antenna: Antenna) -> tuple[Array, ...]:
    """The arrays that make up an antenna."""
    parts: Any = antenna if isinstance(antenna, list | tuple) else (antenna,)
    if not parts:
        raise InputError("the antenna is empty: give at least one element")
    return tuple(part if isinstance(part, Array) else Array(part) for part in parts)


def rotation_matrices(angles: Float[Tensor, "*n 3"]) -> Float[Tensor, "*n 3 3"]:
    """Rz Ry Rx for angles in degrees."""
    xp = namespace(angles)
    radians = xp.moveaxis(xp.deg2rad(xp.asarray(angles)), -1, 0)
    (cx, cy, cz), (sx, sy, sz) = xp.cos(radians), xp.sin(radians)
    rows = [
        [cz * cy, cz * sy * sx - sz * cx, cz * sy * cx + sz * sx],
        [sz * cy, sz * sy * sx + cz * cx, sz * sy * cx - cz * sx],
        [-sy, cy * sx, cy * cx],
    ]
    return xp.stack([xp.stack(row, axis=-1) for row in rows], axis=-2)


def turned(array: Array, vectors: Float[Tensor, "*n 3"]) -> Float[Tensor, "#copies *n 3"]:
    """Vectors of the element's frame, as each copy holds them; one row if all hold them alike."""
    if array.rotations is None:
        return vectors[None]
    matrices = rotation_matrices(array.rotations).reshape(-1, *(1,) * (vectors.ndim - 1), 3, 3)
    return sum(matrices[..., axis] * vectors[..., axis, None] for axis in range(3))


def placed(array: Array, points: Float[Tensor, "*n 3"]) -> Float[Tensor, "copies *n 3"]:
    """Points of the element's frame, where each copy puts them."""
    return turned(array, points) + array.positions.reshape(-1, *(1,) * (points.ndim - 1), 3)
