"""Embedded patterns between their samples.

Each has its phase measured from its own centre, which leaves a smooth function of direction. That
is a quintic spline in θ and φ, and linear in frequency.
"""

from typing import Self

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from diffmom._fields.metrics import unit_vectors
from diffmom._fields.pattern_grid import (
    SAME_ANGLE,
    Angles,
    Fields,
    from_centres,
    is_full_turn,
    joined_steps,
)
from diffmom._support.batches import map_batches
from diffmom._support.constants import WAVENUMBER_PER_HZ
from diffmom._support.interpolation import interpolate
from diffmom._support.products import product
from diffmom._support.pytree import Pytree, namespace, static
from diffmom._support.types import Scalar, Tensor

_MARGIN = 8  # samples by which an axis is continued, so that its ends are as good as its middle
_UNDERESTIMATE = 8.0  # of the squared error by that of a cubic, where samples are sparse or noisy
_VALUES_PER_BATCH = 1_000_000


class AngleAxis(Pytree):
    """Rising angles in degrees, and the knots of a spline through them.

    `joined` says whether the data go on from each angle to the next; from the last, to the first.
    """

    angles: Float[Tensor, " n"]
    joined: Bool[Tensor, " n"]
    knots: Float[Tensor, " knots"]
    degree: int = static()

    def _wrapped(self, angle: Tensor) -> Tensor:
        start = self.angles[0] - SAME_ANGLE
        return angle - 360 * ((angle - start) // 360)

    def covers(self, angle: Float[Tensor, " n"]) -> Bool[Tensor, " n"]:
        xp, angle = namespace(self, angle), self._wrapped(angle)
        below = xp.searchsorted(xp.asarray(self.angles), angle + SAME_ANGLE, side="right") - 1
        below = xp.maximum(below, 0)
        return xp.asarray(self.joined)[below] | (
            angle < xp.asarray(self.angles)[below] + SAME_ANGLE
        )

    def basis(self, angle: Float[Tensor, " n"]) -> tuple[Int[Tensor, "n m"], Float[Tensor, "n m"]]:
        """The B-splines that are not zero at each angle, and their values, by de Boor's rule."""
        xp, degree = namespace(self, angle), self.degree
        knots = xp.asarray(self.knots)
        angle = self._wrapped(angle)[:, None]
        last = xp.clip(xp.searchsorted(knots, angle) - 1, degree, len(knots) - degree - 2)
        values = xp.ones_like(angle)
        for order in range(1, degree + 1):
            low, high = (knots[last + 1 + np.arange(order) - shift] for shift in (order, 0))
            falling, rising = (values * part / (high - low) for part in (high - angle, angle - low))
            values = xp.pad(falling, ((0, 0), (0, 1))) + xp.pad(rising, ((0, 0), (1, 0)))
        return last - degree + np.arange(degree + 1), values

    @property
    def ends(self) -> Angles:
        """The concrete angles that have a gap beside them."""
        return self.angles[~(self.joined & np.roll(self.joined, 1))]


def _fitted(
    angles: Angles, field: Fields, opposite: Fields | None, along: int
) -> tuple[AngleAxis, Fields, float]:
    """An axis, the spline's coefficients along it, and by how much a cubic differs, in the mean.

    `opposite` continues the field over the poles.
    """
    from scipy.interpolate import make_interp_spline

    joined, field = np.append(joined_steps(angles), is_full_turn(angles)), field.swapaxes(0, along)
    if not joined.any():
        knots = np.append(angles - SAME_ANGLE, angles[0] + 360)
        return AngleAxis(angles, joined, knots, 0), field.swapaxes(0, along), 0.0
    parts = [(angles, field)]
    if joined[-1]:
        parts.insert(0, (angles[-_MARGIN:] - 360, field[-_MARGIN:]))
        parts.append((angles[:_MARGIN] + 360, field[:_MARGIN]))
    elif opposite is not None:
        opposite = opposite.swapaxes(0, along)
        if angles[0] == 0:
            parts.insert(0, (-angles[_MARGIN:0:-1], opposite[_MARGIN:0:-1]))
        if angles[-1] == 180:
            beyond = np.s_[-2 : -2 - _MARGIN : -1]
            parts.append((360 - angles[beyond], opposite[beyond]))
    places, values = (np.concatenate(each) for each in zip(*parts, strict=True))
    degree = min(5, len(places) - 1 - len(places) % 2)
    spline = make_interp_spline(places, values, degree)
    middles = ((angles[1:] + angles[:-1]) / 2)[joined[:-1]]
    rough = make_interp_spline(places, values, max(degree - 2, 0))(middles)
    change = np.mean(np.abs(spline(middles) - rough) ** 2) / np.mean(np.abs(values) ** 2)
    return AngleAxis(angles, joined, spline.t, degree), spline.c.swapaxes(0, along), float(change)


class TabulatedPatterns(Pytree):
    """`frequencies` is one number, and the coefficients have no axis for it, after `at`."""

    frequencies: Float[Tensor, "*frequencies"]
    theta: AngleAxis
    phi: AngleAxis
    coefficients: Complex[Tensor, "*frequencies rings meridians 2 ports"]
    centres: Float[Tensor, "ports 3"]
    #: The θ up to which the data hold every direction: 0, 90 or 180.
    whole_to: int = static()

    @classmethod
    def of(
        cls, frequencies: np.ndarray, theta: Angles, phi: Angles, field: Fields, centres: np.ndarray
    ) -> tuple[Self, float]:
        """From samples that are `in_order`; with an estimate of the relative error's square."""
        field = from_centres(theta, phi, field, WAVENUMBER_PER_HZ * frequencies, centres)
        apart = np.abs((phi[:, None] - phi) % 360 - 180) < SAME_ANGLE
        is_paired = apart.any(axis=1).all() and theta[0] >= 0 and theta[-1] <= 180
        rings, field, first = _fitted(
            theta, field, -field[:, :, apart.argmax(axis=1)] if is_paired else None, 1
        )
        meridians, field, second = _fitted(phi, field, None, 2)
        is_whole = meridians.joined.all() and theta[0] <= 0 and rings.joined[:-1].all()
        whole_to = int(np.clip(theta[-1] // 90 * 90, 0, 180)) if is_whole else 0
        field = np.ascontiguousarray(field)
        return cls(frequencies, rings, meridians, field, centres, whole_to), _UNDERESTIMATE * (
            first + second
        )

    def at(self, frequency: Scalar) -> Self:
        """At one frequency; NaN beyond the data."""
        coefficients = interpolate(self.frequencies, self.coefficients, frequency)
        return self.replace(frequencies=frequency, coefficients=coefficients)

    def is_whole(self, has_ground: bool) -> bool:
        """Whether every direction that may hold a field is known."""
        return self.whole_to >= (90 if has_ground else 180)

    def _located(self, theta: Tensor, phi: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The data's own θ and φ of each direction; the turn from their θ̂; and if they exist."""
        xp = namespace(self, theta, phi)
        is_direct = self.theta.covers(theta) & self.phi.covers(phi)
        is_opposite = self.theta.covers(-theta) & self.phi.covers(phi + 180) & ~is_direct
        # A pole belongs to every meridian.
        is_pole = (abs((theta + 90) % 180 - 90) < SAME_ANGLE) & self.theta.covers(theta)
        turn = xp.where(is_pole & ~is_direct, self.phi.angles[0] - phi, 0.0)
        turn = xp.where(is_opposite, 180.0, turn)
        own = xp.where(is_opposite, -theta, theta), phi + turn
        turn = xp.where(abs(theta % 360 - 180) < 90, turn, -turn)
        return *own, xp.deg2rad(turn), is_direct | is_opposite | is_pole

    def covers(self, theta: Tensor, phi: Tensor, has_ground: bool) -> Bool[Tensor, " n"]:
        return self._located(theta, phi)[3] | (has_ground & is_below(theta))

    def field(
        self,
        theta: Float[Tensor, " n"],
        phi: Float[Tensor, " n"],
        sources: Complex[Tensor, "ports k"],
        has_ground: bool,
    ) -> Complex[Tensor, "n 2 k"]:
        """r·E at the one frequency: zero below a ground, and NaN outside the data."""
        xp = namespace(self, theta, phi, sources)
        coefficients = xp.asarray(self.coefficients)

        def of_batch(angles: tuple[Tensor, Tensor]) -> Tensor:
            theta, phi, turn, is_known = self._located(*angles)
            (rows, down), (columns, across) = self.theta.basis(theta), self.phi.basis(phi)
            shares = xp.where(is_known[:, None, None], down[:, :, None] * across[:, None], 0)
            places = rows[:, :, None] * coefficients.shape[1] + columns[:, None]
            smooth = _summed(coefficients.reshape(-1, 2, len(sources)), places, shares)
            ahead = product(unit_vectors(*angles), self.centres.T)
            delays = xp.exp(1j * WAVENUMBER_PER_HZ * self.frequencies * ahead)
            first, second = xp.moveaxis(product(smooth * delays[:, None], sources), 1, 0)
            cos, sin = xp.cos(turn)[:, None], xp.sin(turn)[:, None]
            field = xp.stack([cos * first + sin * second, cos * second - sin * first], axis=1)
            field = xp.where(is_known[:, None, None], field, xp.nan)
            return xp.where((has_ground & is_below(angles[0]))[:, None, None], 0, field)

        taps = (self.theta.degree + 1) * (self.phi.degree + 1) * 2 * len(sources)
        angles = xp.asarray(theta, float), xp.asarray(phi, float)
        most = _VALUES_PER_BATCH // (len(sources) if xp is np else taps)
        return map_batches(of_batch, angles, max(most, 64))


def _summed(
    values: Complex[Tensor, "m 2 ports"],
    places: Int[Tensor, "n a b"],
    shares: Float[Tensor, "n a b"],
) -> Complex[Tensor, "n 2 ports"]:
    """Σ shares · values[places]."""
    if not isinstance(shares, np.ndarray):
        return (shares[..., None, None] * values[places]).sum(axis=(1, 2))
    from scipy.sparse import csr_array

    starts = np.arange(len(places) + 1) * places.shape[1] * places.shape[2]
    matrix = csr_array((shares.ravel(), places.ravel(), starts), (len(places), len(values)))
    return (matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def is_below(theta: Float[Tensor, "*n"]) -> Bool[Tensor, "*n"]:
    """Whether directions are under the horizon."""
    return abs(theta % 360 - 180) < 90 - SAME_ANGLE / 10
