"""RWG functions on triangles, and triangle functions on wires. Each carries 1 A across its side.

An RWG function (Rao, Wilton and Glisson, 1982) is ±(r − free corner) / 2A on the two triangles that
share an edge. Each of those terms is a half function.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from diffmom._geometry.mesh import Mesh
from diffmom._support.errors import InputError
from diffmom._support.pytree import Pytree
from diffmom._support.types import Tensor


class Basis(Pytree):
    """Each function is a signed sum of half functions; `owners` is the same map, inverted.

    A sign of zero marks an unused slot. The last functions of an element may have no halves at all:
    they are the voltages at the ends of its feed lines.
    """

    halves: Int[Tensor, "functions halves"]
    signs: Float[Tensor, "functions halves"]
    owners: Int[Tensor, "cells 3 owners"]
    owner_signs: Float[Tensor, "cells 3 owners"]

    @property
    def size(self) -> int:
        return self.halves.shape[-2]

    def half_currents(self, coefficients: Tensor) -> Tensor:
        """[..., functions, n] → [..., cells, 3, n]."""
        return (coefficients[..., self.owners, :] * self.owner_signs[..., None]).sum(axis=-2)


def sides_of(mesh: Mesh) -> dict[tuple[int, ...], list[int]]:
    """The half functions that flow out through each side."""
    sides = defaultdict(list)
    for cell, corners in enumerate(mesh.triangles.tolist() + mesh.segments.tolist()):
        for corner in range(len(corners)):
            sides[tuple(sorted(corners[:corner] + corners[corner + 1 :]))].append(3 * cell + corner)
    for end, edge in np.reshape(mesh.joints, (-1, 2, 2)).tolist():
        sides[tuple(sorted(edge))] += sides.pop(tuple(sorted(set(end))))
    return sides


def _compact_order(points: Float[np.ndarray, "n 3"], numbers: np.ndarray) -> np.ndarray:
    """Order by repeated bisection, so that a run of functions lies on few cells."""
    if len(numbers) <= 2:
        return numbers
    along = points[numbers, np.ptp(points[numbers], axis=0).argmax()]
    # Cutting at a power of two keeps the cuts between tiles.
    cut = 2 ** round(np.log2(len(numbers) / 2))
    parts = np.split(numbers[np.argsort(along, kind="stable")], [cut])
    return np.concatenate([_compact_order(points, part) for part in parts])


def line_gaps(mesh: Mesh) -> list[int]:
    """Separations whose voltage is an unknown: those at the end of a link that are not ports."""
    return sorted({gap for link in mesh.links for gap in link} - set(mesh.ports))


def rwg_basis(
    mesh: Mesh, grounded: Bool[np.ndarray, " vertices"], outlets: Iterable[int] = ()
) -> Basis:
    """The functions of a concrete mesh whose `grounded` vertices touch a conducting ground.

    outlets: halves whose current may go on in the next cell of an infinite array.
    """
    pairs, places, leaving = [], [], set(outlets)
    for side, outflows in sides_of(mesh).items():
        if grounded[list(side)].all():
            found = [(half, -1) for half in outflows]  # the current goes on in the image
        else:
            # n cells at a junction need n − 1 functions, and Kirchhoff's law then holds.
            found = list(zip(outflows, outflows[1:], strict=False))
            found += [(half, -1) for half in outflows if half in leaving]
        pairs += found
        places += [(side[0], side[-1])] * len(found)
    if not pairs:
        raise InputError("the mesh can carry no current: no two of its cells share a side")
    order = _compact_order(mesh.vertices[np.array(places)].mean(axis=1), np.arange(len(pairs)))
    halves = np.concatenate([np.array(pairs)[order], np.full((len(line_gaps(mesh)), 2), -1)])
    signs = np.where(halves < 0, 0.0, [1.0, -1.0])
    halves = np.where(halves < 0, np.maximum(halves[:, :1], 0), halves)
    return _with_owners(halves, signs, len(mesh.corners))


def _with_owners(halves: np.ndarray, signs: np.ndarray, cells: int) -> Basis:
    functions, slots = np.nonzero(signs)
    order = np.argsort(halves[functions, slots], kind="stable")
    functions, slots = functions[order], slots[order]
    used = halves[functions, slots]
    rank = np.arange(len(used)) - np.searchsorted(used, used)
    owners = np.zeros((3 * cells, rank.max() + 1), np.int32)
    owner_signs = np.zeros(owners.shape)
    owners[used, rank], owner_signs[used, rank] = functions, signs[functions, slots]
    shape = (cells, 3, -1)
    return Basis(halves.astype(np.int32), signs, owners.reshape(shape), owner_signs.reshape(shape))


def join_bases(bases: Sequence[Basis]) -> Basis:
    """One basis for several meshes whose cells are numbered in turn."""
    starts = np.cumsum([0] + [len(basis.owners) for basis in bases])
    halves = [basis.halves + 3 * start for basis, start in zip(bases, starts, strict=False)]
    signs = [basis.signs for basis in bases]
    return _with_owners(np.concatenate(halves), np.concatenate(signs), starts[-1])


def gap_vectors(mesh: Mesh, basis: Basis) -> Float[np.ndarray, "functions gaps"]:
    """The current of each function in each gap, which is also the voltage that it tests there."""
    width = basis.owners.shape[-1]
    owners, signs = basis.owners.reshape(-1, width), basis.owner_signs.reshape(-1, width)
    vectors = np.zeros((basis.size, len(mesh.gaps)))
    for number, gap in enumerate(mesh.gaps):
        np.add.at(vectors[:, number], owners[gap.halves], signs[gap.halves] * gap.weights[:, None])
    return vectors
