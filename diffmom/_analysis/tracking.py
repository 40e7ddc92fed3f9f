"""Following characteristic modes from one frequency to the next. NumPy."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int

_LEAST_CORRELATION = 0.1  # a set of seven degenerate modes still pairs off above this
_SURE_CORRELATION = 0.5
_RESONANCE_ERROR = 1e-4  # of its frequency


class ModeSet(NamedTuple):
    """The modes of finite λ at one frequency, least |λ| first. Each takes 1 W."""

    values: Float[np.ndarray, " modes"]
    currents: Float[np.ndarray, "functions modes"]
    fields: Float[np.ndarray, "functions modes"]  # R I
    weights: Complex[np.ndarray, " modes"]  # in the driven current
    power: float  # the watts that the driven current takes

    def mixed(self, mixing: Float[np.ndarray, "modes modes"]) -> "ModeSet":
        """With other signs, or another choice among degenerate modes."""
        parts = (part @ mixing for part in (self.currents, self.fields, self.weights))
        return ModeSet(self.values, *parts, self.power)  # type: ignore[call-arg]


def degenerate_sets(values: Float[np.ndarray, " modes"], tolerance: float) -> list[np.ndarray]:
    """The numbers of the modes that share each value."""
    order = np.argsort(values)
    is_step = np.diff(values[order]) > tolerance * np.hypot(1, values[order][1:])
    return [np.sort(each) for each in np.split(order, np.flatnonzero(is_step) + 1)]


def facing_the_drive(modes: ModeSet, tolerance: float) -> ModeSet:
    """Degenerate modes, chosen so that as few as possible are driven: one, or two in quadrature."""
    mixing = np.eye(len(modes.values))
    for members in degenerate_sets(modes.values, tolerance):
        weights = modes.weights[members]
        if len(members) > 1 and weights.any():
            turned = np.linalg.svd(np.stack([weights.real, weights.imag], axis=1))[0]
            mixing[np.ix_(members, members)] = turned
    return modes.mixed(mixing)


def correlation(old: ModeSet, new: ModeSet) -> Float[np.ndarray, "old new"]:
    """The weight of each mode in each of the other set, times the converse: 1 for the same mode.

    Either weight alone would mislead, since a weak mode's current, at another frequency, radiates
    mostly as a strong mode.
    """
    return (old.currents.T @ new.fields) * (old.fields.T @ new.currents) / 4


def _paired(old: ModeSet, new: ModeSet) -> tuple[np.ndarray, np.ndarray]:
    """The places of the modes that are the same in both sets."""
    from scipy.optimize import linear_sum_assignment

    alike = np.clip(correlation(old, new), 0, 1)
    before, after = linear_sum_assignment(alike, maximize=True)
    is_same = alike[before, after] > _LEAST_CORRELATION
    return before[is_same], after[is_same]


def track(sweep: Sequence[ModeSet]) -> tuple[list[ModeSet], list[Int[np.ndarray, " modes"]]]:
    """The sets, with signs that carry over, and for each mode a label that stays with it."""
    unused = count()
    signed, labels = [sweep[0]], [np.array([next(unused) for _ in sweep[0].values], int)]
    for new in sweep[1:]:
        old, own, signs = signed[-1], np.full(len(new.values), -1), np.ones(len(new.values))
        before, after = _paired(old, new)
        own[after] = labels[-1][before]
        signs[after] = np.copysign(1, (old.currents[:, before] * new.fields[:, after]).sum(axis=0))
        signed.append(new.mixed(np.diag(signs)))
        labels.append(np.array([next(unused) if n < 0 else n for n in own], int))
    return signed, labels


def is_followed(old: ModeSet, new: ModeSet, leading: int) -> bool:
    """Whether the `leading` modes surely go on in the next set. Near twins count as one."""
    alike = correlation(old, new)[:leading]
    sums = [alike[:, members].sum(axis=1) for members in degenerate_sets(new.values, 0.05)]
    return bool((np.max(sums, axis=0) > _SURE_CORRELATION).all())


def resonances(
    frequencies: Float[np.ndarray, " n"],
    sweep: Sequence[ModeSet],
    labels: Sequence[np.ndarray],
    solve: Callable[[float], ModeSet],
) -> Iterator[tuple[int, float]]:
    """The label and the frequency of each λ = 0, which is sought by further solves."""
    steps = zip(pairwise(frequencies), pairwise(sweep), pairwise(labels), strict=True)
    for (low, high), (old, new), both in steps:
        known = {low: old, high: new}
        for label, before, after in zip(*np.intersect1d(*both, return_indices=True), strict=True):
            ends = {low: old.values[before], high: new.values[after]}
            if (ends[low] < 0) != (ends[high] < 0):
                found = _zero(ends, before, known, solve)
                yield from [] if found is None else [(int(label), found)]


def _zero(
    values: dict[float, float],
    place: int,
    known: dict[float, ModeSet],
    solve: Callable[[float], ModeSet],
) -> float | None:
    """Where one mode's λ changes sign between the two `values`, unless that is through infinity."""
    from scipy.optimize import brentq

    low, high = values

    def value(frequency: float) -> float:
        if frequency not in values:
            rounded = float(f"{frequency:.6g}")  # degenerate modes then share their solves
            if rounded not in known:
                known[rounded] = solve(rounded)
            alike = correlation(known[low], known[rounded])[place]
            if alike.max() < _LEAST_CORRELATION:
                raise LookupError  # it is no longer among the significant modes
            values[frequency] = known[rounded].values[alike.argmax()]
        return values[frequency]

    try:
        found = brentq(value, low, high, rtol=_RESONANCE_ERROR)
    except LookupError:
        return None
    return found if abs(values[found]) <= max(1, min(abs(values[low]), abs(values[high]))) else None
