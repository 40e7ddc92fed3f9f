"""Outlines in DXF drawings. ezdxf reads and writes the files, and Shapely unites the outlines."""

from __future__ import annotations

import io
import logging
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from diffmom._geometry.polygons import Polygon
from diffmom._io.text import PathLike, decode, read_bytes
from diffmom._io.units import metres_per
from diffmom._support.errors import InputError
from diffmom._support.graphs import components
from diffmom._support.messages import blaming, suggestion

LIMIT_BYTES = 30_000_000
_LIMIT_ENTITIES, _LIMIT_NESTING = 20_000, 20
_CURVES = {"LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE"}
_FILLED = {"HATCH", "SOLID", "TRACE"}
_SOLIDS = {"REGION", "3DSOLID", "BODY", "3DFACE", "MESH", "MPOLYGON", "SURFACE", "PLANESURFACE"}
_UNITS = {1: "in", 2: "ft", 4: "mm", 5: "cm", 6: "m", 7: "km", 9: "mil", 13: "um"}  # by $INSUNITS
_WELD, _SAG = 1e-5, 1e-3  # of the drawing's extent: ends that meet, and a chord from its curve
_MOST_CHORDS = 8  # for a cubic piece, such as a quarter of a circle


def read_dxf(
    path: PathLike,
    unit: str | None = None,
    *,
    layers: Sequence[str] | None = None,
    wavelength: float | None = None,
) -> Polygon:
    """Read the closed outlines of a DXF drawing, text or binary. Add ports with `replace`.

    unit: of its coordinates, such as "mm"; by default the one that the file states. "lambda" needs
        `wavelength`, in metres.
    layers: the names of those that hold the metal. They are needed if several have outlines.

    Outlines that overlap are united, and one within another is a hole. Curves become chords.
    """
    import shapely

    data, log = read_bytes(path, LIMIT_BYTES), logging.getLogger("ezdxf")
    disabled, log.disabled = log.disabled, True
    try:
        with blaming(path):
            drawing = _parse(data, path)
            unit = unit or _UNITS.get(drawing.units)
            if unit is None:
                raise InputError('the drawing does not state its unit; give one, as unit = "mm"')
            metal = _metal(_outlines(_on_layers(drawing, layers)))
    except InputError:
        raise
    except Exception as error:  # a damaged file makes ezdxf raise nearly anything
        reason = f" ({str(error).strip()[:100]})" if str(error) else ""
        raise InputError(f"{path}: this is not a whole DXF file{reason}; export it again") from None
    finally:
        log.disabled = disabled

    scale = metres_per(unit, path, wavelength)
    pieces = sorted(shapely.get_parts(shapely.normalize(metal)), key=lambda piece: -piece.area)
    outer = [scale * np.array(piece.exterior.coords)[:-1] for piece in pieces]
    holes = [scale * np.array(ring.coords)[:-1] for piece in pieces for ring in piece.interiors]
    with blaming(path):
        return Polygon(outer[0], holes=holes, islands=outer[1:])


def outlines_dxf(outlines: Sequence[np.ndarray]) -> str:
    """A drawing in mm, with a closed polyline for each outline [corners, 2] in metres."""
    import ezdxf

    drawing = ezdxf.new("R2000", units=4)  # type: ignore[attr-defined]
    drawing.layers.add("metal")
    for outline in outlines:
        corners = np.round(1e3 * outline, 9).tolist()
        drawing.modelspace().add_lwpolyline(corners, close=True, dxfattribs={"layer": "metal"})
    drawing.write(text := io.StringIO())
    return text.getvalue()


def _parse(data: bytes, path: PathLike) -> Any:
    from ezdxf import recover
    from ezdxf.document import Drawing
    from ezdxf.lldxf.tagger import binary_tags_loader

    if data.startswith(b"AutoCAD Binary DXF"):
        return Drawing.load(binary_tags_loader(data))
    if data.startswith(b"AC10"):
        raise InputError("this is a DWG file; save it as DXF")
    text = "\n".join(line.strip() for line in decode(data, path).strip().split("\n"))
    if not text.endswith("EOF"):
        raise ValueError("it does not end with EOF")
    return recover.read(io.BytesIO(text.encode() + b"\n"), errors="ignore")[0]


def _entities(entities: Any, inherited: str = "0", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Each entity with its layer, and those of blocks in their places."""
    for entity in entities:
        layer = entity.dxf.layer if entity.dxf.is_supported("layer") else "0"
        layer = inherited if layer == "0" else layer
        yield layer, entity
        if entity.dxftype() == "INSERT":
            if depth > _LIMIT_NESTING or entity.mcount > _LIMIT_ENTITIES:
                raise InputError("its blocks are repeated or nested beyond reason")
            for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                yield from _entities(copy.virtual_entities(), layer, depth + 1)


def _on_layers(drawing: Any, layers: Sequence[str] | None) -> list[Any]:
    every = list(islice(_entities(drawing.modelspace()), _LIMIT_ENTITIES + 1))
    if len(every) > _LIMIT_ENTITIES:
        raise InputError(f"it has more than {_LIMIT_ENTITIES:,} entities; export the metal alone")
    found: dict[str, list[Any]] = {}
    for layer, entity in every:
        if entity.dxftype() in _CURVES | _FILLED | _SOLIDS:
            found.setdefault(layer.lower(), []).append(entity)
    if layers is None:
        hidden = {
            each.dxf.name.lower() for each in drawing.layers if each.is_off() or each.is_frozen()
        }
        layers = sorted(found.keys() - hidden - {"defpoints"})
        if len(layers) > 1:
            raise InputError(
                f"it has lines on several layers: {', '.join(layers[:30])}. Give as `layers` those "
                "that hold the metal"
            )
    chosen = []
    for layer in dict.fromkeys(map(str.lower, [layers] if isinstance(layers, str) else layers)):
        if layer not in found:
            remedy = suggestion(layer, list(found)[:30], "layers with lines")
            raise InputError(f'it has no lines on layer "{layer[:60]}"; {remedy}')
        chosen += found[layer]
    if not chosen:
        raise InputError("it has no outline in its model space")
    return chosen


def _outlines(entities: list[Any]) -> list[Any]:
    """A Shapely polygon for each closed outline, and for each track of some width."""
    import shapely
    from ezdxf import path
    from scipy.spatial import KDTree

    curves = []
    for entity in entities:
        kind = entity.dxftype()
        if kind in _SOLIDS or (kind == "POLYLINE" and entity.dxf.flags & (16 | 64)):
            raise InputError(f"it holds a {kind} of faces; explode that into its outline")
        parts = path.from_hatch(entity) if kind == "HATCH" else [path.make_path(entity)]
        curves += [(part, _width(entity)) for part in parts if len(part)]
    controls = np.array([v.xyz for curve, _ in curves for v in curve.control_vertices()])
    if not len(controls) or not (np.abs(controls) < 1e30).all():
        raise InputError("it has no outline with finite coordinates")
    extent = np.ptp(controls, axis=0).max()
    if np.ptp(controls[:, 2]) > _WELD * extent:
        raise InputError("its lines are not all in one plane of constant z; flatten the drawing")
    lines = [(_chords(curve, _SAG * extent), width) for curve, width in curves]
    ends = np.concatenate([line[[0, -1]] for line, _ in lines])
    near = KDTree(ends).query_pairs(_WELD * extent, output_type="ndarray")
    welded = ends[components(len(ends), *near.T)].reshape(-1, 2, 2)
    tracks, thin = [], []
    for (line, width), (first, last) in zip(lines, welded, strict=True):
        line = shapely.LineString([first, *line[1:-1], last])
        if width:
            tracks.append(line.buffer(width / 2, cap_style="flat", join_style="mitre"))
        else:
            thin.append(line.normalize())
    distinct = dict.fromkeys(thin)
    closed = [line for line in distinct if line.is_closed and line.length > _WELD * extent]
    chained = shapely.line_merge(shapely.MultiLineString([x for x in distinct if not x.is_closed]))
    loops = [*closed, *shapely.get_parts(chained)]
    for loop in loops:
        if not loop.is_closed:
            x, y = loop.coords[0]
            raise InputError(
                f"an outline ends or forks at ({x:.6g}, {y:.6g}); close it, or move lines that "
                "are not the metal's rim to another layer"
            )
    # An outline may run along a cut to its hole and back.
    shapes = [shapely.Polygon(loop.coords) for loop in loops if len(loop.coords) > 3]
    return tracks + [
        shapely.make_valid(s, method="structure", keep_collapsed=False) for s in shapes
    ]


def _width(entity: Any) -> float:
    widths: Any
    if entity.dxftype() == "LWPOLYLINE":
        widths = np.ravel(entity.get_points("se")[: len(entity) - (not entity.closed)])
        widths = widths if widths.any() else [entity.dxf.const_width]
    elif entity.dxftype() == "POLYLINE":
        own = [v.dxf.get(f"{end}_width") for v in entity.vertices for end in ("start", "end")]
        widths = [w for w in own if w] or [
            entity.dxf.default_start_width,
            entity.dxf.default_end_width,
        ]
    else:
        return 0.0
    if np.ptp(widths):
        raise InputError("a polyline varies in width; draw its outline instead")
    return float(widths[0])


def _chords(curve: Any, sag: float) -> np.ndarray:
    """Points along a path of straight and Bézier pieces."""
    from scipy.interpolate import BPoly

    points = [np.array([curve.start.xyz[:2]])]
    for piece in curve.commands():
        end, *inner = (np.array(vertex.xyz[:2]) for vertex in piece)
        controls = np.array([points[-1][-1], *inner, end])
        bend = np.linalg.norm(np.diff(controls, 2, axis=0), axis=1).max(initial=0)
        count = int(np.clip(np.ceil(np.sqrt(0.75 * bend / sag)), 1 + bool(inner), _MOST_CHORDS))
        along = BPoly(controls[:, None], [0, 1])(np.linspace(0, 1, count + 1))
        # Inner points lie a little outside the curve, so that the chords keep its area.
        outward = -np.diff(along, 2, axis=0) / 12 * count / max(count - 1, 1)
        points += [along[1:-1] + outward, end[None]]
    return np.concatenate(points)


def _metal(shapes: list[Any]) -> Any:
    """From the outside in, outlines add metal and take it away by turns."""
    import shapely

    shapes = sorted((shape for shape in shapes if shape.area), key=lambda shape: -shape.area)
    tree, depths = shapely.STRtree(shapes), np.zeros(len(shapes), int)
    for number, shape in enumerate(shapes):
        # One of nearly the same size is the same outline again, such as the rim of a hatch.
        for other in tree.query(shape, "within"):
            is_same = shapes[other].area < 1.002 * shape.area
            depths[number] = max(depths[number], depths[other] + (not is_same))
    metal = shapely.Polygon()
    for depth in np.unique(depths):
        layer = shapely.union_all(tree.geometries[depths == depth])
        metal = metal - layer if depth % 2 else metal | layer
    if not metal.area:
        raise InputError("no outline in it has any area")
    # Outlines that abut but for rounding are joined, and corners that add nothing are dropped.
    weld = _WELD * np.ptp(np.reshape(metal.bounds, (2, 2)), axis=0).max() / 2
    closed = metal.buffer(weld, join_style="mitre").buffer(-weld, join_style="mitre")
    if shapely.get_num_geometries(closed) < shapely.get_num_geometries(metal):
        metal = closed
    return metal.simplify(min(2e-3 * metal.area / metal.length, 100 * weld))
