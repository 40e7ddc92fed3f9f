"""Everything that can err in a design, and the standard deviations that [tolerance] gives it."""

from collections.abc import Iterator

import jax
import numpy as np

from diffmom._design.aims.dimensions import known_dimensions
from diffmom._design.problem import Problem
from diffmom._design.tables.table import suggestion
from diffmom._support.errors import InputError
from diffmom._synthesis.sensitivity import Errors, named_zeros

WEIGHT_ERRORS = ("amplitude_db", "phase_deg")


def deviations_of(problem: Problem) -> Errors:
    """A standard deviation for every variable of the design; 0 where none is stated."""
    table, first = problem.tables.tolerance, problem.antenna[0]
    ports, loads = len(problem.port_elements), [array.loads for array in problem.antenna]
    dimensions, ground = named_zeros(first.element, ["vertices"]), named_zeros(problem.ground)
    names = known_dimensions("tolerance.dimensions", table.dimensions, first.element)
    for name, value in zip(names, table.dimensions.values(), strict=True):
        dimensions[name] += value
    for name, value in table.ground.items():
        if name not in ground:
            remedy = suggestion(name, ground, "keys here") if ground else "this ground has none"
            raise InputError(f"tolerance.ground.{name[:60]}: unknown key; {remedy}")
        ground[name] += value
    found: Errors = {
        "positions_m": np.tile(table.position_xyz, (len(problem.positions), 1)),
        "amplitude_db": np.full(ports, table.amplitude_db),
        "phase_deg": np.full(ports, table.phase),
        "frequency_hz": np.zeros(()),
        "dimensions": dimensions,
        "ground": ground,
    }
    varied = problem.tables.optimize.variables or ()
    if first.rotations is not None or table.rotation or "rotations" in varied:
        found["rotations_deg"] = np.full(first.positions.shape, table.rotation)
    count = sum(np.size(load.reactance) for load in loads if load and load.reactance is not None)
    if count:
        found["reactance_ohm"] = np.full(count, table.reactance)
    elif table.reactance:
        raise InputError("tolerance.reactance: no array has a load.reactance; remove the key")
    return found


def stated(deviations: Errors) -> Errors:
    """Those of the weights, and the others that are not zero."""
    found = {
        key: {name: part for name, part in value.items() if part.any()}
        if isinstance(value, dict)
        else value
        for key, value in deviations.items()
    }
    return {
        k: v for k, v in found.items() if k in WEIGHT_ERRORS or any(map(np.any, jax.tree.leaves(v)))
    }


_WORDS = {
    "positions_m": ("{1} of element {0}", "m"),
    "rotations_deg": ("rotation about {1} of element {0}", "°"),
    "amplitude_db": ("amplitude of port {0}", "dB"),
    "phase_deg": ("phase of port {0}", "°"),
    "reactance_ohm": ("reactance of load {0}", "Ω"),
    "frequency_hz": ("frequency", "Hz"),
}


def worded(errors: Errors) -> Iterator[tuple[str, str, str]]:
    """The kind, the name and the unit of each number, in the order of the pytree's leaves."""
    for key in sorted(errors):
        if key not in _WORDS:
            for name, part in sorted(errors[key].items()):
                indices = (str(list(index)) * bool(index) for index in np.ndindex(part.shape))
                yield from ((name, name + index, "") for index in indices)
            continue
        words, unit = _WORDS[key]
        for index in np.ndindex(errors[key].shape):
            row, column, *_ = *index, 0, 0
            yield key, words.format(row + 1, "xyz"[column]), unit


def numbers(errors: Errors) -> np.ndarray:
    """Every number, in the order of `worded`."""
    return np.concatenate(jax.tree.leaves(errors), axis=None)
