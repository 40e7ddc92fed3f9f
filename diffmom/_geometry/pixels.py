"""A rectangle of pixels, each of which is metal or empty."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from diffmom._geometry.element import Circuit, Resolution
from diffmom._geometry.feeds import format_point
from diffmom._geometry.gaps import gap_over
from diffmom._geometry.mesh import Gap, Mesh, grid_triangles
from diffmom._geometry.patches import RaisedSheet
from diffmom._support.checks import require_finite, require_sizes
from diffmom._support.errors import InputError, warn
from diffmom._support.pytree import as_array, is_traced, namespace, static
from diffmom._support.types import Scalar, Tensor

Bitmap = Bool[np.ndarray, "nx ny"]

METAL, EMPTY = "#", "."
_MOST_PIXELS, _MOST_CELLS = 20_000, 64
_FEW_PIXELS = 300  # up to so many get two cells a side
_CELLS_PER_WAVELENGTH = 10
_REACH = 0.2  # of a pixel: how far a feed may be from its side
_LEAST_OHMS, _MOST_OHMS = 1.0, 1e5  # per square


def sheet_resistance(density: Float[Tensor, "*n"]) -> Float[Tensor, "*n"]:
    """Ω per square: none at a density of 1, and rising geometrically to an insulator's at 0."""
    return _LEAST_OHMS * ((_MOST_OHMS / _LEAST_OHMS) ** (1 - density) - 1)


class FeedSides(NamedTuple):
    """The sides on grid line `line` across `axis`, in the rows from `start` to before `stop`."""

    axis: int
    line: int
    start: int
    stop: int

    def pixels(self, count: tuple[int, int], beyond: int = 0) -> Bitmap:
        """Those on either hand; with so many more rows `beyond` each end."""
        found = np.zeros(count, bool)
        rows = slice(max(self.start - beyond, 0), self.stop + beyond)
        found.swapaxes(0, self.axis)[self.line - 1 : self.line + 1, rows] = True
        return found

    def across(self, metal: Bitmap) -> FeedSides:
        """Continued to the rim of the metal, which would otherwise short the source."""
        is_bridged = metal.swapaxes(0, self.axis)[self.line - 1 : self.line + 1].all(axis=0)
        breaks = np.array([-1, *np.flatnonzero(~is_bridged), is_bridged.size])
        start, stop = breaks[breaks < self.start].max() + 1, breaks[breaks >= self.stop].min()
        return self._replace(start=int(start), stop=int(stop))

    def meets(self, other: FeedSides) -> bool:
        """Whether the two share a point."""
        (low, high), (others_low, others_high) = (
            np.array([[each.line, each.start], [each.line, each.stop]])[:, :: 1 - 2 * each.axis]
            for each in (self, other)
        )
        return bool((low <= others_high).all() and (others_low <= high).all())

    def strip(self, cells: int, rows: int) -> Int[np.ndarray, "triangles 3 3"]:
        """The corners of an upright strip on them, counted in cells and in rows."""
        along, up = np.indices(((self.stop - self.start) * cells + 1, rows + 1))
        flat = [np.full_like(up, self.line * cells), self.start * cells + along]
        nodes = np.stack([flat[self.axis], flat[1 - self.axis], up], axis=-1).reshape(-1, 3)
        return nodes[grid_triangles(np.arange(up.size).reshape(up.shape))]


class _Division(NamedTuple):
    places: Float[np.ndarray, "vertices 3"]  # as shares of the length, the width and the height
    triangles: Int[np.ndarray, "triangles 3"]
    pixels: Int[np.ndarray, " triangles"]  # the flat number of each one's pixel, or its probe's
    gaps: tuple[Gap, ...]
    cells: int


class Pixels(RaisedSheet):
    """A rectangle of pixels in the xy plane, centred on the origin. `Metal` optimises them.

    length, width: along x and y, in metres.
    count: the number of pixels along x and y.
    feeds: [ports, 3] in metres, each on a side between two pixels. Its gap goes on along that line
        to the rim of the metal. Where four pixels meet, it drives current along the longer side.
    probes: [n, 2], each on such a side. A strip as wide as the side goes down from it to z = 0,
        and is a port. These ports come after those of `feeds`.
    height: the z of the sheet. With probes on a substrate, it follows the thickness by default.
    metal: booleans [nx, ny]; or a picture, as rows of "#" and "." with the highest y first.
        By default all is metal but the pixels at the ends of each feed's side.
    density: [nx, ny], from 0 to 1. Below 1 the metal is a resistive sheet, which has gradients.
    cells: the mesh's cells along a pixel's side; by default 2, or 1 for over 300 pixels.
    """

    _name: ClassVar[str] = "pixels"

    length: Scalar
    width: Scalar
    count: Any = static()
    _: KW_ONLY
    feeds: Any = static(default=())
    probes: Any = static(default=())
    height: Scalar | None = None
    metal: Any = static(default=None)
    density: Float[Tensor, "nx ny"] | None = None
    cells: int | None = static(default=None)

    def __post_init__(self) -> None:
        sizes = {"length": self.length, "width": self.width}
        require_sizes("pixels", conductivity=self.conductivity, height=self.height, **sizes)
        count = np.asarray(self.count)
        if count.shape != (2,) or count.dtype.kind not in "iu" or count.min() < 1:
            raise InputError(f"pixels: count is two whole numbers, as (16, 8), not {self.count!r}")
        if math.prod(count.tolist()) > _MOST_PIXELS:
            raise InputError(f"pixels: count is beyond the limit of {_MOST_PIXELS:,} in all")
        if self.cells is not None and self.cells not in range(1, _MOST_CELLS + 1):
            raise InputError(f"pixels: cells must be from 1 to {_MOST_CELLS}, not {self.cells!r}")
        require_finite("pixels", density=self.density)
        self._set(count=tuple(count.tolist()), feeds=_points("feeds", self.feeds, 3))
        self._set(probes=_points("probes", self.probes, 2))
        if self.metal is not None:
            self._set(metal=_as_bitmap(self.metal, self.count))
        if self.density is not None:
            self._set(density=(density := as_array(self.density, float)))
            is_outside = not is_traced(density) and (np.abs(density - 0.5) > 0.5).any()
            if density.shape != self.count or is_outside:
                raise InputError(f"pixels: density takes {list(self.count)} values from 0 to 1")
        if not is_traced(sizes):
            self._gap_sides()
            self._probe_sides()

    def _stands(self) -> bool:
        return bool(len(self.probes))

    def on_substrate(self, thickness: Scalar) -> Self:
        is_raised = self._stands() or self.height is not None
        return super().on_substrate(thickness) if is_raised else self

    @property
    def _pitch(self) -> Float[np.ndarray, " 2"]:
        """A pixel's sides, in metres. Concrete, like all that follows."""
        return np.array([self.length, self.width], float) / self.count

    def _feed_sides(self, kind: str = "feed") -> list[FeedSides]:
        """The side that each feed or probe is on, or the two that meet there."""
        found, count = [], np.array(self.count)
        for number, point in enumerate(self.feeds if kind == "feed" else self.probes, 1):
            place = point[:2] / self._pitch + count / 2
            for axis in (0, 1) if self.length >= self.width else (1, 0):
                line, along = round(place[axis]), place[1 - axis]
                start = max(math.floor(along - _REACH), 0)
                stop = min(math.floor(along + _REACH) + 1, self.count[1 - axis])
                miss = max(abs(place[axis] - line), abs(point[2:].sum()) / self._pitch.min())
                if miss <= _REACH and 0 < line < count[axis] and start < stop:
                    found.append(FeedSides(axis, line, start, stop))
                    break
            else:
                raise InputError(
                    f"pixels: {kind} {number} at {format_point(point)} is on no side between two "
                    f"pixels, which measure {self._pitch[0]:.6g} m by {self._pitch[1]:.6g} m; "
                    "measure it from their centre, and move it or change the count"
                )
        return found

    def _bitmap(self) -> Bitmap:
        """Which pixels are metal."""
        if self.metal is not None:
            return self.metal
        fed, near = np.zeros((2, *self.count), bool)
        for sides in self._feed_sides():
            fed, near = fed | sides.pixels(self.count), near | sides.pixels(self.count, 1)
        return fed | ~near

    def _gap_sides(self) -> list[FeedSides]:
        """The whole gap of each feed."""
        metal, found = self._bitmap(), list[FeedSides]()
        for number, sides in enumerate(self._feed_sides(), 1):
            name = f"pixels: feed {number} at {format_point(self.feeds[number - 1])}"
            rows = (sides._replace(start=n, stop=n + 1) for n in range(sides.start, sides.stop))
            bridged = [row for row in rows if metal[row.pixels(self.count)].all()]
            if not bridged:
                raise InputError(f"{name} needs metal in the pixels on both sides of it")
            if (gap := bridged[0].across(metal)) in found:
                raise InputError(f"{name} is on the same gap as an earlier one; move it")
            found.append(gap)
        return found

    def _probe_sides(self) -> list[FeedSides]:
        metal, found = self._bitmap(), self._feed_sides("probe")
        taken = self._gap_sides() if found else []
        for number, sides in enumerate(found, 1):
            name = f"pixels: probe {number} at {format_point(self.probes[number - 1])}"
            if not metal[sides.pixels(self.count)].all():
                raise InputError(f"{name} needs metal in the pixels on both sides of it")
            if any(sides.meets(other) for other in taken):
                raise InputError(f"{name} touches a feed or an earlier probe; move it")
            taken.append(sides)
        return found

    def _outlines(self) -> list[Float[np.ndarray, "corners 2"]]:
        """The rim of each piece of metal and of each hole, in metres."""
        import shapely

        x, y = np.nonzero(self._bitmap())
        pieces = shapely.get_parts(shapely.union_all(shapely.box(x, y, x + 1, y + 1)))
        rings = shapely.get_rings(shapely.simplify(shapely.normalize(pieces), 0))
        centre = np.array(self.count) / 2
        return [(shapely.get_coordinates(ring)[:-1] - centre) * self._pitch for ring in rings]

    def divide(self, resolution: Resolution) -> _Division:
        metal = self._bitmap()
        if len(contacts := corner_contacts(metal)):
            place = format_point((contacts[0] - np.array(self.count) / 2) * self._pitch)
            warn(
                f"pixels touch by their corners alone at {place}, which carries no current here "
                "but may when it is built; fill or clear a pixel there"
            )
        needed = _CELLS_PER_WAVELENGTH * self._pitch.max() / resolution.wavelength
        usual = self.cells or max(2 if metal.size <= _FEW_PIXELS else 1, math.ceil(needed - 1e-9))
        cells = max(math.ceil(usual * resolution.refinement - 1e-9), 1)
        if cells > _MOST_CELLS or cells**2 * metal.size > 100 * _MOST_PIXELS:
            raise InputError(
                f"pixels: each would need {cells:,} cells along its side; check the units"
            )
        # Diagonals alternate, so that the mesh has the symmetries of the metal.
        squares = np.argwhere(metal.repeat(cells, axis=0).repeat(cells, axis=1))
        halves = np.array([[[0, 1, 3], [0, 3, 2]], [[0, 1, 2], [1, 3, 2]]])[squares.sum(axis=1) % 2]
        nodes = (squares[:, None, None] + np.stack([halves % 2, halves // 2], -1)).reshape(-1, 3, 2)
        gaps = [_gap(nodes / cells, sides) for sides in self._gap_sides()]
        pixels = np.ravel_multi_index(tuple(squares.T // cells), self.count).repeat(2)
        rows = self._levels(self._pitch.min(), resolution) if self._stands() else 1
        nodes = np.pad(nodes, ((0, 0), (0, 0), (0, 1)), constant_values=rows)
        for sides in self._probe_sides():
            strip = sides.strip(cells, rows)
            gaps.append(gap_over(len(nodes) + np.arange(len(strip)), strip[..., 2] / rows))
            pixels = np.append(pixels, np.full(len(strip), sides.pixels(self.count).argmax()))
            nodes = np.concatenate([nodes, strip])
        places, triangles = np.unique(nodes.reshape(-1, 3), axis=0, return_inverse=True)
        places = places / [*(cells * np.array(self.count)), rows] - [0.5, 0.5, 0]
        return _Division(places, triangles.reshape(-1, 3), pixels, tuple(gaps), cells)

    def mesh(self, division: _Division) -> Mesh:
        size = self.length, self.width, 0.0 if self.height is None else self.height
        vertices = division.places * namespace(size).array(size)
        ports = tuple(range(len(division.gaps)))
        return Mesh(vertices, division.triangles, gaps=division.gaps, ports=ports)

    def circuit(self, division: _Division, frequency: Scalar) -> Circuit:
        circuit = super().circuit(division, frequency)
        if self.density is None:
            return circuit
        sheet = sheet_resistance(jnp.ravel(self.density))[division.pixels] + 0j
        return Circuit(cells=sheet if circuit.cells is None else sheet + circuit.cells)


def _points(name: str, given: Any, width: int) -> Float[np.ndarray, "n width"]:
    if is_traced(given):
        raise InputError(f"pixels: {name} lie on the grid, so they cannot be varied")
    try:
        points = np.array(given, float)
    except (TypeError, ValueError):
        points = np.zeros(1)
    if points.size and points.shape[1:] != (width,):
        raise InputError(f"pixels: {name} must be a list of points [{', '.join('xyz'[:width])}]")
    require_finite("pixels", **{name: points})
    return points.reshape(-1, width)


def _gap(nodes: Float[np.ndarray, "triangles 3 2"], sides: FeedSides) -> Gap:
    """A gap of no width, on triangles whose corners are measured in pixels."""
    ahead, along = nodes[..., sides.axis] - sides.line, nodes[..., 1 - sides.axis].mean(axis=1)
    adjoins = ((ahead == 0).sum(axis=1) == 2) & (along > sides.start) & (along < sides.stop)
    halves = np.flatnonzero(adjoins[:, None] & (ahead > 0))
    return Gap(halves, -np.ones(len(halves)))


def corner_contacts(metal: Bitmap) -> Int[np.ndarray, "contacts 2"]:
    """The grid lines that cross where two pixels touch by their corners alone."""
    a, b, c, d = metal[:-1, :-1], metal[1:, 1:], metal[:-1, 1:], metal[1:, :-1]
    return np.argwhere((a == b) & (c == d) & (a != c)) + 1


def picture(metal: Bitmap) -> list[str]:
    """Rows of text, as seen from above."""
    return ["".join(row) for row in np.where(metal.T[::-1], METAL, EMPTY)]


def _as_bitmap(given: Any, count: tuple[int, int]) -> Bitmap:
    rows = given.split() if isinstance(given, str) else given
    values = np.array(rows, dtype=object)
    if values.ndim == 1 and all(isinstance(row, str) for row in rows):
        is_plain = set("".join(rows)) <= {METAL, EMPTY}
        if not is_plain or len(rows) != count[1] or any(len(row) != count[0] for row in rows):
            raise InputError(
                f'pixels: metal needs {count[1]} rows of {count[0]} characters, each "{METAL}" for '
                f'metal or "{EMPTY}" for none'
            )
        values = np.array([[each == METAL for each in row] for row in rows])[::-1].T
    if values.shape != count or not ((values == 0) | (values == 1)).all():
        raise InputError(f"pixels: metal takes {list(count)} booleans, or rows of text")
    if not values.any():
        raise InputError("pixels: metal is empty; give at least one pixel")
    return values.astype(bool)
