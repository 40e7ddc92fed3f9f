"""An antenna under one excitation, or several, and everything that follows from its currents."""

from __future__ import annotations

import dataclasses
from functools import partial
from typing import NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float

from diffmom._basis.quadrature import SMOOTH
from diffmom._fields import sphere
from diffmom._fields.floquet_modes import FloquetModes
from diffmom._fields.matching import accepted_power, power_waves, total_active_reflection, vswr_of
from diffmom._fields.medium import Medium
from diffmom._fields.meshed_array import MeshedArray, State
from diffmom._fields.near_field import near_fields
from diffmom._fields.polarised import dielectric_loss
from diffmom._fields.radiation import Radiator, radiated_field, transform
from diffmom._geometry.array import placed
from diffmom._geometry.joints.joined import by_given_array
from diffmom._support.constants import ETA_0
from diffmom._support.errors import InputError
from diffmom._support.products import squared_magnitude
from diffmom._support.pytree import Pytree, as_array, static
from diffmom._support.types import Tensor

Angle = Float[Tensor, "*directions"] | float


def refuse_finite(what: str) -> NoReturn:
    raise InputError(f"{what} is for an InfiniteArray, and this antenna is finite")


class Power(NamedTuple):
    """Where the input power goes, in watts. Each has shape [], or [excitations].

    input: what the ports accept. radiated: under a plane wave, what is scattered.
    dissipated: in metal, loads, feed lines and a network. surface_wave: along a substrate.
    absorbed: in the ground, a substrate or dielectrics.
    """

    input: Tensor
    radiated: Tensor
    dissipated: Tensor
    surface_wave: Tensor
    absorbed: Tensor

    @property
    def efficiency(self) -> Tensor:
        """Radiated over input power."""
        return self.radiated / self.input

    @property
    def imbalance(self) -> Tensor:
        """The parts' sum over the input, less 1: zero for an exact solution."""
        return sum(self[1:]) / self.input - 1


class Incidence(NamedTuple):
    """The plane wave that lights an antenna."""

    density: Tensor  # W/m²
    received: Tensor  # the complex power taken from it, whose real part counts as input


class Currents(Pytree):
    """The result of `Solution.drive` or `Solution.illuminate`. All phasors are peak values.

    `port_voltage` (V), `port_current` (A) and the other results by port have shape [ports]. Angles
    are in degrees, and broadcast together to the shape [*directions] of a pattern. If several
    excitations were given, every result gains a last axis for them.
    """

    port_voltage: Complex[Tensor, "ports *k"]
    port_current: Complex[Tensor, "ports *k"]
    _source_impedance: Complex[Tensor, "#ports"]
    _wave: Incidence | None  # None if the ports are driven
    _arrays: tuple[MeshedArray, ...]
    _states: tuple[State, ...]
    _medium: Medium
    _batched: bool = static()
    # The voltages and currents at the antenna's own ports, where those above are a network's.
    _at_antenna: tuple[Tensor, Tensor] | None = dataclasses.field(default=None, kw_only=True)

    def _shaped(self, values: Tensor) -> Tensor:
        return values if self._batched else values[..., 0]

    def _column(self, index: Tensor | int) -> "Currents":
        """One of several excitations."""
        return self.replace(
            port_voltage=self.port_voltage[:, index],
            port_current=self.port_current[:, index],
            _states=jax.tree.map(lambda values: values[:, :, index, None], self._states),
            _batched=False,
            _at_antenna=jax.tree.map(lambda values: values[:, index], self._at_antenna),
        )

    def _radiators(self) -> list[Radiator]:
        pairs = zip(self._arrays, self._states, strict=True)
        return [meshed.radiator_over(self._medium.ground, state) for meshed, state in pairs]

    def _waves(self) -> tuple[Tensor, Tensor]:
        """The incident and reflected power waves, in √W."""
        source = self._source_impedance[:, None] if self._batched else self._source_impedance
        return power_waves(self.port_voltage, self.port_current, source)

    @jax.jit
    def active_impedance(self) -> Complex[Tensor, "ports *k"]:
        """Each port's voltage over its current in Ω, with all ports driven."""
        return self.port_voltage / self.port_current

    @jax.jit
    def active_reflection(self) -> Complex[Tensor, "ports *k"]:
        """Each port's reflected wave over its incident wave, for the source impedance."""
        incident, reflected = self._waves()
        return reflected / incident

    @jax.jit
    def vswr(self) -> Float[Tensor, "ports *k"]:
        """Each port's active VSWR. It is infinite where a port gets back all that it sends."""
        return vswr_of(self.active_reflection())

    @jax.jit
    def total_active_reflection(self) -> Float[Tensor, "*k"]:
        """TARC: the square root of all the reflected power over all the incident power."""
        return total_active_reflection(*self._waves())

    @jax.jit
    def input_power(self) -> Float[Tensor, "*k"]:
        """Watts accepted at the ports."""
        return accepted_power(self.port_voltage, self.port_current)

    @jax.jit
    def available_power(self) -> Float[Tensor, "*k"]:
        """Watts that the sources would give to matched loads."""
        return squared_magnitude(self._waves()[0]).sum(axis=0) / 2

    @jax.jit
    def far_field(self, theta: Angle, phi: Angle) -> Complex[Tensor, "*directions 2 #k"]:
        """r·E·exp(jkr) in volts, [*directions, 2]: its θ and φ parts; zero below a ground."""
        return self._shaped(radiated_field(self._radiators(), self._medium, theta, phi))

    def _intensity(self, theta: Angle, phi: Angle) -> Float[Tensor, "*directions #k"]:
        squares = squared_magnitude(self.far_field(theta, phi))
        return squares.sum(axis=-2 if self._batched else -1) / (2 * ETA_0)

    def _transmitted(self, theta: Angle, phi: Angle) -> Float[Tensor, "*directions #k"]:
        """The watts that an isotropic antenna would need for the same intensity."""
        if self._wave is not None:
            raise InputError("gain is for `drive`; after `illuminate`, use `rcs` or `far_field`")
        return 4 * jnp.pi * self._intensity(theta, phi)

    @jax.jit
    def gain(self, theta: Angle, phi: Angle) -> Float[Tensor, "*directions #k"]:
        """Gain [*directions] over an isotropic antenna that accepts the same power; not in dB."""
        return self._transmitted(theta, phi) / self.input_power()

    @jax.jit
    def realized_gain(self, theta: Angle, phi: Angle) -> Float[Tensor, "*directions #k"]:
        """Gain [*directions] less the mismatch to the sources; not in dB."""
        return self._transmitted(theta, phi) / self.available_power()

    @jax.jit
    def directivity(self, theta: Angle, phi: Angle) -> Float[Tensor, "*directions #k"]:
        """Gain [*directions] over an isotropic antenna that radiates the same power; not in dB."""
        return 4 * jnp.pi * self._intensity(theta, phi) / self.power().radiated

    @jax.jit
    def rcs(self, theta: Angle, phi: Angle) -> Float[Tensor, "*directions #k"]:
        """Bistatic radar cross-section [*directions] in m², after `illuminate`."""
        if self._wave is None:
            raise InputError("rcs is for `illuminate`; after `drive`, use `gain` or `far_field`")
        return 4 * jnp.pi * self._intensity(theta, phi) / self._wave.density

    def floquet_modes(self) -> FloquetModes:
        """The plane waves that leave an `InfiniteArray`: their directions, fields and powers.

        After `illuminate` they include what the ground reflects, and what passes the array.
        """
        refuse_finite("floquet_modes")

    def reflection(self) -> Complex[Tensor, " 2"]:
        """After `illuminate`, an `InfiniteArray`'s specular wave over the incident amplitude.

        It has θ and φ parts, and its phase is taken at the origin: metal at z = 0 gives −1.
        """
        refuse_finite("reflection")

    def transmission(self) -> Complex[Tensor, " 2"]:
        """As `reflection`, for the wave that goes straight on. It is zero over a ground."""
        refuse_finite("transmission")

    def _grid(self) -> tuple[sphere.Directions, Tensor]:
        """The directions of a scan, and a factor for its levels: 1, or NaN if they are too few."""
        medium = self._medium
        if medium.degree > sphere.MAX_DEGREE:
            raise InputError(
                "the antenna is too wide to scan all directions: the limit is about "
                f"{sphere.MAX_DEGREE / np.pi:.0f} wavelengths; check its units and frequency"
            )
        grid = sphere.directions(medium.degree, medium.ground.has_ground)
        points = jnp.concatenate(
            [placed(b.array, b.cells.corners[:, 0]).reshape(-1, 3) for b in self._arrays]
        )
        # An antenna that has outgrown the grid would give a wrong integral.
        fits = (points**2).sum(axis=1).max() * medium.wavenumber**2 < medium.degree**2
        return grid, jnp.where(fits, 1.0, jnp.nan)

    def _scan(self) -> tuple[sphere.Directions, Tensor]:
        grid, factor = self._grid()
        return grid, self._intensity(grid.theta, grid.phi) * factor

    def _power_of(self, levels: Float[Tensor, "rings meridians"]) -> Power:
        """The budget, given the intensity on the grid of a scan."""
        grid, factor = self._grid()
        return self._power(grid, levels * factor)

    def _power(self, grid: sphere.Directions, levels: Tensor) -> Power:
        medium = self._medium
        weights = grid.solid_angle[..., None] if self._batched else grid.solid_angle
        pairs = zip(self._arrays, self._states, strict=True)
        dissipated = sum(meshed.dissipation(state) for meshed, state in pairs)
        radiated = (levels * weights).sum(axis=(0, 1))
        # The balance is struck over the ground that the currents were solved for. If the far field
        # sees another, that one absorbs the difference.
        launched, ground = radiated, medium.ground.under_currents()
        if ground is not medium.ground:
            solved = self.replace(_medium=medium.replace(ground=ground))
            launched = (solved._intensity(grid.theta, grid.phi) * weights).sum(axis=(0, 1))
        guided = lost = jnp.zeros_like(dissipated)
        if medium.ground.absorbs:
            spectrum = partial(transform, self._radiators())
            guided, lost = medium.ground.absorbed_power(
                medium.wavenumber, medium.ground_plan, spectrum
            )
            # Where the spectrum cannot tell the loss, the currents' reaction with their field does.
            given = sum(state.power_given() for state in self._states)
            rest = jnp.maximum(given - launched - dissipated - guided, 0)
            lost = jnp.where(jnp.isnan(lost), rest, lost)
        lost += dielectric_loss(self._arrays, self._states)
        accepted = self.input_power() + (0 if self._wave is None else self._wave.received.real)
        dissipated, guided, lost = map(self._shaped, (dissipated, guided, lost))
        if self._at_antenna is not None:
            dissipated += self.input_power() - accepted_power(*self._at_antenna)
        return Power(accepted, radiated, dissipated, guided, lost + (launched - radiated))

    @jax.jit
    def power(self) -> Power:
        """The `Power` budget in watts, with its `efficiency` and relative `imbalance`."""
        return self._power(*self._scan())

    @jax.jit
    def _survey(self) -> tuple[Power, sphere.Peak]:
        """`power` and `peak` from one scan."""
        if self._batched:
            return jax.lax.map(
                lambda k: self._column(k)._survey(), jnp.arange(self.port_voltage.shape[1])
            )
        grid, levels = self._scan()
        return self._power(grid, levels), sphere.find_peak(self._intensity, grid, levels)

    @jax.jit
    def peak(self) -> sphere.Peak:
        """The greatest radiation in any direction: `theta`, `phi` (°) and `intensity` (W/sr)."""
        return self._survey()[1]

    @jax.jit
    def _fields_at(self, points: Float[Tensor, "*n 3"]) -> tuple[Tensor, ...]:
        medium = self._medium
        pairs = zip(self._arrays, self._states, strict=True)
        sources = [meshed.sources(state, SMOOTH, medium.wavenumber) for meshed, state in pairs]
        flat = points.reshape(-1, 3) - medium.origin
        fields = near_fields(
            medium.green(), flat, *map(jnp.concatenate, zip(*sources, strict=True))
        )
        if medium.ground.has_ground:
            inside = 0.0 if medium.ground.conducts else jnp.nan
            fields = [jnp.where(flat[:, 2, None, None] < 0, inside, field) for field in fields]  # type: ignore[assignment]
        return tuple(self._shaped(field.reshape(*points.shape, -1)) for field in fields)

    def _near_fields(self, points: Float[Tensor, "*n 3"]) -> tuple[Tensor, ...]:
        points = as_array(points, float)
        if points.shape[-1:] != (3,):
            raise InputError(f"near-field points need shape [..., 3], not {points.shape}")
        return self.replace(_medium=self._medium.observing(points))._fields_at(points)

    def electric_field(self, points: Float[Tensor, "*n 3"]) -> Complex[Tensor, "*n 3 #k"]:
        """The currents' electric field [*n, 3] in V/m, at points [*n, 3] in metres.

        Keep them half a cell or more from metal. An incident plane wave is not included. The value
        is NaN inside a real ground, and at traced points beyond a layered ground's table. On a
        substrate, points must be in the slab.
        """
        return self._near_fields(points)[0]

    def magnetic_field(self, points: Float[Tensor, "*n 3"]) -> Complex[Tensor, "*n 3 #k"]:
        """The currents' magnetic field [*n, 3] in A/m, at `points` as for `electric_field`."""
        return self._near_fields(points)[1]

    @jax.jit
    def cell_currents(self) -> tuple[Complex[Tensor, "cells 3 *k"], ...]:
        """For each array, the mean current [cells, 3] on the cells of `Solver.meshes`.

        The triangles come first, in A/m; then the wire segments, in A.
        """
        pairs = zip(self._arrays, self._states, strict=True)
        found = [self._shaped(meshed.cell_currents(state)) for meshed, state in pairs]
        return by_given_array([meshed.array for meshed in self._arrays], found)
