"""Running the compiled programs, and bringing their results back to NumPy."""

import operator
from collections.abc import Iterator, Sequence
from functools import cache, cached_property, partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Complex, Float

from diffmom._analysis.beam import Field
from diffmom._analysis.columns import Columns
from diffmom._analysis.excitation import Illumination
from diffmom._analysis.far_table import Expansion, Series
from diffmom._analysis.pattern import pairings
from diffmom._analysis.problem import Problem
from diffmom._analysis.programs import (
    Excited,
    Responses,
    Solved,
    cell_currents_of,
    complete_batch,
    measure_batch,
    radiate_batch,
    solve_batch,
    split_calls,
    stacked,
    superposed,
)
from diffmom._analysis.survey import climb
from diffmom._fields import sphere
from diffmom._fields.currents import Currents
from diffmom._fields.metrics import unit_vectors
from diffmom._solver.call import Call
from diffmom._solver.measured import MeasuredCurrents, peak_within, radiate_on_host
from diffmom._solver.solver import Solver
from diffmom._support.compiling import compile_all
from diffmom._support.constants import ETA_0, WAVENUMBER_PER_HZ
from diffmom._support.products import squared_magnitude
from diffmom._support.types import Tensor

_CHUNK = 1024  # directions in one call, so that one program serves any number of them
_SMALL_DEGREE, _FEW_BEAMS = 40, 8
_FEW_TERMS = 1e8  # times the squared degree; they take as long as a scan does to compile
MIXED_FIRST = 32  # with more columns than this, a beam's own program is worth compiling
_Angles = Float[np.ndarray, " n"]
_directions = cache(sphere.directions)


class Batch:
    """The currents at a few frequencies, one for each device, in the design's own coordinates.

    `series` holds the far fields of the first columns at each frequency, if a sweep has found them.
    """

    def __init__(
        self,
        problem: Problem,
        columns: Columns,
        frequencies: Float[np.ndarray, " batch"],
        excited: Excited,
        condition: Tensor,
        cell_currents: tuple[Tensor, ...] | None = None,
    ) -> None:
        """Without `cell_currents`, the currents count as interpolated."""
        self.frequencies, self.excited, self._sources = frequencies, excited, excited.sources
        self.condition, self.is_interpolated = self._on_host(condition), cell_currents is None
        self.series: tuple[Expansion, Sequence[Series]] | None = None
        self._origin, self._beams, self._radiating = (
            problem.origin,
            columns.beams,
            columns.radiating,
        )
        self._cell_currents = cell_currents or ()
        self.small_grid = _small_grid(problem, columns, excited.sources)

    def reweighted(self, problem: Problem, own: Columns, columns: Columns) -> "Batch":
        """For other `columns` than its `own`, which hold a unit weight on each port."""
        excited = superposed(self.excited, own.units, columns)
        cells = None if self.is_interpolated else cell_currents_of(excited.sources)
        batch = Batch(problem, columns, self.frequencies, excited, self.condition, cells)
        if self.series and self._has_series(own.radiating):
            weights = columns.weights[:, : columns.radiating]
            batch.series = self.series[0], [s[..., own.units] @ weights for s in self.series[1]]
        return batch

    @cached_property
    def solved(self) -> Solved:
        """The figures of the ports and of each beam."""
        levels = peaks = None
        if self.small_grid:
            levels, peaks = self._survey(self.small_grid)
            size = len(self._sources.port_voltage)
            levels = np.resize(levels, (size, *levels.shape[1:]))
        beams, ports = measure_batch(self.excited, levels, self._beams)
        beams, ports, cells = jax.tree.map(self._on_host, (beams, ports, self._cell_currents))
        return Solved(beams._replace(peak=peaks or beams.peak), self.condition, ports, cells)

    def _survey(
        self, grid: sphere.Directions
    ) -> tuple[Float[np.ndarray, "batch beams rings meridians"], sphere.Peak]:
        def intensity(theta: _Angles, phi: _Angles) -> Float[np.ndarray, "batch beams n"]:
            field = self.far_field(theta, phi, self._beams)
            return (squared_magnitude(field).sum(axis=2) / (2 * ETA_0)).transpose(0, 2, 1)

        def peak(place: tuple[int, ...]) -> sphere.Peak:
            if isinstance(self._sources, MeasuredCurrents) and not self._sources._is_whole:
                return peak_within(lambda *to: intensity(*to)[place], self._sources._search)
            per_call = _CHUNK if self.series is None else _CHUNK // 8
            return climb(lambda *to: intensity(*to)[place], grid, levels[place], per_call)

        levels = intensity(*pairings(grid.theta[:, 0], grid.phi))
        levels = levels.reshape(*levels.shape[:2], -1, len(grid.phi))
        peaks = [peak(place) for place in np.ndindex(levels.shape[:2])]
        return levels, sphere.Peak(*np.transpose(peaks).reshape(3, *levels.shape[:2]))

    def far_field(
        self, theta: _Angles, phi: _Angles, columns: int | None = None
    ) -> Complex[np.ndarray, "batch n 2 columns"]:
        """r·E in volts, for the first so many of the columns that radiate; by default all."""
        if self._has_series(columns or self._radiating):
            places, first = range(len(self.frequencies)), np.eye(self._radiating)[:, :columns]
            return np.stack([self._from_series(n, first)(theta, phi) for n in places])
        sources = self._sources
        if sources._states[0].unknowns.shape[-1] > MIXED_FIRST:
            states = jax.tree.map(lambda part: np.asarray(part)[..., :columns], sources._states)
            sources = sources.replace(_states=states) if columns else sources
        return self._radiate(sources, theta, phi)[..., :columns]

    def _has_series(self, columns: int) -> bool:
        return self.series is not None and columns <= self.series[1][0].shape[-1]

    def _from_series(self, index: int, shares: Complex[np.ndarray, "columns k"]) -> Field:
        assert self.series is not None
        expansion, series = self.series[0], self.series[1][index]
        mixed = series.reshape(-1, series.shape[-1]) @ shares[: series.shape[-1]]
        wavenumber = WAVENUMBER_PER_HZ * self.frequencies[index]
        return partial(expansion.evaluate, mixed.reshape(*series.shape[:-1], -1), wavenumber)

    def combined(self, index: int, shares: Complex[np.ndarray, " columns"]) -> Field:
        """The far field at one frequency of a sum of the columns that radiate."""
        if self._has_series(np.flatnonzero(shares).max(initial=0) + 1):
            mixed = self._from_series(index, shares[:, None])
            return lambda theta, phi: mixed(theta, phi)[..., 0]
        sources = self._sources
        if len(shares) > MIXED_FIRST:
            states = jax.tree.map(
                lambda part: (np.asarray(part) @ shares[:, None]).astype(part.dtype),
                sources._states,
            )
            sources, shares = sources.replace(_states=states), np.ones(1)

        def field(theta: _Angles, phi: _Angles) -> np.ndarray:
            if not len(theta):
                return np.zeros((0, 2), complex)
            return self._radiate(sources, theta, phi)[index] @ shares

        return field

    def _radiate(self, sources: Currents, theta: _Angles, phi: _Angles) -> np.ndarray:
        if isinstance(sources, MeasuredCurrents):
            return self._on_host(radiate_on_host(sources, theta, phi))
        shape = (-(-len(theta) // _CHUNK), _CHUNK)
        chunks = zip(*(np.resize(np.asarray(a, float), shape) for a in (theta, phi)), strict=True)
        parts = [self._on_host(radiate_batch(sources, *chunk)) for chunk in chunks]
        field = np.concatenate(parts, axis=1)[:, : len(theta)]
        if self._origin.any():
            field *= _shift(self._origin, self.frequencies, theta, phi)[..., None, None]
        return field

    def near_fields(self, points: Float[np.ndarray, "n 3"]) -> Complex[np.ndarray, "batch n 6"]:
        """E in V/m and H in A/m of the first beam, side by side."""
        # Outside any trace, so that a layered ground can stretch its tables to the points.
        sources, rows = jax.device_get(self._sources), []
        for index in range(len(self.frequencies)):
            currents = jax.tree.map(operator.itemgetter((index, 0)), sources)
            first = currents._column(0) if currents._batched else currents
            rows.append(np.hstack(jax.device_get(first._near_fields(points - self._origin))))
        return np.array(rows, complex)

    def _on_host(self, values: jax.Array | np.ndarray) -> np.ndarray:
        """Without the padding, and in double precision."""
        kept = np.asarray(values)[: len(self.frequencies)]
        return kept.astype(np.promote_types(kept.dtype, float))


def _small_grid(problem: Problem, columns: Columns, sources: Currents) -> sphere.Directions | None:
    """The grid of a scan of all directions, if compiling that would take longer than running it."""
    degree = sources._medium.degree
    terms = degree**2 * len(problem.frequencies) * columns.beams
    if not problem.measured:
        is_small = degree <= _SMALL_DEGREE or terms * _terms(sources) < _FEW_TERMS
        if not is_small or columns.beams > _FEW_BEAMS:
            return None
    return _directions(degree, problem.ground.has_ground)


def _terms(sources: Currents) -> float:
    """The phases in the far field for one direction, if each array is a pattern times a factor."""
    total = 0.0
    for meshed in sources._arrays:
        copies, rotations = meshed.array.positions.shape[-2], meshed.array.rotations
        if meshed.skeleton is None or (rotations is not None and rotations.ndim > 3):
            return np.inf
        total += meshed.skeleton.points.shape[-2] + copies
    return total


def _shift(
    origin: np.ndarray, frequencies: np.ndarray, theta: _Angles, phi: _Angles
) -> Complex[np.ndarray, "batch n"]:
    """exp(jk r̂·origin), which undoes the centring of the antenna."""
    return np.exp(1j * WAVENUMBER_PER_HZ * np.outer(frequencies, unit_vectors(theta, phi) @ origin))


class Batches:
    """Makes the batches of a problem. Each has up to `size` frequencies."""

    def __init__(self, problem: Problem, solver: Solver, columns: Columns) -> None:
        self.problem, self.solver, self.columns = problem, solver, columns
        self.size = min(len(problem.frequencies), jax.device_count())
        self._call: Call | None = None  # the last that was solved

    def solve(
        self, frequencies: Float[np.ndarray, " batch"], will_complete: bool = False
    ) -> tuple[Batch, Responses]:
        """The batch, and its responses on the devices."""
        problem, padded = self.problem, np.resize(frequencies, self.size)
        calls = [self.solver._call(problem.antenna, f, problem.ground) for f in padded]
        arguments = *split_calls(calls, self._fields(padded)), self.columns
        if self._call is None and jax.device_count() == 1:
            compile_all(self._programs(arguments, will_complete))
        self._call = calls[0]
        responses, *found = solve_batch(*arguments)
        return Batch(problem, self.columns, frequencies, *found), responses

    def complete(
        self, frequencies: Float[np.ndarray, " batch"], known: Sequence[Responses], condition: float
    ) -> Batch:
        """The batch whose responses at each frequency are `known`."""
        padded, call = np.resize(frequencies, self.size), self._call
        assert call is not None
        calls = [call.replace(medium=call.medium.replace(frequency=float(f))) for f in padded]
        each = stacked([known[n % len(known)] for n in range(self.size)])
        excited = complete_batch(*split_calls(calls, self._fields(padded)), self.columns, each)
        conditions = np.full(self.size, condition)
        return Batch(self.problem, self.columns, frequencies, excited, conditions)

    def _programs(self, arguments: Any, will_complete: bool) -> Iterator[jax.stages.Lowered]:
        """Those that the batches are sure to call."""
        yield solve_batch.lower(*arguments)
        responses, excited, *_ = solve_batch.eval_shape(*arguments)
        levels, beams = None, self.columns.beams
        if grid := _small_grid(self.problem, self.columns, excited.sources):
            levels = np.zeros((self.size, beams, len(grid.theta), len(grid.phi)))
        yield measure_batch.lower(excited, levels, beams)
        is_few = excited.sources._states[0].unknowns.shape[-1] <= MIXED_FIRST
        if is_few and not self.problem.measured:
            yield radiate_batch.lower(excited.sources, *np.zeros((2, _CHUNK)))
        if will_complete:
            yield complete_batch.lower(*arguments, responses)

    def _fields(self, frequencies: np.ndarray) -> Complex[np.ndarray, "batch waves 2"]:
        drive = self.problem.drive
        if not isinstance(drive, Illumination):
            return np.zeros((len(frequencies), 0, 2), complex)
        return _shift(self.problem.origin, frequencies, *drive.arrivals.T)[..., None] * drive.fields
