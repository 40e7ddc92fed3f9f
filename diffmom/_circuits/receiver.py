"""The noise of a receiving beam, from the same beam when it transmits.

A beam that drives currents I with voltages V receives the sum of I times the ports' open-circuit
voltages. So each source of noise counts in proportion to the power that the beam would send it,
and each amplifier sees its port's active impedance V / I. That holds for any coupling.
"""

from __future__ import annotations

from dataclasses import KW_ONLY
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from diffmom._environment.base import Environment
from diffmom._fields.cell_currents import CellCurrents, refuse
from diffmom._fields.currents import Angle, Currents
from diffmom._fields.hemispheres import Hemispheres
from diffmom._fields.matching import accepted_power
from diffmom._support.checks import require_finite
from diffmom._support.constants import ETA_0, REFERENCE_IMPEDANCE
from diffmom._support.errors import InputError, warn
from diffmom._support.interpolation import interpolate, require_covered
from diffmom._support.products import product, squared_magnitude
from diffmom._support.pytree import Pytree, as_array, is_traced, namespace
from diffmom._support.types import Scalar, Tensor

STANDARD_TEMPERATURE = 290.0  # K, of noise figures


class Noise(NamedTuple):
    """Each source's temperature times the watts that count for it, in K·W."""

    sky: Tensor
    ground: Tensor
    loss: Tensor
    amplifiers: Tensor


class Receiver(Pytree):
    """Like amplifiers at every port, and the temperatures in kelvin that the antenna sees.

    min_noise_figure_db, optimum_impedance, noise_resistance: an amplifier's noise parameters, the
        last two in Ω. By default it adds no noise.
    sky_temperature: of the directions above z = 0.
    ground_temperature: of those below, in free space; by default the physical temperature.
    physical_temperature: of all that dissipates: metal, loads, the network and a real ground.
    frequencies: rising, in Hz. With them, any of the other values may be one for each.
    """

    _: KW_ONLY
    sky_temperature: Any
    ground_temperature: Any = None
    physical_temperature: Any = STANDARD_TEMPERATURE
    min_noise_figure_db: Any = 0.0
    optimum_impedance: Any = REFERENCE_IMPEDANCE
    noise_resistance: Any = 0.0
    frequencies: Float[Tensor, " frequencies"] | None = None

    def __post_init__(self) -> None:
        given = {name: value for name, value in vars(self).items() if value is not None}
        require_finite("Receiver", **given)
        for name, value in given.items():
            self._set(**{name: (value := as_array(value) * 1.0)})
            if value.shape not in ((), np.shape(given.get("frequencies", 0))) or value.ndim > 1:
                raise InputError(f"Receiver: give one {name}, or one for each of `frequencies`")
            if name != "optimum_impedance" and np.iscomplexobj(value):
                raise InputError(f"Receiver: {name} must be real")
            if not is_traced(value) and (value.real < 0).any():
                raise InputError(f"Receiver: {name} must not be negative")
        if not is_traced(vars(self)):
            self._check()

    def _check(self) -> None:
        if self.frequencies is not None and (np.diff(np.ravel(self.frequencies)) <= 0).any():
            raise InputError("Receiver: give frequencies that rise")
        if np.any(self.optimum_impedance.real == 0):
            raise InputError("Receiver: the real part of optimum_impedance must be above zero")
        # The amplifier's two noise sources cannot be more than fully correlated.
        least = (10 ** (self.min_noise_figure_db / 10) - 1) / 4 / (1 / self.optimum_impedance).real
        if np.any(self.noise_resistance < least):
            message = (
                "no amplifier has such noise parameters: with this minimum noise figure and "
                f"optimum impedance, noise_resistance is at least {np.max(least):.3g} Ω"
            )
            if not np.any(self.noise_resistance):
                raise InputError(message)
            warn(message)

    def _require_suited(self, frequencies: Tensor | float, ground: Environment) -> None:
        if self.frequencies is not None and not is_traced((self.frequencies, frequencies)):
            require_covered("the receiver's data", np.ravel(self.frequencies), frequencies)
        own, physical = self.ground_temperature, self.physical_temperature
        differs = own is not None and not is_traced((own, physical)) and np.any(own != physical)
        if ground.has_ground and differs:
            raise InputError(
                "ground_temperature is for free space; what a modelled ground absorbs is at "
                "physical_temperature, so give that alone"
            )

    def _noise(
        self,
        frequency: Scalar,
        grid: Hemispheres,
        field: Complex[Tensor, "directions 2 *k"],
        voltage: Complex[Tensor, "ports *k"],
        current: Complex[Tensor, "ports *k"],
    ) -> Noise:
        """From the far field on `grid`, and the ports' phasors."""

        def at(values: Tensor) -> Tensor:
            return interpolate(self.frequencies, values, frequency) if values.ndim else values

        xp = namespace(self, frequency, field, voltage)
        halves = grid.solid_angle * np.stack([grid.theta < 90, grid.theta > 90])
        above, below = product(halves, squared_magnitude(field).sum(axis=1)) / (2 * ETA_0)
        accepted = accepted_power(voltage, current)
        physical = at(self.physical_temperature)
        ground = physical if self.ground_temperature is None else at(self.ground_temperature)
        # T = Tmin + T0 Rn |Y − Yopt|² / Re Y for each port's Y = I / V, times its Re(V I*) / 2.
        mismatch = squared_magnitude(current - voltage / at(self.optimum_impedance)).sum(axis=0) / 2
        excess = (10 ** (at(self.min_noise_figure_db) / 10) - 1) * accepted
        return Noise(
            at(self.sky_temperature) * above,
            ground * below,
            physical * xp.maximum(accepted - above - below, 0),
            STANDARD_TEMPERATURE * (excess + at(self.noise_resistance) * mismatch),
        )

    def noise_temperature(self, currents: Currents) -> Float[Tensor, "*k"]:
        """The system temperature in K, at the ports, of the beam of `currents` from `drive`.

        The antenna and its network must be reciprocal and passive.
        """
        if currents._wave is not None:
            raise InputError("noise is for a beam: use `drive`, and not `illuminate`")
        if isinstance(currents, CellCurrents):
            refuse("the noise of a beam", "solve a finite array for that")
        medium = currents._medium
        self._require_suited(medium.frequency, medium.ground)
        grid = Hemispheres.of(medium)
        at_ports = currents.port_voltage, currents.port_current
        field = currents.far_field(grid.theta, grid.phi)
        return sum(self._noise(medium.frequency, grid, field, *at_ports)) / currents.input_power()

    def g_over_t(self, currents: Currents, theta: Angle, phi: Angle) -> Float[Tensor, "*n"]:
        """The gain [*directions] of `currents` over their system temperature, in 1/K; not in dB."""
        return currents.gain(theta, phi) / self.noise_temperature(currents)
