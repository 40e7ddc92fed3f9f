"""Everything that can err in a design, and the standard deviations that [tolerance] gives it."""

import numpy as np

from diffmom._analysis.cell.checks import refuse_for_cell
from diffmom._design.file import DesignFile
from diffmom._optimize.variables.dimensions import known_dimensions
from diffmom._solver.measured import refuse
from diffmom._studies.perturbation import Errors, bodies_of, named_zeros
from diffmom._support.errors import InputError
from diffmom._support.messages import blaming, suggestion

_OF_CABLE = ("velocity_factor", "loss_db_per_m")
_NO_KEYS = {"ground": "this ground has none", "dielectric": "there is no [[dielectric]]"}


def deviations_of(design: DesignFile) -> Errors:
    """A standard deviation for every variable of the design; 0 where none is stated."""
    table, problem = design.tables.tolerance, design.problems[0]
    if problem.cell and table.model_fields_set:
        raise refuse_for_cell("tolerance: a run with random errors", "remove it, for gradients")
    first = problem.antenna[0]
    ports, loads = len(problem.sources.weights), [array.loads for array in problem.antenna]
    found: Errors = {
        "amplitude_db": np.full(ports, table.amplitude_db),
        "phase_deg": np.full(ports, table.phase),
    }
    if values := problem.network and problem.network._values():
        # A line's loss and velocity are the cable's own, and no error of making it.
        share = {name: table.network * (not name.endswith(_OF_CABLE)) for name in values}
        found["network"] = {name: np.abs(share[name] * value) for name, value in values.items()}
    elif table.network:
        raise InputError("tolerance.network: there is no network of parts; remove the key")
    if problem.measured:
        for key in ("position", "rotation", "dimensions", "ground", "dielectric", "reactance"):
            if np.any(getattr(table, key)):
                refuse(f"tolerance.{key}")
        return found
    dimensions, ground = named_zeros(first.element, ["vertices"]), named_zeros(problem.ground)
    with blaming("tolerance.dimensions"):
        names = known_dimensions(table.dimensions, first.element)
    for name, value in zip(names, table.dimensions.values(), strict=True):
        dimensions[name] += value
    bodies = named_zeros(bodies_of(problem.antenna))
    for key, known in ("ground", ground), ("dielectric", bodies):
        for name, value in getattr(table, key).items():
            if name not in known:
                remedy = suggestion(name, known, "keys here") if known else _NO_KEYS[key]
                raise InputError(f"tolerance.{key}.{name[:60]}: unknown key; {remedy}")
            known[name] += value
    found = {
        "positions_m": np.tile(table.of_weights().position, (len(problem.positions), 1)),
        **found,
        "frequency_hz": np.zeros(()),
        "dimensions": dimensions,
        "ground": ground,
        **({"dielectric": bodies} if bodies else {}),
    }
    if problem.cell:
        found |= {"spacing_m": np.zeros(np.shape(problem.cell.spacing))}
        found |= {"theta_deg": np.zeros(()), "phi_deg": np.zeros(())}
    varied = design.tables.optimize.variables or ()
    if first.rotations is not None or table.rotation or "rotations" in varied:
        found["rotations_deg"] = np.full(first.positions.shape, table.rotation)
    count = sum(np.size(load.reactance) for load in loads if load and load.reactance is not None)
    if count:
        found["reactance_ohm"] = np.full(count, table.reactance)
    elif table.reactance:
        raise InputError("tolerance.reactance: no array has a load.reactance; remove the key")
    return found
