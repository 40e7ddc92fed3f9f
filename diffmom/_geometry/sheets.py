"""Plates, boxes and bowties: metal that is meshed on grids."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from diffmom._geometry.element import Element, Resolution
from diffmom._geometry.gaps import gap_over
from diffmom._geometry.mesh import Mesh, grid_triangles
from diffmom._support.checks import require_choice, require_sizes
from diffmom._support.errors import InputError
from diffmom._support.pytree import as_array, is_traced, namespace, static
from diffmom._support.types import Scalar, Tensor

_CELLS_PER_WAVELENGTH = 8
_GRADED_CELLS = 3  # at each end of a side
_TOUCHING = 1e-5  # of a plate's size: a lesser gap is a joint
_CELLS_PER_GAP = 3  # the last cell before a gap to the next plate is so much narrower than it
_CUT, _MOST_CUTS = 4, 2  # a cut leaves a quarter of the last cell


class _Side(NamedTuple):
    """Cells that shrink towards both ends of a side, where charge and current are singular."""

    cells: int
    graded: float  # the share of the cells that shrink
    cuts: int = 0  # more nodes in each end cell

    @classmethod
    def of(cls, size: Scalar, least: int, resolution: Resolution) -> "_Side":
        even = _CELLS_PER_WAVELENGTH * float(size) / resolution.wavelength
        count = max(least, even + _GRADED_CELLS)
        cells = 2 * math.ceil(count * resolution.refinement / 2 - 1e-9)
        return cls(cells, min(1, 2 * _GRADED_CELLS / count))

    def facing(self, gap: float, refinement: float) -> _Side:
        """With end cells that resolve a gap, which is given as a share of the side's length."""
        last = np.diff(self.nodes())[0] / 2 * refinement**2  # as it is without refinement
        cuts = np.ceil(np.log(_CELLS_PER_GAP * last / gap) / np.log(_CUT)) if gap < 1 else 0
        return self._replace(cuts=int(np.clip(cuts, 0, _MOST_CUTS)))

    def nodes(self) -> Float[np.ndarray, " nodes"]:
        """From -1 to 1."""
        steps = np.linspace(-1, 1, self.cells + 1)
        into_end = np.maximum(np.abs(steps) - (1 - self.graded), 0)
        nodes = (steps - np.sign(steps) * into_end**2 / (2 * self.graded)) / (1 - self.graded / 2)
        cuts = 1 - (1 - nodes[-2]) / _CUT ** np.arange(1, self.cuts + 1)
        return np.sort(np.concatenate([nodes, cuts, -cuts]))


class Plate(Element):
    """A passive rectangle, centred on the origin: a finite ground or a reflector.

    length: along x, in metres.
    width: along y, in metres.
    """

    length: Scalar
    width: Scalar

    def __post_init__(self) -> None:
        require_sizes("plate", length=self.length, width=self.width, conductivity=self.conductivity)

    def divide(self, resolution: Resolution) -> tuple[_Side, ...]:
        sizes = np.array([self.length, self.width], float)
        shifts = abs(np.reshape(resolution.repeats, (-1, 3)))
        gaps = shifts[shifts[:, 2] < _TOUCHING * sizes.max(), :2] / sizes - 1
        # A copy on the lattice faces a side if it is apart along one axis alone.
        gaps = np.where((gaps > _TOUCHING) & (gaps[:, ::-1] < -_TOUCHING), gaps, np.inf)
        return tuple(
            _Side.of(size, 8, resolution).facing(gap, resolution.refinement)
            for size, gap in zip(sizes, gaps.min(axis=0, initial=np.inf), strict=True)
        )

    def mesh(self, division: tuple[_Side, ...]) -> Mesh:
        x, y = (side.nodes() for side in division)
        return Mesh(*_sheet(x[:, None] * self.length / 2, y * self.width / 2))


class Box(Element):
    """A passive metal box, centred on the origin: a chassis, or with an open face a cavity.

    length, width, height: along x, y and z, in metres.
    open_face: "top" or "bottom" leaves that face out. Without its bottom it can stand on a ground.
    """

    length: Scalar
    width: Scalar
    height: Scalar
    _: KW_ONLY
    open_face: str | None = static(default=None)

    def __post_init__(self) -> None:
        sizes = {"length": self.length, "width": self.width, "height": self.height}
        require_sizes("box", conductivity=self.conductivity, **sizes)
        if self.open_face is not None:
            require_choice("box: open_face", self.open_face, ("top", "bottom"))

    def divide(self, resolution: Resolution) -> tuple[_Side, ...]:
        sizes = self.length, self.width, self.height
        return tuple(
            _Side.of(size, 6 if 3 * size > max(sizes) else 2, resolution) for size in sizes
        )

    def mesh(self, division: tuple[_Side, ...]) -> Mesh:
        nodes = np.stack(np.meshgrid(*(side.nodes() for side in division), indexing="ij"), axis=-1)
        numbers = np.arange(nodes.size // 3).reshape(nodes.shape[:3])
        faces = [numbers[0], numbers[-1], numbers[:, 0], numbers[:, -1]]
        ends = {"bottom": numbers[..., 0], "top": numbers[..., -1]}
        faces += [face for name, face in ends.items() if name != self.open_face]
        used, triangles = np.unique(
            np.concatenate([grid_triangles(face) for face in faces]), return_inverse=True
        )
        sizes = as_array([self.length, self.width, self.height], float)
        return Mesh(sizes / 2 * nodes.reshape(-1, 3)[used], triangles.reshape(-1, 3))


class Bowtie(Element):
    """Two flared arms along x, with a square neck between them at the origin.

    length: from end to end, in metres.
    width: of each end, along y, in metres.
    feed_width: the side of the neck, in metres; a twentieth of `width` by default.

    The source is spread over the neck.
    """

    length: Scalar
    width: Scalar
    _: KW_ONLY
    feed_width: Scalar | None = None

    def __post_init__(self) -> None:
        sizes = {"length": self.length, "width": self.width, "feed_width": self.feed_width}
        require_sizes("bowtie", conductivity=self.conductivity, **sizes)
        if not is_traced(sizes) and self._neck() > min(self.width, self.length / 2):
            raise InputError(
                f"bowtie: feed_width is {self._neck():g} m, but must not exceed the width or half "
                "the length; give a smaller one"
            )

    def _neck(self) -> Scalar:
        return self.width / 20 if self.feed_width is None else self.feed_width

    def divide(self, resolution: Resolution) -> tuple[_Side, ...]:
        slant = math.hypot(self.length, self.width) / 2
        neck = _Side(2 * math.ceil(resolution.refinement - 1e-9), 1.0)
        # Flaring stretches the diagonals of an arm's cells, so it needs more of them.
        return neck, _Side.of(1.4 * slant, 8, resolution), _Side.of(self.width, 6, resolution)

    def mesh(self, division: tuple[_Side, ...]) -> Mesh:
        neck, arm, across = (side.nodes() for side in division)
        # Each row is at `inner` half necks, plus `flare` arms, from the centre.
        arm = (1 + arm[1:]) / 2
        inner = np.concatenate([-np.ones_like(arm), neck, np.ones_like(arm)])[:, None]
        flare = np.concatenate([-arm[::-1], 0 * neck, arm])[:, None]
        side = self._neck()
        x = (inner * side + flare * (self.length - side)) / 2
        vertices, triangles = _sheet(x, across * (side + np.abs(flare) * (self.width - side)) / 2)
        cells = np.flatnonzero((np.repeat(flare, len(across))[triangles] == 0).all(axis=1))
        gap = gap_over(cells, np.repeat(inner / 2, len(across))[triangles[cells]])
        return Mesh(vertices, triangles, gaps=(gap,), ports=(0,))


def _sheet(x: Tensor, y: Tensor) -> tuple[Float[Tensor, "vertices 3"], np.ndarray]:
    """Vertices and triangles for a grid of coordinates, which broadcast to [rows, columns]."""
    xp = namespace(x, y)
    x, y = xp.broadcast_arrays(x, y)
    vertices = xp.stack([x, y, xp.zeros_like(x)], axis=-1).reshape(-1, 3)
    return vertices, grid_triangles(np.arange(x.size).reshape(x.shape))
