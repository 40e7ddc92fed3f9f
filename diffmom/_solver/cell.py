"""Solving one cell of an infinite array, at any scan, from one fill."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NoReturn, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float

from diffmom._assembly.periodic import CellEquations, Periodic, assemble_cell
from diffmom._circuits.network import Network
from diffmom._fields.cell_currents import CellCurrents, refuse
from diffmom._fields.currents import Angle, Currents, Incidence
from diffmom._fields.meshed_array import State
from diffmom._fields.periodic_medium import PeriodicMedium
from diffmom._fields.radiation import broadcast_angles
from diffmom._geometry.infinite import require_scan, transverse_wave
from diffmom._operator.near import NearIntegrals
from diffmom._solver.call import Call
from diffmom._solver.cell_status import LatticeEnvelope
from diffmom._solver.direct import DirectSystem
from diffmom._solver.solution import Drive, Impedance, Solution, require_solved
from diffmom._solver.status import Status
from diffmom._support.checks import require_choice, require_finite
from diffmom._support.constants import REFERENCE_IMPEDANCE
from diffmom._support.errors import InputError, warn
from diffmom._support.linear import factorise, solve_factorised
from diffmom._support.products import matmul
from diffmom._support.pytree import as_array, is_traced, on_host
from diffmom._support.trigonometry import phasor
from diffmom._support.types import Scalar, Tensor

_GRAZING = 1e-6  # |sin θ − 1| of a mode, within which a Wood anomaly is announced


class JoinedSystem(DirectSystem):
    """Unknowns that obey the border's laws C x = 0, and are tested by functions that do.

    With P = 1 − CᴴC, the factors are those of P A P + CᴴC times a typical impedance.
    """

    laws: Complex[Tensor, "junctions n"]
    projected: Complex[Tensor, "n n"]

    def _project(self, columns: Tensor) -> Tensor:
        return columns - matmul(self.laws.conj().T, matmul(self.laws, columns))

    def with_matrix(self, matrix: Complex[Tensor, "n n"]) -> Self:
        laws, typical = self.laws, abs(jax.lax.stop_gradient(jnp.diagonal(matrix))).mean()
        tested = self._project(matrix)
        projected = tested + matmul(typical * laws.conj().T - matmul(tested, laws.conj().T), laws)
        factors, order = factorise(projected)
        return self.replace(matrix=matrix, factors=factors, order=order, projected=projected)

    def _solve(self, right: Complex[Tensor, "n k"]) -> Complex[Tensor, "n k"]:
        return solve_factorised(self.projected, self.factors, self.order, self._project(right))


@jax.jit
def _system_at(cell: CellEquations, medium: PeriodicMedium) -> DirectSystem:
    equations, laws = cell.at(medium), cell.laws(medium)
    if laws is None:
        return DirectSystem.of(equations, *factorise(equations.matrix))
    return JoinedSystem.of(equations, None, None, laws, None).with_matrix(equations.matrix)


def _announce_anomaly(medium: PeriodicMedium) -> None:
    if is_traced(medium):
        return
    medium = on_host(medium)
    sines = np.linalg.norm(medium.waves[: medium.radiating], axis=1) / medium.wavenumber
    if (abs(sines - 1) < _GRAZING).any():
        warn(
            "a Floquet mode runs along the array (a Wood anomaly): the results are a limit, from "
            "which the least change of angle or frequency may take them far"
        )


class CellCall(Call):
    """`port_positions` are those of each driven port's element."""

    medium: PeriodicMedium
    periodic: Periodic
    between: NearIntegrals | None
    lattice: LatticeEnvelope
    port_positions: Float[Tensor, "ports 2"]

    def _cell(self) -> CellEquations:
        return assemble_cell(self.periodic, self.own, self.between, self.arrays, self.medium)

    def equations(self) -> NoReturn:
        refuse("a symmetric impedance matrix", "solve the element alone, or a finite array")

    def system(self) -> DirectSystem:
        return _system_at(self._cell(), self.medium)

    def solve(self) -> CellSolution:
        _announce_anomaly(self.medium)
        cell, poses = self._cell(), [(array.positions, array.rotations) for array in self.arrays]
        known = tuple(cell.own.arrays), self.medium, self.envelope, poses
        system = _system_at(cell, self.medium)
        return CellSolution(system, *known, cell, self.lattice, self.port_positions)


class CellSolution(Solution):
    """The equations at one scan, and what makes those at any other."""

    _medium: PeriodicMedium
    _cell: CellEquations
    _lattice: LatticeEnvelope
    _port_positions: Float[Tensor, "ports 2"]
    _network_scattering: Tensor | None = dataclasses.field(default=None, kw_only=True)

    @property
    def status(self) -> Status:
        between = self._lattice.check(self._placements(), self._medium)
        return Status(*(a | b for a, b in zip(super().status, between, strict=True)))

    def with_network(self, network: Network) -> Self:
        scattering = super().with_network(network), network.scattering(self._medium.frequency)
        return scattering[0].replace(_network_scattering=scattering[1])

    def _scanned(self, theta: Scalar, phi: Scalar) -> Self:
        medium = self._medium.scanned(theta, phi)
        found = self.replace(_system=_system_at(self._cell, medium), _medium=medium, _network=None)
        if self._network_scattering is None:
            return found
        return found.replace(_network=found._connected(self._network_scattering))

    def scanned(self, theta: Scalar, phi: Scalar) -> Self:
        if np.ndim(theta) or np.ndim(phi):
            raise InputError("scanned: give one theta and one phi; `scan_impedance` takes many")
        require_scan(as_array([theta, phi], float))
        _announce_anomaly(self._medium.scanned(theta, phi))
        return self._scanned(theta, phi)

    def _over_scan(
        self, function: Callable[[Self, Tensor, Tensor], Any], theta: Angle, phi: Angle
    ) -> Any:
        """A function of the solution and its angles, one direction at a time."""
        theta, phi = broadcast_angles(theta, phi)

        @partial(jax.checkpoint, prevent_cse=False)
        def at(angles: tuple[Tensor, Tensor]) -> Any:
            return function(self._scanned(*angles), *angles)

        found = jax.lax.map(at, (theta.ravel(), phi.ravel()))
        return jax.tree.map(lambda part: part.reshape(*theta.shape, *part.shape[1:]), found)

    def _scan_ports(
        self, theta: Angle, phi: Angle, weights: Tensor | complex, source_impedance: Impedance
    ) -> tuple[Tensor, Tensor]:
        theta, phi, weights = as_array(theta, float), as_array(phi, float), self._weights(weights)
        if weights.ndim > 1:
            raise InputError("a scan takes one excitation; use jax.vmap for several")
        require_finite("scan", theta=theta, phi=phi)
        if not is_traced(theta) and theta.size:
            require_scan(np.array([theta.ravel()[abs(theta).argmax()], 0]))
        found = self._steered(theta, phi, weights, self._sources(source_impedance))
        require_solved(found[0])
        return found[1:]

    def _phased(self, weights: Complex[Tensor, " ports"], theta: Scalar, phi: Scalar) -> Tensor:
        """The weights, with the scan's phase at each port's element."""
        if self._network is not None:  # a network's inputs have no place
            return weights
        places = self._port_positions - self._port_positions[0]
        wave = transverse_wave(self._medium.wavenumber, theta, phi)
        return weights * phasor(-(places * wave).sum(axis=1))

    @jax.jit
    def _steered(self, theta: Angle, phi: Angle, weights: Tensor, impedance: Tensor) -> Any:
        def at(solution: CellSolution, theta: Tensor, phi: Tensor) -> tuple[Tensor, ...]:
            currents = solution._drive(solution._phased(weights, theta, phi), "wave", impedance)
            return currents.port_current, currents.active_impedance(), currents.active_reflection()

        return self._over_scan(at, theta, phi)

    def embedded_patterns(
        self,
        theta: Angle,
        phi: Angle,
        kind: Drive = "voltage",
        source_impedance: Impedance = REFERENCE_IMPEDANCE,
    ) -> Complex[Tensor, "*directions 2 ports"]:
        theta, phi = as_array(theta, float), as_array(phi, float)
        require_choice("kind", kind, ("voltage", "current", "wave"))
        require_finite("embedded_patterns", theta=theta, phi=phi)
        identity = self._weights(np.eye(self._port_count))
        found = self._embedded(theta, phi, identity, kind, self._sources(source_impedance))
        require_solved(found)
        return found

    @partial(jax.jit, static_argnames="kind")
    def _embedded(
        self, theta: Angle, phi: Angle, weights: Tensor, kind: Drive, impedance: Tensor
    ) -> Tensor:
        def at(solution: CellSolution, theta: Tensor, phi: Tensor) -> Tensor:
            return solution._drive(weights, kind, impedance).far_field(theta, phi)

        return self._over_scan(at, theta, phi)

    def illuminate(
        self,
        theta: Scalar,
        phi: Scalar,
        polarization: Literal["theta", "phi"] | tuple[complex, complex] = "theta",
        load: Impedance = REFERENCE_IMPEDANCE,
    ) -> Currents:
        field = self._incident_field(theta, phi, polarization)
        if not is_traced(theta) and abs(theta) >= 90:
            raise InputError(
                f"illuminate: a wave meets an infinite array from above, so theta must be below "
                f"90°, not {theta:g}°"
            )
        _announce_anomaly(self._medium.scanned(-theta, phi))
        lit = self._scanned(-theta, phi)
        currents = lit._illuminate(theta, phi, field, self._by_port("load", load))
        require_solved(currents._wave)
        return currents

    @jax.jit
    def _illuminate(self, theta: Scalar, phi: Scalar, field: Tensor, load: Impedance) -> Currents:
        """The solution must be scanned to (−θ, φ), where the wave is reflected to."""
        field = field * jnp.where(abs(theta) < 90, 1, jnp.nan)
        return super()._illuminate(theta, phi, field, load).replace(_incident=field)

    def _currents(
        self, states: tuple[State, ...], impedance: Tensor, wave: Incidence | None, batched: bool
    ) -> Currents:
        voltage, current = self._at_ports(states, batched)
        return CellCurrents(
            voltage, current, impedance, wave, self._arrays, states, self._medium, batched
        )

    def envelope_correlation(self, source_impedance: Impedance = REFERENCE_IMPEDANCE) -> NoReturn:
        refuse("the envelope correlation", "solve a finite array for that")
