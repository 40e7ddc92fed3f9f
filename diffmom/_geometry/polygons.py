"""Polygons and discs, and the patches and the PIFA that are drawn as polygons."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Float

from diffmom._geometry.drawing import Drawing
from diffmom._geometry.element import Resolution
from diffmom._geometry.feeds import format_point
from diffmom._geometry.flat_element import FlatElement
from diffmom._support.checks import require_choice, require_finite, require_sizes
from diffmom._support.errors import InputError
from diffmom._support.pytree import as_array, is_traced, namespace, static
from diffmom._support.types import Scalar, Tensor

_RECTANGLE = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])
_MAX_CORNERS = 5_000


def _points(owner: str, name: str, values: Any, shape: tuple[int, ...] = (2,)) -> Any:
    """A list of arrays of that shape, as one array. None stands for an empty list."""
    if values is None:
        return None
    wanted = f"{owner}: {name} must be a list of {'pairs of ' * (len(shape) - 1)}points [x, y]"
    try:
        array = as_array(values, float)
    except (TypeError, ValueError):
        raise InputError(wanted) from None
    if not array.size:
        return None
    if array.shape != shape and array.shape[1:] != shape:
        raise InputError(f"{wanted}, not of shape {array.shape}")
    require_finite(owner, **{name: array})
    return array.reshape(-1, *shape)


def _given(**parts: Any) -> dict[str, Any]:
    return {name: part for name, part in parts.items() if part is not None}


class Polygon(FlatElement):
    """Flat metal within an outline, in the xy plane. Its mesh follows every corner and feed.

    corners: [n, 2], x and y in metres, either way round.
    holes: a list of such outlines, which are cut out.
    islands: a list of outlines of further metal, beside the first or within a hole.
    feeds: [n, 2]. Each is a port in a gap that is cut across the metal, by the shortest way through
        that point. Its current counts along +x or +y, whichever is nearer.
    probes: [n, 2]. Each is a port on a strip down to z = 0, which lies along y, or along the side
        that the point is on. These ports come after those of `feeds`.
    probe_width: of those strips. A pin of radius a is a strip 4a wide.
    shorts: [n, 2, 2], the two ends of each wall that goes down to z = 0.
    height: the z of the sheet. Leave it out on a substrate, whose thickness it then follows.
    """

    _name: ClassVar[str] = "polygon"

    corners: Float[Tensor, "corners 2"]
    _: KW_ONLY
    holes: Any = ()
    islands: Any = ()
    feeds: Any = None
    probes: Any = None
    probe_width: Scalar = 1e-3
    shorts: Any = None
    height: Scalar | None = None

    def __post_init__(self) -> None:
        self._set(
            corners=self._outline("corners", self.corners),
            holes=tuple(self._outline("each of holes", each) for each in self.holes),
            islands=tuple(self._outline("each of islands", each) for each in self.islands),
            feeds=_points("polygon", "feeds", self.feeds),
            probes=_points("polygon", "probes", self.probes),
            shorts=_points("polygon", "shorts", self.shorts, (2, 2)),
        )
        sizes = {"probe_width": self.probe_width, "height": self.height}
        require_sizes("polygon", conductivity=self.conductivity, **sizes)
        loops = self._drawing(None).loops
        if (count := sum(map(len, loops))) > _MAX_CORNERS:
            raise InputError(f"polygon: {count:,} corners are beyond the limit of {_MAX_CORNERS:,}")
        if not is_traced(loops):
            _check_loops(loops, len(self.holes))

    @staticmethod
    def _outline(name: str, values: Any) -> Float[Tensor, "corners 2"]:
        outline = _points("polygon", name, values)
        if outline is None or len(outline) < 3:
            raise InputError(f"polygon: {name} must be a list of three or more points [x, y]")
        return outline

    def _stands(self) -> bool:
        return self.probes is not None or self.shorts is not None

    def _drawing(self, plan: None) -> Drawing:
        parts = _given(feeds=self.feeds, probes=self.probes, shorts=self.shorts)
        loops = self.corners, *self.holes, *self.islands
        return Drawing(loops, probe_width=self.probe_width, **parts)


def _check_loops(loops: tuple[Any, ...], holes: int) -> None:
    """Refuse outlines that cross, a hole where there is no metal, and an island where there is."""
    import shapely

    names = ["the outline", *(f"hole {n + 1}" for n in range(holes))]
    names += [f"island {n + 1}" for n in range(len(loops) - 1 - holes)]
    shapes = np.array([shapely.Polygon(np.asarray(loop)) for loop in loops])
    for name, shape in zip(names, shapes, strict=True):
        if not shape.is_valid:
            place = shapely.is_valid_reason(shape).partition("[")[2].rstrip("]").split()
            raise InputError(
                f"polygon: {name} crosses or touches itself at "
                f"{format_point(np.array(place, float))}; list its corners in order round it"
            )
    tree, rims = shapely.STRtree(shapes), shapely.boundary(shapes)
    for a, b in tree.query(shapes, "intersects").T:
        shared = rims[a].intersection(rims[b])
        if a < b and (shared.length or shapes[a].overlaps(shapes[b])):
            raise InputError(
                f"polygon: {names[a]} and {names[b]} run into each other at "
                f"{format_point(shapely.get_coordinates(shared)[0])}; draw them as one outline"
            )
    depths = np.bincount(tree.query(shapes, "within")[0]) - 1
    for name, depth in zip(names, depths, strict=True):
        if name.startswith("hole") != depth % 2:
            raise InputError(f"polygon: {name} lies {'on other' if depth % 2 else 'off the'} metal")


class Disc(FlatElement):
    """A disc in the xy plane, centred on its position: a finite ground, or a circular patch.

    diameter: in metres.
    inner_diameter: of a hole, which makes it a ring.
    probes, probe_width, height: as for `Polygon`. Without probes it is passive.
    """

    _name: ClassVar[str] = "disc"

    diameter: Scalar
    _: KW_ONLY
    inner_diameter: Scalar | None = None
    probes: Any = None
    probe_width: Scalar = 1e-3
    height: Scalar | None = None

    def __post_init__(self) -> None:
        self._set(probes=_points("disc", "probes", self.probes))
        require_sizes("disc", **vars(self) | {"probes": None})
        sizes = self._diameters()
        if not is_traced(sizes) and (np.diff(sizes) >= 0).any():
            raise InputError("disc: inner_diameter must be less than diameter")

    def _stands(self) -> bool:
        return self.probes is not None

    def _diameters(self) -> list[Scalar]:
        return [size for size in (self.diameter, self.inner_diameter) if size is not None]

    def _plan(self, resolution: Resolution) -> tuple[int, ...]:
        """The number of sides on each circle: the same, if the ring is narrow."""
        outer = float(self.diameter)
        count = min(max(10 * np.pi * outer / resolution.wavelength, 24), _MAX_CORNERS)
        shares = (min(2 * float(size) / outer, 1) for size in self._diameters())
        return tuple(
            4 * math.ceil(max(share * count, 12) * resolution.refinement / 4) for share in shares
        )

    def _drawing(self, plan: tuple[int, ...]) -> Drawing:
        loops = []
        for diameter, sides in zip(self._diameters(), plan, strict=True):
            step = 2 * np.pi / sides
            corners = np.exp(1j * step * np.arange(sides)).view(float).reshape(-1, 2)
            loops.append(diameter / 2 * (corners * np.sqrt(step / np.sin(step))))  # of equal area
        return Drawing(tuple(loops), probe_width=self.probe_width, **_given(probes=self.probes))


class _ProbeFed(FlatElement):
    """A rectangle with one `feed` point, centred above its position."""

    length: Scalar
    width: Scalar

    def _check(self, feed: Any) -> None:
        feed = as_array(feed, float)
        if feed.shape != (2,):
            raise InputError(f"{self._name}: feed needs x and y, not shape {feed.shape}")
        self._set(feed=feed)
        require_finite(self._name, feed=feed)
        sizes = {k: v for k, v in vars(self).items() if k != "feed" and not isinstance(v, str)}
        require_sizes(self._name, **sizes)

    def _rectangle(self) -> Float[Tensor, "4 2"]:
        return as_array([self.length, self.width], float) * _RECTANGLE


class CornerCutPatch(_ProbeFed):
    """A patch with two opposite corners cut off, for circular polarisation from one probe.

    length, width: along x and y, in metres; nearly equal.
    cut: how far each cut reaches along the sides. It takes about 1 / 2Q of the area in all.
    feed: [2], x and y of the probe from the centre, on or near the x axis.
    handedness: "right" or "left", for a probe there. With one on the y axis it is the other.
    probe_width, height: as for `Patch`.
    """

    cut: Scalar
    _: KW_ONLY
    feed: Float[Tensor, " 2"]
    handedness: str = static(default="right")
    height: Scalar | None = None
    probe_width: Scalar = 1e-3

    def __post_init__(self) -> None:
        require_choice("patch: handedness", self.handedness, ("right", "left"))
        self._check(self.feed)
        if not is_traced(self) and self.cut >= min(self.length, self.width):
            raise InputError(f"patch: cut, {self.cut:.6g} m, must be less than its sides")

    def _drawing(self, plan: None) -> Drawing:
        steps = np.array([[0, 1], [1, 0], [0, 0], [0, -1], [-1, 0], [0, 0]])
        corners = self._rectangle()[np.array([0, 0, 1, 2, 2, 3])] + self.cut * steps
        corners = corners * np.array([1, -1 if self.handedness == "right" else 1])
        return Drawing((corners,), probes=self.feed[None], probe_width=self.probe_width)


class DualFedPatch(_ProbeFed):
    """A patch with a probe for each polarisation. Driven 90° apart, they make it circular.

    length, width: along x and y, in metres.
    feed: [2]. Port 1 is at (feed[0], 0) from the centre, and port 2 at (0, feed[1]). If those have
        the same sign, the field is right-handed when port 2 lags.
    probe_width, height: as for `Patch`.
    """

    _: KW_ONLY
    feed: Float[Tensor, " 2"]
    height: Scalar | None = None
    probe_width: Scalar = 1e-3

    def __post_init__(self) -> None:
        self._check(self.feed)

    def _drawing(self, plan: None) -> Drawing:
        probes, axes = self.feed * np.eye(2), np.eye(2)[::-1]
        return Drawing(
            (self._rectangle(),), probes=probes, probe_width=self.probe_width, probe_axes=axes
        )


class PIFA(_ProbeFed):
    """A planar inverted F: a rectangle centred above its position, with a short and a probe.

    length, width: along x and y, in metres.
    feed: [2], x and y of the probe from the centre. It may be on a side.
    short_width: the short stands under the side at −x, and reaches this far from the corner at −y.
        By default it takes the whole side.
    probe_width, height: as for `Patch`.
    """

    _name: ClassVar[str] = "pifa"

    _: KW_ONLY
    feed: Float[Tensor, " 2"]
    short_width: Scalar | None = None
    height: Scalar | None = None
    probe_width: Scalar = 1e-3

    def __post_init__(self) -> None:
        self._check(self.feed)
        if not is_traced(self) and (self.short_width or 0) > self.width:
            raise InputError("pifa: short_width must not exceed width")

    def _drawing(self, plan: None) -> Drawing:
        corners = self._rectangle()
        short = self.width if self.short_width is None else self.short_width
        shorts = namespace(self).stack([corners[0], corners[0] + short * np.array([0, 1])])[None]
        return Drawing(
            (corners,), probes=self.feed[None], probe_width=self.probe_width, shorts=shorts
        )
