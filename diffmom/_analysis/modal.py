"""A problem's characteristic modes at all its frequencies."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float, Int

from diffmom._analysis import tracking
from diffmom._analysis.columns import Columns
from diffmom._analysis.excitation import Illumination, drive_mixed
from diffmom._analysis.outcome import intensity
from diffmom._analysis.pattern import Degrees, pairings
from diffmom._analysis.problem import Problem
from diffmom._analysis.survey import climb
from diffmom._analysis.tracking import ModeSet
from diffmom._assembly.body_mesh import is_body
from diffmom._fields import sphere
from diffmom._fields.currents import Currents
from diffmom._fields.meshed_array import MeshedArray, State
from diffmom._geometry.infinite import infinite_array_of
from diffmom._solver.call import Call
from diffmom._solver.measured import refuse
from diffmom._solver.modes import characteristic_modes
from diffmom._solver.solver import Solver
from diffmom._solver.system import stacked
from diffmom._support.errors import InputError, SolveError, warn
from diffmom._support.messages import blaming, hertz
from diffmom._support.progress import progress
from diffmom._support.types import Tensor

MOST_UNKNOWNS = 8_000  # the decomposition holds a dozen full matrices, and takes minutes
_SPARE = 8  # modes that are tracked beyond those listed, so that one may leave the list and return
_LEADING = 3  # modes whose loss from one frequency to the next deserves a warning
_DEGENERATE = {"double": 1e-6, "single": 1e-4}
_CHUNK = 1024  # directions in one call


class Listed(NamedTuple):
    """The modes that are reported at one frequency, least |λ| first."""

    numbers: Int[np.ndarray, " modes"]  # from 1, in their order at the centre frequency
    values: Float[np.ndarray, " modes"]
    efficiencies: Float[np.ndarray, " modes"]
    weights: Complex[np.ndarray, " modes"] | None  # None if nothing is driven
    shares: Float[np.ndarray, " modes"] | None


@dataclasses.dataclass(frozen=True)
class ModalOutcome:
    """`listed` follows the problem's frequencies."""

    problem: Problem
    solver: Solver
    listed: list[Listed]
    resonances: list[tuple[int, float]]  # a mode's number, and the frequency in Hz
    centre: int
    currents: Currents  # of the listed modes at the centre frequency, and then of padding

    def far_field(self, theta: Degrees, phi: Degrees) -> Complex[np.ndarray, "n 2 modes"]:
        """r·E in volts at the centre frequency."""
        return _far_field(self.currents, theta, phi)[..., : len(self.listed[self.centre].values)]

    def peak(self, place: int) -> sphere.Peak:
        """That of one mode at the centre frequency."""
        grid = _grid(self.currents)

        def level(theta: Degrees, phi: Degrees) -> np.ndarray:
            return intensity(self.far_field(theta, phi))[:, place]

        levels = level(*pairings(grid.theta[:, 0], grid.phi)).reshape(-1, len(grid.phi))
        return climb(level, grid, levels, _CHUNK)


def evaluate_modes(problem: Problem, count: int) -> ModalOutcome:
    """The `count` most significant modes, with all ports shorted, and the first beam's weights."""
    problem = problem.replace(antenna=problem.placed_antenna, origin=np.zeros(3))
    solver, columns = _dense_solver(problem), _first_beam(problem)
    rising, places = np.unique(problem.frequencies, return_inverse=True)
    centre = int(np.abs(problem.frequencies - problem.centre_frequency).argmin())

    def solve(frequency: float) -> tuple[ModeSet, Currents]:
        call = solver._call(problem.antenna, frequency, problem.ground)
        matrix, driven, idle = _assembled(call, columns)
        with blaming(f"at {hertz(frequency)}"):
            modes = _mode_set(np.asarray(matrix), np.asarray(driven), count + _SPARE)
        modes = tracking.facing_the_drive(modes, _DEGENERATE[problem.options["precision"]])
        return modes, jax.device_get(idle)

    sweep, idles = [], []
    with progress(f"Finding the modes of {solver.unknowns:,} unknowns", len(rising)) as advance:
        for modes, idle in map(solve, rising):
            sweep.append(modes)
            idles.append(idle)
            advance()
        sweep, labels = tracking.track(sweep)
        zeros = list(tracking.resonances(rising, sweep, labels, lambda f: solve(f)[0]))
    _warn_of_long_steps(rising, sweep)

    numbers = _numbers(sweep, labels, places[centre], count)
    listed, currents = [], []
    for modes, idle, own in zip(sweep, idles, labels, strict=True):
        currents.append(_carrying(idle, modes.currents[:, :count], count))
        weights = None if columns is None else modes.weights[:count]
        listed.append(
            Listed(
                np.array([numbers[label] for label in own[:count]]),
                modes.values[:count],
                _radiated(currents[-1])[: len(own)],
                weights,
                None if weights is None or not modes.power > 0 else abs(weights) ** 2 / modes.power,
            )
        )
    found = [(numbers[label], frequency) for label, frequency in zeros if label in numbers]
    found.sort(key=lambda each: (round(np.log(each[1]), 4), each[0]))
    ordered = [listed[place] for place in places]
    return ModalOutcome(problem, solver, ordered, found, centre, currents[places[centre]])


def _dense_solver(problem: Problem) -> Solver:
    if problem.measured:
        refuse("finding modes")
    if infinite_array_of(problem.antenna) is not None:
        raise InputError(
            "an infinite array has no characteristic modes here, since its matrix changes with the "
            "scan angle and is not symmetric; study its element, or a finite array"
        )
    if problem.options["quadrature"] != "galerkin":
        raise InputError('modes need a symmetric matrix, and so quadrature "galerkin"')
    # Metal has about an unknown for each cell, or more. What is far too large is not planned.
    pairs = zip(problem.antenna, problem.meshes, strict=True)
    cells = sum(len(a.positions) * len(mesh.corners) for a, (_, mesh) in pairs if not is_body(a))
    cells *= min(problem.options["refinement"], 1) ** 2
    solver = problem.solver(method="dense") if cells < 1.5 * MOST_UNKNOWNS else None
    if solver is None or solver.unknowns > MOST_UNKNOWNS:
        raise InputError(
            f"modes need the full matrix, of at most {MOST_UNKNOWNS:,} unknowns, and this antenna "
            "has more; study one element or a few, or lower the refinement"
        )
    return solver


def _first_beam(problem: Problem) -> Columns | None:
    """Under a plane wave, its field stands in the place of the weights."""
    drive, network = problem.drive, problem.network
    if isinstance(drive, Illumination):
        first = drive.fields[:1].T, drive.load, 1, False
        return Columns(*first, arrivals=drive.arrivals[:1], network=network)
    if not len(drive.weights):
        return None
    sources = drive.source_impedance, 1, False, drive.kind, drive.is_current
    return Columns(drive.weights[:, :1], *sources, network=network)


def _phases(arrays: Sequence[MeshedArray]) -> Complex[np.ndarray, " unknowns"]:
    """j for the voltages of feed lines, and 1 for currents.

    A lossless line's voltage is in quadrature with its current. In these units it is real too, and
    the real part of the matrix holds nothing but power.
    """
    parts = []
    for meshed in arrays:
        (copies, size, _), lines = meshed.shape, meshed.circuit.line_gaps
        first = size - (0 if lines is None else lines.shape[1])
        parts.append(np.tile(np.where(np.arange(size) < first, 1, 1j), copies))
    return np.concatenate(parts)


@jax.jit
def _assembled(call: Call, columns: Columns | None) -> tuple[Tensor, Tensor, Currents]:
    """The matrix, the driven unknowns, and the antenna without any current."""
    solution: Any = call.solve()
    matrix, phases, none = solution._system.matrix, _phases(solution._arrays), jnp.zeros((0, 1))
    idle = Currents(none, none, none[:, 0], None, solution._arrays, (), solution._medium, True)
    unknowns = jnp.zeros(len(matrix), complex)
    if columns is not None:
        solution = solution if columns.network is None else solution.with_network(columns.network)
        if columns.arrivals is None:
            sources = columns.weights, columns.kind, columns.impedance, columns.is_current
            driven = drive_mixed(solution, *sources)
        else:
            wave = *columns.arrivals[0], columns.weights[:, 0]
            driven = solution.illuminate(*wave, columns.impedance)
        unknowns = stacked([state.unknowns for state in driven._states])[:, 0]
    return matrix * phases * phases[:, None], unknowns / phases, idle


def _mode_set(matrix: np.ndarray, driven: np.ndarray, count: int) -> ModeSet:
    if not (np.isfinite(matrix).all() and np.isfinite(driven).all()):
        raise SolveError("the solve gave no finite result; check the geometry and the loads")
    modes = jax.device_get(characteristic_modes(matrix, min(count, len(matrix))))
    kept = np.isfinite(modes.values)
    if not kept.any():
        raise SolveError(
            "the power of every mode is lost in the solver's own error; look for a very low "
            "frequency or a negative resistance, and use double precision"
        )
    values, currents = modes.values[kept].astype(float), modes.currents[:, kept].astype(float)
    matrix, driven = matrix.astype(complex), driven.astype(complex)
    excitation = matrix @ driven
    weights = excitation @ currents / (2 * (1 + 1j * values))
    power = np.vdot(driven, matrix.real @ driven).real / 2
    return ModeSet(values, currents, matrix.real @ currents, weights, float(power))


def _warn_of_long_steps(frequencies: np.ndarray, sweep: Sequence[ModeSet]) -> None:
    for n in range(len(sweep) - 1):
        if not tracking.is_followed(sweep[n], sweep[n + 1], _LEADING):
            return warn(
                f"the modes change so much from {hertz(frequencies[n])} to "
                f"{hertz(frequencies[n + 1])} that their numbers and resonances are unsure; use "
                "more frequencies"
            )
    return None


def _numbers(
    sweep: Sequence[ModeSet], labels: Sequence[np.ndarray], centre: int, count: int
) -> dict[int, int]:
    """For each label that is ever listed: the centre's in order, then the rest by least |λ|."""
    values = np.concatenate([abs(modes.values[:count]) for modes in sweep])
    others = np.concatenate([own[:count] for own in labels])[np.argsort(values, kind="stable")]
    order = dict.fromkeys([*labels[centre][:count], *others])
    return {int(label): number for number, label in enumerate(order, 1)}


def _carrying(idle: Currents, modes: Float[np.ndarray, "unknowns modes"], count: int) -> Currents:
    """Padded to `count` columns, so that every frequency has the same compiled programs."""
    unknowns = _phases(idle._arrays)[:, None] * np.pad(modes, ((0, 0), (0, count - modes.shape[1])))
    shapes = [meshed.shape for meshed in idle._arrays]
    parts = np.split(unknowns, np.cumsum([copies * size for copies, size, _ in shapes])[:-1])
    states = (
        State(part.reshape(copies, size, count), *np.zeros((2, copies, ports, count), complex))
        for part, (copies, size, ports) in zip(parts, shapes, strict=True)
    )
    return idle.replace(_states=tuple(states))


def _grid(currents: Currents) -> sphere.Directions:
    # A weak mode's pattern lies wholly in harmonics that a driven current hardly holds.
    return sphere.directions(currents._medium.degree + 4, currents._medium.ground.has_ground)


def _far_field(currents: Currents, theta: Degrees, phi: Degrees) -> Complex[np.ndarray, "n 2 k"]:
    shape = (-(-len(theta) // _CHUNK), _CHUNK)
    chunks = zip(*(np.resize(np.asarray(a, float), shape) for a in (theta, phi)), strict=True)
    return np.concatenate([currents.far_field(*chunk) for chunk in chunks])[: len(theta)]


def _radiated(currents: Currents) -> Float[np.ndarray, " k"]:
    """Watts."""
    grid = _grid(currents)
    levels = intensity(_far_field(currents, *pairings(grid.theta[:, 0], grid.phi)))
    return np.repeat(grid.solid_angle, len(grid.phi)) @ levels
