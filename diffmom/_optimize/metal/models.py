"""Models of a pixel antenna whose matrix is filled once, with metal wherever there may be any."""

import warnings
from typing import Any, NamedTuple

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
from diffmom._optimize.model import FullWaveModel, Model, Modelled
from diffmom._optimize.trial import Candidate, Phasors
from diffmom._solver.direct import DirectSystem
from diffmom._solver.energy import Slope, reactance_slope
from diffmom._solver.loaded import LoadedSystem
from diffmom._solver.solution import Solution
from diffmom._support.constants import REFERENCE_IMPEDANCE
from diffmom._support.errors import AccuracyWarning, InputError
from diffmom._support.linear import add_diagonal, factorise
from diffmom._support.products import matmul, squared_magnitude
from diffmom._support.pytree import static
from diffmom._support.types import Scalar, Tensor


class Known(NamedTuple):
    """Of one frequency, or of all with the frequency first."""

    solution: Solution  # without its factors
    slope: Slope | None  # if Q is wanted


class Filled(NamedTuple):
    """The equations of a problem on one mesh, and how its functions lie on the pixels."""

    known: Known
    group: int
    cells: int  # along a pixel's side
    overlaps: Float[np.ndarray, "triangles 3 3"]  # ∫ f·f' between half functions
    triangle_pixels: Int[np.ndarray, " triangles"]
    function_pixels: Int[np.ndarray, "functions 2"]  # -1 on other metal

    @classmethod
    def of(cls, problem: Problem, group: int, refinement: float, with_slope: bool) -> "Filled":
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # results warn
            solver = problem.solver(method="dense", refinement=refinement)
        if solver._plan.joining.members:
            raise InputError(
                'the variable "metal" does not work with groups that touch; move them apart'
            )
        known = []
        for frequency in problem.frequencies.tolist():
            given = problem.antenna, frequency, problem.ground
            solution = solver(*given)
            solution = solution.replace(_system=solution._system.replace(factors=None, order=None))
            known.append(Known(solution, reactance_slope(solver, *given) if with_slope else None))
        plan, meshed = solver._assembly.elements[group], solution._arrays[group]
        mesh, pixels = meshed.array.element.mesh(plan.division), plan.division.pixels
        unit = Circuit(cells=np.ones(len(pixels)))
        overlaps = jax.jit(ElementCircuit.of)(mesh, meshed.cells, plan.gaps, unit).ohmic
        owners = [np.full((copies * size, 2), -1) for copies, size, _ in solution._system.shapes]
        owners[group] = np.tile(pixels[plan.basis.halves // 3], (meshed.shape[0], 1))
        stacked = jax.device_put(jax.tree.map(lambda *parts: np.stack(parts), *known))
        return cls(stacked, group, plan.division.cells, overlaps, pixels, np.concatenate(owners))

    def active(self, bitmaps: Bitmaps) -> Bool[np.ndarray, "bitmaps functions"]:
        """The functions that lie wholly on metal."""
        flat = np.pad(bitmaps.reshape(len(bitmaps), -1), ((0, 0), (0, 1)), constant_values=True)
        return flat[:, self.function_pixels[:, 0]] & flat[:, self.function_pixels[:, 1]]

    def equations(self) -> tuple[Complex[np.ndarray, "f n n"], Complex[np.ndarray, "f n ports"]]:
        """A and B at each frequency, for all ports: those of passive elements too."""
        from scipy.linalg import block_diag

        system, blocks = self.known.solution._system, list[np.ndarray]()
        for ports, shape in zip(system.ports, system.shapes, strict=True):
            feeds = np.broadcast_to(ports.feed, (len(system.matrix), *shape))
            blocks += list(feeds.swapaxes(0, 1))
        sources = [block_diag(*each) for each in zip(*blocks, strict=True)]
        return np.asarray(system.matrix), np.array(sources)


class _FilledModel(FullWaveModel):
    def _slope(self, candidate: Candidate, frequency: Scalar, known: Any) -> Slope:
        return known[0].slope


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
        factors, order = factorise(matrix)
        ohmic = sheet if meshed.circuit.ohmic is None else sheet + meshed.circuit.ohmic
        arrays[self.group] = meshed.replace(circuit=meshed.circuit.replace(ohmic=ohmic))
        system = system.replace(matrix=matrix, factors=factors, order=order)
        return solution.replace(_system=system, _arrays=tuple(arrays))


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
        responses = bare._states(pivoted.unknowns, jnp.eye(bare.port_count, dtype=complex))
        loads = [jnp.zeros((copies, ports), complex) for copies, _, ports in system.shapes]
        return solution.replace(_system=LoadedSystem(*parts, system.driven, bare, responses, loads))


class ExtrapolatedModel(Model):
    """The phasors on a finer mesh, by Richardson's extrapolation from two. It knows both models'.

    `reach` is the change that is still to come, over that from `coarse` to `fine`.
    """

    fine: Model
    coarse: Model
    reach: float = static()

    def at(
        self, candidate: Candidate, frequency: Scalar, known: Any, angles: Any, whole: bool
    ) -> Modelled:
        fine, coarse = (
            model.at(candidate, frequency, own, angles, whole)
            for model, own in zip((self.fine, self.coarse), known, strict=True)
        )

        def onward(new: Tensor, old: Tensor) -> Tensor:
            return new + self.reach * (new - old)

        # For equal incident waves all phasors are bounded, even through a resonance.
        impedance = jnp.reshape(candidate.source_impedance, (-1, 1))
        new, old = (
            each.driven.voltage + impedance * each.driven.current for each in (fine, coarse)
        )
        scale = (new * old.conj()).sum(axis=0) / squared_magnitude(old).sum(axis=0)
        driven = Phasors(*map(onward, fine.driven, (scale * part for part in coarse.driven)))
        if fine.admittance is None or coarse.admittance is None:
            return fine._replace(driven=driven)
        shunt = jnp.eye(len(fine.admittance)) / REFERENCE_IMPEDANCE
        loaded = onward(*(jnp.linalg.inv(y + shunt) for y in (fine.admittance, coarse.admittance)))
        return fine._replace(driven=driven, admittance=jnp.linalg.inv(loaded) - shunt)
