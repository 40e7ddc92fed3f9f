"""The [excitation] table, and the sources or plane waves that it describes."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Complex
from pydantic import (
    PlainValidator,
    StrictBool,
    TypeAdapter,
    ValidationInfo,
    field_validator,
    model_validator,
)

from diffmom._analysis.tapers import TAPERS, TAPERS_WITH_LEVEL, taper
from diffmom._design.tables.directions import Direction, Grid, check_size
from diffmom._design.tables.quantities import (
    FIRST,
    SECOND,
    Context,
    Count,
    Decibels,
    Impedance,
    Listed,
    Many,
    OneOrMany,
    Phasor,
    as_tuple,
    either,
    is_list,
    is_text,
    within,
)
from diffmom._design.tables.table import Choice, fault, known_word
from diffmom._io.tables import Listing
from diffmom._io.weights import read_weights
from diffmom._support.constants import REFERENCE_IMPEDANCE
from diffmom._support.errors import InputError, warn
from diffmom._support.messages import blaming

if TYPE_CHECKING:
    from diffmom._analysis.excitation import Illumination, Sources
    from diffmom._analysis.ports import PortLayout

MAX_BEAMS = 1_000
_Values = Path | tuple[complex, ...]
_Beam = Listed[Phasor]
_Beams = Many[_Beam]


class DrivenPorts(NamedTuple):
    """The ports of a design, with the sources that a deck brings to them."""

    layout: "PortLayout"
    shape: tuple[int, ...]  # of the radiators: (count,), or (nx, ny) on a grid
    sources: Complex[np.ndarray, " ports"]
    is_current: Bool[np.ndarray, " ports"]
    is_ordered: bool  # whether a type of array gives the elements' order, and not a list
    names: tuple[str, ...]  # of the elements, if tables give them


def _is_name(value: Any) -> bool:
    return is_text(value) and "." not in value


_Name = Annotated[str, PlainValidator(lambda name: known_word(name, TAPERS))]
_Taper = Annotated[Annotated[_Name, FIRST] | Annotated[Listed[Phasor], SECOND], either(_is_name)]


class ExcitationTable(Choice):
    selector = "drive"

    @classmethod
    def default_kind(cls, data: dict[str, Any]) -> str:
        return "voltage"

    def build(
        self, ports: DrivenPorts, frequency: float, context: Context
    ) -> "Sources | Illumination":
        raise NotImplementedError


class SourcesTable(ExcitationTable):
    drive: Literal["voltage", "current", "wave"] = "voltage"
    source_impedance: Impedance = REFERENCE_IMPEDANCE
    taper: _Taper = "uniform"
    sidelobe_db: Decibels | None = None
    nbar: Annotated[Count, within(1, 400)] | None = None
    planar_taper: StrictBool | None = None
    port_weights: Many[Phasor] | None = None
    steer: OneOrMany[Direction] | None = None
    weights: tuple[_Values, ...] | _Values | None = None  # a list of them if `steer` is a list

    @field_validator("weights", mode="plain")
    @classmethod
    def _read_weights(cls, value: Any, info: ValidationInfo) -> Any:
        if "steer" not in info.data:  # it is at fault itself
            return None
        steer = info.data["steer"]
        if isinstance(steer, tuple) and not (is_list(value) and len(value) == len(steer)):
            raise ValueError(f"steer lists {len(steer)} beams, so list as many sets of weights")
        kind: Any = _Beams if isinstance(steer, tuple) else _Beam
        return TypeAdapter(kind).validate_python(value, context=info.context)

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_size(len(as_tuple(self.steer)), MAX_BEAMS, "beams (steer)")
        if self.source_impedance.real <= 0:
            raise fault("source_impedance", "its real part must be greater than zero")
        if self.weights is not None and "taper" in self.model_fields_set:
            raise fault("weights", "these are the final source values; remove taper, or weights")
        if self.taper in TAPERS_WITH_LEVEL and not -300 <= (self.sidelobe_db or 0) < 0:
            raise fault("sidelobe_db", f"a {self.taper} taper needs a level below 0, such as -30")
        return self

    def build(self, ports: DrivenPorts, frequency: float, context: Context) -> "Sources":
        from diffmom._analysis.excitation import Excitation, sources_on

        amplitudes = weights = None
        if len(ports.sources) and self.weights is None:
            own = self._own_weights(ports)
            with blaming("taper"):
                amplitudes = self._amplitudes(ports, own, context)
        elif len(ports.sources):
            own = self._own_weights(ports)
            beams: Any = self.weights if isinstance(self.steer, tuple) else [self.weights]
            with blaming("weights"):
                weights = np.stack([_by_port(beam, ports, own, context) for beam in beams], axis=1)
        kind, is_current = self.drive, None
        if "drive" not in self.model_fields_set and ports.is_current.any():
            kind, is_current = (
                ("current", None) if ports.is_current.all() else (kind, ports.is_current)
            )
        excitation = Excitation(
            taper=amplitudes,
            weights=weights,
            steer=self.steer and [(each.theta, each.phi) for each in as_tuple(self.steer)],
            drive=kind,
            source_impedance=self.source_impedance,
        )
        return sources_on(ports.layout, excitation, frequency)._replace(is_current=is_current)

    def _own_weights(self, ports: DrivenPorts) -> Complex[np.ndarray, " ports"]:
        """What each port gets when its element has a weight of 1."""
        if self.port_weights is None:
            return ports.sources
        counts = set(np.unique(ports.layout.elements, return_counts=True)[1].tolist())
        if counts != {len(self.port_weights)}:
            raise InputError(
                f"port_weights has {len(self.port_weights)} values, but a driven element has "
                f"{max(counts - {len(self.port_weights)})} ports; give one for each"
            )
        return np.resize(self.port_weights, len(ports.layout.feeds))

    def _amplitudes(self, ports: DrivenPorts, own: np.ndarray, context: Context) -> np.ndarray:
        from diffmom._analysis.planar_taper import planar_taper, runs_along_a_line

        if self.planar_taper and self.taper not in set(TAPERS) - {"uniform"}:
            context.notes.append("planar_taper has no effect unless taper names a shape")
        if not isinstance(self.taper, str):
            return _by_port(self.taper, ports, own, context)
        if self.sidelobe_db is not None and self.taper not in TAPERS_WITH_LEVEL:
            context.notes.append(f"sidelobe_db has no effect on a {self.taper} taper")
        radiators = ports.layout.radiators
        centres = ports.layout.centres[np.unique(radiators, return_index=True)[1]]
        is_shaped = self.taper != "uniform"
        if self.planar_taper and is_shaped:
            values = planar_taper(self.taper, centres, self.sidelobe_db, nbar=self.nbar)
            return values[radiators] * own
        is_chosen = self.planar_taper is not None or ports.is_ordered
        if is_shaped and not is_chosen and not runs_along_a_line(centres):
            warn(
                f"the {self.taper} taper follows the order of the elements, which do not run along "
                "a line; set excitation.planar_taper=true for a taper across their plane, or false "
                "to keep this one"
            )
        return taper(self.taper, ports.shape, self.sidelobe_db, nbar=self.nbar)[radiators] * own


def _by_port(values: _Values, ports: DrivenPorts, own: np.ndarray, context: Context) -> np.ndarray:
    """Values that are given for each port, or for each driven element."""
    if isinstance(values, Path):
        listing = read_weights(values)
        context.notes.extend(listing.notes)
        values = tuple(_matched(listing, ports.names, context))
    if len(values) == len(own):
        return np.array(values, complex)
    if len(values) == np.prod(ports.shape):
        return np.array(values, complex)[ports.layout.radiators] * own
    raise InputError(f"{len(values)} values do not suit {len(own)} ports; give one for each")


def _matched(weights: Listing, elements: tuple[str, ...], context: Context) -> np.ndarray:
    """In the elements' order, if both tables have the same names."""
    row_of = {name: row for row, name in enumerate(weights.names or ())}
    if weights.by_port or not row_of or sorted(row_of) != sorted(elements):
        return weights.values
    if weights.names != elements:
        context.notes.append("each weight goes to the element of its name in the positions' table")
    return weights.values[[row_of[name] for name in elements]]


class PlaneWaveTable(ExcitationTable):
    drive: Literal["plane-wave"]
    arrival: Grid = Grid.model_construct(theta=(0.0,))
    polarization: Literal["theta", "phi"] = "theta"
    load: Impedance = REFERENCE_IMPEDANCE

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_size(len(self.arrival.theta) * len(self.arrival.phi), MAX_BEAMS, "waves (arrival)")
        if self.load.real < 0:
            raise fault("load", "its real part must not be negative")
        return self

    def build(self, ports: DrivenPorts, frequency: float, context: Context) -> "Illumination":
        from diffmom._analysis.excitation import Illumination

        arrivals = np.stack(self.arrival.directions, axis=1)
        field = np.array([self.polarization == "theta", self.polarization == "phi"], complex)
        return Illumination(arrivals, np.tile(field, (len(arrivals), 1)), self.load)
