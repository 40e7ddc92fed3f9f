"""Power waves at a port, and how well it is matched."""

from jaxtyping import Complex, Float

from diffmom._support.products import squared_magnitude
from diffmom._support.pytree import namespace
from diffmom._support.types import Tensor


def power_waves(
    voltage: Complex[Tensor, "*n"], current: Complex[Tensor, "*n"], source: Complex[Tensor, "*#n"]
) -> tuple[Complex[Tensor, "*n"], Complex[Tensor, "*n"]]:
    """The incident and reflected waves in √W, for sources of impedance `source` in Ω."""
    scale = 2 * source.real**0.5
    return (voltage + source * current) / scale, (voltage - source.conjugate() * current) / scale


def accepted_power(
    voltage: Complex[Tensor, "ports *k"], current: Complex[Tensor, "ports *k"]
) -> Float[Tensor, "*k"]:
    """Watts into all ports."""
    return (voltage * current.conj()).real.sum(axis=0) / 2


def total_active_reflection(
    incident: Complex[Tensor, "ports *k"], reflected: Complex[Tensor, "ports *k"]
) -> Float[Tensor, "*k"]:
    """The total active reflection coefficient."""
    sent, returned = (squared_magnitude(waves).sum(axis=0) for waves in (incident, reflected))
    return (returned / sent + 1e-30) ** 0.5


def vswr_of(reflection: Complex[Tensor, "*n"]) -> Float[Tensor, "*n"]:
    """Infinite where a port returns as much as it is sent, or more."""
    xp = namespace(reflection)
    size = xp.sqrt(xp.maximum(squared_magnitude(reflection), 1e-30))
    passive = size < 1
    return xp.where(passive, (1 + size) / xp.where(passive, 1 - size, 1), xp.inf)
