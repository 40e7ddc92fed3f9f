"""The [ground] table. A new type is one class here, whose keys are its environment's fields."""

from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import ValidationInfo, model_validator

import diffmom as dm
from diffmom._design.tables.quantities import (
    Conductivity,
    Coordinate,
    Count,
    Length,
    Number,
    within,
)
from diffmom._design.tables.table import Choice, Table

if TYPE_CHECKING:
    from diffmom._environment.base import Environment

_Permittivity = Annotated[Number, within(1)]
_Conductivity = Annotated[Conductivity, within(0)]


class GroundPartTable(Table):
    """A table within [ground]."""

    part_class: ClassVar[str]  # its public name
    wording: ClassVar[str]


class RadialsTable(GroundPartTable):
    part_class = "RadialScreen"
    wording = "{count} radials of {length:g} m"
    count: Count
    length: Length
    radius: Length


class SecondMediumTable(GroundPartTable):
    part_class = "SecondMedium"
    wording = (
        "beyond a {shape} edge at {distance:g} m and {depth:g} m lower, permittivity "
        "{permittivity:g}, {conductivity:g} S/m"
    )
    permittivity: _Permittivity
    conductivity: _Conductivity
    distance: Coordinate
    depth: Coordinate = 0.0
    shape: Literal["circular", "linear"] = "circular"


class GroundTable(Choice):
    environment_class: ClassVar[str]  # its public name
    wording: ClassVar[str]

    @classmethod
    def default_kind(cls, data: dict[str, Any]) -> str | None:
        return None if data else "none"

    def build(self) -> "Environment":
        parts = {
            name: getattr(dm, part.part_class)(**dict(part)) for name, part in self._parts().items()
        }
        return getattr(dm, self.environment_class)(**self.model_dump(exclude={"type"}) | parts)

    def worded(self) -> str:
        return "; ".join(t.wording.format(**dict(t)) for t in (self, *self._parts().values()))

    def _parts(self) -> dict[str, Any]:
        return {name: value for name, value in self if isinstance(value, GroundPartTable)}


class NoGroundTable(GroundTable):
    environment_class = "FreeSpace"
    wording = "none (free space)"
    type: Literal["none"] = "none"


class PerfectGroundTable(GroundTable):
    environment_class = "PerfectGround"
    wording = "pec (a perfect conductor)"
    type: Literal["pec"]
    second_medium: SecondMediumTable | None = None


class SubstrateTable(GroundTable):
    environment_class = "Substrate"
    wording = "substrate: permittivity {permittivity:g}, {thickness:g} m, tan δ {loss_tangent:g}"
    type: Literal["substrate"]
    permittivity: _Permittivity
    thickness: Length
    loss_tangent: Annotated[Number, within(0)] = 0.0


class RealGroundTable(GroundTable):
    environment_class = "RealGround"
    wording = "real: permittivity {permittivity:g}, {conductivity:g} S/m"
    type: Literal["real"]
    permittivity: _Permittivity
    conductivity: _Conductivity
    second_medium: SecondMediumTable | None = None


class MininecGroundTable(GroundTable):
    environment_class = "MininecGround"
    wording = "mininec: permittivity {permittivity:g}, {conductivity:g} S/m"
    type: Literal["mininec"]
    permittivity: _Permittivity
    conductivity: _Conductivity
    radials: RadialsTable | None = None
    second_medium: SecondMediumTable | None = None

    @model_validator(mode="after")
    def _note(self, info: ValidationInfo) -> Self:
        if info.context is not None:
            info.context.notes.append(
                "a mininec ground is perfect for the currents, so the impedance leaves out the "
                "soil's loss, and the gain is high by that loss: add it as a resistance at the "
                "base. It does not suit horizontal wires below 0.2 wavelengths"
            )
        return self
