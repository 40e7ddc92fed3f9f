"""The one result type of every solver."""

from __future__ import annotations

import dataclasses
from functools import partial
from typing import Any, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float

from diffmom._assembly.toeplitz import BlockToeplitz
from diffmom._circuits.connection import Connection
from diffmom._circuits.correlation import envelope_correlation
from diffmom._circuits.network import Network
from diffmom._fields.currents import Angle, Currents, Incidence, refuse_finite
from diffmom._fields.hemispheres import Hemispheres
from diffmom._fields.matching import power_waves
from diffmom._fields.medium import Medium
from diffmom._fields.meshed_array import MeshedArray, State
from diffmom._fields.radiation import plane_wave_reaction
from diffmom._geometry.approach import Placement
from diffmom._solver.body_status import BodyEnvelope
from diffmom._solver.status import Envelope, Status
from diffmom._solver.system import System, Termination
from diffmom._support.checks import require_choice, require_finite, require_positive
from diffmom._support.constants import ETA_0, REFERENCE_IMPEDANCE
from diffmom._support.errors import InputError, SolveError
from diffmom._support.products import squared_magnitude
from diffmom._support.pytree import Pytree, as_array, is_traced, namespace
from diffmom._support.types import Scalar, Tensor

Drive = Literal["voltage", "current", "wave"]
Impedance = Complex[Tensor, "*ports"] | complex


def require_solved(values: Tensor) -> None:
    """A singular or unconverged solve gives NaN, which is an error wherever it can be seen."""
    if not is_traced(values) and not np.isfinite(values).all():
        raise SolveError(
            "the solve gave no finite result: the system is singular, or the lattice solver did "
            "not converge, or its elements have left the lattice or the ground's tables; check "
            "the geometry, the loads and `solution.status`"
        )


class Solution(Pytree):
    """An antenna's equations at one frequency, factorised. Every excitation reuses them.

    Under `jit`, only what is asked for is computed, and a failed solve gives NaN.
    """

    _system: System
    _arrays: tuple[MeshedArray, ...]
    _medium: Medium
    _envelope: Envelope | BodyEnvelope
    _poses: list[tuple[Tensor, Tensor | None]]  # each array's positions and rotations, as given
    _network: Connection | None = dataclasses.field(default=None, kw_only=True)

    @property
    def status(self) -> Status:
        """The `Status`: whether the solver serves the values of this call, under `jit` too.

        It is computed only if it is used.
        """
        status = self._envelope.check(self._placements(), self._medium)[0]
        matrix = self._system.matrix
        if isinstance(matrix, BlockToeplitz):
            status, matrix = status._replace(off_lattice=~matrix.on_lattice), matrix.couplings
        if self._medium.ground_plan is not None:  # tables give NaN outside their range
            flags = [jnp.isnan(part).any() for part in jax.tree.leaves(matrix)]
            status = status._replace(beyond_tables=jnp.array(flags).any())
        return status

    def _placements(self) -> list[Placement]:
        placements = []
        for meshed, pose in zip(self._arrays, self._poses, strict=True):
            corners, radii, is_segment = meshed.cells
            radii = radii + meshed.girth * ~is_segment
            placements.append(Placement(corners, radii, meshed.feeds, meshed.misfits, *pose))
        return placements

    def with_network(self, network: Network) -> Self:
        """The same antenna behind a `Network`, whose inputs are the ports of the new solution.

        Gain and efficiency then count the network's loss, which is part of `dissipated`.
        """
        if not isinstance(network, Network):
            raise InputError(f"with_network: give a Network, not {network!r:.60}")
        if self._network is not None:
            raise InputError("with_network: it has a network already; put all the parts into one")
        network._require_ports(self._system.port_count)
        return self.replace(_network=self._connected(network.scattering(self._medium.frequency)))

    @jax.jit
    def _connected(self, network: Tensor) -> Connection:
        return Connection.of(network, self._system.admittance())

    @property
    def _port_count(self) -> int:
        return self._system.port_count if self._network is None else self._network.input_count

    def _solve(
        self, source: Tensor, termination: Termination | None, incident: list[Tensor] | None = None
    ) -> tuple[tuple[State, ...], list[Tensor]]:
        """As `System.solve`; with the voltages and currents at a network's inputs, if any."""
        system, shorted = self._system, None
        if self._network is None:
            return system.solve(source, termination, incident), []
        if incident is not None:
            states = system.solve(jnp.zeros((system.port_count, 1), complex), None, incident)
            shorted = system.gathered([state.current for state in states])
        voltage, *at_inputs = self._network.solve(source, termination, shorted)
        return system.solve(voltage, None, incident), at_inputs

    @jax.jit
    def _admittance(self) -> Complex[Tensor, "ports ports"]:
        return (self._network or self._system).admittance()

    def admittance(self) -> Complex[Tensor, "ports ports"]:
        """The port admittance matrix Y [ports, ports], in siemens."""
        admittance = self._admittance()
        require_solved(admittance)
        return admittance

    def impedance(self) -> Complex[Tensor, "ports ports"]:
        """The mutual impedance matrix Z [ports, ports], in ohms."""
        return jnp.linalg.inv(self.admittance())

    def scattering(
        self, source_impedance: Impedance = REFERENCE_IMPEDANCE
    ) -> Complex[Tensor, "ports ports"]:
        """The scattering matrix S [ports, ports], of power waves.

        source_impedance: the reference in Ω: one value or [ports], real or complex.
        """
        return _scattering(self.admittance(), self._sources(source_impedance))

    def _by_port(self, name: str, impedance: Impedance) -> Tensor:
        values, count = as_array(impedance), self._port_count
        if values.shape not in ((), (count,)):
            raise InputError(f"{name} must be one value or [{count}], not shape {values.shape}")
        require_finite(name, impedance=values)
        return values

    def _sources(self, impedance: Impedance) -> Tensor:
        values = self._by_port("source_impedance", impedance)
        require_positive("source_impedance", resistance=values.real)
        return values

    def drive(
        self,
        weights: Complex[Tensor, "ports *k"] | complex = 1.0,
        kind: Drive = "voltage",
        source_impedance: Impedance = REFERENCE_IMPEDANCE,
    ) -> Currents:
        """The currents for `weights` at the ports: one number, [ports], or [ports, excitations].

        kind: weights are gap voltages in V, port currents in A, or incident waves in √W from
            sources of `source_impedance` in Ω, which also defines realised gain and reflection.
            That impedance may be complex, and is one value or [ports].
        """
        require_choice("kind", kind, ("voltage", "current", "wave"))
        currents = self._drive(self._weights(weights), kind, self._sources(source_impedance))
        require_solved(currents.port_current)
        return currents

    def _weights(self, weights: Tensor | complex) -> Tensor:
        count, weights = self._port_count, as_array(weights)
        if count == 0:
            raise InputError("the antenna has no driven port: add a feed, or use a plane wave")
        if weights.ndim > 2 or weights.shape[:1] not in ((), (count,)):
            raise InputError(f"{count} ports need weights of shape [{count}], not {weights.shape}")
        require_finite("drive", weights=weights)
        return weights

    @partial(jax.jit, static_argnames="kind")
    def _drive(self, weights: Tensor, kind: Drive, source_impedance: Impedance) -> Currents:
        ones = jnp.ones(self._port_count, complex)
        impedance = ones * jnp.asarray(source_impedance)
        source = ones[:, None] * (weights if weights.ndim == 2 else weights.reshape(-1, 1))
        termination = None
        if kind == "current":
            termination = Termination(0 * ones, ones)
        elif kind == "wave":
            termination = Termination(ones, impedance)
            source = source * 2 * jnp.sqrt(impedance.real)[:, None]
        states, at_inputs = self._solve(source, termination)
        return _seen_from(at_inputs, self._currents(states, impedance, None, weights.ndim == 2))

    def illuminate(
        self,
        theta: Scalar,
        phi: Scalar,
        polarization: Literal["theta", "phi"] | tuple[complex, complex] = "theta",
        load: Impedance = REFERENCE_IMPEDANCE,
    ) -> Currents:
        """The currents for a plane wave of 1 V/m that arrives from (`theta`, `phi`) in degrees.

        `polarization` may also be its complex (θ, φ) parts in V/m. The phase is zero at the origin.
        Each driven port ends in `load` ohms, so that `port_voltage` is the received voltage.
        """
        field = self._incident_field(theta, phi, polarization)
        currents = self._illuminate(theta, phi, field, self._by_port("load", load))
        require_solved(currents._wave)
        return currents

    @staticmethod
    def _incident_field(theta: Scalar, phi: Scalar, polarization: Any) -> Complex[Tensor, " 2"]:
        if isinstance(polarization, str):
            require_choice("polarization", polarization, ("theta", "phi"))
            polarization = (1 + 0j, 0j) if polarization == "theta" else (0j, 1 + 0j)
        field = as_array(polarization)
        if np.ndim(theta) or np.ndim(phi) or field.shape != (2,):
            raise InputError(
                "illuminate: give one theta, one phi and a polarization of two parts; "
                "use jax.vmap for several waves"
            )
        require_finite("illuminate", theta=theta, phi=phi, polarization=field)
        return field

    @jax.jit
    def _illuminate(self, theta: Scalar, phi: Scalar, field: Tensor, load: Impedance) -> Currents:
        medium, arrival = self._medium, [jnp.asarray(a, float).reshape(1) for a in (theta, phi)]

        def reaction(unknowns: list[Tensor]) -> Tensor:
            radiators = []
            for meshed, own in zip(self._arrays, unknowns, strict=True):
                idle = jnp.zeros((len(own), meshed.shape[2], 1), complex)
                radiators.append(meshed.radiator_over(medium.ground, State(own, idle, idle)))
            parts = plane_wave_reaction(radiators, medium, *arrival)
            return field[0] * parts[0, 0, 0] + field[1] * parts[0, 1, 0]

        # The reaction is linear in the unknowns, and its coefficients are the tested field.
        zeros = [jnp.zeros((*meshed.shape[:2], 1), complex) for meshed in self._arrays]
        incident = jax.grad(reaction, holomorphic=True)(zeros)
        ones = jnp.ones(self._port_count, complex)
        impedance = ones * jnp.asarray(load)
        termination = Termination(ones, impedance) if len(ones) else None
        states, at_inputs = self._solve(0 * ones[:, None], termination, incident)
        work = sum((e * s.unknowns.conj()).sum() for e, s in zip(incident, states, strict=True))
        density = squared_magnitude(jnp.asarray(field)).sum() / (2 * ETA_0)
        wave = Incidence(density, jnp.conj(work) / 2)
        return _seen_from(at_inputs, self._currents(states, impedance, wave, False))

    def _at_ports(self, states: tuple[State, ...], batched: bool) -> list[Tensor]:
        """The voltages and the currents."""
        _, voltages, currents, _ = zip(*states, strict=True)
        at_ports = [self._system.gathered(values) for values in (voltages, currents)]
        return at_ports if batched else [values[:, 0] for values in at_ports]

    def _currents(
        self, states: tuple[State, ...], impedance: Tensor, wave: Incidence | None, batched: bool
    ) -> Currents:
        if self._medium.ground.absorbs:
            states = self._system.with_reactions(states)
        voltage, current = self._at_ports(states, batched)
        return Currents(
            voltage, current, impedance, wave, self._arrays, states, self._medium, batched
        )

    def embedded_patterns(
        self,
        theta: Angle,
        phi: Angle,
        kind: Drive = "voltage",
        source_impedance: Impedance = REFERENCE_IMPEDANCE,
    ) -> Complex[Tensor, "*directions 2 ports"]:
        """The far field [*directions, 2, ports] in volts, for a unit weight at each port in turn.

        Angles are in degrees, and the axis of 2 holds the θ and φ parts. The other ports have a
        weight of zero: they are shorted, open or matched, as `kind` says; see `drive`. In an
        `InfiniteArray` so are those of all other cells, and each direction is a solve.
        """
        identity = namespace(self).eye(self._port_count)
        return self.drive(identity, kind, source_impedance).far_field(theta, phi)

    def scanned(self, theta: Scalar, phi: Scalar) -> Self:
        """An `InfiniteArray`'s solution for a beam at (`theta`, `phi`) in degrees.

        It reuses the fill. The scan phases the cells; `drive` phases the ports within one.
        """
        refuse_finite("scanned")

    def _scan_ports(
        self, theta: Angle, phi: Angle, weights: Tensor | complex, source_impedance: Impedance
    ) -> tuple[Tensor, Tensor]:
        """The active impedances and reflections."""
        refuse_finite("a scan of the cell")

    def scan_impedance(
        self,
        theta: Angle,
        phi: Angle,
        weights: Complex[Tensor, " ports"] | complex = 1.0,
        source_impedance: Impedance = REFERENCE_IMPEDANCE,
    ) -> Complex[Tensor, "*directions ports"]:
        """An `InfiniteArray`'s active impedance [*directions, ports] in Ω, for each beam.

        Angles are in degrees. `weights` are waves from sources of `source_impedance` in Ω, and are
        steered by the position of each port's element in the cell, unless there is a network.
        """
        return self._scan_ports(theta, phi, weights, source_impedance)[0]

    def scan_reflection(
        self,
        theta: Angle,
        phi: Angle,
        weights: Complex[Tensor, " ports"] | complex = 1.0,
        source_impedance: Impedance = REFERENCE_IMPEDANCE,
    ) -> Complex[Tensor, "*directions ports"]:
        """The active reflection [*directions, ports], for `weights` as in `scan_impedance`."""
        return self._scan_ports(theta, phi, weights, source_impedance)[1]

    def envelope_correlation(
        self, source_impedance: Impedance = REFERENCE_IMPEDANCE
    ) -> Float[Tensor, "ports ports"]:
        """The envelope correlation [ports, ports] of the embedded patterns, from 0 to 1.

        Waves come alike from every direction that is above ground, in both polarisations. The
        ports end in `source_impedance`, in Ω.
        """
        grid = Hemispheres.of(self._medium, split=False)
        embedded = self.embedded_patterns(grid.theta, grid.phi, "wave", source_impedance)
        return envelope_correlation(grid, embedded)


def _seen_from(at_inputs: list[Tensor], currents: Currents) -> Currents:
    """With the voltages and currents at a network's inputs, if there are any, as its ports'."""
    if not at_inputs:
        return currents
    voltage, current = map(currents._shaped, at_inputs)
    own = currents.port_voltage, currents.port_current
    return currents.replace(port_voltage=voltage, port_current=current, _at_antenna=own)


@jax.jit
def _scattering(admittance: Tensor, source: Tensor) -> Tensor:
    """S takes the incident to the reflected waves, for 1 V at each port in turn."""
    incident, reflected = power_waves(jnp.eye(len(admittance)), admittance, source.reshape(-1, 1))
    return jnp.linalg.solve(incident.T, reflected.T).T
