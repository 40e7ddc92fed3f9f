"""The [network] table and its parts."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import StrictBool, model_validator

import diffmom as dm
from diffmom._design.tables.optimize import Range
from diffmom._design.tables.quantities import (
    POSITIVE,
    Capacitance,
    Context,
    Coordinate,
    Count,
    File,
    Inductance,
    Many,
    Number,
    Reactance,
    Resistance,
    within,
)
from diffmom._design.tables.table import Choice, Table, fault
from diffmom._support.constants import REFERENCE_IMPEDANCE
from diffmom._support.messages import blaming, suggestion

if TYPE_CHECKING:
    from diffmom._circuits.parts import Part
    from diffmom._io.touchstone import Touchstone


def touchstone_of(file: Path, context: Context) -> "Touchstone":
    """Each file is read once."""
    from diffmom._io.touchstone import load_touchstone

    if (key := ("touchstone", file)) not in context.decks:
        context.decks[key] = load_touchstone(file)
    return context.decks[key]


class PartTable(Choice):
    """`vary` names the values that the variable "network" changes, if not the usual ones."""

    part_class: ClassVar[str]

    nodes: Any
    vary: tuple[str, ...] | None = None
    bounds: dict[str, Range] = {}

    def values(self) -> dict[str, Any]:
        """The arguments of its class, but for the nodes."""
        return {key: v for key, v in self if key != "type" and key not in PartTable.model_fields}

    @model_validator(mode="after")
    def _check(self) -> Self:
        known = [key for key, value in self.values().items() if isinstance(value, float)]
        for key, names in ("vary", self.vary or ()), ("bounds", self.bounds):
            for name in (name for name in names if name not in known):
                remedy = suggestion(name, known, "values") if known else "it has none"
                raise fault(key, f'the part has no value "{name[:60]}"; {remedy}')
        return self

    def build(self, context: Context) -> "Part":
        return getattr(dm, self.part_class)(self.nodes, **self.values())


class LumpedTable(PartTable):
    part_class = "Lumped"

    type: Literal["lumped"]
    resistance: Resistance | None = None
    inductance: Inductance | None = None
    capacitance: Capacitance | None = None
    reactance: Reactance | None = None
    parallel: StrictBool = False


class _GuidedTable(PartTable):
    length: Annotated[Coordinate, within(0)]
    impedance: Annotated[Reactance, POSITIVE] = REFERENCE_IMPEDANCE
    velocity_factor: Annotated[Number, POSITIVE, within(0, 1)] = 1.0
    loss_db_per_m: Annotated[Number, within(0)] = 0.0


class LineTable(_GuidedTable):
    part_class = "TransmissionLine"

    type: Literal["line"]


class StubTable(_GuidedTable):
    part_class = "Stub"

    type: Literal["stub"]
    end: Literal["open", "short"] = "open"


class TransformerTable(PartTable):
    part_class = "Transformer"

    type: Literal["transformer"]
    ratio: Number


class TouchstoneTable(PartTable):
    type: Literal["touchstone"]
    file: File

    def build(self, context: Context) -> "Part":
        file = touchstone_of(self.file, context)
        return dm.NPort(self.nodes, file.frequencies, file.scattering, name=file.path)


class NetworkTable(Table):
    """A file, of which `inputs` counts the first ports; or parts, of which it lists nodes."""

    file: File | None = None
    parts: Many[PartTable] | None = None
    inputs: Any = None
    copies: Count = 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.file is None) == (self.parts is None):
            raise ValueError('give either file or parts; a part of type "touchstone" holds a file')
        if self.file and (type(self.inputs) is not int or self.inputs < 1):
            raise fault("inputs", "give the number of the file's ports that face the sources")
        if self.parts and not (
            self.inputs is None or (isinstance(self.inputs, list) and self.inputs)
        ):
            raise fault("inputs", 'list the nodes that face the sources, such as ["a", "b"]')
        return self

    def build(self, context: Context) -> "dm.Network":
        from diffmom._io.networks import network_of

        if self.file:
            return network_of(touchstone_of(self.file, context), self.inputs).replace(
                copies=self.copies
            )
        parts = []
        for number, part in enumerate(self.parts or ()):
            with blaming(f"network.parts[{number}]"):
                parts.append(part.build(context))
        return dm.Network(parts, self.inputs, copies=self.copies)
