"""The Green's function of an environment between points: its images, and a remainder."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Float

from diffmom._environment.base import Environment, Image, Remainder
from diffmom._environment.spherical_wave import Parts, spherical_wave
from diffmom._support.constants import ETA_0
from diffmom._support.pytree import namespace
from diffmom._support.types import Scalar, Tensor

X, Y, Z, CHARGE = range(4)
#: The sign with which a test component enters the reaction: J·J' − q q'.
METRIC = (1.0, 1.0, 1.0, -1.0)


class Points(NamedTuple):
    """Coordinates that broadcast together. On a wire R² gains a²/2 from each of its two points."""

    x: Tensor
    y: Tensor
    z: Tensor
    spread: Tensor

    @classmethod
    def of(cls, points: Float[Tensor, "*n 3"], radii: Tensor) -> "Points":
        spread = namespace(points, radii).broadcast_to(radii**2 / 2, points.shape[:-1])
        return cls(points[..., 0], points[..., 1], points[..., 2], spread)


class Term(NamedTuple):
    """Kernel values, and the (test, source) components of (Jx, Jy, Jz, q) that they couple."""

    parts: Parts
    couples: tuple[tuple[int, int], ...]


def _times(weight: Any, parts: Parts) -> Parts:
    if not jnp.iscomplexobj(weight):
        return weight * parts[0], weight * parts[1]
    real, imaginary = jnp.real(weight), jnp.imag(weight)
    return real * parts[0] - imaginary * parts[1], real * parts[1] + imaginary * parts[0]


class Green(NamedTuple):
    """An environment at one frequency."""

    wavenumber: Scalar
    images: tuple[Image, ...]
    remainder: Remainder | None
    # R is kept above this, in metres. It acts only within near pairs, whose correction undoes it.
    floor: float
    wave: Callable[[Tensor, Scalar], Parts] = spherical_wave  # of each image, from R² and k

    @classmethod
    def of(cls, ground: Environment, plan: Any, wavenumber: Scalar, floor: float) -> "Green":
        images, remainder = ground.images(wavenumber), ground.remainder(wavenumber, plan)
        return cls(wavenumber, images, remainder, floor)

    @property
    def direct(self) -> "Green":
        """Without the ground."""
        return self._replace(images=self.images[:1], remainder=None)

    @property
    def scale(self) -> Tensor:
        """jkη/4π, which turns a reaction into ohms."""
        return 1j * (self.wavenumber * (ETA_0 / (4 * jnp.pi)))

    def terms(
        self,
        test: Points,
        source: Points,
        direct: Tensor | None = None,
        squared_distance: Callable[[Image], Tensor] | None = None,
    ) -> list[Term]:
        """The kernel. Where the mask `direct` is False the source acts through its images only.

        A caller that knows a quicker way to R² for each image passes it as `squared_distance`.
        """
        across = (test.x - source.x) ** 2 + (test.y - source.y) ** 2 + (test.spread + source.spread)
        waves = []
        for image in self.images:
            if squared_distance is None:
                squared = across + (test.z - (image.offset + image.sign * source.z)) ** 2
            else:
                squared = squared_distance(image)
            kept = jnp.where(squared < self.floor**2, self.floor**2, squared)
            real, imaginary = self.wave(kept, self.wavenumber)
            if self.wave is spherical_wave:
                # −sin(kR)/R ≈ −k + k³R²/6 needs no floor, which would act as a slight resistance.
                imaginary += (self.wavenumber**3 / 6) * (squared - kept)
            waves.append((real, imaginary))
        if direct is not None:
            waves[0] = jnp.where(direct, waves[0][0], 0), jnp.where(direct, waves[0][1], 0)
        rest = None if self.remainder is None else self.remainder(across, test.z, source.z)

        terms: dict[tuple[int, ...], Term] = {}
        for name, components in ("horizontal", (X, Y)), ("vertical", (Z,)), ("charge", (CHARGE,)):
            weights = [getattr(image, name) for image in self.images]
            extra = None if rest is None else getattr(rest, name)
            key = tuple(map(id, (*weights, extra)))
            if key not in terms:
                pairs = zip(weights, waves, strict=True)
                summands = [
                    _times(w, wave) for w, wave in pairs if not (isinstance(w, float) and w == 0)
                ]
                summands += [] if extra is None else [(extra.real, extra.imag)]
                real, imaginary = (sum(parts) for parts in zip(*summands, strict=True))
                terms[key] = Term((real, imaginary), ())
            couples = terms[key].couples + tuple((c, c) for c in components)
            terms[key] = terms[key]._replace(couples=couples)
        mixed = []
        if rest and rest.vertical_charge is not None and rest.charge_vertical is not None:
            # METRIC negates a test charge, which Kqz does not ask for.
            for values, couple in (
                (rest.vertical_charge, (Z, CHARGE)),
                (-rest.charge_vertical, (CHARGE, Z)),
            ):
                values = jnp.broadcast_to(values, waves[0][0].shape)
                mixed.append(Term((values.real, values.imag), (couple,)))
        return [*terms.values(), *mixed]
