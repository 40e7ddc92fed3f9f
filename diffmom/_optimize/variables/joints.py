"""Numbers that must move together, so that joints stay joined."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from diffmom._analysis.problem import Problem
from diffmom._assembly.body_contacts import face_openings
from diffmom._assembly.discretisation import mesh_arrays, resolution_for
from diffmom._assembly.joining import Joining
from diffmom._assembly.periodic import shifts_of
from diffmom._basis.border import MEETING
from diffmom._environment.base import Environment
from diffmom._geometry.array import Array, placed
from diffmom._geometry.distances import meeting_spheres
from diffmom._geometry.infinite import infinite_array_of
from diffmom._geometry.wires import Wires
from diffmom._optimize.measures.clearance import NEXT_CELLS
from diffmom._optimize.trial import Candidate
from diffmom._solver.solver import mounted

#: A concrete candidate → lengths in metres that are to stay as they are.
Misfits = Callable[[Candidate], Float[np.ndarray, " n"]]


def joining_of(problem: Problem) -> Joining:
    """The joints between a problem's arrays, on their default meshes."""
    if not any(len(mesh.triangles) and not mesh.girth for _, mesh in problem.meshes):
        return Joining()
    arrays = mounted(problem.antenna, problem.ground)
    setting = problem.frequencies.max(), problem.ground, 1.0
    return Joining.of(arrays, *mesh_arrays(arrays, *setting), resolution_for(*setting))


def border_misfits(problem: Problem) -> Callable[[Sequence[Array], Environment], np.ndarray]:
    """How far the metal of an infinite array's cell has parted from that of the next."""
    if problem.cell is None:
        return lambda *_: np.zeros(0)

    def vertices(antenna: Sequence[Array], ground: Environment) -> tuple[np.ndarray, np.ndarray]:
        """Those of the cell, and those of its neighbours."""
        arrays = mounted(antenna, ground)
        pairs = zip(arrays, problem.meshes, strict=True)
        own = np.concatenate(
            [placed(a, a.element.mesh(way).vertices).reshape(-1, 3) for a, (way, _) in pairs]
        )
        shifts = shifts_of(np.array(NEXT_CELLS, float), infinite_array_of(arrays).vectors)  # type: ignore[union-attr]
        return own, (own + shifts[:, None]).reshape(-1, 3)

    own, others = vertices(problem.antenna, problem.ground)
    reach = np.full(len(others), MEETING * np.ptp(own, axis=0).max())
    first, second = meeting_spheres(own, reach[: len(own)], others, reach)

    def misfits(antenna: Sequence[Array], ground: Environment) -> np.ndarray:
        own, others = vertices(antenna, ground)
        return (own[first] - others[second]).ravel()

    return misfits


def misfits_of(problem: Problem, square: bool = False) -> Misfits:
    """How far joints have come apart, and metal has left the ground or dielectric that it was on.

    With `square`, also how far the wires that lay along an axis have tilted.
    """
    conditions, joining = [], joining_of(problem)
    across_border = border_misfits(problem)
    on_faces = face_openings(problem.antenna, [division for division, _ in problem.meshes])
    for array, (_, mesh) in zip(problem.antenna, problem.meshes, strict=True):
        noise = 1e-6 * np.ptp(mesh.vertices, axis=0).max()
        on_ground = np.abs(placed(array, mesh.vertices)[0, :, 2]) <= noise
        level = np.abs(np.diff(mesh.vertices[mesh.segments], axis=1)[:, 0]) <= 1e-3 * noise
        is_square = square and isinstance(array.element, Wires)
        conditions.append((on_ground & problem.ground.conducts, level & is_square))

    def misfits(candidate: Candidate) -> np.ndarray:
        found = [joining.openings(mounted(candidate.antenna, candidate.ground))]
        found += [on_faces(candidate.antenna), across_border(candidate.antenna, candidate.ground)]
        for array, (division, _), (on_ground, level) in zip(
            candidate.antenna, problem.meshes, conditions, strict=True
        ):
            element = candidate.ground.mount(array.element)
            mesh = element.mesh(division)
            found += [
                element.misfits(division),
                placed(array, mesh.vertices[on_ground])[..., 2],
                np.diff(mesh.vertices[mesh.segments], axis=1)[:, 0][level],
            ]
        return np.concatenate(found, axis=None)

    return misfits


class Ties(NamedTuple):
    """Every number's change is `shares` times the changes of the `leading` ones."""

    leading: Int[np.ndarray, " m"]
    shares: Float[np.ndarray, "n m"] | None  # None if each number leads itself
    low: Float[np.ndarray, " m"]
    high: Float[np.ndarray, " m"]


def tie(
    misfits: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> Ties:
    """Tie bounded numbers so that, to first order, `misfits` of them do not change.

    A number that follows a single other one narrows that one's bounds to keep its own.
    """
    from scipy.linalg import qr

    widths, still = high - low, misfits(start)
    untied = Ties(np.arange(len(start)), None, low, high)
    if not len(still):
        return untied
    nudges = 1e-4 * widths * np.eye(len(start))
    slopes = np.transpose([misfits(start + n) - misfits(start - n) for n in nudges])
    # Per unit of each number; rounding is far below this.
    slopes = np.where(
        np.abs(slopes) > 1e-11 * np.abs(still).max() + 1e-13, slopes / (2e-4 * widths), 0
    )
    if not slopes.any():
        return untied
    triangle, order = qr(slopes, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > 1e-6 * abs(triangle[0, 0]))
    leading, shares = order[rank:], np.zeros((len(start), len(start) - rank))
    shares[leading] = np.eye(len(leading))
    shares[order[:rank]] = -np.linalg.solve(triangle[:rank, :rank], triangle[:rank, rank:]).round(8)
    least, most = low[leading], high[leading]
    for number in np.flatnonzero(np.count_nonzero(shares, axis=1) == 1):
        lead = np.abs(shares[number]).argmax()
        room = (np.array([low[number], high[number]]) - start[number]) / shares[number, lead]
        ends = start[leading[lead]] + np.sort(room)
        least[lead], most[lead] = max(least[lead], ends[0]), min(most[lead], ends[1])
    return Ties(leading, shares, least, np.maximum(most, least))
