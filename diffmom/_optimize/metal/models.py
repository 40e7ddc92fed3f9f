"""Models of a pixel antenna whose matrix is filled once, with metal wherever there may be any."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from diffmom._analysis.problem import Problem
from diffmom._geometry.element import Circuit
from diffmom._geometry.pixels import sheet_resistance
from diffmom._operator.circuit import ElementCircuit
from diffmom._operator.near import add_cell_blocks
from diffmom._optimize.metal.rules import Bitmaps
from diffmom._optimize.model import AtScan, FullWaveModel, Model, Modelled
from diffmom._optimize.trial import Candidate, Phasors
from diffmom._solver.cell import CellSolution, JoinedSystem
from diffmom._solver.direct import DirectSystem
from diffmom._solver.energy import Slope, reactance_slope
from diffmom._solver.loaded import LoadedSystem
from diffmom._solver.solution import Solution
from diffmom._solver.solver import Solver
from diffmom._support.constants import REFERENCE_IMPEDANCE
from diffmom._support.errors import InputError
from diffmom._support.linear import add_diagonal
from diffmom._support.products import matmul, squared_magnitude
from diffmom._support.pytree import Pytree, static
from diffmom._support.types import Scalar, Tensor


class Known(NamedTuple):
    """Of one case, or of all. A case is a frequency; for a cell, a frequency and then a beam."""

    solution: Solution  # without its factors
    slope: Slope | None  # if Q is wanted


class _OneScan(Pytree):
    """Takes the place of a cell's equations, which are those of the whole sheet."""

    def at(self, medium: Any) -> NoReturn:
        raise InputError(
            'with the variable "metal", a cell is solved only in the directions of its beams; '
            "steer a beam to each direction that the goal needs"
        )


def _cases(solution: Solution, beams: Float[np.ndarray, "beams 2"]) -> Solution:
    """Without the factors; for a cell, stacked for the scan of each beam."""

    def unfactorised(each: Any) -> Any:
        system = each._system.replace(factors=None, order=None)
        joined = isinstance(system, JoinedSystem)
        return each.replace(_system=system.replace(projected=None) if joined else system)

    if not isinstance(solution, CellSolution):
        return unfactorised(solution)
    return _stacked(
        [unfactorised(solution._scanned(*at)).replace(_cell=_OneScan()) for at in beams]
    )


def _stacked(items: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *parts: np.stack(parts), *items)


class Filled(NamedTuple):
    """The equations of a problem on one mesh, and how its functions lie on the pixels."""

    known: Known
    group: int
    cells: int  # along a pixel's side
    overlaps: Float[np.ndarray, "triangles 3 3"]  # ∫ f·f' between half functions
    triangle_pixels: Int[np.ndarray, " triangles"]
    function_pixels: Int[np.ndarray, "functions+laws 2"]  # -1 on other metal

    @classmethod
    def of(
        cls, problem: Problem, solver: Solver, group: int, beams: np.ndarray, with_slope: bool
    ) -> "Filled":
        """`solver` is a dense one. `beams` [n, 2] are the scans of an infinite array."""
        known = []
        for frequency in problem.frequencies.tolist():
            given = problem.antenna, frequency, problem.ground
            slope = reactance_slope(solver, *given) if with_slope else None
            known.append(Known(_cases(solution := solver(*given), beams), slope))
        plan, meshed = solver._assembly.elements[group], solution._arrays[group]
        mesh, pixels = meshed.array.element.mesh(plan.division), plan.division.pixels
        unit = Circuit(cells=np.ones(len(pixels)))
        overlaps = jax.jit(ElementCircuit.of)(mesh, meshed.cells, plan.gaps, unit).ohmic
        parts = [np.full((copies * size, 2), -1) for copies, size, _ in solution._system.shapes]
        parts[group] = np.tile(pixels[plan.basis.halves // 3], (meshed.shape[0], 1))
        owners = np.concatenate(parts)
        if isinstance(solution._system, JoinedSystem):
            # Current crosses the border of a cell only where both sides of it are metal.
            ties = np.asarray(solution._system.laws) != 0
            pairs = np.array([np.sort(owners[tied, 0])[-2:][[0, -1]] for tied in ties])
            owners[ties.any(axis=0)] = pairs[ties.argmax(axis=0)][ties.any(axis=0)]
            owners = np.concatenate([owners, pairs])
        stacked = jax.device_put(_stacked(known))
        return cls(stacked, group, plan.division.cells, overlaps, pixels, owners)

    @property
    def cases(self) -> tuple[int, ...]:
        return self.known.solution._system.matrix.shape[:-2]

    def active(self, bitmaps: Bitmaps) -> Bool[np.ndarray, "bitmaps functions+laws"]:
        """The functions that lie wholly on metal."""
        flat = np.pad(bitmaps.reshape(len(bitmaps), -1), ((0, 0), (0, 1)), constant_values=True)
        return flat[:, self.function_pixels[:, 0]] & flat[:, self.function_pixels[:, 1]]

    def equations(self) -> tuple[Complex[np.ndarray, "c n n"], Complex[np.ndarray, "c n ports"]]:
        """A and B in each case, for all ports: those of passive elements too.

        The laws C x = 0 of a cell's border make A [[A, Cᴴ], [C, 0]].
        """
        from scipy.linalg import block_diag

        def by_case(part: Tensor) -> np.ndarray:
            return np.asarray(part).reshape(-1, *part.shape[len(self.cases) :])

        system, blocks = self.known.solution._system, list[np.ndarray]()
        matrices = by_case(system.matrix)
        for ports, shape in zip(system.ports, system.shapes, strict=True):
            feeds = np.broadcast_to(by_case(ports.feed), (len(matrices), *shape))
            blocks += list(feeds.swapaxes(0, 1))
        sources = np.array([block_diag(*each) for each in zip(*blocks, strict=True)])
        if not isinstance(system, JoinedSystem):
            return matrices, sources
        laws = by_case(system.laws) * np.abs(matrices.diagonal(0, 1, 2)).mean()
        zeros = np.zeros((*laws.shape[:2], laws.shape[1]))
        matrices = np.block([[matrices, laws.conj().swapaxes(1, 2)], [laws, zeros]])
        return matrices, np.pad(sources, ((0, 0), (0, laws.shape[1]), (0, 0)))


class _FilledModel(FullWaveModel):
    def _slope(self, candidate: Candidate, frequency: Scalar, known: Any) -> Slope:
        return known[0].slope

    def _scans(
        self, candidate: Candidate, frequency: Scalar, known: Any
    ) -> Callable[[Tensor, Tensor], Solution]:
        def scanned(beam: Tensor, angles: Tensor) -> Solution:
            return self._solution(candidate, frequency, jax.tree.map(lambda p: p[beam], known))

        return scanned


class SheetModel(_FilledModel):
    """Adds the sheet resistance of the candidate's densities, and factorises."""

    overlaps: Float[Tensor, "triangles 3 3"]
    pixels: Int[Tensor, " triangles"]
    group: int = static()

    @classmethod
    def around(cls, problem: Problem, filled: Filled) -> "SheetModel":
        sources = problem.sources.is_current, problem.sources.kind
        own = filled.overlaps, filled.triangle_pixels, filled.group
        return cls((filled.known,), None, *sources, *own)  # type: ignore[arg-type]

    def _solution(self, candidate: Candidate, frequency: Scalar, known: Any) -> Solution:
        solution, density = known[0].solution, candidate.antenna[self.group].element.density  # type: ignore[attr-defined]
        system, arrays = solution._system, list(solution._arrays)
        meshed, (copies, size, _) = arrays[self.group], system.shapes[self.group]
        sheet = self.overlaps * sheet_resistance(density.ravel())[self.pixels, None, None]
        cells = np.arange(len(sheet))
        block = add_cell_blocks(jnp.zeros((size, size)), meshed.basis, cells, cells, sheet / 2)
        start = sum(shape[0] * shape[1] for shape in system.shapes[: self.group])
        matrix = add_diagonal(system.matrix, start, copies, block[None] + 0j)
        ohmic = sheet if meshed.circuit.ohmic is None else sheet + meshed.circuit.ohmic
        arrays[self.group] = meshed.replace(circuit=meshed.circuit.replace(ohmic=ohmic))
        return solution.replace(_system=system.with_matrix(matrix), _arrays=tuple(arrays))


class Pivoted(NamedTuple):
    """A `Tableau`, and one set of functions near its own. Only a plane wave needs the first two."""

    columns: Complex[Tensor, "*f n n"]
    pivots: Bool[Tensor, "*f n"]
    active: Bool[Tensor, "*f n"]
    unknowns: Complex[Tensor, "*f n ports"]


class _PivotedSystem(DirectSystem):
    pivoted: Pivoted
    most: int = static()  # functions that change

    def _solve(self, right: Complex[Tensor, "n k"]) -> Complex[Tensor, "n k"]:
        """As `Tableau.currents`, for sources that lie on any function."""
        columns, pivots, active, _ = self.pivoted
        present = matmul(columns.T, right * pivots[:, None])
        changed = jnp.nonzero(active != pivots, size=self.most, fill_value=-1)[0]
        is_used, down = changed >= 0, columns[changed].T
        block = jnp.where(is_used & is_used[:, None], down[changed], jnp.eye(self.most))
        wanted = (right * ~pivots[:, None] - present)[changed] * is_used[:, None]
        steps = jnp.linalg.solve(block, wanted)
        kept = (present + matmul(down, steps)) * pivots[:, None]
        return kept.at[changed].add(steps) * active[:, None]


class SolidModel(_FilledModel):
    """It knows a `Known` and a `Pivoted`, and so the currents of solid metal without a solve."""

    most: int = static()

    def _solution(self, candidate: Candidate, frequency: Scalar, known: Any) -> Solution:
        (solution, _), pivoted = known
        system = solution._system
        parts = system.matrix, system.ports, system.eliminated_condition, system.shapes
        bare = _PivotedSystem(*parts, (True,) * len(system.driven), None, None, pivoted, self.most)
        unknowns = pivoted.unknowns[: len(system.matrix)]  # without a border's reactions
        responses = bare._states(unknowns, jnp.eye(bare.port_count, dtype=complex))
        loads = [jnp.zeros((copies, ports), complex) for copies, _, ports in system.shapes]
        return solution.replace(_system=LoadedSystem(*parts, system.driven, bare, responses, loads))


class ExtrapolatedModel(Model):
    """The phasors on a finer mesh, by Richardson's extrapolation from two. It knows both models'.

    `reach` is the change that is still to come, over that from `other` to `own`. It is -1 if the
    other mesh is the finer one itself.
    """

    own: Model
    other: Model
    reach: float = static()

    def at(
        self, candidate: Candidate, frequency: Scalar, known: Any, angles: Any, whole: bool
    ) -> Modelled:
        pairs = zip((self.own, self.other), known, strict=True)
        found = (model.at(candidate, frequency, part, angles, whole) for model, part in pairs)
        return self._extrapolated(candidate, *found)

    def over_scan(self, candidate: Candidate, frequency: Scalar, known: Any) -> AtScan:
        pairs = zip((self.own, self.other), known, strict=True)
        own, other = (model.over_scan(candidate, frequency, part) for model, part in pairs)
        return lambda *beam: self._extrapolated(candidate, own(*beam), other(*beam))

    def _extrapolated(self, candidate: Candidate, own: Modelled, other: Modelled) -> Modelled:
        def onward(new: Tensor, old: Tensor) -> Tensor:
            return new + self.reach * (new - old)

        # For equal incident waves all phasors are bounded, even through a resonance.
        impedance = jnp.reshape(candidate.source_impedance, (-1, 1))
        new, old = (each.driven.voltage + impedance * each.driven.current for each in (own, other))
        scale = (new * old.conj()).sum(axis=0) / squared_magnitude(old).sum(axis=0)
        driven = Phasors(*map(onward, own.driven, (scale * part for part in other.driven)))
        if own.admittance is None or other.admittance is None:
            return own._replace(driven=driven)
        shunt = jnp.eye(len(own.admittance)) / REFERENCE_IMPEDANCE
        loaded = onward(*(jnp.linalg.inv(y + shunt) for y in (own.admittance, other.admittance)))
        return own._replace(driven=driven, admittance=jnp.linalg.inv(loaded) - shunt)
