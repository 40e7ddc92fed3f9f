"""Choosing and planning the assembly for an antenna."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from diffmom._assembly.body_mesh import is_body
from diffmom._assembly.dense import Dense
from diffmom._assembly.dielectrics import WithDielectrics
from diffmom._assembly.discretisation import Discretisation
from diffmom._assembly.equations import Assembly
from diffmom._assembly.lattice import GridAssembly, Lattice, padded_shape
from diffmom._assembly.lattice_sites import lattice_sites
from diffmom._assembly.macro.macro_model import MARGIN, MacroModel, Spacing, measure_spacing
from diffmom._assembly.planar import Planar, Plane
from diffmom._assembly.platform import Platform
from diffmom._assembly.reduced import Reduced
from diffmom._assembly.validation import matrix_obstacle, require_matrix
from diffmom._geometry.joints.joined import JoinedMetal
from diffmom._geometry.mesh import Mesh
from diffmom._support.errors import InputError

# Rough seconds on two cores. Only their ratios matter.
_PER_ENTRY = 2e-7  # of a dense fill
_PER_KERNEL_VALUE = 1.5e-8
_PER_CUBED_UNKNOWN = 7e-11  # of an LU
_SET_UP = 2.0  # of one reduced model, compilation included
_PER_SQUARED_POINT = 2e-4  # of choosing a skeleton
_PER_ARRAY_PAIR = 0.5  # of compiling their coupling
_LATTICE_FROM = 1500  # reduced unknowns at which iterating beats an LU
_LATTICE_COPIES = 64
_LATTICE_SET_UP = 2.0  # of compiling the iteration
_PLANAR_COPIES = 600
_MOVING_COPIES = 2500
_PLANAR_SET_UP = 4.0
_NEAR_PAIRS = 30  # for each copy of a planar array
_PER_TRANSFORMED = 4e-8  # of a value's FFT and its inverse
_PER_STREAMED = 4e-9  # of a block's entry in a product
_PRODUCTS = 40  # for one excitation


class Options(NamedTuple):
    """The arguments of `Solver` that bear on its plan."""

    method: str
    quadrature: str
    precision: str
    tolerance: float
    refinement: float
    clearance: float | None
    calls: int


def _obstacle_to_a_grid(setup: Discretisation) -> str | None:
    """Why the couplings are not a function of the offset between elements, if they are not."""
    array, *others = setup.arrays
    if any(isinstance(each.element, JoinedMetal) for each in setup.arrays):
        return "metal that is joined is one element, with no copies"
    if others:
        return "it takes one array of one element"
    if array.rotations is not None and array.rotations.ndim > 1:
        return "its elements must share one rotation"
    if setup.medium.ground.has_ground and np.ptp(array.positions[:, 2]) > 1e-9 * setup.wavelength:
        return "its elements must stand at one height over the ground"
    if setup.near_between is not None:
        return "its elements must be a mesh cell or more from each other and from their images"
    return None


def _lattice_or_obstacle(setup: Discretisation, options: Options) -> np.ndarray | str:
    if options.clearance is not None and options.method == "auto":
        return "its elements may leave their sites"
    if obstacle := _obstacle_to_a_grid(setup):
        return obstacle
    sites = lattice_sites(setup.arrays[0].positions)
    return "the positions are not on a regular lattice" if sites is None else sites


def _plane_or_obstacle(setup: Discretisation, options: Options) -> Plane | str:
    if obstacle := _obstacle_to_a_grid(setup):
        return obstacle
    if (plane := Plane.of(setup, options.tolerance)) is None:
        return "its elements must stand in one plane"
    medium = setup.medium
    if medium.ground_plan is not None and plane.step * np.hypot(*plane.shape) > medium.extent.span:
        return "the array is too small for it over this ground"
    return _memory_obstacle(setup, plane, 1, options) or plane


def _memory_obstacle(
    setup: Discretisation, plane: Plane, size: int, options: Options
) -> str | None:
    """`size` counts the unknowns of one element."""
    blocks = 4 * math.prod(plane.shape) + 2 * _NEAR_PAIRS * len(setup.copies)
    if matrix_obstacle(size * math.isqrt(2 * blocks), options.precision):
        return "its grid would not fit in memory"
    return None


def _grid_or_none(setup: Discretisation, options: Options) -> np.ndarray | Plane | None:
    """The sites of a lattice or a plane, if iterating on them is asked for or may pay."""
    finders = {"lattice": _lattice_or_obstacle, "planar": _plane_or_obstacle}
    if options.method in finders:
        found = finders[options.method](setup, options)
        if isinstance(found, str):
            raise InputError(
                f'the {options.method} solver does not fit: {found}; use method "reduced"'
            )
        return found
    copies = len(setup.copies)
    if options.method != "auto" or copies < _LATTICE_COPIES:
        return None
    if not isinstance(sites := _lattice_or_obstacle(setup, options), str):
        return sites
    # On a plane's grid elements cannot move far, which only large arrays are worth.
    least = _PLANAR_COPIES if options.clearance is None else _MOVING_COPIES
    if copies < least or isinstance(plane := _plane_or_obstacle(setup, options), str):
        return None
    return plane if 4 * math.prod(plane.shape) < copies**2 / 2 else None


def _dense_seconds(unknowns: int) -> float:
    return _PER_ENTRY * unknowns**2 + _PER_CUBED_UNKNOWN * unknowns**3


def _dense_wins(
    setup: Discretisation, options: Options, reduced_seconds: float, set_up: float
) -> bool:
    """Whether the dense solver fits, and beats a reduced one whose couplings take this long."""
    own = sum(_dense_seconds(plan.basis.size) for plan in setup.elements)
    saved = options.calls * (_dense_seconds(setup.unknowns) - own - reduced_seconds)
    return saved <= set_up and not matrix_obstacle(setup.unknowns, options.precision)


def _reduced_seconds(setup: Discretisation, points: Sequence[float], unknowns: int = 0) -> float:
    """One solve, with so many skeleton points on each array's element."""
    total = sum(len(array.positions) * n for array, n in zip(setup.arrays, points, strict=True))
    return _PER_KERNEL_VALUE * total**2 + _PER_CUBED_UNKNOWN * unknowns**3


def _iterating_pays(unknowns: int, options: Options) -> bool:
    factorising = options.calls * _PER_CUBED_UNKNOWN * unknowns**3
    return unknowns > _LATTICE_FROM and factorising > _LATTICE_SET_UP


def _excitation_seconds(shape: Sequence[int], pairs: int, size: int) -> float:
    """One iterative solve on a grid of this shape, with so many near pairs."""
    nodes = math.prod(padded_shape(shape))
    streamed = (nodes + 2 * pairs) * size**2
    return _PRODUCTS * (_PER_TRANSFORMED * nodes * size + _PER_STREAMED * streamed)


def _planar_pays(
    setup: Discretisation, plane: Plane, model: MacroModel, reduced: float, options: Options
) -> bool:
    """Whether it fits, and beats a reduced solve that takes so many seconds or does not fit."""
    if _memory_obstacle(setup, plane, model.size, options):
        return False
    pairs = _NEAR_PAIRS * len(setup.copies)
    blocks = 4 * math.prod(plane.shape) + pairs
    filling = 2 * _PER_KERNEL_VALUE * blocks * len(model.basis.cells) ** 2
    seconds = filling + 2 * _excitation_seconds(plane.shape, pairs, model.size)
    too_large = matrix_obstacle(len(setup.copies) * model.size, options.precision)
    return bool(too_large) or options.calls * (reduced - seconds) > _PLANAR_SET_UP


def _plan_grid(
    setup: Discretisation,
    grid: np.ndarray | Plane,
    model: MacroModel,
    spacing: Spacing,
    options: Options,
) -> GridAssembly | None:
    """None if "auto" does better to form the matrix."""
    automatic, unknowns = options.method == "auto", len(setup.copies) * model.size
    reduced = _reduced_seconds(setup, [len(model.basis.cells)], unknowns)
    assembly: GridAssembly
    if isinstance(grid, Plane):
        if automatic and not _planar_pays(setup, grid, model, reduced, options):
            return None
        if obstacle := _memory_obstacle(setup, grid, model.size, options):
            raise InputError(f'the planar solver does not fit: {obstacle}; use method "reduced"')
        assembly, pairs = Planar.plan(setup, model, spacing, grid), _NEAR_PAIRS * len(setup.copies)
    else:
        if automatic and not _iterating_pays(unknowns, options):
            return None
        assembly, pairs = Lattice.plan(setup, model, spacing, grid), 0
    if not automatic or matrix_obstacle(unknowns, options.precision):
        return assembly
    # A power of two, so that a like array finds the same compiled program.
    most = reduced / _excitation_seconds(assembly.shape, pairs, model.size)
    return assembly.replace(most_excitations=2.0 ** max(round(math.log2(most)), 0))


def _likely_points(mesh: Mesh, gap: float) -> int:
    """A skeleton has about three points for each gap's length of metal."""
    return 3 * len(np.unique(np.floor(mesh.vertices / gap), axis=0))


def _plan_dense(setup: Discretisation, options: Options) -> Dense:
    remedy = 'use fewer or coarser elements, or method "reduced" with Galerkin quadrature'
    require_matrix(setup.unknowns, options.precision, remedy)
    return Dense.plan(setup, options.quadrature)


def _platform_or_none(setup: Discretisation, options: Options) -> Platform | None:
    """If one lone element is much the largest, and many solves can share its factors."""
    sizes = [plan.basis.size for plan in setup.elements]
    index = int(np.argmax(sizes))
    size, numbers = sizes.pop(index), [n for n in range(len(setup.arrays)) if n != index]
    saved = (options.calls - 1) * _dense_seconds(size)
    is_lone = len(setup.arrays[index].positions) == 1 and np.ptp(setup.frequencies) == 0
    if not (is_lone and 0 < 4 * max(sizes, default=0) < size and saved > _SET_UP * len(sizes)):
        return None
    first, second, distance = setup.neighbours.within(setup.wavelength / 2)
    own = [copy.pose[0] for copy in setup.copies].index(index)
    gap = distance[(first == own) | (second == own)].min(initial=setup.wavelength / 2)
    if gap < setup.reaches.max() or matrix_obstacle(size, options.precision):
        return None
    others = setup.only(numbers)
    spacing = measure_spacing(others, min(options.clearance or np.inf, MARGIN * gap), True)
    models = [MacroModel.plan(setup, number, spacing, options.tolerance) for number in numbers]
    reduced = Reduced.plan(others, models, spacing)
    unknowns = sum(len(a.positions) * m.size for a, m in zip(others.arrays, models, strict=True))
    if reduced.error() > options.tolerance or matrix_obstacle(size + unknowns, options.precision):
        return None
    return Platform.plan(setup, index, reduced)


def choose(setup: Discretisation, options: Options) -> Assembly:
    """Plan the assembly that was asked for, or for "auto" the fastest."""
    automatic = options.method == "auto"
    if any(map(is_body, setup.arrays)):
        return WithDielectrics.plan(setup, options.method, options.quadrature, options.precision)
    if options.method == "dense" or (automatic and options.quadrature != "galerkin"):
        return _plan_dense(setup, options)
    if options.quadrature != "galerkin":
        raise InputError(
            f'the {options.method} solver needs quadrature "galerkin"; or use method "dense"'
        )
    if automatic and (platform := _platform_or_none(setup, options)):
        return platform
    return _plan_macro(setup, options) or _plan_dense(setup, options)


def _plan_macro(setup: Discretisation, options: Options) -> Assembly | None:
    """On macro basis functions. None as soon as an estimate shows that "auto" had better not."""
    automatic = options.method == "auto"
    arrays = len(setup.arrays)
    set_up = _SET_UP * arrays + _PER_ARRAY_PAIR * arrays * (arrays - 1) / 2
    if automatic and _dense_wins(setup, options, 0.0, set_up):
        return None

    grid = _grid_or_none(setup, options)
    may_iterate = grid is not None
    remedy = "use fewer elements, a looser tolerance, or one element type in one plane"
    if not may_iterate:  # no element gets fewer than one unknown
        require_matrix(len(setup.copies), options.precision, remedy)
    spacing = measure_spacing(setup, options.clearance, exact_blocks=not may_iterate)
    likely = [_likely_points(mesh, spacing.skeleton) for mesh in setup.meshes]
    set_up += _PER_SQUARED_POINT * sum(points**2 for points in likely)
    if (
        automatic
        and not may_iterate
        and _dense_wins(setup, options, _reduced_seconds(setup, likely), set_up)
    ):
        return None
    models = [MacroModel.plan(setup, index, spacing, options.tolerance) for index in range(arrays)]
    unknowns = sum(len(a.positions) * m.size for a, m in zip(setup.arrays, models, strict=True))
    if grid is not None and (assembly := _plan_grid(setup, grid, models[0], spacing, options)):
        return assembly

    seconds = _reduced_seconds(setup, [len(model.basis.cells) for model in models], unknowns)
    if automatic and _dense_wins(setup, options, seconds, 0.0):
        return None
    require_matrix(unknowns, options.precision, remedy)
    return Reduced.plan(setup, models, spacing)
