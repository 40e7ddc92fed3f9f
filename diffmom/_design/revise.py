"""Writing changed values back into a design."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Complex

from diffmom._design.design import Design
from diffmom._design.document import parse_key
from diffmom._design.patterns import Pattern
from diffmom._design.problem import Problem
from diffmom._design.tables.arrays import ArrayTable, LinearTable
from diffmom._design.tables.excitation import Sources
from diffmom._design.tables.loads import load_keys
from diffmom._geometry.array import Antenna, Array, as_arrays

_Changes = Iterator[tuple[str, Any]]


def revise(
    design: Design,
    pattern: Pattern,
    antenna: Antenna | None = None,
    weights: Complex[np.ndarray, "ports beams"] | None = None,
) -> Design:
    """The design with a new antenna of the same structure, new weights, or both.

    Its pattern and main lobes are fixed to `pattern`, so that its levels compare with the old.
    Without `weights` the taper stays, and steering phases follow the elements.
    """
    problem = design.problems[0]
    changes = dict(_pattern_changes(problem, pattern))
    if antenna is not None:
        changes |= _antenna_changes(problem, as_arrays(jax.tree.map(np.asarray, antenna)))
    if weights is not None:
        beams = np.reshape(weights, (len(weights), -1)).astype(complex).T
        changes["excitation.weights"] = beams if _has_beams(problem) else beams[0]
    elif len(problem.ports.shape) == 2 and any(k.endswith("array.positions") for k in changes):
        changes |= _frozen_taper(problem)
    return design.changed((parse_key(key), value) for key, value in changes.items())


def _has_beams(problem: Problem) -> bool:
    return isinstance(getattr(problem.tables.excitation, "steer", None), tuple)


def _differs(old: Any, new: Any) -> bool:
    """Whether values differ by more than the rounding of the new ones."""
    pairs = zip(jax.tree.leaves(old), jax.tree.leaves(new), strict=False)
    return len(jax.tree.leaves(old)) != len(jax.tree.leaves(new)) or not all(
        np.array_equal(np.asarray(before, np.asarray(after).dtype), after)
        for before, after in pairs
    )


def _antenna_changes(problem: Problem, antenna: Sequence[Array]) -> _Changes:
    groups = problem.tables.groups().items()
    for (prefix, group), old, new in zip(groups, problem.antenna, antenna, strict=True):
        names = [f.name for f in dataclasses.fields(old.element) if "static" not in f.metadata]
        fields = {name: getattr(new.element, name) for name in names}
        fields = {k: v for k, v in fields.items() if _differs(getattr(old.element, k), v)}
        for key, value in group.element.keys_of(fields).items():
            yield f"{prefix}element.{key}", value
        for key, value in _array_changes(group.array, old, new, problem.origin):
            yield f"{prefix}array.{key}", value


def _array_changes(table: ArrayTable, old: Array, new: Array, origin: np.ndarray) -> _Changes:
    if _differs(old.rotations, new.rotations):
        yield "rotation", new.rotations
    if new.loads is not None and _differs(old.loads, new.loads):
        yield "load", load_keys(new.loads)
    if not _differs(old.positions, new.positions):
        return
    positions = new.positions + origin
    gaps, offset = np.diff(positions, axis=0), np.zeros(3)
    if (
        isinstance(table, LinearTable)
        and len(gaps)
        and (gaps[:, 0] > 0).all()
        and not gaps[:, 1:].any()
    ):
        yield "spacing", gaps[:, 0]
        offset = (positions[0] + positions[-1]) / 2
    else:
        yield "positions", positions
    if not np.allclose(offset, table.offset, rtol=0, atol=1e-13 * np.abs(positions).max()):
        yield "offset", offset


def _frozen_taper(problem: Problem) -> _Changes:
    """A grid's taper is the product of two, which a list of positions no longer shows."""
    named = getattr(problem.tables.excitation, "taper", "uniform")
    if isinstance(problem.drive, Sources) and isinstance(named, str) and named != "uniform":
        yield "excitation.taper", np.real_if_close(np.asarray(problem.drive.taper))


def _pattern_changes(problem: Problem, pattern: Pattern) -> _Changes:
    for name in ("theta", "phi"):
        if getattr(problem.tables.pattern, name) is None:
            yield f"pattern.{name}", _series(getattr(pattern, name))
    if isinstance(problem.drive, Sources) and None in problem.drive.steer:
        yield "pattern.mainlobe", dict(zip(("theta", "phi"), pattern.mainlobes[0], strict=True))


def _series(values: np.ndarray) -> Any:
    """The shortest way to write some angles."""
    even = np.linspace(values[0], values[-1], len(values))
    if len(values) > 3 and values[0] < values[-1] and np.allclose(values, even, rtol=0, atol=1e-9):
        return {"start": values[0], "stop": values[-1], "count": len(values)}
    return values if len(values) > 1 else values[0]
