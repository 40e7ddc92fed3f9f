"""Single precision, and lowering for accelerators that are not here to run on."""

import re
import subprocess
import sys
import traceback
from functools import partial
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pytest

import diffmom as dm
from diffmom._support import products
from tests.solver.cases import FREQUENCY, assert_same_network, network, row

PACKAGE = str(Path(dm.__file__).parent)
FAR_AWAY = row([1, 0, 0], start=(3.8e6, 4.6e5, 5e6))


@pytest.mark.parametrize(
    "method",
    [
        "dense",
        pytest.param("reduced", marks=pytest.mark.slow),
        pytest.param("lattice", marks=pytest.mark.slow),
        pytest.param("planar", marks=pytest.mark.slow),
    ],
)
def test_single_precision_is_close_even_far_from_the_origin(method):
    expected, patterns = network(dm.solve(FAR_AWAY, FREQUENCY, method="dense"))
    with jax.enable_x64(False):
        found, found_patterns = network(
            dm.solve(FAR_AWAY, FREQUENCY, method=method, precision="single")
        )
    assert found.dtype == np.complex64
    # A phase that all ports share is lost so far away.
    assert_same_network((found, abs(np.asarray(found_patterns))), (expected, abs(patterns)), 1e-3)


@pytest.mark.slow
def test_a_flat_element_far_from_its_neighbours_keeps_the_tolerance_in_single_precision():
    """Its skeleton could fit the probes with huge weights that cancel."""
    yagi = dm.Yagi([0.99, 0.94, 0.87, 0.86], [0.38, 0.29, 0.49], 6e-3, axis="y")
    array, ground = row([0, 1.6, 0], element=yagi, start=(0, 0, 2)), dm.PerfectGround()
    expected = network(dm.solve(array, FREQUENCY, ground, method="dense"))
    with jax.enable_x64(False):
        found = network(dm.solve(array, FREQUENCY, ground, method="reduced", precision="single"))
    assert_same_network(found, expected, 1e-4)


@pytest.mark.parametrize("method", ["dense", "reduced", "lattice", "planar"])
def test_the_solve_and_its_gradient_lower_for_gpu_and_tpu_without_doubles(method):
    array = row([1, 0, 0], start=(0, 0, 1))
    with jax.enable_x64(False):
        solver = dm.Solver(array, FREQUENCY, dm.PerfectGround(), method=method, precision="single")
        both = jax.jit(
            jax.value_and_grad(
                lambda a, f: solver(a, f).drive(1.0, "wave").gain(60.0, 90.0), (0, 1)
            )
        )
        text = jax.export.export(both, platforms=["cuda", "tpu"])(array, FREQUENCY).mlir_module()
    assert "f32" in text
    assert "f64" not in text
    assert "callback" not in text


def test_importing_changes_no_setting_and_float32_is_never_silent():
    program = "import diffmom as dm; dm.solve(dm.Dipole(1.0, 1e-3), 150e6)"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert 'jax.config.update("jax_enable_x64", True)' in done.stderr


def test_a_tpu_refuses_double_precision(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    with pytest.raises(dm.InputError, match="TPU has no double precision"):
        dm.Solver(row([1, 0, 0]), FREQUENCY)


@pytest.fixture
def rough_products(monkeypatch):
    """Where a matrix product is made that a GPU or TPU would round to fewer than 32 bits."""
    found, bind = set(), jax.lax.dot_general_p.bind

    def record(*operands, precision, **options):
        if precision != (jax.lax.Precision.HIGHEST,) * 2:
            frames = [frame for frame in traceback.extract_stack() if PACKAGE in frame.filename]
            found.update(f"{frame.filename}:{frame.lineno}" for frame in frames[-1:])
        return bind(*operands, precision=precision, **options)

    jax.clear_caches()
    monkeypatch.setattr(jax.lax.dot_general_p, "bind", record, raising=False)
    return found


#: Arguments for each public function that takes JAX's arrays.
POWER, ANGLES, FIELD = np.hanning(9) + 0.1, np.arange(9.0), np.ones((9, 2), complex)
EMBEDDED, PLACES = np.ones((9, 2, 3), complex), np.eye(3)
CELL = dm.InfiniteArray(dm.Dipole(0.9, 1e-3, axis="x", segments=6), [[0, 0, 0.5]], spacing=1.0)
CALLS = {
    "axial_ratio": (FIELD,),
    "beam_direction": (POWER, ANGLES),
    "beamwidth": (POWER, ANGLES),
    "bounded": (POWER, 0.0, 1.0),
    "characteristic_modes": (PLACES * (1 + 1j),),
    "circular_layout": (3, np.array(1.0)),
    "co_cross": (FIELD, ANGLES, "x"),
    "cosecant_squared": (ANGLES, 5.0),
    "decibels": (POWER,),
    "error_budget": (POWER, POWER),
    "fit_patterns": (EMBEDDED, FIELD),
    "grating_lobe_angle": (CELL, np.array(2e8), np.array(10.0)),
    "invert_coupling": (PLACES, np.ones(3)),
    "linear_layout": (3, np.array(1.0)),
    "mask_excess": (POWER, 0.5),
    "nulls": (POWER,),
    "outside_beam": (ANGLES, ANGLES, (0.0, 0.0), 3.0),
    "pattern_noise": (EMBEDDED, np.ones(3), 0.1),
    "plane_spacings": (PLACES,),
    "rectangular_layout": ((2, 2), np.array(1.0)),
    "sidelobe_level": (POWER,),
    "smooth_maximum": (POWER,),
    "steering": (PLACES, 1e8, np.array(30.0), 0.0),
    "triangular_layout": ((2, 2), np.array(1.0)),
}
#: These are concrete, or are among the solves and searches below.
OTHERS = r"(read|plot|build)_\w+|format_nec|(planar_)?taper|anneal|monte_carlo|diagnose|analyze\w*"
OTHERS += "|blind_angles"


@pytest.mark.slow
def test_public_functions_multiply_at_full_precision(rough_products):
    functions = {name for name in dm.__all__ if name.islower() and not re.fullmatch(OTHERS, name)}
    assert functions == {*CALLS, "solve", "impedance_matrix", "far_field", "optimize", "q_factor"}
    for name, arguments in CALLS.items():
        arrays = {n: value for n, value in enumerate(arguments) if isinstance(value, np.ndarray)}
        call = partial(_with_arrays, getattr(dm, name), arguments)
        jax.eval_shape(call, arrays)
    array = row([1, 0, 0], start=(0, 0, 1), loads=dm.Load(resistance=5))
    for method, ground in {
        "dense": dm.RealGround(13.0, 0.005),
        "reduced": None,
        "lattice": None,
    }.items():
        solver = dm.Solver(array, FREQUENCY, ground, method=method)

        def results(array, solver=solver):
            solution = solver(array, FREQUENCY)
            currents = solution.drive(1.0, "wave")
            rest = (
                solution.scattering(),
                solution.illuminate(0.0, 0.0).rcs(0.0, 0.0),
                solution.status,
            )
            return currents.gain(60.0, 0.0), (
                rest,
                currents.power(),
                currents.electric_field(PLACES),
            )

        jax.eval_shape(jax.grad(results, has_aux=True), array)
    solver = dm.Solver(array, FREQUENCY, method="dense")
    jax.eval_shape(jax.grad(lambda array: dm.q_factor(solver, array, FREQUENCY)), array)
    solver = dm.Solver(CELL, FREQUENCY, dm.PerfectGround())

    def scanned(cell):
        solution = solver(cell, FREQUENCY)
        rest = solution.illuminate(20.0, 0.0).reflection(), solution.drive().power()
        return solution.scan_impedance(30.0, 0.0).real.sum(), (rest, solution.status)

    jax.eval_shape(jax.grad(scanned, has_aux=True), CELL)
    variables = [dm.Weights(), dm.Spacings(min_spacing=0.8, max_spacing=1.2)]
    dm.optimize(
        row([1, 0, 0]), FREQUENCY, variables=variables, goals=[dm.Gain()], steps=1, starts=1
    )
    assert not rough_products
    with mock.patch.object(products, "matmul", jax.numpy.matmul):  # this check can fail
        jax.eval_shape(dm.invert_coupling, np.eye(2), np.ones(2))
    assert rough_products


def _with_arrays(function, arguments, arrays):
    return function(*(arrays.get(n, value) for n, value in enumerate(arguments)))
