"""A cell's figures at any frequencies and scan angles, from one compiled program."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Complex, Float

from diffmom._analysis.excitation import Illumination, drive_mixed
from diffmom._analysis.problem import Problem
from diffmom._circuits.network import Network
from diffmom._fields.currents import Currents, Power
from diffmom._fields.matching import accepted_power, power_waves
from diffmom._solver.call import Call
from diffmom._solver.cell import CellSolution
from diffmom._solver.solution import Solution
from diffmom._solver.solver import Solver
from diffmom._support.constants import ETA_0
from diffmom._support.products import squared_magnitude
from diffmom._support.pytree import Pytree, static
from diffmom._support.types import Tensor

#: A frequency in Hz, and θ and φ in degrees, for each solve.
Cases = Float[np.ndarray, "*cases 3"]
_ANGLES_IN_A_CALL = 64


class CellValues(NamedTuple):
    """One cell's figures. Of the Floquet modes, the first is the main beam or the specular wave."""

    voltage: Complex[Tensor, "*cases ports"]
    current: Complex[Tensor, "*cases ports"]
    waves: tuple[Tensor, Tensor]  # incident and reflected, in √W; empty under a plane wave
    at_antenna: tuple[Tensor, Tensor] | None  # its own voltages and currents, behind a network
    admittance: Complex[Tensor, "*cases ports ports"] | None
    field: Complex[Tensor, "*cases 2"]  # r·E in V in the scan direction; of a wave, its reflection
    transmission: Complex[Tensor, "*cases 2"] | None
    power: Power
    mode_angles: Float[Tensor, "*cases modes 2"]
    mode_power: Float[Tensor, "*cases modes"]  # W
    is_grating_lobe: Bool[Tensor, "*cases modes"]
    condition: Float[Tensor, "*cases"]

    def at(self, index: Any) -> "CellValues":
        return jax.tree.map(lambda part: part[index], self)

    @property
    def impedance(self) -> Complex[np.ndarray, "*cases ports"]:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.voltage / self.current

    @property
    def reflection(self) -> Complex[np.ndarray, "*cases ports"]:
        """NaN at a port that is sent no wave."""
        incident, reflected = self.waves
        is_sent = np.abs(incident) > 1e-6 * np.abs(incident).max(axis=-1, keepdims=True)
        return np.where(is_sent, reflected / np.where(is_sent, incident, 1), np.nan)

    @property
    def worst_reflection(self) -> Float[np.ndarray, "*cases"]:
        return np.fmax.reduce(np.abs(self.reflection), axis=-1)

    @property
    def available_power(self) -> Float[np.ndarray, "*cases"]:
        return squared_magnitude(self.waves[0]).sum(axis=-1) / 2

    @property
    def received_power(self) -> Float[np.ndarray, "*cases"]:
        return -accepted_power(self.voltage.T, self.current.T).T

    @property
    def realized_gain(self) -> Float[np.ndarray, "*cases"]:
        """Of the embedded element, in the direction of the scan."""
        return 2 * np.pi / ETA_0 * squared_magnitude(self.field).sum(axis=-1) / self.available_power

    @property
    def gain(self) -> Float[np.ndarray, "*cases"]:
        """NaN where the array is so blind that the power it accepts is lost in rounding."""
        share = self.power.input / self.available_power
        return self.realized_gain / np.where(share > 1e-12, share, np.nan)


class CellDrive(Pytree):
    """What drives every case alike. `kind` is None for a plane wave."""

    impedance: Any
    is_current: Tensor | None
    network: Network | None
    kind: str | None = static()

    @classmethod
    def of(cls, problem: Problem) -> "CellDrive":
        if isinstance(drive := problem.drive, Illumination):
            return cls(drive.load, None, problem.network, None)
        return cls(drive.source_impedance, drive.is_current, problem.network, drive.kind)

    def __call__(
        self, unscanned: Solution, angles: Float[Tensor, " 2"], weights: Complex[Tensor, " ports"]
    ) -> tuple[Solution, Currents]:
        """At one scan, whose phase each element adds to its weights; or under one wave's field."""
        theta, phi = angles
        return self.at_scan(unscanned.scanned(theta if self.kind else -theta, phi), angles, weights)

    def at_scan(
        self, solution: Solution, angles: Float[Tensor, " 2"], weights: Complex[Tensor, " ports"]
    ) -> tuple[Solution, Currents]:
        """The same, for a solution that is scanned already."""
        assert isinstance(solution, CellSolution)
        theta, phi = angles
        solution = solution.with_network(self.network) if self.network else solution
        if self.kind is None:
            return solution, solution.illuminate(theta, phi, tuple(weights), self.impedance)
        weights = solution._phased(weights, theta, phi)
        sources = self.kind, self.impedance, self.is_current
        return solution, drive_mixed(solution, weights[:, None], *sources)._column(0)


@jax.jit
def _solve(
    call: Call, drive: CellDrive, angles: Float[Tensor, "n 2"], weights: Tensor, count: int
) -> tuple[CellValues, tuple[Tensor, ...]]:
    """The values at the first `count` angles, and the cell currents at the last of those."""
    unscanned = call.solve()

    @jax.jit  # so that it is traced once
    def at(angle: Tensor, weights: Tensor) -> tuple[CellValues, tuple[Tensor, ...]]:
        solution, currents = drive(unscanned, angle, weights)
        modes, is_lit = currents.floquet_modes(), drive.kind is None
        at_ports = currents.port_voltage, currents.port_current
        values = CellValues(
            *at_ports,
            () if is_lit else power_waves(*at_ports, drive.impedance),  # type: ignore[arg-type]
            currents._at_antenna,
            None if is_lit else solution.admittance(),
            currents.reflection() if is_lit else currents.far_field(*angle),
            currents.transmission() if is_lit else None,
            currents.power(),
            jnp.stack([modes.theta, modes.phi], axis=-1),
            modes.power,
            modes.propagates & modes.orders.any(axis=1),
            solution._system.condition(),
        )
        return values, currents.cell_currents()

    def step(number: Tensor, found: Any) -> Any:
        values, currents = at(angles[number], weights[number])
        return jax.tree.map(lambda old, new: old.at[number].set(new), found[0], values), currents

    values, currents = jax.eval_shape(at, angles[0], weights[0])
    empty = (
        jax.tree.map(lambda part: jnp.zeros((len(angles), *part.shape), part.dtype), values),
        jax.tree.map(lambda part: jnp.zeros(part.shape, part.dtype), currents),
    )
    return jax.lax.fori_loop(0, count, step, empty)


class CellSolves:
    """Solves a problem's cell wherever it is asked to, and each case once."""

    def __init__(self, problem: Problem, solver: Solver) -> None:
        self.problem, self.solver, drive = problem, solver, problem.drive
        self.drive = CellDrive.of(problem)
        self._weights = drive.fields if isinstance(drive, Illumination) else drive.weights.T
        # Beams of the same weights share their solves.
        _, first, alike = np.unique(self._weights, axis=0, return_index=True, return_inverse=True)
        self._first_alike = first[alike.ravel()]
        self._known: dict[tuple[float, ...], list[np.ndarray]] = {}
        self._structure: Any = None

    def __call__(
        self, cases: Cases, beams: Any = 0, advance: Callable[..., None] = lambda _: None
    ) -> CellValues:
        """With the weights of these `beams`. `advance` is told how many cases are done."""
        shape = cases.shape[:-1]
        beams = self._first_alike[np.broadcast_to(beams, shape)].ravel()
        keys = list(map(tuple, np.column_stack([cases.reshape(-1, 3), beams]).tolist()))
        missing: dict[float, list[tuple[float, ...]]] = {}
        for key in dict.fromkeys(keys):
            if key not in self._known:
                missing.setdefault(key[0], []).append(key)
        for same in missing.values():
            for first in range(0, len(same), _ANGLES_IN_A_CALL):
                batch = same[first : first + _ANGLES_IN_A_CALL]
                leaves, self._structure = jax.tree.flatten(self._solved(np.array(batch))[0])
                for number, key in enumerate(batch):
                    self._known[key] = [leaf[number].copy() for leaf in leaves]
                advance(len(batch))
        columns = map(np.array, zip(*(self._known[key] for key in keys), strict=True))
        leaves = [column.reshape(shape + column.shape[1:]) for column in columns]
        return jax.tree.unflatten(self._structure, leaves)

    def cell_currents(self, case: Cases) -> tuple[Complex[np.ndarray, "cells 3"], ...]:
        """On each array's mesh, for the first beam's weights."""
        return self._solved(np.append(case, 0)[None])[1]

    def _solved(self, keys: Float[np.ndarray, "n 4"]) -> Any:
        problem, padded = self.problem, np.resize(keys, (_ANGLES_IN_A_CALL, 4))
        call = self.solver._call(problem.antenna, keys[0, 0], problem.ground)
        weights = self._weights[padded[:, 3].astype(int)]
        return jax.device_get(_solve(call, self.drive, padded[:, 1:3], weights, len(keys)))
