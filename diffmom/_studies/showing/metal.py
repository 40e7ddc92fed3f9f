"""The cells of a solved design, for drawing and export."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from diffmom._analysis.outcome import Outcome
from diffmom._assembly.body_mesh import is_body
from diffmom._geometry.array import placed


class MetalCells(NamedTuple):
    triangles: Float[np.ndarray, "triangles 3 3"]
    segments: Float[np.ndarray, "segments 2 3"]
    currents: Complex[np.ndarray, "cells 3"]  # A/m on the triangles, then A on the segments


def metal_of(outcome: Outcome) -> MetalCells:
    triangles, segments = [np.zeros((0, 3, 3))], [np.zeros((0, 2, 3))]
    on_triangles, on_segments = [np.zeros((0, 3), complex)], [np.zeros((0, 3), complex)]
    meshes = outcome.solver.meshes(outcome.problem.antenna)
    arrays = outcome.problem.antenna
    for array, mesh, currents in zip(arrays, meshes, outcome.cell_currents, strict=True):
        if is_body(array):
            continue
        vertices = np.asarray(mesh.vertices) + outcome.problem.origin
        triangles.append(vertices[mesh.triangles])
        segments.append(vertices[mesh.segments])
        on_triangles.append(currents[: len(mesh.triangles)])
        on_segments.append(currents[len(mesh.triangles) :])
    currents = np.concatenate(on_triangles + on_segments)
    return MetalCells(np.concatenate(triangles), np.concatenate(segments), currents)


def dielectrics_of(outcome: Outcome) -> Float[np.ndarray, "triangles 3 3"]:
    """The surfaces of the bodies."""
    pairs = zip(outcome.problem.placed_antenna, outcome.problem.meshes, strict=True)
    faces = (placed(a, mesh.vertices[mesh.triangles]) for a, (_, mesh) in pairs if is_body(a))
    return np.concatenate([np.zeros((0, 3, 3)), *(each.reshape(-1, 3, 3) for each in faces)])
