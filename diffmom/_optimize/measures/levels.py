"""Levels over a region of directions. A search samples it; results are its true peaks."""

from __future__ import annotations

import dataclasses
import itertools
from functools import partial
from typing import Any, Self

import numpy as np
from jaxtyping import Bool

from diffmom._analysis import lobes
from diffmom._analysis.pattern import Degrees, Directions
from diffmom._analysis.region import Level, Peaks, Region
from diffmom._fields.metrics import decibels, outside_main_lobe
from diffmom._fields.polarisation import POLARISATIONS, co_cross, nearest_polarisation
from diffmom._optimize.evaluation import Evaluation
from diffmom._optimize.losses import IGNORED_DB, cosecant_squared, mask_excess
from diffmom._optimize.measures.figures import Figure
from diffmom._optimize.measures.measure import Samples, Worst
from diffmom._optimize.trial import Trial
from diffmom._support.checks import require_choice, require_finite
from diffmom._support.errors import InputError, warn
from diffmom._support.products import squared_magnitude
from diffmom._support.pytree import namespace, static
from diffmom._support.types import Tensor

_NEAR_THE_TOP_DB = 1.0  # lobes that are lower than this are not fed back


def _spare(count: int) -> int:
    """How many of the last samples are kept for true peaks, which then need no compilation."""
    return int(np.clip(count // 3, min(count, 48), 768))


class RegionLevel(Figure):
    """The highest of `_levels` in the directions of `_region` that `_covers` counts."""

    def _levels(self, trial: Trial) -> Tensor:
        return trial._response.levels()

    def _region(self, design: Evaluation) -> Region:
        return Region.of(design.pattern).resolving(design.problem.lobe)

    def _covers(
        self, pattern: Directions, beam: int, theta: Degrees, phi: Degrees
    ) -> Bool[np.ndarray, " n"]:
        return np.ones(len(theta), bool)

    def values(self, trial: Trial) -> Tensor:
        levels = self._levels(trial)
        return namespace(levels).where(trial._response.counted, levels, IGNORED_DB)

    def _samples(self, start: Evaluation) -> Samples:
        region, beams = self._region(start), range(len(start.pattern.mainlobes))
        covers = [partial(self._covers, start.pattern, beam) for beam in beams]
        points = np.concatenate([region.grid[region.needed()], *map(region.edge, covers)])
        theta, phi = region.angles(points)
        counted = np.array([each(theta, phi) for each in covers])
        used = counted.any(axis=0) | (np.arange(len(theta)) == 0)
        return _with_room(theta[used], phi[used], counted[None, :, used], start)

    def _level(self, design: Evaluation, index: int, beam: int) -> Level:
        """`_levels` of one beam at one frequency, as a function of θ and φ."""
        at = design.trials(index, beam)
        return lambda *angles: self._levels(at(*angles))

    def _peaks(self, design: Evaluation, index: int, beam: int) -> Peaks:
        covers = partial(self._covers, design.pattern, beam)
        return self._region(design).peaks(self._level(design, index, beam), covers)

    def _worst(self, design: Evaluation) -> Worst:
        peaks = {case: self._peaks(design, *case) for case in design.cases()}
        return Worst(max(IGNORED_DB, *(each.highest for each in peaks.values())), peaks)

    def _with_peaks(self, samples: Samples, worst: Worst) -> Samples:
        """The new peaks go first among the spare samples, and push the oldest out."""
        rows = []
        for (index, beam), peaks in worst.peaks.items():
            near = peaks.level > peaks.highest - _NEAR_THE_TOP_DB
            rows += [(*peak, index, beam) for peak in zip(*(p[near] for p in peaks), strict=True)]
        first = len(samples.theta) - _spare(len(samples.theta))
        rows = sorted(rows, key=lambda row: -row[2])[: len(samples.theta) - first]
        theta, phi, counted = (part.copy() for part in samples)
        for part in theta, phi, counted:
            part[..., first:] = np.roll(part[..., first:], len(rows), axis=-1)
        for place, (theta[place], phi[place], _, index, beam) in enumerate(rows, first):  # noqa: B020
            counted[..., place] = False
            counted[index, beam, place] = True
        return Samples(theta, phi, counted)


def _with_room(theta: Degrees, phi: Degrees, counted: np.ndarray, start: Evaluation) -> Samples:
    """The samples, followed by spare ones that do not count yet."""
    spare = next(n for n in range(48, 769) if _spare(len(theta) + n) <= n)
    counted = np.broadcast_to(counted, (len(start.problem.frequencies), *counted.shape[1:]))
    theta, phi = (np.pad(angles, (0, spare), mode="edge") for angles in (theta, phi))
    return Samples(theta, phi, np.pad(counted, ((0, 0), (0, 0), (0, spare))))


class Sidelobes(RegionLevel):
    """The sidelobe level in dB, over the whole region of the `Pattern`.

    Without a half-width there, main lobes may not grow beyond the first minima of the start.
    """

    name = "sidelobe level"
    key = "sidelobe"

    # Along a cut without a half-width: how many samples make it, and whether it is closed.
    _cut: tuple[int, bool] | None = static(default=None, init=False, repr=False)

    def _prepared(self, start: Evaluation) -> Self:
        if start.pattern.halfwidth is not None or not start.pattern.is_cut:
            return self.replace()
        return self._knowing(_cut=(self._region(start).grid.size // 2, start.pattern.closed))

    def _covers(self, pattern: Directions, beam: int, theta: Degrees, phi: Degrees) -> np.ndarray:
        return pattern.outside_cone(beam, theta, phi)

    def values(self, trial: Trial) -> Tensor:
        response = trial._response
        levels, counted = response.levels(), response.counted
        xp = namespace(levels)
        if self._cut is not None:  # a lobe that rises within the start's main lobe counts too
            count, closed = self._cut
            risen = outside_main_lobe(response.sampled.power()[:count], closed)
            counted = counted | xp.pad(risen, (0, len(levels) - count))
        return xp.where(counted, levels, IGNORED_DB)

    def _samples(self, start: Evaluation) -> Samples:
        if start.pattern.halfwidth is not None:
            return super()._samples(start)
        region = self._region(start)
        angles, needed = region.angles(region.grid), region.needed()
        levels = (start.trials(*case)(*angles)._response.levels(0) for case in start.cases())
        outside = [lobes.beyond_first_minima(region, v.reshape(needed.shape)) for v in levels]
        counted = np.array(outside)[:, needed].reshape(
            len(start.problem.frequencies), -1, needed.sum()
        )
        return _with_room(*region.angles(region.grid[needed]), counted, start)

    def _peaks(self, design: Evaluation, index: int, beam: int) -> Peaks:
        if design.pattern.halfwidth is not None:
            return super()._peaks(design, index, beam)
        level = self._level(design, index, beam)
        return lobes.find_sidelobes(level, design.pattern, beam, design.problem.lobe).peaks


class _OfBeam(RegionLevel):
    beam: int | None = static(default=None, kw_only=True)

    def _prepared(self, start: Evaluation) -> Self:
        count = len(start.pattern.mainlobes)
        if self.beam is not None and self.beam not in range(count):
            raise InputError(f"there is no beam {self.beam + 1}, since steer lists {count}")
        return self

    def _covers(self, pattern: Directions, beam: int, theta: Degrees, phi: Degrees) -> np.ndarray:
        return np.full(len(theta), self.beam in (None, beam))


class Mask(_OfBeam):
    """By how many dB the pattern lies outside limits; negative if it keeps them.

    theta, phi: (from, to) in degrees; by default all of the `Pattern`.
    upper_db, lower_db: above the level at the main lobe's centre.
    shape: "cosecant-squared" makes them fall as csc² of the angle from `horizon`.
    beam: the only beam, counted from 0, to which it applies.
    """

    name = "excess over the masks"
    key = "mask"

    _: dataclasses.KW_ONLY
    theta: tuple[float, float] | None = static(default=None)
    phi: tuple[float, float] | None = static(default=None)
    upper_db: float | None = None
    lower_db: float | None = None
    shape: str = static(default="flat")
    horizon: float = 90.0
    # For a cosecant: whether it runs along φ, and the elevation at which it starts.
    _cosecant: tuple[bool, float] | None = static(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        require_choice("shape", self.shape, ("flat", "cosecant-squared"))
        require_finite("Mask", upper_db=self.upper_db, lower_db=self.lower_db, horizon=self.horizon)
        if self.upper_db is None and self.lower_db is None:
            raise InputError("a mask needs upper_db, lower_db or both")
        for name in ("theta", "phi"):
            if (sector := getattr(self, name)) is not None:
                if np.shape(sector) != (2,) or not sector[0] <= sector[1]:
                    raise InputError(f"Mask: give {name} as (from, to), the lower end first")
                self._set(**{name: tuple(map(float, sector))})

    @property
    def _convex(self) -> bool:  # type: ignore[override]
        return self.lower_db is None

    def _prepared(self, start: Evaluation) -> Self:
        prepared, region = super()._prepared(start).replace(), self._region(start)
        theta, phi = region.angles(region.grid)
        inside = self._covers(start.pattern, self.beam or 0, theta, phi)
        if not inside.any():
            raise InputError("none of the pattern's directions lies in it; widen either")
        if self.shape != "flat":
            along_phi = len(start.pattern.theta) == 1
            elevation = (phi if along_phi else theta)[inside] - self.horizon
            if elevation.min() <= 0 <= elevation.max():
                raise InputError(
                    "a cosecant is infinite at the horizon; keep the mask to one side of it"
                )
            prepared._set(_cosecant=(along_phi, float(np.abs(elevation).min())))
        prepared._warn_if_on_main_lobe(start)
        return prepared

    def _warn_if_on_main_lobe(self, start: Evaluation) -> None:
        """Levels count from the main lobe's centre, so nothing can move that from 0 dB."""
        for beam, centre in enumerate(start.pattern.mainlobes):
            aim = centre[:1], centre[1:]
            upper, lower = self._limits(*aim)
            if not (self._covers(start.pattern, beam, *aim) & ((upper < 0) | (lower > 0))).any():
                continue
            region = self._region(start).including(*aim)
            away = (np.transpose(region.angles(region.grid)) - centre + 180) % 360 - 180
            if (np.abs(away) < 1e-6).all(axis=-1).any():
                warn(
                    "a mask cannot be kept: it covers the main lobe's centre at theta = "
                    f"{centre[0]:g}, phi = {centre[1]:g}, where the level is always 0 dB; "
                    "leave the main lobe out of its range"
                    + ", or give the mask a beam"
                    * (len(start.pattern.mainlobes) > 1)
                )
                return

    def _region(self, design: Evaluation) -> Region:
        return super()._region(design).including(self.theta or (), self.phi or ())

    def _covers(self, pattern: Directions, beam: int, theta: Degrees, phi: Degrees) -> np.ndarray:
        inside = super()._covers(pattern, beam, theta, phi)
        for angles, (start, stop) in (theta, self.theta or (0, 360)), (phi, self.phi or (0, 360)):
            inside &= (angles - start + 1e-9) % 360 <= stop - start + 2e-9
        return inside

    def _limits(self, theta: Tensor, phi: Tensor) -> tuple[Tensor, Tensor]:
        """The upper and the lower limit in dB; infinite where there is none."""
        shape = 0 * theta
        if self._cosecant is not None:
            along_phi, start = self._cosecant
            xp, elevation = namespace(theta, self), (phi if along_phi else theta) - self.horizon
            shape = cosecant_squared(xp.maximum(xp.abs(elevation), start), start)
        upper = np.inf if self.upper_db is None else self.upper_db
        return upper + shape, (-np.inf if self.lower_db is None else self.lower_db) + shape

    def _levels(self, trial: Trial) -> Tensor:
        response = trial._response
        upper, lower = self._limits(response.sampled.theta, response.sampled.phi)
        above = mask_excess(response.levels(), upper=upper)
        if self.lower_db is None:
            return above
        return namespace(above).maximum(above, mask_excess(response.levels(-1), lower=lower))


def require_consistent(masks: list[Mask], start: Evaluation) -> None:
    """Refuse a lower limit that lies above an upper one."""
    for low, high in itertools.product(masks, masks):
        region = low._region(start).including(high.theta or (), high.phi or ())
        theta, phi = region.angles(region.grid)
        crossed = low._limits(theta, phi)[1] > high._limits(theta, phi)[0]
        for each in low, high:
            crossed &= each._covers(start.pattern, low.beam or high.beam or 0, theta, phi)
        if crossed.any():
            raise InputError(
                f"masks: at theta = {theta[crossed][0]:g}, phi = {phi[crossed][0]:g} a lower "
                "limit is above an upper one; leave a gap between the masks"
            )


class Null(_OfBeam):
    """By how many dB the level about a direction exceeds `depth_db` above the main lobe's centre.

    theta, phi: in degrees; one that is left out is that of the pattern's cut.
    width: the full width in degrees: along a cut, or else of a disc.
    beam: the only beam, counted from 0, to which it applies.
    """

    name = "excess over the nulls' depths"
    key = "nulls"

    _: dataclasses.KW_ONLY
    theta: float | None = static(default=None)
    phi: float | None = static(default=None)
    width: float = static(default=0.0)
    depth_db: float = -60.0

    def __post_init__(self) -> None:
        require_finite("Null", theta=self.theta, phi=self.phi, depth_db=self.depth_db)
        if not 0 <= self.width <= 180:
            raise InputError(f"Null: width must be from 0 to 180 degrees, not {self.width}")

    def _prepared(self, start: Evaluation) -> Self:
        missing = {}
        for name in ("theta", "phi"):
            angles = getattr(start.pattern, name)
            if getattr(self, name) is None:
                if len(angles) > 1:
                    raise InputError(f"give its {name}")
                missing[name] = float(angles[0])
        return super()._prepared(start).replace(**missing)

    def _region(self, design: Evaluation) -> Region:
        centre: Any = self.theta, self.phi
        pattern, half = design.pattern, self.width / 2
        if not pattern.is_cut and half:
            region = Region((np.array([0, half]), np.arange(0, 361, 90.0)), (True, True), centre)
        else:
            along = len(pattern.phi) == 1, len(pattern.phi) > 1
            theta, phi = (
                np.unique([c - half * a, c + half * a]) for c, a in zip(centre, along, strict=True)
            )
            region = Region((theta, phi), (len(theta) > 1, len(phi) > 1))
        # A deep null ripples faster than any lobe.
        return region.resolving(min(design.problem.lobe, max(self.width, 1e-9)))

    def _levels(self, trial: Trial) -> Tensor:
        return mask_excess(trial._response.levels(), upper=self.depth_db)


class CrossPolarization(RegionLevel):
    """The highest cross-polar level over the `Pattern`, in dB above the main lobe's co-polar level.

    polarization: the co-polar part, as for `co_cross`; by default the nearest to the start's.
    """

    name = "cross-polar level"
    key = "cross-polarization"

    polarization: str | None = static(default=None)

    def __post_init__(self) -> None:
        require_choice("polarization", self.polarization or "x", POLARISATIONS)

    def _prepared(self, start: Evaluation) -> Self:
        theta, phi, field, _ = start.trials(0, 0)()._response.mainlobe
        return self.replace(
            polarization=self.polarization or nearest_polarisation(field, theta, phi)
        )

    def _levels(self, trial: Trial) -> Tensor:
        mainlobe, sampled, name = *trial._response[1:3], str(self.polarization)
        co = squared_magnitude(co_cross(mainlobe.field, mainlobe.phi, name)[0])
        cross = squared_magnitude(co_cross(sampled.field, sampled.phi, name)[1])
        return decibels(cross / (co + 1e-30) + 1e-12)
