"""Gmsh, STL and OBJ files.

meshio parses the last two. It is strict about spelling and trusts counts, so it is given a tidied
copy that holds only the nodes and the faces.
"""

from __future__ import annotations

import contextlib
import io
import re
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from diffmom._geometry.surface import Surface
from diffmom._io.gmsh import read_gmsh
from diffmom._io.repair import Points, Triangles, repair, triangulate
from diffmom._io.text import PathLike, decode, read_bytes
from diffmom._io.units import metres_per
from diffmom._support.errors import InputError

LIMIT_BYTES = 100_000_000
LIMIT_TRIANGLES = 500_000
_LIMIT_CORNERS = 200
_FORMATS = {".msh": "Gmsh", ".stl": "STL", ".obj": "OBJ"}


def read_mesh(
    path: PathLike,
    unit: str = "m",
    *,
    feeds: Any = (),
    wavelength: float | None = None,
    groups: Sequence[str | int] | None = None,
    remesh: bool = False,
) -> Surface:
    """Read a Gmsh (.msh 2.2 or 4.1), STL or OBJ file, text or binary, as an element.

    unit: of the file's coordinates, such as "mm". "lambda" needs `wavelength`, in metres.
    feeds, remesh: as for `Surface`. Feeds are in metres.
    groups: the names or numbers of the Gmsh physical groups that are metal. By default all is.

    Polygons are split, and vertices that coincide are welded. Points, lines, volumes, unused nodes,
    and triangles that are repeated or have no area are dropped.
    """
    scale = metres_per(unit, path, wavelength)
    groups = [groups] if isinstance(groups, str | int) else groups
    points, triangles = repair(*_faces(*_parse(path, groups), path))
    if not len(triangles):
        raise InputError(f"{path}: no face of the mesh has any area; export it again")
    return Surface(points * scale, triangles, feeds=feeds, remesh=remesh)


def triangles_stl(triangles: np.ndarray) -> str:
    """A text STL file of triangles [n, 3 corners, 3], in their own unit."""
    normals = np.cross(*(triangles[:, 1:] - triangles[:, :1]).swapaxes(0, 1))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    point = " %.12g %.12g %.12g\n"
    facet = f"facet normal{point}outer loop\n{3 * ('vertex' + point)}endloop\nendfacet\n"
    rows = np.column_stack([normals, triangles.reshape(-1, 9)]) + 0.0
    return "solid metal\n" + "".join(facet % tuple(row) for row in rows) + "endsolid metal\n"


def _parse(path: PathLike, groups: Sequence[str | int] | None) -> tuple[Points, list[np.ndarray]]:
    """The points, and blocks of faces that have the same number of corners."""
    data = read_bytes(path, LIMIT_BYTES)
    kind = _FORMATS.get(Path(path).suffix.lower().rstrip("0123456789"))
    if kind is None:
        raise InputError(f"{path}: a mesh must be a Gmsh (.msh), STL (.stl) or OBJ (.obj) file")
    if groups is not None and kind != "Gmsh":
        raise InputError(
            f"{path}: groups can be chosen in a Gmsh file only; export the metal alone"
        )
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore"),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        try:
            if kind == "Gmsh":
                return read_gmsh(data, path, groups)
            import meshio

            copy = Path(folder, "mesh")
            copy.write_bytes((_tidy_stl if kind == "STL" else _tidy_obj)(data, path))
            mesh = (meshio.stl if kind == "STL" else meshio.obj).read(str(copy))
            return mesh.points, [block.data for block in mesh.cells]
        except InputError:
            raise
        except Exception as error:  # a damaged file makes a parser raise nearly anything
            reason = f" ({str(error)[:100]})" if str(error) else ""
            raise InputError(
                f"{path}: this is not a complete {kind} file{reason}; export the mesh again"
            ) from None


def _lines(data: bytes, path: PathLike) -> list[str]:
    lines = (" ".join(line.split()) for line in decode(data, path).split("\n"))
    return [line for line in lines if line]


def _tidy_stl(data: bytes, path: PathLike) -> bytes:
    size = 84 + 50 * int.from_bytes(data[80:84], "little")
    if size <= len(data) < size + 50:  # some exporters pad the file
        return data[:size]
    try:
        lines = [line.lower() for line in _lines(data, path)]
    except InputError:
        raise ValueError("its length does not fit its count of triangles") from None
    corners = [line.replace(",", ".") for line in lines if line.startswith("vertex ")]
    facets = sum(line.startswith("facet") for line in lines)
    if not any(line.startswith(("endsolid", "end solid")) for line in lines[-3:]):
        raise ValueError("it does not end with endsolid")
    if len(corners) != 3 * facets or any(line.count(" ") != 3 for line in corners):
        raise ValueError("a facet needs three vertices of three numbers each")
    body = ("facet normal 0 0 0\n" + "\n".join(corners[3 * n : 3 * n + 3]) for n in range(facets))
    return "\n".join(["solid " + "x" * 80, *body, "endsolid"]).encode()


def _tidy_obj(data: bytes, path: PathLike) -> bytes:
    points: list[str] = []
    faces = []
    lines = (line.partition("#")[0] for line in _lines(data, path))
    # A backslash continues a line, but a name or a folder may also end in that byte.
    for line in re.sub(r"\\\n(?![a-z])", " ", "\n".join(lines)).split("\n"):
        keyword, *fields = line.split() or [""]
        if keyword == "v":
            points.append(" ".join(["v", *fields[:3]]).replace(",", "."))  # colours may follow
        elif keyword == "f":
            numbers = [int(field.split("/")[0]) for field in fields]
            # A negative number counts back from the latest vertex.
            numbers = [number + len(points) + 1 if number < 0 else number for number in numbers]
            faces.append(" ".join(["f", *map(str, numbers)]))
    return "\n".join(points + sorted(faces, key=lambda face: face.count(" "))).encode()


def _faces(points: Points, blocks: list[np.ndarray], path: PathLike) -> tuple[Points, Triangles]:
    blocks = [np.asarray(faces, dtype=np.int64) for faces in blocks if len(faces)]
    if not blocks:
        raise InputError(
            f"{path}: the mesh has no triangles or quadrangles; mesh the surface of the metal, "
            "and in Gmsh put it in a physical group if there are any"
        )
    points = np.asarray(points, dtype=float)
    if points.ndim != 2 or points.shape[1] != 3 or not (np.abs(points) < 1e30).all():
        raise InputError(f"{path}: every vertex needs three finite coordinates")
    for faces in blocks:
        if not 3 <= faces.shape[1] <= _LIMIT_CORNERS:
            raise InputError(
                f"{path}: a face has {faces.shape[1]} corners, and needs 3 to {_LIMIT_CORNERS}; "
                "export the mesh as triangles"
            )
        if faces.min() < 0 or faces.max() >= len(points):
            raise InputError(f"{path}: a face names a vertex that the file does not have")
    count = sum(len(faces) * (faces.shape[1] - 2) for faces in blocks)
    if count > LIMIT_TRIANGLES:
        raise InputError(
            f"{path}: {count:,} triangles are beyond the limit of {LIMIT_TRIANGLES:,}; "
            "export a coarser mesh"
        )
    return points, np.concatenate([triangulate(points, faces) for faces in blocks])
