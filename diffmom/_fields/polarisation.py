"""Polarisation of a far field whose last axis holds its θ and φ parts."""

from __future__ import annotations

import math

from jaxtyping import Complex, Float

from diffmom._support.checks import require_choice
from diffmom._support.errors import InputError
from diffmom._support.products import squared_magnitude
from diffmom._support.pytree import namespace
from diffmom._support.types import Tensor

POLARISATIONS = ("theta", "phi", "x", "y", "rhcp", "lhcp")


def co_cross(
    field: Complex[Tensor, "*n 2"], phi: Float[Tensor, "*n"] | float, polarization: str
) -> tuple[Complex[Tensor, "*n"], Complex[Tensor, "*n"]]:
    """The co- and cross-polar parts [*n] of a far field [*n, 2] at azimuths `phi` in degrees.

    polarization: the co-polar part: "theta" or "phi"; "x" or "y" (Ludwig's third definition);
        "rhcp" or "lhcp" (IEEE).
    """
    require_choice("polarization", polarization, POLARISATIONS)
    xp = namespace(field, phi)
    field = xp.asarray(field)
    if field.shape[-1:] != (2,):
        raise InputError(
            f"a far field needs its θ and φ parts on the last axis, not shape {field.shape}; "
            "take one port or excitation, as in field[..., 0]"
        )
    first, second = field[..., 0], field[..., 1]
    if polarization not in ("theta", "phi"):
        cosine, sine = xp.cos(xp.deg2rad(phi)), xp.sin(xp.deg2rad(phi))
        first, second = first * cosine - second * sine, first * sine + second * cosine
    if polarization in ("rhcp", "lhcp"):
        first, second = (first + 1j * second) / 2**0.5, (first - 1j * second) / 2**0.5
    return (first, second) if polarization in ("theta", "x", "rhcp") else (second, first)


def nearest_polarisation(field: Complex[Tensor, " 2"], theta: float, phi: float) -> str:
    """The polarisation that holds most of a concrete field: near the poles, Ludwig's x or y."""
    linear = ("x", "y") if abs(math.cos(math.radians(theta))) > 0.5 else ("theta", "phi")
    return max((*linear, "rhcp", "lhcp"), key=lambda name: abs(co_cross(field, phi, name)[0]))


def axial_ratio(field: Complex[Tensor, "*n 2"]) -> Float[Tensor, "*n"]:
    """Major over minor axis [*n] of a far field [*n, 2]: 1 if circular, and 10⁶ if linear.

    It is a ratio of amplitudes, so 20 log10 gives dB.
    """
    xp = namespace(field)
    powers = [squared_magnitude(part) for part in co_cross(field, 0.0, "rhcp")]
    right, left = (xp.sqrt(xp.maximum(power, 1e-30)) for power in powers)
    return (right + left) / xp.maximum(abs(right - left), 1e-6 * (right + left))
