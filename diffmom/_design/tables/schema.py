"""The tables of a design file."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from jaxtyping import Float
from pydantic import AfterValidator, Field, StrictBool, model_validator

import diffmom as dm
from diffmom._design.tables.arrays import ArrayTable, ListedTable
from diffmom._design.tables.dielectrics import DielectricTable
from diffmom._design.tables.directions import (
    MAX_DIRECTIONS,
    Angles,
    Coordinates,
    Direction,
    Frequencies,
    Grid,
    check_size,
)
from diffmom._design.tables.elements import ElementTable
from diffmom._design.tables.excitation import ExcitationTable, SourcesTable
from diffmom._design.tables.grounds import GroundTable, NoGroundTable
from diffmom._design.tables.measured import MeasuredTable as MeasuredTable  # a type of element
from diffmom._design.tables.network import NetworkTable
from diffmom._design.tables.optimize import OptimizeTable, ToleranceTable
from diffmom._design.tables.quantities import (
    POSITIVE,
    Angle,
    Count,
    File,
    Many,
    Number,
    OneOrMany,
    Point,
    Positive,
    as_tuple,
    within,
)
from diffmom._design.tables.receiver import ReceiverTable
from diffmom._design.tables.shapes import PolygonTable as PolygonTable  # and more types
from diffmom._design.tables.table import Table, fault
from diffmom._support.constants import DEFAULT_MODES, MAX_MODES

FORMAT = 1
MAX_FREQUENCIES = 10_001
MAX_POINTS = 250_000
MAX_SCAN_ANGLES = 2_000
_Refinement = Annotated[Number, within(0.25, 64)]


def _default(table: type[Table]) -> Any:
    return Field(default_factory=table.model_construct)


def _readable(number: int) -> int:
    if number > FORMAT:
        raise ValueError(f"{number} is newer than {FORMAT}, which this diffmom reads; upgrade it")
    return number


def _few(frequencies: tuple[float, ...]) -> tuple[float, ...]:
    check_size(len(frequencies), MAX_FREQUENCIES, "frequencies")
    return frequencies


class PatternTable(Table):
    """An angle that is left out follows the main beam."""

    theta: Angles | None = None
    phi: Angles | None = None
    mainlobe_halfwidth: Annotated[Angle, POSITIVE, within(0, 180)] | None = None
    mainlobe: OneOrMany[Direction] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_size(len(self.theta or [0]) * len(self.phi or [0]), MAX_DIRECTIONS, "directions")
        return self

    def build(self) -> "dm.Pattern":
        lobes = self.mainlobe and [(each.theta, each.phi) for each in as_tuple(self.mainlobe)]
        listed = tuple(name for name in ("theta", "phi") if type(getattr(self, name)) is tuple)
        width = self.mainlobe_halfwidth
        return dm.Pattern(
            self.theta, self.phi, mainlobe=lobes, mainlobe_halfwidth=width, listed=listed
        )


class ScanTable(Grid):
    """The steering directions at which the active reflection is reported."""

    @model_validator(mode="after")
    def _check_scan(self) -> Self:
        check_size(len(self.theta) * len(self.phi), MAX_SCAN_ANGLES, "directions")
        return self


class NearFieldTable(Table):
    """Listed points, or every combination of x, y and z."""

    points: Many[Point] | None = None
    x: Coordinates = (0.0,)
    y: Coordinates = (0.0,)
    z: Coordinates = (0.0,)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.points is None) != bool(self.model_fields_set - {"points"}):
            raise ValueError("give either points, or x, y and z")
        count = len(self.points or ()) or len(self.x) * len(self.y) * len(self.z)
        check_size(count, MAX_POINTS, "points")
        return self

    def build(self) -> Float[np.ndarray, "points 3"]:
        if self.points is not None:
            return np.array(self.points)
        z, y, x = np.meshgrid(self.z, self.y, self.x, indexing="ij")
        return np.stack([x, y, z], axis=-1).reshape(-1, 3)


class SolverTable(Table):
    quadrature: Literal["galerkin", "nine-point"] = "galerkin"
    method: Literal["auto", "dense", "reduced", "lattice", "planar"] = "auto"
    precision: Literal["double", "single"] = "double"
    tolerance: Annotated[Positive, within(1e-12, 0.1)] = 1e-4
    refinement: _Refinement = 1.0


class ConvergeTable(Table):
    refinements: Many[_Refinement] = (1.0, 1.5, 2.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.refinements) < 2 or (np.diff(self.refinements) <= 0).any():
            raise fault("refinements", "give two or more in rising order, such as [1, 2]")
        return self


class ModesTable(Table):
    count: Annotated[Count, within(1, MAX_MODES)] = DEFAULT_MODES


class OutputTable(Table):
    network: StrictBool | None = None  # by default, unless there are very many ports
    patterns: OneOrMany[Literal["ffe", "ffs", "ffd", "msi"]] | None = None
    compare: File | None = None
    pattern_step: Annotated[Angle, POSITIVE] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.pattern_step and not self.patterns:
            raise fault("pattern_step", "has no effect without output.patterns")
        return self


class Group(Table):
    """Copies of one element."""

    element: ElementTable
    array: ArrayTable = _default(ListedTable)


class Preamble(Table):
    """What is read first, since lengths may be given in wavelengths."""

    format: Annotated[Count, AfterValidator(_readable)] = FORMAT
    frequency: Annotated[Frequencies, AfterValidator(_few)]

    @property
    def centre_frequency(self) -> float:
        return (min(self.frequency) + max(self.frequency)) / 2


class Tables(Preamble, Group):
    """A whole design. Its own element and array are the first group."""

    element: ElementTable = None  # type: ignore[assignment]  # a dielectric may stand alone
    variables: dict[str, Any] = {}  # these are read before the rest
    group: tuple[Group, ...] = ()
    dielectric: tuple[DielectricTable, ...] = ()
    ground: GroundTable = _default(NoGroundTable)
    excitation: ExcitationTable = _default(SourcesTable)
    network: NetworkTable | None = None
    receiver: ReceiverTable | None = None
    pattern: PatternTable = _default(PatternTable)
    scan: ScanTable | None = None
    near_field: NearFieldTable | None = None
    solver: SolverTable = _default(SolverTable)
    output: OutputTable = _default(OutputTable)
    converge: ConvergeTable = _default(ConvergeTable)
    modes: ModesTable = _default(ModesTable)
    optimize: OptimizeTable = _default(OptimizeTable)
    tolerance: ToleranceTable = _default(ToleranceTable)

    @model_validator(mode="after")
    def _check_element(self) -> Self:
        if self.element is None and not self.dielectric:
            raise fault("element", "missing; add this key")
        if self.element is None and "array" in self.model_fields_set:
            raise fault("array", "is for [element]; copies of a dielectric have `positions`")
        return self

    def groups(self) -> dict[str, Group]:
        """Every group, by the beginning of its keys."""
        groups: dict[str, Group] = {"": self} if self.element else {}
        groups |= {f"group[{n}].": group for n, group in enumerate(self.group)}
        return groups | {
            f"dielectric[{n}].": Group.model_construct(element=body, array=body.layout())
            for n, body in enumerate(self.dielectric)
        }
