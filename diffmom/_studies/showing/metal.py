"""The cells of a solved design, for drawing and export."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from diffmom._analysis.cell.outcome import AnyOutcome
from diffmom._analysis.problem import Problem
from diffmom._assembly.body_mesh import is_body
from diffmom._geometry.array import placed
from diffmom._solver.solver import Solver


class MetalCells(NamedTuple):
    triangles: Float[np.ndarray, "triangles 3 3"]
    segments: Float[np.ndarray, "segments 2 3"]
    currents: Complex[np.ndarray, "cells 3"]  # A/m on the triangles, then A on the segments


def metal_of(outcome: AnyOutcome) -> MetalCells:
    return metal_carrying(outcome.problem, outcome.solver, outcome.cell_currents)


def metal_carrying(
    problem: Problem, solver: Solver, cell_currents: Sequence[np.ndarray]
) -> MetalCells:
    """The currents of each array are [cells, 3], or [cells, 3, k]."""
    none = np.zeros((0, *cell_currents[0].shape[1:]) if cell_currents else (0, 3), complex)
    triangles, segments = [np.zeros((0, 3, 3))], [np.zeros((0, 2, 3))]
    on_triangles, on_segments = [none], [none]
    arrays, meshes = problem.antenna, solver.meshes(problem.antenna)
    for array, mesh, currents in zip(arrays, meshes, cell_currents, strict=True):
        if is_body(array):
            continue
        vertices = np.asarray(mesh.vertices) + problem.origin
        triangles.append(vertices[mesh.triangles])
        segments.append(vertices[mesh.segments])
        on_triangles.append(currents[: len(mesh.triangles)])
        on_segments.append(currents[len(mesh.triangles) :])
    currents = np.concatenate(on_triangles + on_segments)
    return MetalCells(np.concatenate(triangles), np.concatenate(segments), currents)


def dielectrics_of(problem: Problem) -> Float[np.ndarray, "triangles 3 3"]:
    """The surfaces of the bodies."""
    pairs = zip(problem.placed_antenna, problem.meshes, strict=True)
    faces = (placed(a, mesh.vertices[mesh.triangles]) for a, (_, mesh) in pairs if is_body(a))
    return np.concatenate([np.zeros((0, 3, 3)), *(each.reshape(-1, 3, 3) for each in faces)])
