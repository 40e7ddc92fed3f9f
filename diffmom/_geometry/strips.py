"""Dipoles and monopoles. A wire of radius a is a flat strip 4a wide, one triangle pair across."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from diffmom._geometry.conductors import wire_impedance
from diffmom._geometry.element import Circuit, Element, Resolution
from diffmom._geometry.mesh import Gap, Mesh, gap_across, grid_triangles
from diffmom._geometry.wires import Wires
from diffmom._support.checks import require_sizes
from diffmom._support.errors import InputError
from diffmom._support.pytree import is_traced, namespace, static
from diffmom._support.types import Scalar, Tensor

MAX_SEGMENTS = 20_000
WIDTH_IN_RADII = 4
_CELLS_PER_WAVELENGTH = 28
_LEAST_CELLS_PER_ARM = 5
_AXES = {"x": (1.0, 0.0, 0.0), "y": (0.0, 1.0, 0.0), "z": (0.0, 0.0, 1.0)}


class CentreLine(NamedTuple):
    """The straight wire that a strip stands for."""

    start: Float[Tensor, " 3"]
    end: Float[Tensor, " 3"]
    radius: Scalar
    feed: float  # fraction of the way from start to end: 0.5 or 0


class _Strips(Element):
    """Straight wires of one length and radius, each with one port."""

    length: Scalar
    radius: Scalar

    def _centre_lines(self) -> tuple[CentreLine, ...]:
        raise NotImplementedError

    def _widthwise(self) -> tuple[Float[np.ndarray, " 3"], ...]:
        """For each strip, the unit vector across it."""
        raise NotImplementedError

    def _check(self, segments: int | None) -> None:
        name = type(self).__name__
        require_sizes(name, length=self.length, radius=self.radius)
        require_sizes(name, conductivity=self.conductivity, segments=segments)
        if segments is not None and (
            segments != int(segments) or not 2 <= segments <= MAX_SEGMENTS
        ):
            raise InputError(f"{name}: segments must be a whole number from 2 to {MAX_SEGMENTS}")
        if (
            not is_traced((self.length, self.radius))
            and self.length <= WIDTH_IN_RADII * self.radius
        ):
            raise InputError(
                f"{name}: a radius of {self.radius:g} m is too thick for a length of "
                f"{self.length:g} m; check the units, or model the surface with a mesh"
            )

    def divide(self, resolution: Resolution) -> tuple[float, ...]:
        """Where the rectangles meet, as fractions of the length."""
        segments = self.segments  # type: ignore[attr-defined]
        arms = 2 if self._centre_lines()[0].feed else 1
        per_arm = _CELLS_PER_WAVELENGTH * float(self.length) / arms / resolution.wavelength
        per_arm = max(round(per_arm), _LEAST_CELLS_PER_ARM)
        if segments is not None and resolution.refinement == 1:
            return tuple(np.linspace(0, 1, int(segments) + 1))
        count = math.ceil(
            (per_arm if segments is None else segments / arms) * resolution.refinement
        )
        if arms * count > MAX_SEGMENTS:
            raise InputError(
                f"{type(self).__name__}: {self.length / resolution.wavelength:.3g} wavelengths "
                f"need more than the limit of {MAX_SEGMENTS} segments; check the units"
            )
        arm = np.linspace(0, 1, count + 1)
        if segments is None:
            # Charge piles up within a few radii of a free end, so the last cell is split there.
            arm = np.concatenate([arm[:-1], 1 - np.array([1 / 4, 1 / 20, 0]) / count])
        return tuple(arm if arms == 1 else np.concatenate([1 - arm[:0:-1], 1 + arm]) / 2)

    def mesh(self, division: tuple[float, ...]) -> Mesh:
        along = np.array(division)[:, None, None]
        side = np.array([-0.5, 0.5])[:, None] * WIDTH_IN_RADII
        numbers = np.arange(2 * len(division)).reshape(-1, 2)
        triangles = grid_triangles(numbers)
        vertices: list[Tensor] = []
        gaps = []
        for line, across in zip(self._centre_lines(), self._widthwise(), strict=True):
            points = line.start + along * (line.end - line.start) + side * across * line.radius
            gap = _feed_gap(triangles, numbers, line.feed)
            gaps.append(Gap(gap.halves + 3 * len(triangles) * len(vertices), gap.weights))
            vertices.append(points.reshape(-1, 3))
        return Mesh(
            vertices=namespace(self).concatenate(vertices),
            triangles=np.concatenate([triangles + n * numbers.size for n in range(len(gaps))]),
            gaps=tuple(gaps),
            ports=tuple(range(len(gaps))),
            girth=self.radius,
        )

    def as_wires(self) -> Wires:
        lines = self._centre_lines()
        return Wires(
            paths=[np.stack([line.start, line.end]) for line in lines],
            radius=self.radius,
            feeds=[(path, line.feed) for path, line in enumerate(lines)],
            conductivity=self.conductivity,
        )

    def circuit(self, division: Any, frequency: Scalar) -> Circuit:
        if self.conductivity is None:
            return Circuit()
        per_metre = wire_impedance(self.conductivity, self.radius, frequency)
        count = len(self.mesh(division).triangles)
        return Circuit(cells=jnp.full(count, per_metre * WIDTH_IN_RADII * self.radius))


def _feed_gap(triangles: np.ndarray, numbers: np.ndarray, feed: float) -> Gap:
    """The edge through the feed: between two rectangles, or the middle one's diagonal."""
    row, odd = divmod(round(2 * feed * (len(numbers) - 1)), 2)
    pair = np.array([2 * row, 2 * row + 1])
    if not odd:
        return gap_across(triangles, numbers[row][None], pair)
    upper = [cell for cell in pair if np.isin(numbers[row + 1], triangles[cell]).all()]
    return gap_across(triangles, np.intersect1d(*triangles[pair])[None], np.array(upper))


class Dipole(_Strips):
    """A straight wire centred on its position and fed at its middle; `length` and `radius` in m.

    axis: "x", "y", "z" or a vector; positive current flows along it.
    segments: equal rectangles along the strip. By default a graded mesh suits the wavelength.
    """

    _: KW_ONLY
    axis: str | tuple[float, float, float] = static(default="z")
    segments: int | None = static(default=None)

    def __post_init__(self) -> None:
        self._check(self.segments)
        axis = _AXES.get(self.axis, ()) if isinstance(self.axis, str) else self.axis
        vector = np.asarray(axis, float)
        if vector.shape != (3,) or not 0 < np.linalg.norm(vector) < np.inf:
            raise InputError(f'Dipole: axis must be "x", "y", "z" or a vector, not {self.axis!r}')
        self._set(axis=tuple((vector / np.linalg.norm(vector)).tolist()))

    def _centre_lines(self) -> tuple[CentreLine, ...]:
        tip = self.length / 2 * np.array(self.axis)
        return (CentreLine(-tip, tip, self.radius, 0.5),)

    def _widthwise(self) -> tuple[Float[np.ndarray, " 3"], ...]:
        # Level, so that a horizontal strip lies flat over the ground.
        level = np.cross(_AXES["z"], np.array(self.axis))
        size = np.linalg.norm(level)
        return (level / size if size > 1e-9 else np.array(_AXES["y"]),)


class Monopole(_Strips):
    """A wire that stands on its position along +z, fed at its base against the ground.

    `length` and `radius` are in metres; `segments` is as for `Dipole`.
    """

    _: KW_ONLY
    segments: int | None = static(default=None)

    def __post_init__(self) -> None:
        self._check(self.segments)

    def _centre_lines(self) -> tuple[CentreLine, ...]:
        return (CentreLine(np.zeros(3), self.length * np.array(_AXES["z"]), self.radius, 0.0),)

    def _widthwise(self) -> tuple[Float[np.ndarray, " 3"], ...]:
        return (np.array(_AXES["y"]),)


class CrossedDipole(_Strips):
    """Two dipoles: the first port's along x, the second's along y.

    length, radius, segments: of each, as for `Dipole`.
    separation: how far the second passes above the first, in metres; 4 radii by default.
    """

    _: KW_ONLY
    separation: Scalar | None = None
    segments: int | None = static(default=None)

    def __post_init__(self) -> None:
        self._check(self.segments)
        require_sizes("CrossedDipole", separation=self.separation)
        if self.separation is None or is_traced((self.separation, self.radius)):
            return
        if self.separation <= 2 * self.radius:
            raise InputError("CrossedDipole: the wires touch; make separation more than two radii")

    def _centre_lines(self) -> tuple[CentreLine, ...]:
        separation = WIDTH_IN_RADII * self.radius if self.separation is None else self.separation
        x, y, z = np.eye(3)
        return tuple(
            CentreLine(
                centre - self.length / 2 * axis, centre + self.length / 2 * axis, self.radius, 0.5
            )
            for axis, centre in ((x, -separation / 2 * z), (y, separation / 2 * z))
        )

    def _widthwise(self) -> tuple[Float[np.ndarray, " 3"], ...]:
        return np.array(_AXES["y"]), -np.array(_AXES["x"])
