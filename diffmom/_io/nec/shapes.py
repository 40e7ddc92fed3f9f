"""What the geometry cards do to the segments. NumPy for concrete values, JAX for traced ones."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from diffmom._geometry.rotations import rotation_matrices
from diffmom._io.nec.expressions import Term
from diffmom._support.pytree import namespace
from diffmom._support.types import Tensor


class DeckSegments(NamedTuple):
    """In NEC's order, in metres."""

    ends: Float[Tensor, "segments 2 3"]
    radii: Float[Tensor, " segments"]


class Curves(NamedTuple):
    """Neighbouring cards of one kind, which are computed together."""

    shape: str  # a key of _SHAPES
    counts: tuple[int, ...]
    rows: tuple[tuple[Term, ...], ...]

    def apply(self, segments: DeckSegments, evaluate: Callable[..., Any]) -> DeckSegments:
        counts = np.array(self.counts)
        row = np.repeat(np.arange(len(counts)), counts)
        index = np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
        fractions = (index[:, None] + np.arange(2)) / counts[row, None]
        values = evaluate(self.rows)[row]
        return _appended(segments, _SHAPES[self.shape](namespace(values), values, fractions))


class Move(NamedTuple):
    """Rotation about x, y and z, then a shift: of the chosen segments, or of copies of them."""

    chosen: bytes  # a flag for each segment
    copies: int
    rows: tuple[tuple[Term, ...]]

    def apply(self, segments: DeckSegments, evaluate: Callable[..., Any]) -> DeckSegments:
        (values,) = evaluate(self.rows)
        xp, chosen = namespace(segments, values), np.frombuffer(self.chosen, bool)
        matrix, shift = rotation_matrices(values[:3]), values[3:]
        if not self.copies:
            moved = _turned(matrix, segments.ends) + shift
            return segments._replace(ends=xp.where(chosen[:, None, None], moved, segments.ends))
        numbers = np.flatnonzero(chosen)
        ends = _turned(matrix, segments.ends[numbers]) + shift
        total = self.copies * len(numbers)
        while len(ends) < total:  # each pass doubles the copies and squares the motion
            ends = xp.concatenate([ends, _turned(matrix, ends) + shift])
            matrix, shift = _turned(matrix, matrix.T).T, _turned(matrix, shift) + shift
        return _appended(
            segments, DeckSegments(ends[:total], segments.radii[np.tile(numbers, self.copies)])
        )


class Scale(NamedTuple):
    """A factor on the coordinates and radii of the chosen segments."""

    chosen: bytes
    rows: tuple[tuple[Term]]

    def apply(self, segments: DeckSegments, evaluate: Callable[..., Any]) -> DeckSegments:
        factor = evaluate(self.rows)[0, 0]
        factors = namespace(factor).where(np.frombuffer(self.chosen, bool), factor, 1.0)
        return DeckSegments(segments.ends * factors[:, None, None], segments.radii * factors)


class Mirror(NamedTuple):
    """A copy of every segment with one coordinate reversed."""

    axis: int
    rows: tuple[()] = ()

    def apply(self, segments: DeckSegments, evaluate: Callable[..., Any]) -> DeckSegments:
        signs = 1 - 2 * np.eye(3)[self.axis]
        return _appended(segments, segments._replace(ends=segments.ends * signs))


Step = Curves | Move | Scale | Mirror


def build(steps: tuple[Step, ...], evaluate: Callable[..., Any]) -> DeckSegments:
    """The segments that the steps make."""
    segments = DeckSegments(np.zeros((0, 2, 3)), np.zeros(0))
    for step in steps:
        segments = step.apply(segments, evaluate)
    return segments


def _turned(matrix: Tensor, points: Tensor) -> Tensor:
    # Not a matrix product, which accelerators take in low precision.
    return sum(points[..., axis, None] * matrix[:, axis] for axis in range(3))


def _appended(old: DeckSegments, new: DeckSegments) -> DeckSegments:
    return DeckSegments(*(namespace(pair).concatenate(pair) for pair in zip(old, new, strict=True)))


def _straight(xp: Any, values: Tensor, fractions: Tensor) -> DeckSegments:
    start, end, along = values[:, None, 0:3], values[:, None, 3:6], fractions[..., None]
    return DeckSegments(start + along * (end - start), values[:, 6])


def _tapered(xp: Any, values: Tensor, fractions: np.ndarray) -> DeckSegments:
    """One wire, whose segments' lengths and radii are both geometric series."""
    ratio, first, last = values[0, 7:]
    index = np.arange(len(fractions))
    lengths = ratio**index
    ends = xp.cumsum(lengths)
    straight = _straight(xp, values, xp.stack([ends - lengths, ends], axis=1) / ends[-1])
    return straight._replace(radii=first * (last / first) ** (index / max(index[-1], 1)))


def _arc(xp: Any, values: Tensor, fractions: np.ndarray) -> DeckSegments:
    radius, start, stop = (values[:, column, None] for column in range(3))
    angle = xp.deg2rad(start + fractions * (stop - start))
    ends = xp.stack([radius * xp.cos(angle), 0 * angle, radius * xp.sin(angle)], axis=-1)
    return DeckSegments(ends, values[:, 3])


def _helix(xp: Any, values: Tensor, fractions: np.ndarray) -> DeckSegments:
    spacing, length, x0, y0, x1, y1 = (values[:, column, None] for column in range(6))
    z = fractions * xp.abs(length)
    x = (x0 + fractions * (x1 - x0)) * xp.cos(2 * np.pi * z / spacing)
    y = (y0 + fractions * (y1 - y0)) * xp.sin(2 * np.pi * z / spacing)
    # A negative length makes it left-handed, by exchanging x and y.
    ends = xp.stack([xp.where(length > 0, x, y), xp.where(length > 0, y, x), z], axis=-1)
    return DeckSegments(ends, values[:, 6])


def _spiral(xp: Any, values: Tensor, fractions: np.ndarray) -> DeckSegments:
    """NEC-4's helix. It rises with its radius, which is linear or exponential in the angle."""
    turns, length, first, last, thin, thick, is_linear = (values[:, c, None] for c in range(7))
    is_even = (is_linear != 0) | (xp.abs(last - first) < 1e-9 * xp.abs(first))
    ratio = xp.where(is_even, 2.0, last / xp.where(is_even, 1.0, first))
    along = xp.where(is_even, fractions, (ratio**fractions - 1) / (ratio - 1))
    radius, angle = first + along * (last - first), 2 * np.pi * turns * fractions
    ends = xp.stack([radius * xp.cos(angle), radius * xp.sin(angle), along * length], axis=-1)
    step = fractions[:, 1:] - fractions[:, :1]
    return DeckSegments(
        ends, (thin * (thick / thin) ** (fractions[:, :1] / (1 - step + 1e-12)))[:, 0]
    )


_SHAPES = {
    "straight": _straight,
    "tapered": _tapered,
    "arc": _arc,
    "helix": _helix,
    "spiral": _spiral,
}
