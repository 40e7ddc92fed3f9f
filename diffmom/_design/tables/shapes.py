"""The types of [element] that are drawn: polygons, discs, boxes, and antennas made of them."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

import diffmom as dm
from diffmom._design.tables.elements import MetalTable
from diffmom._design.tables.quantities import (
    POSITIVE,
    Context,
    Coordinate,
    Count,
    File,
    Length,
    Many,
    Number,
    Point,
    items,
)
from diffmom._design.tables.table import fault

_Place = Annotated[tuple[Coordinate, ...], items(2, "[x, y]")]
_Handedness = Literal["right", "left"]


def _as_rows(picture: Any) -> Any:
    return picture.split() if isinstance(picture, str) else picture


class _Flat(MetalTable):
    height: Length | None = None
    probe_width: Length | None = None


class PolygonTable(_Flat):
    """Outlines that are given beside a file replace its own, as after an optimisation."""

    element_class = "Polygon"
    type: Literal["polygon"]
    corners: Many[_Place] | None = None
    holes: tuple[Many[_Place], ...] | None = None
    islands: tuple[Many[_Place], ...] | None = None
    file: File | None = None
    unit: str | None = None
    layers: Many[str] | None = None
    feeds: tuple[_Place, ...] | None = None
    probes: tuple[_Place, ...] | None = None
    shorts: tuple[Annotated[tuple[_Place, ...], items(2, "[[x, y], [x, y]]")], ...] | None = None

    @model_validator(mode="after")
    def _has_an_outline(self) -> Self:
        if self.file is None and self.corners is None:
            raise fault("corners", "missing; give them, or a DXF drawing as file")
        for key in ("unit", "layers"):
            if self.file is None and getattr(self, key) is not None:
                raise fault(key, 'is for a DXF file; give a corner its own unit, as in "12 mm"')
        return self

    def build(self, context: Context) -> "dm.Element":
        if self.file is None:
            return super().build(context)
        keys: dict[str, Any] = self._given()
        reading = {key: keys.pop(key, None) for key in ("unit", "layers")}
        drawn = dm.read_dxf(keys.pop("file"), wavelength=context.wavelength, **reading)
        return drawn.replace(**keys)


class PixelsTable(MetalTable):
    element_class = "Pixels"
    type: Literal["pixels"]
    length: Length
    width: Length
    count: Annotated[tuple[Count, ...], items(2, "[along x, along y]")]
    feeds: tuple[Point, ...] | None = None
    probes: tuple[_Place, ...] | None = None
    height: Length | None = None
    metal: Annotated[Many[str], BeforeValidator(_as_rows)] | None = None
    cells: Count | None = None


class DiscTable(_Flat):
    element_class = "Disc"
    type: Literal["disc"]
    diameter: Length
    inner_diameter: Length | None = None
    probes: tuple[_Place, ...] | None = None


class _ProbeFed(_Flat):
    length: Length
    width: Length
    feed: _Place


class CornerCutPatchTable(_ProbeFed):
    element_class = "CornerCutPatch"
    type: Literal["corner-cut-patch"]
    cut: Length
    handedness: _Handedness | None = None


class DualFedPatchTable(_ProbeFed):
    element_class = "DualFedPatch"
    type: Literal["dual-fed-patch"]


class PifaTable(_ProbeFed):
    element_class = "PIFA"
    type: Literal["pifa"]
    short_width: Length | None = None


class BoxTable(MetalTable):
    element_class = "Box"
    type: Literal["box"]
    length: Length
    width: Length
    height: Length
    open_face: Literal["top", "bottom"] | None = None


class HelixTable(MetalTable):
    element_class = "Helix"
    type: Literal["helix"]
    diameter: Length
    pitch: Length
    turns: Annotated[Number, POSITIVE]
    radius: Length
    feed_height: Length | None = None
    handedness: _Handedness | None = None
