"""An infinite dielectric slab on a perfect conductor."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float

from diffmom._environment import spectra
from diffmom._environment.base import Environment, Extent, Image, Kernel, Remainder, Transform, Wave
from diffmom._environment.guided import surface_wave_power
from diffmom._environment.slab_table import ON_FACE, SHARES, depth_in_slab, slab_reader
from diffmom._environment.sommerfeld import (
    GRAZING,
    HEADROOM,
    NODES_PER_RADIAN,
    Contour,
    look_up,
    quadrature,
    require_passive,
    rounded_up,
    tabulate,
)
from diffmom._environment.spherical_wave import complex_wave
from diffmom._environment.splines import Axis
from diffmom._geometry.element import Element
from diffmom._support.checks import require_sizes
from diffmom._support.errors import InputError
from diffmom._support.trigonometry import phasor
from diffmom._support.types import Scalar, Tensor

# The validated range. Thickness is in wavelengths of the dielectric, distance in those of air.
_THINNEST, _THICKEST, _DENSEST, _LOSSIEST, _WIDEST = 0.002, 0.35, 13, 0.1, 50

# On the top face a charge has an endless row of images, at distances 2h, 4h, … Three stand in for
# them, at these multiples of 2h. Their weights leave a static remainder that has no value at ρ = 0,
# no 1/ρ tail and no integral over the face, so that cells far wider than h lose under 0.3%.
_DEPTHS = np.array([1.0, 1.85, 2.4])
_FROM_MOMENTS = np.linalg.inv([1 / _DEPTHS, np.ones(3), _DEPTHS])


class _Plan(NamedTuple):
    contour: Contour
    number: float  # the greatest V = kh √(ε − 1) served


class Substrate(Environment):
    """A dielectric between a perfect ground at z = 0 and air. Metal lies on its top face or in it.

    permittivity: relative, at least 1.
    thickness: in metres. Patches and meshes follow it, and so does the gradient.
    loss_tangent: the complex permittivity is permittivity · (1 − j loss_tangent).
    """

    permittivity: Scalar
    thickness: Scalar
    _: KW_ONLY
    loss_tangent: Scalar = 0.0

    conducts: ClassVar[bool] = True
    pins_metal: ClassVar[bool] = True
    absorbs: ClassVar[bool] = True

    def __post_init__(self) -> None:
        require_passive("substrate", self.permittivity, loss_tangent=self.loss_tangent)
        require_sizes("substrate", thickness=self.thickness)

    @property
    def _complex_permittivity(self) -> Complex[Tensor, ""]:
        return self.permittivity * (1 - 1j * self.loss_tangent)

    def mount(self, element: Element) -> Element:
        return element.on_substrate(self.thickness)

    def images(self, wavenumber: Scalar) -> tuple[Image, ...]:
        inverse = 1 / self._complex_permittivity
        eta = (1 - inverse) / (1 + inverse)
        # Σ weight · depthⁿ of the row, n = −1, 0, 1. The fraction is ln(1 + η)/η, after Padé.
        logarithm = (30 + eta * (21 + eta)) / (30 + eta * (36 + 9 * eta))
        moments = 1 - (1 + eta) ** 2 * logarithm, -eta
        deep = (
            Image(-1.0, 2 * self.thickness * (1 + depth), 0.0, 0.0, inverse * weight)
            for depth, weight in zip(
                _DEPTHS.tolist(),
                (first * moments[0] + second * moments[1] for first, second, _ in _FROM_MOMENTS),
                strict=True,
            )
        )
        return (
            Image(1.0, 0.0, horizontal=1.0, vertical=1.0, charge=inverse),
            Image(-1.0, 0.0, horizontal=-1.0, vertical=1.0, charge=-inverse),
            Image(-1.0, 2 * self.thickness, horizontal=0.0, vertical=0.0, charge=eta * inverse),
            *deep,
        )

    def plane_waves(
        self, wavenumber: Scalar, cos_theta: Float[Tensor, " n"], sin_theta: Float[Tensor, " n"]
    ) -> tuple[Wave, ...]:
        permittivity, electrical = self._complex_permittivity, wavenumber * self.thickness
        air = jnp.maximum(cos_theta, GRAZING)
        inside = spectra.complex_root(permittivity - 1 + air**2)
        crossing = phasor(-electrical * inside)
        cosine, sine = 1 + crossing**2, 1 - crossing**2
        arrival = 2 * air * crossing * phasor(electrical * air)
        te = arrival / (air * sine + inside * cosine)
        tm = arrival / (permittivity * air * cosine + inside * sine)
        falling = Wave(wavenumber * inside, te, tm * inside, -tm * sin_theta)
        return falling, Wave(-falling.kz, -te, -falling.tm_horizontal, falling.tm_vertical)

    def plan(self, extent: Extent) -> _Plan:
        least, greatest = (rounded_up(k) for k in extent.wavenumbers)
        thickness, excess = rounded_up(float(self.thickness)), float(self.permittivity) - 1
        number = rounded_up(HEADROOM * greatest * thickness * math.sqrt(excess + 0.5))
        # No surface wave is slower than this, over k.
        slowest = math.sqrt(1 + excess * min(1, number**2))
        density = rounded_up(NODES_PER_RADIAN * greatest * (slowest - 0.99))
        span = rounded_up(max(extent.span, 1 / greatest, thickness))
        contour = Contour(
            Axis(0.0, span, thickness / 16, 6, density),
            least / 32,
            turn=rounded_up(HEADROOM * greatest * math.sqrt(excess + 1)),
            end=2000 / thickness,
        )
        contour.require_affordable("substrate", greatest)
        return _Plan(contour, number)

    def _serves(self, wavenumber: Scalar, plan: _Plan) -> Tensor:
        """1, or NaN for values that have outgrown the plan."""
        fits = (wavenumber * self.thickness) ** 2 * (self.permittivity - 1) <= plan.number**2
        valid = plan.contour.serves(wavenumber, wavenumber * jnp.sqrt(self.permittivity))
        return jnp.where(fits, valid, jnp.nan)

    def remainder(self, wavenumber: Scalar, plan: _Plan) -> Remainder:
        thickness, contour = self.thickness, plan.contour
        parts = spectra.slab(
            quadrature(contour)[0],
            wavenumber,
            self._complex_permittivity,
            thickness,
            self.images(wavenumber),
            SHARES.nodes(),
        )
        softening = 16 * contour.distances.scale
        table = tabulate(contour, parts, wavenumber, softening) * self._serves(wavenumber, plan)
        read = slab_reader(table, contour.distances)

        def remainder(squared: Tensor, z: Tensor, source_z: Tensor) -> Kernel:
            wave = complex_wave(squared + softening**2, wavenumber)
            depths = (depth_in_slab(height / thickness) for height in (z, source_z))
            return Kernel(*look_up(read, wave, squared, *depths))

        return remainder

    def absorbed_power(
        self, wavenumber: Scalar, plan: _Plan, transform: Transform
    ) -> tuple[Float[Tensor, " excitations"], Float[Tensor, " excitations"]]:
        power = surface_wave_power(
            transform,
            wavenumber,
            self.permittivity,
            self.thickness,
            modes=math.ceil(plan.number / (math.pi / 2)),
            phase=plan.contour.turn * plan.contour.distances.stop,
        )
        # Heat in the dielectric comes from detail finer than the transform resolves.
        return power, jnp.where(self.loss_tangent == 0, jnp.zeros_like(power), jnp.nan)

    def effective_index(self) -> Scalar:
        return self.permittivity**0.5

    def ceiling(self) -> float:
        return float(self.thickness)

    def check(self, extent: Extent) -> list[str]:
        if extent.highest > self.ceiling() * (1 + ON_FACE):
            raise InputError(
                f"substrate: metal reaches z = {extent.highest:.6g} m, above the top face at "
                f"{self.ceiling():.6g} m. Keep it on the face or inside the slab"
            )
        self.plan(extent)
        per_metre = np.array(extent.wavenumbers) / (2 * math.pi)
        thinnest, thickest = self.ceiling() * self.effective_index() * per_metre
        dielectric = "thickness in wavelengths of the dielectric"
        limits = (
            (dielectric, thinnest, _THINNEST, math.inf),
            (dielectric, thickest, 0, _THICKEST),
            ("permittivity", float(self.permittivity), 0, _DENSEST),
            ("loss tangent", float(self.loss_tangent), 0, _LOSSIEST),
            ("greatest distance in wavelengths", extent.span * per_metre[1], 0, _WIDEST),
        )
        return [
            f"the substrate's {name} is {value:.3g}; results are validated "
            + (f"from {low} up" if value < low else f"up to {high}")
            for name, value, low, high in limits
            if not low <= value <= high
        ]
