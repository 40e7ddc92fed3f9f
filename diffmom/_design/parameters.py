"""The [variables] of a design file, as variables of an optimisation."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from diffmom._design.file import DesignFile
from diffmom._design.tables.expressions import expressions_in
from diffmom._design.tables.quantities import stated_unit
from diffmom._geometry.array import Array
from diffmom._geometry.infinite import InfiniteArray
from diffmom._optimize.variables.dimensions import Parameters
from diffmom._support.errors import InputError

# A variable that reaches these varies only if it is named.
_STOCK = ("radius", "conductivity", "permittivity", "loss_tangent")


@dataclasses.dataclass(frozen=True)
class _WithUnits(Parameters):
    units: Mapping[str, str] = dataclasses.field(kw_only=True)

    def _unit(self, name: str) -> str:
        return self.units[name]


def units_of(design: DesignFile) -> dict[str, str]:
    """The SI unit that each variable is written in, if any, by its name in lower case."""
    written = design.document.get("variables", {})
    return {name.lower(): stated_unit(value) for name, value in written.items()}


def free_parameters(
    design: DesignFile, names: Sequence[str], bounds: Mapping[str, Any], usual: bool
) -> Parameters:
    """Those that are named; and with `usual`, all that shape the antenna, and nothing else."""
    variables, problem, context = design.context.variables, design.problems[0], design.context
    assert variables is not None
    groups = [(group.element, group.array) for group in design.tables.groups().values()]
    following = [
        each
        for element, array in groups
        for each in expressions_in((array,) if getattr(element, "file", None) else (element, array))
    ]
    shaping = variables.behind(following)
    following += expressions_in(design.tables.network)
    fixed = variables.behind([e for e in variables.read if not any(e is f for f in following)])
    free = variables.behind(following) - fixed
    for name in names:
        if name.lower() not in free:
            raise InputError(
                f"optimize: the variable {name} cannot vary, since only one that is set to a "
                "number, and is used in elements, their places or the network alone, can"
            )
    stock = tuple(getattr(element, key, None) for element, _ in groups for key in _STOCK)
    chosen = {name.lower() for name in names}
    if usual:
        chosen |= (free & shaping) - variables.behind(list(expressions_in(stock)))
    start = {name: value for name, value in variables.independent.items() if name in chosen}
    if not start:
        raise InputError("optimize: no variable is free to shape the antenna; use one in [element]")

    def build(**values: Any) -> list[Array]:
        if not shaping & start.keys():
            return list(problem.antenna)
        arrays = []
        for (element, layout), old, (_, mesh) in zip(
            groups, problem.antenna, problem.meshes, strict=True
        ):
            follows = not getattr(element, "file", None) and any(
                True for _ in expressions_in(element)
            )
            new = variables.substituted(element, values).build(context) if follows else old.element
            array = variables.substituted(layout, values).build(new, len(mesh.ports), context)
            array = array.replace(scan=old.scan) if isinstance(old, InfiniteArray) else array
            arrays.append(array.replace(positions=array.positions - problem.origin))
        return arrays

    ranges = {name.lower(): ends for name, ends in bounds.items() if name.lower() in start}
    for name, ends in ranges.items():
        if np.ndim(ends) != 1:
            raise InputError(f"optimize.bounds.{name}: give one range")

    def network(**values: Any) -> Any:
        return variables.substituted(design.tables.network, values).build(context)

    is_used = variables_behind(design, [design.tables], ["network"]) & start.keys()
    return _WithUnits(
        build, start, ranges, network=network if is_used else None, units=units_of(design)
    )


def variables_behind(design: DesignFile, tables: Sequence[Any], keys: Sequence[str]) -> set[str]:
    """The independent variables that some keys of some tables are written in."""
    values = tuple(getattr(table, key) for table in tables for key in keys)
    variables = design.context.variables
    return variables.behind(list(expressions_in(values))) if variables else set()
