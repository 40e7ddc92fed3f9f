"""Gaps between sheets that are narrower than the cells beside them."""

import numpy as np
from jaxtyping import Bool, Float

from diffmom._geometry.distances import bounding_spheres, meeting_spheres

_JOINED = 1e-3  # of a cell's depth: metal that begins so near to its side goes on from it
_NARROW = 0.7  # of that depth: the gap's capacitance is then 5 to 10% low


def _on_metal(
    points: Float[np.ndarray, "n 3"], triangles: Float[np.ndarray, "cells 3 3"]
) -> Bool[np.ndarray, " n"]:
    centres, sizes = bounding_spheres(triangles)
    point, cell = meeting_spheres(points, np.full(len(points), 1e-9 * sizes.min()), centres, sizes)
    first, second = np.moveaxis(triangles[:, 1:] - triangles[:, :1], 1, 0)
    normals = np.cross(first, second)
    normals *= (sizes / np.linalg.norm(normals, axis=1))[:, None]
    frames = np.linalg.inv(np.stack([first, second, normals], axis=-1))
    u, v, height = np.einsum("nij,nj->in", frames[cell], points[point] - triangles[cell, 0])
    is_on = (np.minimum(np.minimum(u, v), 1 - u - v) > -1e-9) & (abs(height) < 1e-3)
    return np.bincount(point[is_on], minlength=len(points)) > 0


def unresolved_share(
    corners: Float[np.ndarray, "cells 3 3"], shifts: Float[np.ndarray, "copies 3"]
) -> float:
    """The share of the sheets' rim that faces such a gap, to their copies at `shifts`."""
    corners = corners[(corners[:, 1] != corners[:, 2]).any(axis=1)]  # a segment repeats its end
    if not len(corners):
        return 0.0
    sides = np.roll(corners, -1, axis=1) - corners
    normals, lengths = np.cross(sides[:, 0], sides[:, 1]), np.linalg.norm(sides, axis=-1).ravel()
    # Out of each side, by the depth of its triangle.
    outward = np.cross(sides, normals[:, None]).reshape(-1, 3) / lengths[:, None] ** 2
    middles = (corners + sides / 2).reshape(-1, 3)
    metal = (corners + shifts[:, None, None]).reshape(-1, 3, 3)
    rim = np.flatnonzero(~_on_metal(middles + _JOINED * outward, metal))
    if not len(rim):
        return 0.0
    is_narrow = _on_metal((middles + _NARROW * outward)[rim], metal)
    return float(np.average(is_narrow, weights=lengths[rim]))
