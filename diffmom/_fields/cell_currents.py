"""The currents in one cell of an infinite array, and the fields and powers of all cells."""

from __future__ import annotations

import dataclasses
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Complex, Float

from diffmom._environment.substrate import Substrate
from diffmom._fields.currents import Angle, Currents, Power
from diffmom._fields.floquet_modes import FloquetModes, floquet_modes
from diffmom._fields.matching import accepted_power
from diffmom._fields.periodic_medium import PeriodicMedium
from diffmom._geometry.infinite import transverse_wave
from diffmom._support.errors import InputError
from diffmom._support.products import squared_magnitude
from diffmom._support.pytree import as_array, is_traced, namespace, on_host
from diffmom._support.types import Tensor

_ALIKE = 1e-4  # directions whose sines differ by less


def refuse(what: str, remedy: str) -> NoReturn:
    raise InputError(f"{what} is not available for an infinite array; {remedy}")


class CellCurrents(Currents):
    """Powers are those of one cell. A far field is that of the embedded element."""

    _medium: PeriodicMedium
    _incident: Complex[Tensor, " 2"] | None = dataclasses.field(default=None, kw_only=True)

    @jax.jit
    def floquet_modes(self) -> FloquetModes:
        modes = floquet_modes(self._radiators(), self._medium, self._incident)
        return modes._replace(field=self._shaped(modes.field), power=self._shaped(modes.power))

    def _leaving(self, what: str) -> Complex[Tensor, "modes 2"]:
        if self._incident is None:
            raise InputError(f"{what} is for `illuminate`; after `drive`, use `active_reflection`")
        return self.floquet_modes().field / jnp.sqrt(squared_magnitude(self._incident).sum())

    @jax.jit
    def reflection(self) -> Complex[Tensor, " 2"]:
        return self._leaving("reflection")[0]

    @jax.jit
    def transmission(self) -> Complex[Tensor, " 2"]:
        leaving, medium = self._leaving("transmission"), self._medium
        if medium.ground.has_ground:
            return jnp.zeros_like(leaving[0])
        return leaving[medium.radiating] * np.array([-1, 1])

    @jax.jit
    def power(self) -> Power:
        medium, accepted = self._medium, self.input_power()
        if self._wave is not None:
            accepted += self._wave.density * medium.area * jnp.cos(jnp.deg2rad(medium.scan[0]))
        pairs = zip(self._arrays, self._states, strict=True)
        dissipated = self._shaped(sum(meshed.dissipation(state) for meshed, state in pairs))
        if self._at_antenna is not None:
            dissipated += self.input_power() - accepted_power(*self._at_antenna)
        radiated, absorbed = self.floquet_modes().power.sum(axis=0), jnp.zeros_like(accepted)
        if isinstance(medium.ground, Substrate):  # the modes cannot tell its heat: it is the rest
            rest = jnp.maximum(accepted - radiated - dissipated, 0)
            absorbed = jnp.where(medium.ground.loss_tangent == 0, absorbed, rest)
        # A surface wave brings into each cell what it takes out.
        return Power(accepted, radiated, dissipated, jnp.zeros_like(accepted), absorbed)

    def _is_mode(self, theta: Angle, phi: Angle) -> Bool[Tensor, "*directions"]:
        """Whether all cells add in phase there. If that can be seen, it is required."""
        medium, theta, phi = on_host((self._medium, as_array(theta), as_array(phi)))
        xp = namespace(medium, theta, phi)
        waves = transverse_wave(medium.wavenumber, theta, phi)[..., None, :]
        turns = ((medium.vectors * waves).sum(axis=-1) - medium.phases) / (2 * np.pi)
        allowed = _ALIKE * medium.wavenumber * abs(medium.vectors).sum(axis=1) / (2 * np.pi)
        found = (abs(turns - xp.round(turns)) <= allowed).all(axis=-1)
        if not is_traced(found) and not found.all():
            raise InputError(
                "an infinite array radiates only in the direction of its scan, and in grating "
                "lobes; for the element's pattern use `Solution.embedded_patterns`"
            )
        return found

    def far_field(self, theta: Angle, phi: Angle) -> Complex[Tensor, "*directions 2 #k"]:  # type: ignore[override]
        field, is_mode = super().far_field(theta, phi), self._is_mode(theta, phi)
        return field * jnp.where(is_mode, 1, jnp.nan)[(..., *[None] * (1 + self._batched))]

    def gain(self, theta: Angle, phi: Angle) -> Float[Tensor, "*directions #k"]:  # type: ignore[override]
        self._is_mode(theta, phi)
        return super().gain(theta, phi)

    def realized_gain(self, theta: Angle, phi: Angle) -> Float[Tensor, "*directions #k"]:  # type: ignore[override]
        self._is_mode(theta, phi)
        return super().realized_gain(theta, phi)

    def directivity(self, theta: Angle, phi: Angle) -> Float[Tensor, "*directions #k"]:  # type: ignore[override]
        self._is_mode(theta, phi)
        return super().directivity(theta, phi)

    def rcs(self, theta: Angle, phi: Angle) -> NoReturn:  # type: ignore[override]
        refuse("a radar cross-section", "use `reflection`, `transmission` or `floquet_modes`")

    def _grid(self) -> NoReturn:
        refuse("a search of all directions", "use `floquet_modes` or `Solution.embedded_patterns`")

    def _near_fields(self, points: Any) -> NoReturn:
        refuse("the near field", "solve a finite array for that")
