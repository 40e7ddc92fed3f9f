"""A NEC deck as an element, and the solves that it asks for."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Complex, Float

from diffmom._environment.base import Environment
from diffmom._geometry.element import Circuit, Resolution
from diffmom._geometry.mesh import Gap, Mesh
from diffmom._geometry.wire_element import WireElement
from diffmom._geometry.wiring import Wiring
from diffmom._io.nec.cards import Reader
from diffmom._io.nec.circuits import PlaneWave
from diffmom._io.nec.control import MAX_BYTES, Angles, Solve, read_cards
from diffmom._io.nec.grounds import Reading, review_contact
from diffmom._io.nec.model import DeckModel
from diffmom._io.nec.surfaces import PatchMesh
from diffmom._io.nec.terminals import shifts_of_terminals
from diffmom._io.text import LEGACY_NOTE, PathLike, decode, is_legacy, read_bytes
from diffmom._support.checks import require_positive
from diffmom._support.constants import SPEED_OF_LIGHT
from diffmom._support.errors import InputError, warn
from diffmom._support.hashing import Constant
from diffmom._support.pytree import namespace, static
from diffmom._support.types import Scalar


class DeckElement(WireElement):
    """The wires, loads and lines of one solve of a deck, with a port for each EX card.

    variables: the SY variables that are set to constants, by their names in lower case. They are
        the leaves: change them with `replace`, or take gradients with respect to them.
    conductivity: in S/m, for the wires that no LD 5 card covers.
    """

    variables: dict[str, Scalar]
    _text: str = static(repr=False)
    _name: str = static()
    _run: int = static(repr=False)

    def __post_init__(self) -> None:
        require_positive(self._name, conductivity=self.conductivity)

    def plan(self, wavelength: float) -> DeckModel:
        reader, solves = read_cards(self._text, self._name, self.variables)
        if missing := sorted(set(reader.symbols.independent) - set(self.variables)):
            raise InputError(
                f"{self._name}: variables lacks {', '.join(missing[:10])}; to change one, write "
                "replace(variables={**element.variables, name: value})"
            )
        model = _model(reader, solves[self._run])
        if model.topology.patches:  # a wire that is far from the others may stand on one
            return model
        wiring = model.wiring(reader.symbols.independent)
        return model._replace(shifts=shifts_of_terminals(wiring, wavelength))

    def wiring(self, plan: DeckModel) -> Wiring:
        return plan.wiring(self.variables)


class DeckWithPatches(DeckElement):
    """Its division is that of the wires, and the mesh of the patches. Those conduct perfectly."""

    def as_wires(self) -> None:  # type: ignore[override]
        return None

    def divide(self, resolution: Resolution) -> Any:
        wires = super().divide(resolution)
        model: Any = wires.plan
        counts = np.array(model.topology.patch_counts)
        return wires, Constant(PatchMesh.of(model.corners(self.variables), counts, resolution))

    def mesh(self, division: Any) -> Mesh:
        wires, sheets = super().mesh(division[0]), division[1].value
        vertices, misfits = sheets.vertices(division[0].plan.corners(self.variables))
        xp, first = namespace(wires, vertices), 3 * len(sheets.triangles)
        return wires.replace(
            vertices=xp.concatenate([wires.vertices, vertices]),
            triangles=len(wires.vertices) + sheets.triangles,
            gaps=tuple(Gap(first + gap.halves, gap.weights) for gap in wires.gaps),
            misfits=xp.concatenate([wires.misfits, misfits]),
        )

    def misfits(self, division: Any) -> np.ndarray:
        return self.mesh(division).misfits

    def circuit(self, division: Any, frequency: Scalar) -> Circuit:
        circuit = super().circuit(division[0], frequency)
        if circuit.cells is None:
            return circuit
        return circuit._replace(cells=jnp.pad(circuit.cells, (len(division[1].value.triangles), 0)))


@dataclasses.dataclass(frozen=True, eq=False)
class Run:
    """One solve that a deck asks for.

    element: the wires, loads and lines, with a port for each EX card in their order.
    frequencies: [frequencies] in Hz.
    sources, is_current: [ports]; complex peak volts, or amperes where `is_current`.
    waves: plane waves, each solved alone: (theta, phi, e_theta, e_phi) in degrees and V/m. With
        them there are no ports.
    patterns: for each RP card, its [n] values of θ and [m] values of φ, in degrees.
    line: the line of the card that starts the solve.
    source_impedance: in Ω, from xnec2c's ZO card; or None.
    """

    element: DeckElement
    frequencies: Float[np.ndarray, " frequencies"]
    _ground: Reading = dataclasses.field(repr=False)
    sources: Complex[np.ndarray, " ports"]
    is_current: Bool[np.ndarray, " ports"]
    waves: tuple[PlaneWave, ...]
    patterns: tuple[tuple[Angles, Angles], ...]
    line: int
    source_impedance: float | None
    _solve: Solve = dataclasses.field(repr=False)
    _reader: Reader = dataclasses.field(repr=False)

    def ground(self) -> Environment:
        """The ground of this solve. One that cannot be modelled under its wires is refused."""
        return self._checked_ground(None)

    def _completed(self, document: dict[str, Any]) -> dict[str, Any]:
        """A design file's tables, with what the deck says wherever they are silent."""
        own, ground = self._ground.table, document.get("ground", {})
        if isinstance(ground, dict) and "type" not in ground:
            parts = {k: own[k] | v for k, v in ground.items() if _are_tables(own.get(k), v)}
            ground = own | ground | parts
        elif isinstance(ground, dict) and ground["type"] in ("real", "mininec"):
            ground = {k: own[k] for k in ("permittivity", "conductivity") if k in own} | ground
        filled = {"frequency": self.frequencies.tolist(), **document, "ground": ground}
        excitation = document.get("excitation", {})
        is_driven = isinstance(excitation, dict) and excitation.get("drive") != "plane-wave"
        if self.source_impedance and len(self.sources) and is_driven:
            filled["excitation"] = {"source_impedance": self.source_impedance, **excitation}
        return filled

    def _checked_ground(self, override: Environment | None, moved: bool = False) -> Environment:
        """The deck's ground, or `override`, once it is known that the wires can stand over it.

        With `moved`, the element will not stand where the deck puts it, so that is not checked.
        """
        own = self._solve.ground if override is None else None
        environment = override or self._ground.environment()
        notes = list(self._ground.warnings if own else ())
        if not moved:
            structure = self._solve.structure
            notes += review_contact(structure, environment, own, self._reader)
        grounded = environment.conducts and not moved
        for note in notes + _open_sources(self._solve, grounded, self._reader):
            warn(note)
        return environment


@dataclasses.dataclass(frozen=True, eq=False)
class Deck:
    """A deck that has been read.

    element: the antenna of its first solve. Its `variables` are the SY constants, in a dictionary.
    runs: its solves, in order. Each has an `element`, `frequencies` in Hz, `ground()`, `sources`
        [ports] in volts (amperes where `is_current`), `waves`, `patterns` and `line`.
    warnings: what the user should know about how it was read. Each is also issued as an
        `AccuracyWarning`.
    tunable: the variables that reach a dimension, load or line, and set no count or frequency.
    text: the deck, with the values that were overridden written into its SY cards.
    notes: how its idioms were read, such as a gyrator that stands for a current source.
    """

    runs: tuple[Run, ...]
    warnings: tuple[str, ...]
    tunable: tuple[str, ...]
    text: str
    notes: tuple[str, ...] = ()

    @property
    def element(self) -> DeckElement:
        """The antenna of the first solve."""
        return self.runs[0].element


def read_nec(path: PathLike, variables: Mapping[str, float] | None = None) -> Deck:
    """Read a NEC-2 or 4nec2 deck.

    variables: new values for SY variables that are set to constants, in the deck's own units.
    """
    data = read_bytes(path, MAX_BYTES)
    deck = parse_nec(decode(data, path), str(path), variables)
    reader = deck.runs[0]._reader
    if reader.first_beyond_ascii and is_legacy(data):
        reader.warn(reader.first_beyond_ascii, LEGACY_NOTE)
    for message in reader.warnings:
        warn(message)
    return dataclasses.replace(deck, warnings=reader.warnings)


def parse_nec(
    text: str,
    name: str = "deck",
    variables: Mapping[str, float] | None = None,
    origins: Sequence[int] = (),
) -> Deck:
    """As `read_nec`, from the text of a deck. Messages call it `name`.

    origins: for a translation, the line of the original behind each of its own.
    """
    reader, solves = read_cards(text, name, variables or {}, origins)
    symbols = reader.symbols
    # Solves that differ only in frequency, ground or source values share one element.
    first: dict[DeckModel, int] = {}
    numbers = [first.setdefault(_model(reader, solve), n) for n, solve in enumerate(solves)]
    kinds = {n: DeckWithPatches if m.topology.patches else DeckElement for m, n in first.items()}
    elements = {n: kind(dict(symbols.independent), text, name, n) for n, kind in kinds.items()}
    runs = tuple(
        Run(
            elements[number],
            solve.frequencies,
            Reading(solve.ground, solve.structure, float(solve.frequencies[0]), reader),
            np.array([source.value for source in solve.sources], complex),
            np.array([source.is_current for source in solve.sources], bool),
            solve.waves,
            tuple(solve.patterns),
            solve.line,
            solve.reference_impedance,
            solve,
            reader,
        )
        for number, solve in zip(numbers, solves, strict=True)
    )
    tunable = symbols.variables_in(_model(reader, solves[0]).terms())
    tunable -= symbols.variables_in(reader.settings)
    in_order = tuple(variable for variable in symbols.independent if variable in tunable)
    notes = [*reader.notes, *(note for run in runs for note in run._ground.notes)]
    if any(_has_terminals(model, solves[n], symbols.independent) for model, n in first.items()):
        notes.append(
            f"{name}: short wires that stand far off, only to hold sources, lines or networks, are "
            "brought to two wavelengths from the antenna; the lines keep their lengths"
        )
    text = "\n".join(reader.lines)
    return Deck(runs, reader.warnings, in_order, text, tuple(dict.fromkeys(notes)))


def _are_tables(*values: Any) -> bool:
    return all(isinstance(value, dict) for value in values)


def _has_terminals(model: DeckModel, solve: Solve, variables: Mapping[str, float]) -> bool:
    if model.topology.patches or not any(part.is_link for part in model.parts):
        return False
    wavelength = SPEED_OF_LIGHT / solve.frequencies.max()
    return bool(shifts_of_terminals(model.wiring(variables), wavelength))


def _model(reader: Reader, solve: Solve) -> DeckModel:
    sources = tuple((source.place, source.kind == 5) for source in solve.sources)
    return DeckModel(
        reader.symbols.tape, solve.structure.topology, sources, solve.parts, solve.unused
    )


def _open_sources(solve: Solve, grounded: bool, reader: Reader) -> list[str]:
    """A warning for a source on a segment with a free end, unless it is the terminal of a line."""
    structure = solve.structure
    is_free = structure.degree == 1
    is_free[structure.on_patches()] = False
    if grounded:
        is_free[list(structure.topology.grounded)] = False
    linked = {place for part in solve.parts if part.is_link for place in part.places}
    message = (
        "EX: the source is on a segment with a free end, where almost no current flows, so its "
        "impedance depends on the segment's length; check the segment, the joins and the ground"
    )
    return [
        reader.at(source.line, message)
        for source in solve.sources
        if source.place not in linked
        and is_free[structure.pieces[source.segment, source.end - 1 if source.end else ...]].any()
    ][:1]
