"""Where the driven ports of an antenna are, and which element each belongs to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from diffmom._geometry.array import Array, first_copies, placed
from diffmom._geometry.infinite import infinite_array_of
from diffmom._geometry.mesh import Mesh


class PortLayout(NamedTuple):
    """Tapers and steering act on radiators: the driven elements, or the ports of a lone one."""

    feeds: Float[np.ndarray, "ports 3"]
    elements: Int[np.ndarray, " ports"]  # counted over all elements, driven or not
    radiators: Int[np.ndarray, " ports"]
    centres: Float[np.ndarray, "ports 3"]  # of each port's radiator


def feed_points(mesh: Mesh) -> Float[np.ndarray, "ports 3"]:
    """The middle of each port's gap."""
    points = np.zeros((len(mesh.ports), 3))
    for row, port in enumerate(mesh.ports):
        halves, weights = mesh.gaps[port]
        cell, corner = np.divmod(halves, 3)
        corners = np.asarray(mesh.vertices)[mesh.corners[cell]]
        own = corners[np.arange(len(cell)), corner]
        on_triangle = (cell < len(mesh.triangles))[:, None]
        sides = np.where(on_triangle, (corners.sum(axis=1) - own) / 2, own)
        points[row] = np.average(sides, axis=0, weights=np.abs(weights))
    return points


def find_ports(arrays: Sequence[Array], meshes: Sequence[Mesh]) -> PortLayout:
    """The ports in the solver's order, from the mesh of each array's element."""
    points, elements = [], []
    for array, mesh, first in zip(arrays, meshes, first_copies(arrays), strict=False):
        copies, count = len(array.positions), len(mesh.ports) * array.driven
        points.append(placed(array, feed_points(mesh)[:count]).reshape(copies * count, 3))
        elements.append(first + np.arange(copies).repeat(count))
    places, owners = np.concatenate(points), np.concatenate(elements)
    driven, radiators = np.unique(owners, return_inverse=True)
    if infinite_array_of(arrays):  # a cell's solve adds the phases of its scan, at each frequency
        return PortLayout(places, owners, radiators, np.zeros_like(places))
    if len(driven) == 1 and len(owners) > 1:
        return PortLayout(places, owners, np.arange(len(owners)), places)
    positions = np.concatenate([array.positions for array in arrays])
    return PortLayout(places, owners, radiators, positions[owners])
