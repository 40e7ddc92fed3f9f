"""Lumped loads."""

from __future__ import annotations

from dataclasses import KW_ONLY

import jax.numpy as jnp
from jaxtyping import Complex, Float

from diffmom._support.checks import require_finite, require_positive
from diffmom._support.errors import InputError
from diffmom._support.pytree import Pytree, as_array, is_traced, static
from diffmom._support.types import Scalar, Tensor

_Values = Float[Tensor, "*n"] | float | None


class Load(Pytree):
    """A `resistance` (Ω), `inductance` (H), `capacitance` (F) and fixed `reactance` (Ω).

    The parts are in series, or all in `parallel`. A part left as None is absent. Each is a number
    or an array; arrays broadcast together.
    """

    _: KW_ONLY
    resistance: _Values = None
    inductance: _Values = None
    capacitance: _Values = None
    reactance: _Values = None
    parallel: bool = static(default=False)

    def __post_init__(self) -> None:
        names = ("resistance", "inductance", "capacitance", "reactance")
        parts = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        require_finite("load", **parts)
        require_positive("load", capacitance=self.capacitance)
        for name, value in parts.items():
            value = as_array(value, float)
            self._set(**{name: value})
            if is_traced(value):
                continue
            if name != "reactance" and (value < 0).any():
                raise InputError(f"load: {name} must not be negative, not {value}")
            if self.parallel and (value == 0).any():
                raise InputError(f"load: a parallel {name} of zero is a short; leave it out")

    def impedance(self, frequency: Scalar) -> Complex[Tensor, "*n"]:
        """The impedance in Ω at `frequency` in Hz."""
        j_omega = 2j * jnp.pi * jnp.asarray(frequency)
        parts = [
            self.resistance,
            None if self.inductance is None else j_omega * self.inductance,
            None if self.capacitance is None else 1 / (j_omega * self.capacitance),
            None if self.reactance is None else 1j * self.reactance,
        ]
        present = [part for part in parts if part is not None]
        if self.parallel and present:
            return 1 / sum((1 / part for part in present), 0 * j_omega)
        return sum(present, 0 * j_omega)
