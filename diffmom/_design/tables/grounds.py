"""The [ground] table. A new type is one class here, whose keys are its environment's fields."""

from typing import Annotated, Any, ClassVar, Literal

from diffmom._design.tables.quantities import Conductivity, Length, Number, within
from diffmom._design.tables.table import Choice
from diffmom._environment.base import Environment
from diffmom._environment.real_ground import RealGround
from diffmom._environment.simple import FreeSpace, PerfectGround
from diffmom._environment.substrate import Substrate

_Permittivity = Annotated[Number, within(1)]


class GroundTable(Choice):
    environment_class: ClassVar[type[Environment]]
    wording: ClassVar[str]

    @classmethod
    def default_kind(cls, data: dict[str, Any]) -> str | None:
        return None if data else "none"

    def build(self) -> Environment:
        return self.environment_class(**self.model_dump(exclude={"type"}))

    def worded(self) -> str:
        return self.wording.format(**self.model_dump())


class NoGroundTable(GroundTable):
    environment_class = FreeSpace
    wording = "none (free space)"
    type: Literal["none"] = "none"


class PerfectGroundTable(GroundTable):
    environment_class = PerfectGround
    wording = "pec (a perfect conductor)"
    type: Literal["pec"]


class SubstrateTable(GroundTable):
    environment_class = Substrate
    wording = "substrate: permittivity {permittivity:g}, {thickness:g} m, tan δ {loss_tangent:g}"
    type: Literal["substrate"]
    permittivity: _Permittivity
    thickness: Length
    loss_tangent: Annotated[Number, within(0)] = 0.0


class RealGroundTable(GroundTable):
    environment_class = RealGround
    wording = "real: permittivity {permittivity:g}, {conductivity:g} S/m"
    type: Literal["real"]
    permittivity: _Permittivity
    conductivity: Annotated[Conductivity, within(0)]
