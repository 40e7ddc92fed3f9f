"""Gmsh, STL and OBJ files.

meshio parses them. It is strict about spelling and trusts counts, so it is given a tidied copy
that holds only the nodes and the faces.
"""

from __future__ import annotations

import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from diffmom._geometry.surface import Surface
from diffmom._io.repair import Points, Triangles, repair, triangulate
from diffmom._io.text import PathLike, decode, read_bytes
from diffmom._io.units import metres_per
from diffmom._support.errors import InputError

LIMIT_BYTES = 100_000_000
LIMIT_TRIANGLES = 500_000
_LIMIT_CORNERS = 200
_LIMIT_NODE_TAG = 50_000_000  # meshio makes a table this long


def read_mesh(
    path: PathLike, unit: str = "m", *, feeds: Any = (), wavelength: float | None = None
) -> Surface:
    """Read a Gmsh (.msh 2.2 or 4.1), STL or OBJ file, text or binary, as an element.

    unit: of the file's coordinates, such as "mm". "lambda" needs `wavelength`, in metres.
    feeds: [ports, 3] in metres, as for `Surface`.

    Polygons are split, and vertices that coincide are welded. Points, lines, volumes, unused nodes,
    and triangles that are repeated or have no area are dropped.
    """
    scale = metres_per(unit, path, wavelength)
    points, triangles = _faces(_parse(path), path)
    points, triangles = repair(points, triangles)
    if not len(triangles):
        raise InputError(f"{path}: no face of the mesh has any area; export it again")
    return Surface(points * scale, triangles, feeds=feeds)


def _parse(path: PathLike) -> Any:
    import meshio

    formats = {
        ".msh": ("Gmsh", _tidy_gmsh, meshio.gmsh.read),
        ".stl": ("STL", _tidy_stl, meshio.stl.read),
        ".obj": ("OBJ", _tidy_obj, meshio.obj.read),
    }
    data = read_bytes(path, LIMIT_BYTES)
    suffix = Path(path).suffix.lower().rstrip("0123456789")
    if suffix not in formats:
        raise InputError(f"{path}: a mesh must be a Gmsh (.msh), STL (.stl) or OBJ (.obj) file")
    kind, tidy, read = formats[suffix]
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore"),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        try:
            copy = Path(folder, "mesh")
            copy.write_bytes(tidy(data, path))
            return read(str(copy))
        except InputError:
            raise
        except Exception as error:  # a damaged file makes meshio raise nearly anything
            reason = f" ({str(error)[:100]})" if str(error) else ""
            raise InputError(
                f"{path}: this is not a complete {kind} file{reason}; export the mesh again"
            ) from None


def _lines(data: bytes, path: PathLike) -> list[str]:
    lines = (" ".join(line.split()) for line in decode(data, path).split("\n"))
    return [line for line in lines if line]


def _tidy_gmsh(data: bytes, path: PathLike) -> bytes:
    binary = re.search(rb"\$MeshFormat\s+\S+ 1 \d", data[:4096]) is not None
    if not binary:
        data = "\n".join(_lines(data, path)).encode()
    sections = {}
    for name in (b"MeshFormat", b"Nodes", b"Elements"):
        start, end = data.find(b"$" + name), data.rfind(b"$End" + name)
        if not 0 <= start < end:
            raise ValueError(f"it lacks a whole ${name.decode()} section")
        sections[name] = data[start:end] + b"$End" + name + b"\n"
    version, _, size = sections[b"MeshFormat"].split()[1:4]
    if not (version == b"4.1" or version.startswith(b"2")):
        raise InputError(f"{path}: save the mesh in Gmsh's format 2.2 or 4.1, not {float(version)}")
    body = sections[b"Nodes"].split(b"\n", 1)[1].removesuffix(b"$EndNodes\n")
    if version == b"4.1":
        tags = _node_tags(body, np.dtype(f"u{int(size)}") if binary else None)
    else:  # meshio checks the tags of binary files itself
        tags = np.ones(1) if binary else np.array(body.split()[1::4], float)
    if not (tags.min() >= 1 and tags.max() <= _LIMIT_NODE_TAG):
        raise ValueError(f"node numbers must be from 1 to {_LIMIT_NODE_TAG:,}")
    return b"".join(sections.values())


def _node_tags(body: bytes, whole: np.dtype | None) -> np.ndarray:
    """The tags in a $Nodes section of format 4.1. `whole` is the type of a count, None for text."""
    stream = io.BytesIO(body if whole else np.array(body.split(), float).tobytes())

    def take(count: float, kind: Any) -> np.ndarray:
        kind = np.dtype(kind if whole else float)
        return np.frombuffer(stream.read(int(count) * kind.itemsize), kind, int(count))

    blocks, total, _, _ = take(4, whole)
    tags = []
    for _ in range(int(blocks)):
        if take(3, np.int32)[2]:
            raise ValueError("it has parametric nodes")
        tags.append(take(take(1, whole)[0], whole))
        take(3 * len(tags[-1]), float)
    if sum(map(len, tags)) != total:
        raise ValueError("its count of nodes is wrong")
    return np.concatenate(tags)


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


def _faces(mesh: Any, path: PathLike) -> tuple[Points, Triangles]:
    # Curved elements list their corners first, and are taken as flat.
    corners = {"tria": 3, "quad": 4, "poly": None}
    blocks = [
        np.asarray(block.data[:, : corners[block.type[:4]]], dtype=np.int64)
        for block in mesh.cells
        if block.type[:4] in corners and len(block.data)
    ]
    if not blocks:
        raise InputError(
            f"{path}: the mesh has no triangles or quadrangles; mesh the surface of the metal, "
            "and in Gmsh put it in a physical group if there are any"
        )
    points = np.asarray(mesh.points, dtype=float)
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
