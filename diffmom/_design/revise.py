"""Writing changed values back into a design."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Complex

from diffmom._analysis.excitation import Sources
from diffmom._analysis.pattern import Directions
from diffmom._analysis.planar_taper import runs_along_a_line
from diffmom._circuits.network import Network
from diffmom._design.document import parse_key
from diffmom._design.file import DesignFile
from diffmom._design.tables.arrays import ArrayTable, GridTable, LinearTable
from diffmom._design.tables.dielectrics import DielectricTable
from diffmom._design.tables.loads import load_keys
from diffmom._geometry.array import Antenna, Array, as_arrays
from diffmom._geometry.infinite import InfiniteArray
from diffmom._geometry.pixels import Pixels, picture

_Changes = Iterator[tuple[str, Any]]


def revise(
    design: DesignFile,
    pattern: Directions,
    antenna: Antenna | None = None,
    weights: Complex[np.ndarray, "ports beams"] | None = None,
    impedance: complex | None = None,
    variables: Mapping[str, float] | None = None,
    network: Network | None = None,
) -> DesignFile:
    """The design with new variables, an antenna or network of the same structure, or new sources.

    Its pattern and main lobes are fixed to `pattern`, so that its levels compare with the old. A
    taper and an expression stay, as long as they give the new values.
    """
    changes = dict(_pattern_changes(design, pattern))
    if variables:
        spelled = {name.lower(): name for name in design.tables.variables}
        design = design.changed((("variables", spelled[k]), v) for k, v in variables.items())
    if antenna is not None:
        changes |= _antenna_changes(design, as_arrays(jax.tree.map(np.asarray, antenna)))
    if network is not None and (old := design.problems[0].network):
        pairs = zip(network._values().items(), old._values().values(), strict=True)
        changes |= {f"network.{key}": new for (key, new), was in pairs if _differs(was, new)}
    if "array.positions" in changes and _loses_taper(design, changes["array.positions"]):
        changes |= _frozen_taper(design)
    if impedance is not None and impedance != design.problems[0].sources.source_impedance:
        changes["excitation.source_impedance"] = impedance
    design = design.changed((parse_key(key), value) for key, value in changes.items())
    if weights is None or not _differs(design.problems[0].sources.weights, weights):
        return design
    beams = weights.astype(complex).T
    has_beams = isinstance(getattr(design.tables.excitation, "steer", None), tuple)
    return design.changed([(("excitation", "weights"), beams if has_beams else beams[0])])


def _differs(old: Any, new: Any) -> bool:
    """Whether values differ by more than rounding."""
    before, after = jax.tree.leaves(old), jax.tree.leaves(new)
    return len(before) != len(after) or any(
        np.abs(np.subtract(b, a)).max(initial=0) > 1e-13 * np.abs(a).max(initial=0)
        for a, b in zip(before, after, strict=True)
    )


def _antenna_changes(design: DesignFile, antenna: Sequence[Array]) -> _Changes:
    groups = design.tables.groups().items()
    for (prefix, group), old, new in zip(
        groups, design.problems[0].placed_antenna, antenna, strict=True
    ):
        if isinstance(group.element, DielectricTable):  # only [variables] change it
            continue
        names = [f.name for f in dataclasses.fields(old.element) if "static" not in f.metadata]
        fields = {name: getattr(new.element, name) for name in names}
        fields = {k: v for k, v in fields.items() if _differs(getattr(old.element, k), v)}
        if isinstance(new.element, Pixels) and new.element.metal is not None:
            fields["metal"] = picture(new.element.metal)
        for key, value in group.element.keys_of(fields).items():
            yield f"{prefix}element.{key}", value
        for key, value in _array_changes(group.array, old, new):
            yield f"{prefix}array.{key}", value


def _array_changes(table: ArrayTable, old: Array, new: Array) -> _Changes:
    if _differs(old.rotations, new.rotations):
        yield "rotation", new.rotations
    if new.loads is not None and _differs(old.loads, new.loads):
        yield "load", load_keys(new.loads)
    if isinstance(old, InfiniteArray) and isinstance(new, InfiniteArray):
        yield from _cell_changes(table, old, new)
        return
    if not _differs(old.positions, new.positions):
        return
    positions = new.positions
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


def _cell_changes(table: ArrayTable, old: InfiniteArray, new: InfiniteArray) -> _Changes:
    if _differs(old.spacing, new.spacing):
        yield "spacing", np.asarray(new.spacing).tolist()
    if _differs(old.positions, new.positions):
        yield "positions", new.positions - table.offset


def _loses_taper(design: DesignFile, positions: Any) -> bool:
    """Whether a named taper would mean something else, or be doubted, on these listed positions."""
    is_planar = getattr(design.tables.excitation, "planar_taper", False)
    is_line = runs_along_a_line(np.asarray(positions))
    return is_planar or isinstance(design.tables.array, GridTable) or not is_line


def _frozen_taper(design: DesignFile) -> _Changes:
    """A grid's taper is the product of two, which a list of positions no longer shows."""
    named, drive = getattr(design.tables.excitation, "taper", "uniform"), design.problems[0].drive
    if isinstance(drive, Sources) and isinstance(named, str) and named != "uniform":
        yield "excitation.taper", np.real_if_close(np.asarray(drive.taper))


def _pattern_changes(design: DesignFile, pattern: Directions) -> _Changes:
    if design.problems[0].cell:  # its directions do not follow the beam
        return
    for name in ("theta", "phi"):
        if getattr(design.tables.pattern, name) is None:
            yield f"pattern.{name}", _series(getattr(pattern, name))
    if None in getattr(design.problems[0].drive, "steer", ()):
        yield "pattern.mainlobe", dict(zip(("theta", "phi"), pattern.mainlobes[0], strict=True))


def _series(values: np.ndarray) -> Any:
    """The shortest way to write some angles."""
    even = np.linspace(values[0], values[-1], len(values))
    if len(values) > 3 and values[0] < values[-1] and np.allclose(values, even, rtol=0, atol=1e-9):
        return {"start": values[0], "stop": values[-1], "count": len(values)}
    return values if len(values) > 1 else values[0]
