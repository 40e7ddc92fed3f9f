"""One thing to solve: an antenna, its ground, its frequencies and its drive."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float

from diffmom._analysis.excitation import Excitation, Illumination, Sources, sources_on
from diffmom._analysis.feeding import input_layout, review_network
from diffmom._analysis.pattern import Degrees, Directions, Pattern
from diffmom._analysis.ports import PortLayout, find_ports
from diffmom._circuits.network import Network
from diffmom._circuits.receiver import Receiver
from diffmom._environment.base import Environment
from diffmom._environment.simple import FreeSpace
from diffmom._geometry.array import Antenna, Array, as_arrays, placed
from diffmom._geometry.element import Element, Resolution
from diffmom._geometry.infinite import InfiniteArray, infinite_array_of
from diffmom._geometry.mesh import Mesh
from diffmom._io.touchstone import Touchstone
from diffmom._solver.measured_array import Measurement
from diffmom._solver.measured_plan import measurement_of
from diffmom._solver.solver import Solver
from diffmom._support.checks import require_positive
from diffmom._support.constants import SPEED_OF_LIGHT
from diffmom._support.errors import InputError
from diffmom._support.messages import suggestion
from diffmom._support.pytree import is_traced, on_host

_SOLVES_IN_A_SWEEP = 16  # as a rule, an interpolated one takes no more
SOLVER_OPTIONS = {
    "quadrature": "galerkin",
    "method": "auto",
    "precision": "double",
    "tolerance": 1e-4,
    "refinement": 1.0,
}


class Labels(NamedTuple):
    """How the summary and result.json name the parts of a problem."""

    elements: tuple[str, ...]
    ground: str
    ground_keys: dict[str, Any]


class Outputs(NamedTuple):
    """What is wanted beyond the pattern."""

    network: bool | None = None  # by default, unless there are very many ports
    scan: Directions | None = None  # where to steer for the active reflection
    near_points: Float[np.ndarray, "points 3"] | None = None
    grids: tuple[tuple[Degrees, Degrees], ...] = ()  # the directions of a deck's RP cards
    vswr_limit: float | None = None  # to be ruled across the scan's figure
    patterns: tuple[str, ...] = ()  # the formats of other programs, for the whole sphere
    pattern_step: float | None = None  # of those, in degrees
    compare: Touchstone | None = None  # to be laid over the solved S


def element_mesh(element: Element, ground: Environment, frequency: float) -> tuple[Any, Mesh]:
    """The division and the mesh that an element has by default, over a ground."""
    element = ground.mount(element)
    division = element.divide(Resolution(SPEED_OF_LIGHT / frequency / ground.effective_index()))
    return division, element.mesh(division)


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """All values are NumPy, in SI units.

    `origin` is what was taken from the positions of `antenna`, so that single precision keeps its
    digits. Everything else is in the design's own coordinates.
    """

    antenna: tuple[Array, ...]
    frequencies: Float[np.ndarray, " frequencies"]
    ground: Environment
    drive: Sources | Illumination
    pattern: Pattern = Pattern()
    options: Mapping[str, Any] = dataclasses.field(default_factory=SOLVER_OPTIONS.copy)
    outputs: Outputs = Outputs()
    origin: Float[np.ndarray, " 3"] = dataclasses.field(default_factory=lambda: np.zeros(3))
    broadside: bool = False  # whether a beam that is not steered is meant to point broadside
    labels: Labels | None = None
    # From the arrays to the form in which the caller gave the antenna.
    as_given: Callable[[tuple[Array, ...]], Any] = list
    network: Network | None = None  # between the sources and the antenna
    receiver: Receiver | None = None

    @classmethod
    def of(
        cls,
        antenna: Antenna,
        frequency: Any,
        ground: Environment | None,
        excitation: Excitation | None,
        pattern: Pattern | None,
        options: Mapping[str, Any],
        network: Network | None = None,
        receiver: Receiver | None = None,
        *,
        needs_drive: bool = True,
    ) -> Self:
        """From the arguments of a public function."""
        ground = FreeSpace() if ground is None else ground
        excitation, pattern = excitation or Excitation(), pattern or Pattern()
        for value, kind in (ground, Environment), (excitation, Excitation), (pattern, Pattern):
            if not isinstance(value, kind):
                name = "ground, such as PerfectGround()" if kind is Environment else kind.__name__
                raise InputError(f"{value!r} is not a {name}")
        for given, wanted in (network, Network), (receiver, Receiver):
            if not isinstance(given, wanted | None):
                raise InputError(f"{given!r:.60} is not a {wanted.__name__}")
        for name in options.keys() - SOLVER_OPTIONS.keys():
            raise InputError(
                f"{name}: unknown option; {suggestion(name, SOLVER_OPTIONS, 'options')}"
            )
        if is_traced((antenna, frequency, ground, network, receiver)):
            raise InputError("this call cannot be traced; under jit or grad, call a Solver")
        require_positive("the solve", frequency=frequency)
        frequencies = np.array(frequency, float).ravel()
        if not len(frequencies):
            raise InputError("give at least one frequency")
        arrays, ground = on_host((as_arrays(antenna), ground))
        meshes = [element_mesh(array.element, ground, frequencies.max())[1] for array in arrays]
        if network is not None:
            review_network(network, frequencies, receiver is not None)
        inputs = input_layout(find_ports(arrays, meshes), network, middle(frequencies))
        drive = sources_on(inputs, excitation, middle(frequencies))
        broadside = len(arrays[0].positions) > 1 and not drive.weights.imag.any()
        options = SOLVER_OPTIONS | dict(options)
        problem = cls(arrays, frequencies, ground, drive, pattern, options, broadside=broadside)
        if needs_drive:
            problem.require_drive()
        problem = problem.in_system(network, receiver)
        if isinstance(antenna, Element | Array):
            return problem.replace(as_given=_array if isinstance(antenna, Array) else _element)
        return problem

    def in_system(self, network: Network | None, receiver: Receiver | None) -> Self:
        """Behind a network, whose inputs its drive is for already, and with a receiver."""
        if receiver is not None:
            receiver._require_suited(self.frequencies, self.ground)
            if not isinstance(self.drive, Sources):
                raise InputError(
                    'receiver: noise is that of a beam, not of a plane wave; set drive = "wave", '
                    "whose weights are then the beamformer's"
                )
            if not self.knows_all_directions:
                raise InputError("receiver: noise needs measured patterns in every direction")
        # A network has phases of its own.
        broadside = self.broadside and network is None
        return self.replace(network=network, receiver=receiver, broadside=broadside)

    def require_drive(self) -> None:
        if isinstance(self.drive, Sources) and not len(self.drive.weights):
            raise InputError(
                "nothing is driven, since no driven element has a feed; add one (in a deck, an EX "
                'card), or set drive = "plane-wave"'
            )

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    @property
    def centre_frequency(self) -> float:
        return middle(self.frequencies)

    @property
    def positions(self) -> Float[np.ndarray, "elements 3"]:
        return np.concatenate([array.positions for array in self.antenna]) + self.origin

    @property
    def placed_antenna(self) -> tuple[Array, ...]:
        """The antenna in the design's own coordinates."""
        return tuple(a.replace(positions=a.positions + self.origin) for a in self.antenna)

    @property
    def sources(self) -> Sources:
        """The drive of a problem that is to be optimised or differentiated."""
        if not isinstance(self.drive, Sources):
            raise InputError(
                "excitation.drive: optimize and sensitivity need sources, not a plane wave; by "
                'reciprocity, drive = "wave" gives the receiving pattern'
            )
        return self.drive

    @property
    def measured(self) -> Measurement | None:
        """The data of a measured array; None for a model."""
        return measurement_of(self.antenna)

    @property
    def cell(self) -> InfiniteArray | None:
        """The array that sets the lattice, if the antenna is one cell of an infinite array."""
        return infinite_array_of(self.antenna)

    @property
    def scan_angles(self) -> Float[np.ndarray, "beams 2"]:
        """For a cell: where each beam points, or where each wave comes from."""
        if isinstance(self.drive, Illumination):
            return self.drive.arrivals
        assert self.cell is not None
        return np.array([each or self.cell.scan for each in self.drive.steer], float)

    @property
    def knows_all_directions(self) -> bool:
        """Measured patterns may not."""
        return not self.measured or self.measured.data.patterns.is_whole(self.ground.has_ground)

    def require_directions(self, theta: Any, phi: Any) -> None:
        """Refuse directions outside a measured array's patterns."""
        if self.measured:
            self.measured.require_directions(theta, phi, self.ground.has_ground)

    @cached_property
    def meshes(self) -> tuple[tuple[Any, Mesh], ...]:
        """The default division and mesh of each array's element."""
        highest = self.frequencies.max()
        return tuple(element_mesh(array.element, self.ground, highest) for array in self.antenna)

    @cached_property
    def antenna_ports(self) -> PortLayout:
        return find_ports(self.placed_antenna, [mesh for _, mesh in self.meshes])

    @cached_property
    def ports(self) -> PortLayout:
        """Those that face the sources: a network's inputs, or else the antenna's own."""
        return input_layout(self.antenna_ports, self.network, self.centre_frequency)

    @cached_property
    def lobe(self) -> float:
        """λ/D in degrees: the width of a sidelobe at the highest frequency, images included."""
        boxes = []
        for array, (_, mesh) in zip(self.antenna, self.meshes, strict=True):
            ends = np.stack([mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)])
            corners = ends[np.indices((2, 2, 2)).reshape(3, -1).T, np.arange(3)]
            boxes.append(placed(array, corners).reshape(-1, 3))
        points = np.concatenate(boxes)
        centre = (points.min(axis=0) + points.max(axis=0)) / 2 * [1, 1, not self.ground.has_ground]
        diameter = 2 * np.linalg.norm(points - centre, axis=1).max()
        return float(np.rad2deg(SPEED_OF_LIGHT / self.frequencies.max() / diameter))

    def solver(self, **options: Any) -> Solver:
        """A solver with the problem's options, or with `options` in their place."""
        settings = {
            **self.options,
            "calls": min(len(self.frequencies), _SOLVES_IN_A_SWEEP),
            **options,
        }
        return Solver(self.antenna, self.frequencies, self.ground, **settings)


def _array(arrays: tuple[Array, ...]) -> Array:
    return arrays[0]


def _element(arrays: tuple[Array, ...]) -> Element | Array:
    """The bare element, unless a variable has moved, turned or loaded it."""
    (array,) = arrays
    is_moved = is_traced(array.positions) or np.any(array.positions)
    return array if is_moved or array.rotations is not None or array.loads else array.element


def middle(frequencies: Sequence[float] | np.ndarray) -> float:
    """The centre of a band."""
    return float(min(frequencies) + max(frequencies)) / 2
