"""Analyse an antenna once, then solve it as a pure function of its values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Literal

import jax
import numpy as np
from jaxtyping import Float

from diffmom._assembly.discretisation import discretise
from diffmom._assembly.equations import Assembly
from diffmom._environment.base import Environment
from diffmom._environment.simple import FreeSpace
from diffmom._fields.medium import Medium
from diffmom._geometry.array import Antenna, Array, as_arrays
from diffmom._geometry.infinite import infinite_array_of
from diffmom._geometry.mesh import Mesh
from diffmom._solver.call import Call
from diffmom._solver.cell_plan import CellPlan
from diffmom._solver.choice import Options, choose
from diffmom._solver.measured_plan import MeasuredPlan, measurement_of
from diffmom._solver.plan import MeshedPlan, Plan
from diffmom._solver.solution import Solution
from diffmom._solver.status import is_in_band
from diffmom._support import devices
from diffmom._support.checks import require_choice, require_positive
from diffmom._support.errors import InputError, warn
from diffmom._support.hashing import Constant
from diffmom._support.pytree import Pytree, is_traced, on_host, static
from diffmom._support.types import Scalar, Tensor


def _require_precision(precision: str) -> None:
    has_double = jax.dtypes.canonicalize_dtype(float) == np.float64
    if precision == "double" and devices.platform() == "tpu":
        raise InputError(
            'a TPU has no double precision: ask for precision "single", or run on a CPU or GPU'
        )
    if precision == "double" and not has_double:
        raise InputError(
            'JAX would compute in float32: run jax.config.update("jax_enable_x64", True) first, or '
            'ask for precision="single"'
        )
    if precision == "single" and has_double:
        raise InputError(
            'precision="single" needs JAX in its 32-bit mode: leave jax_enable_x64 off'
        )


def require_structure(given: tuple[Sequence[Array], Environment], planned: Any) -> None:
    """Refuse arrays and a ground that differ from those planned for in more than their values."""
    (counts, parts), (planned_counts, planned_parts) = (
        (list(map(_layout, arrays)), [*(a.element for a in arrays), ground])
        for arrays, ground in (given, planned)
    )
    if counts != planned_counts or not all(map(_same_structure, parts, planned_parts)):
        raise InputError(
            "the antenna or ground differs from that of the set-up in more than its values (in "
            "element types, counts, array shapes or options); build a new Solver for it"
        )


def _layout(array: Array) -> tuple[int, bool, str | None]:
    return len(array.positions), array.driven, getattr(array, "lattice", None)


def _same_structure(given: Any, planned: Any) -> bool:
    """Whether two elements, or two grounds, differ in their values alone."""
    if jax.tree.structure(given) != jax.tree.structure(planned):  # type: ignore[operator]
        return False
    shapes = zip(*(map(np.shape, jax.tree.leaves(tree)) for tree in (given, planned)), strict=True)
    changed = [(new, old) for new, old in shapes if new != old]
    if changed:  # one radius may stand for those of all wires, where the element allows both
        given.replace()
    return all(() in pair for pair in changed)


class Solver(Pytree):
    """The mesh, basis and solution method for one antenna.

    Building it inspects concrete values. Calling it is a pure function of an antenna with the same
    structure, the frequency and the ground, safe under `jit`, `vmap`, `grad`, `jvp` and `hessian`.

    frequency: in Hz; every frequency that will be solved, or the lowest and highest.
    ground: free space by default.
    method: "auto" picks the fastest that meets `tolerance`; the attribute `method` says which.
    quadrature: "nine-point" is the rule of Wang et al. (2008), for the dense solver only.
    precision: "double" needs `jax_enable_x64` on, and "single" needs it off.
    tolerance: the error in S, and in patterns relative to their peak, that a reduced model may add.
    refinement: 2 halves the size of every cell.
    clearance: if elements will move, the least metal-to-metal gap they may come to, in metres.
    calls: how many solves to expect, so that "auto" can weigh set-up against speed.

    Attributes: `method` ("dense", "reduced", "lattice", "planar" or "measured"), `unknowns` (basis
    functions of the full mesh) and `ports` (driven ones).
    """

    _plan: Plan
    _given: Constant = static()  # the arrays and the ground of the set-up
    _band: tuple[float, float] = static()
    _tolerance: float = static()
    _precision: str = static()
    method: str = static()
    unknowns: int = static()
    ports: int = static()

    def __init__(
        self,
        antenna: Antenna,
        frequency: Float[Tensor, "*n"] | float | Sequence[float],
        ground: Environment | None = None,
        *,
        method: Literal["auto", "dense", "reduced", "lattice", "planar"] = "auto",
        quadrature: Literal["galerkin", "nine-point"] = "galerkin",
        precision: Literal["double", "single"] = "double",
        tolerance: float = 1e-4,
        refinement: float = 1.0,
        clearance: float | None = None,
        calls: int = 100,
    ) -> None:
        require_choice("method", method, ("auto", "dense", "reduced", "lattice", "planar"))
        require_choice("quadrature", quadrature, ("galerkin", "nine-point"))
        require_choice("precision", precision, ("double", "single"))
        _require_precision(precision)
        ground = FreeSpace() if ground is None else ground
        if not isinstance(ground, Environment):
            raise InputError(f"{ground!r} is not a ground, such as PerfectGround()")
        if is_traced((antenna, frequency, ground)):
            raise InputError(
                "the set-up of a solver cannot be traced: build `solver = Solver(...)` outside "
                "jit, grad and vmap, and call `solver(antenna, frequency)` inside"
            )
        given, ground = on_host((as_arrays(antenna), ground))
        frequencies = np.asarray(frequency, float).ravel()
        if not len(frequencies):
            raise InputError("Solver: give at least one frequency")
        require_positive("Solver", frequency=frequency, tolerance=tolerance, refinement=refinement)
        require_positive("Solver", clearance=clearance, calls=calls)
        options = Options(method, quadrature, precision, tolerance, refinement, clearance, calls)
        planner = _planner(given)
        with jax.core.eval_context():  # a solver may be built while a caller traces something else
            plan, messages = planner(mounted(given, ground), frequencies, ground, options)
        for message in dict.fromkeys(messages):
            warn(message)
        self._set(
            _plan=plan,
            _given=Constant((given, ground)),
            _band=(float(frequencies.min()), float(frequencies.max())),
            _tolerance=tolerance,
            _precision=precision,
            method=plan.method,
            unknowns=plan.unknowns,
            ports=plan.ports,
        )

    def __repr__(self) -> str:
        return f"Solver(method={self.method!r}, unknowns={self.unknowns}, ports={self.ports})"

    @property
    def _assembly(self) -> Assembly:
        assert isinstance(self._plan, MeshedPlan)
        return self._plan.assembly

    def __call__(
        self, antenna: Antenna, frequency: Scalar, ground: Environment | None = None
    ) -> Solution:
        """Solve at one `frequency` in Hz, over the ground of the set-up or one of the same type."""
        return self._call(antenna, frequency, ground).solve()

    def _call(self, antenna: Antenna, frequency: Scalar, ground: Environment | None) -> Call:
        return self._plan.call(*self._inputs(antenna, frequency, ground))

    def _matched(
        self, antenna: Antenna, ground: Environment | None
    ) -> tuple[tuple[Array, ...], Environment]:
        """The arrays and the ground of a call, if they have the structure of the set-up's."""
        given = on_host((as_arrays(antenna), self._given.value[1] if ground is None else ground))
        require_structure(given, self._given.value)
        return given

    def _inputs(
        self, antenna: Antenna, frequency: Scalar, ground: Environment | None
    ) -> tuple[Sequence[Array], Medium]:
        """A call's arrays, mounted on its ground, and its medium. Concrete ones are checked."""
        _require_precision(self._precision)
        if np.ndim(frequency) != 0:
            raise InputError("a call solves one frequency: use jax.lax.map or jax.vmap for a sweep")
        require_positive("Solver", frequency=frequency)
        if not is_traced(frequency):
            frequency = float(frequency)
            if not is_in_band(frequency, self._band):
                message = f"{frequency:g} Hz is outside the band that this solver was built for"
                warn(message)
        given = arrays, ground = self._matched(antenna, ground)
        arrays, medium = mounted(arrays, ground), self._plan.medium.value.replace(ground=ground)
        if not is_traced((given, self)) and Constant(given) != self._given:
            checked = self._band[1] if is_traced(frequency) else frequency
            with jax.core.eval_context():
                messages = self._plan.check(arrays, medium.replace(frequency=checked))
            for message in messages:
                warn(message)
        return arrays, medium.replace(frequency=frequency)

    def meshes(self, antenna: Antenna, ground: Environment | None = None) -> tuple[Mesh, ...]:
        """For each array, the `vertices`, `triangles`, `segments` and `radii` of all its copies.

        Vertices [n, 3] and the segments' radii are in metres. The others hold vertex numbers.
        """
        return self._plan.meshes(mounted(*self._matched(antenna, ground)))


def _planner(arrays: Sequence[Array]) -> Callable[..., tuple[Plan, list[str]]]:
    if infinite_array_of(arrays):
        return CellPlan.for_cell
    return MeasuredPlan.of if measurement_of(arrays) else _plan_meshed


def _plan_meshed(
    arrays: Sequence[Array], frequencies: np.ndarray, ground: Environment, options: Options
) -> tuple[Plan, list[str]]:
    """Mesh an antenna, and choose its assembly. With the plan come its warnings."""
    setup = discretise(
        arrays,
        frequencies,
        ground,
        refinement=options.refinement,
        corrected=options.quadrature == "galerkin",
        precision=options.precision,
        moving=options.clearance is not None,
    )
    assembly = choose(setup, options)
    if (error := assembly.error()) > options.tolerance:
        setup.warnings.append(
            f"the reduced model may miss the tolerance, with errors up to {error:.0e}; raise "
            'the clearance or the tolerance, refine the mesh, or use method "dense"'
        )
    return MeshedPlan.of(setup, assembly, options.tolerance), setup.warnings


def mounted(arrays: Sequence[Array], ground: Environment) -> tuple[Array, ...]:
    """The arrays, with any dimension that the ground sets."""
    return tuple(array.replace(element=ground.mount(array.element)) for array in arrays)


def solve(
    antenna: Antenna, frequency: float, ground: Environment | None = None, **options: Any
) -> Solution:
    """Solve a concrete antenna once, at `frequency` in Hz. `options` are those of `Solver`."""
    options.setdefault("calls", 1)
    return Solver(antenna, frequency, ground, **options)(antenna, frequency)
