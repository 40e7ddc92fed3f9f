"""Which bitmaps are allowed, and the changes that lead from one to another. NumPy."""

import dataclasses
import itertools
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from diffmom._geometry.pixels import Bitmap
from diffmom._support.errors import InputError

Bitmaps = Bool[np.ndarray, "bitmaps nx ny"]
_AT_ONCE = 96  # changes that are checked together
_TRIES = 8


def mirrored(bitmaps: Bool[np.ndarray, "*n nx ny"], axes: tuple[int, ...]) -> np.ndarray:
    """With their mirror images added."""
    for axis in axes:
        bitmaps = bitmaps | np.flip(bitmaps, axis - 2)
    return bitmaps


def perimeters(bitmaps: Bitmaps) -> Int[np.ndarray, " bitmaps"]:
    """The number of sides between metal and empty space."""
    padded = np.pad(bitmaps, ((0, 0), (1, 1), (1, 1)))
    return sum(np.diff(padded, axis=axis).sum(axis=(1, 2)) for axis in (1, 2))  # type: ignore[return-value]


def surroundings(
    count: tuple[int, int], margin: tuple[int, int], shifts: Int[np.ndarray, "copies 2"]
) -> Int[np.ndarray, "wider taller"]:
    """The flat number of each pixel, and of those of shifted copies within a margin; else -1."""
    wider = np.add(count, np.multiply(2, margin))
    places, found = np.moveaxis(np.indices(tuple(wider)), 0, -1) - margin, np.full(wider, -1)
    for shift in (*shifts, 0):
        is_inside = ((places >= shift) & (places < np.add(count, shift))).all(axis=-1)
        found[is_inside] = (places - shift)[is_inside] @ [count[1], 1]
    return found


def narrow_places(padded: Bitmaps, feature: tuple[int, int]) -> Int[np.ndarray, " bitmaps"]:
    """How many strips, slots and diagonal necks are narrower than `feature` pixels along x and y.

    Each is a box whose opposite corners differ from all the rest of it. The least of these, of two
    pixels by two, is a contact at a corner. The bitmaps include a margin of one feature.
    """
    padded = padded.astype(np.int16)
    sums = np.pad(padded, ((0, 0), (1, 0), (1, 0))).cumsum(1, np.int16).cumsum(2, np.int16)
    found = np.zeros(len(padded), int)
    for dx, dy in itertools.product(*(range(size + 1) for size in feature)):
        nx, ny = padded.shape[1] - dx, padded.shape[2] - dy
        if dx + dy < 2 or min(nx, ny) < 1:
            continue
        strips = sums[:, dx + 1 :] - sums[:, :nx]
        boxes, area = strips[..., dy + 1 :] - strips[..., :ny], (dx + 1) * (dy + 1)
        for first, second in {(0, dy), (dy * (dx > 0), dy * (dx == 0))} if dy else [(0, 0)]:
            ends = padded[:, :nx, first : first + ny] + padded[:, dx:, second : second + ny]
            is_narrow = ((ends == 2) & (boxes == 2)) | ((ends == 0) & (boxes == area - 2))
            found += is_narrow.sum(axis=(1, 2))
    return found


@dataclasses.dataclass(frozen=True, eq=False)
class Rules:
    """`metal` and `empty` are fixed. `mirror` holds the axes that a reflection reverses."""

    metal: Bitmap
    empty: Bitmap
    mirror: tuple[int, ...]
    feature: tuple[int, int]  # the least width of metal and of slots, in pixels along x and y
    around: Int[np.ndarray, "wider taller"]  # `surroundings`, with a margin of one feature

    @cached_property
    def free(self) -> Bitmap:
        return ~(self.metal | self.empty)

    def _narrow(self, bitmaps: Bitmaps) -> Int[np.ndarray, " bitmaps"]:
        flat = bitmaps.reshape(len(bitmaps), self.free.size)
        return narrow_places(flat[:, self.around] & (self.around >= 0), self.feature)

    def allows(self, bitmap: Bitmap) -> bool:
        is_kept = bitmap[self.metal].all() and not bitmap[self.empty].any()
        is_symmetric = (mirrored(bitmap, self.mirror) == bitmap).all()
        return bool(is_kept and is_symmetric and not self._narrow(bitmap[None])[0])

    @cached_property
    def brushes(self) -> Bitmaps:
        """The free pixels of a least feature at each place, with their mirror images."""
        x, y = (
            np.abs(np.arange(count) - np.arange(1 - size, count)[:, None] - (size - 1) / 2)
            < size / 2
            for count, size in zip(self.free.shape, self.feature, strict=True)
        )
        boxes = (x[:, None, :, None] & y[:, None]).reshape(-1, *self.free.shape)
        return _distinct(mirrored(boxes, self.mirror) & self.free)

    def _painted(self, bitmap: Bitmap) -> Bitmaps:
        """The pixels that each brush changes, if it paints metal or if it clears it."""
        return _distinct(np.concatenate([self.brushes & bitmap, self.brushes & ~bitmap]))

    def flips(self, bitmap: Bitmap, most: int, random: np.random.Generator) -> Bitmaps:
        """Some of the sets of pixels that can be flipped together, leaving an allowed bitmap."""
        flips = random.permutation(self._painted(bitmap))
        found = flips[:0]
        for some in np.split(flips, range(_AT_ONCE, len(flips), _AT_ONCE)):
            found = np.concatenate([found, some[self._narrow(bitmap ^ some) == 0]])
            if len(found) >= most:
                break
        return found[:most]

    @cached_property
    def example(self) -> Bitmap:
        """One allowed bitmap. Rules for which none is found are refused."""
        random = np.random.default_rng(0)
        for share in 0, 1, *random.random(_TRIES):
            density = mirrored(random.random(self.free.shape) < share, self.mirror)
            if self.allows(bitmap := self._repaired(self.metal | (self.free & density), density)):
                return bitmap
        raise InputError(
            "no metal was found that keeps the least feature size beside the feeds and the fixed "
            "regions; lower min_feature, or make those regions larger and further apart"
        )

    def nearest(self, density: Float[np.ndarray, "nx ny"]) -> Bitmap:
        """An allowed bitmap that is close to densities from 0 to 1."""
        for axis in self.mirror:
            density = (density + np.flip(density, axis)) / 2
        bitmap = self._repaired(self.metal | (self.free & (density > 0.5)), density)
        return bitmap if self.allows(bitmap) else self._repaired(self.example, density)

    def _repaired(self, bitmap: Bitmap, density: Float[np.ndarray, "nx ny"]) -> Bitmap:
        """Greedily: first the fewest narrow places, then the least distance from the densities."""
        narrow = self._narrow(bitmap[None])[0]
        while True:
            flips = self._painted(bitmap)
            costs = (flips * np.where(bitmap, 2 * density - 1, 1 - 2 * density)).sum(axis=(1, 2))
            order = np.argsort(costs, kind="stable")
            for some in np.split(order, range(_AT_ONCE, len(order), _AT_ONCE)):
                left = self._narrow(bitmap ^ flips[some])
                is_better = (left < narrow) | ((left == narrow) & (costs[some] < -1e-9))
                if is_better.any():
                    bitmap, narrow = bitmap ^ flips[some[is_better][0]], left[is_better][0]
                    break
            else:
                return bitmap


def _distinct(bitmaps: Bitmaps) -> Bitmaps:
    """Each once, without the empty one."""
    kept = bitmaps[bitmaps.any(axis=(1, 2))]
    return kept[list({each.tobytes(): n for n, each in enumerate(kept)}.values())]
