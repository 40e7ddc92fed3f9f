"""Finite dielectrics, against closed forms, FDTD, images and conservation laws."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import diffmom as dm
from diffmom._geometry.array import rotation_matrices
from diffmom._geometry.polyhedra import cube
from experiments import dielectrics as cases
from experiments.dielectrics import HZ_PER_WAVENUMBER, MM

FREQUENCY, GROUND = 3e9, dm.PerfectGround()
START = np.array([6.0, 0.03, 16.0, 6.0, 12.0, 3.0, 9.0])


def block(size, centre, permittivity=6.0, **options):
    body = dm.Dielectric("box", permittivity, size=size * MM, **options)
    return dm.Array(body, centre.reshape(-1, 3) * MM)


def on_and_through(values):
    """A lossy block on the ground, with a strip on its top and a wire out through it."""
    permittivity, loss, length, height, strip, place, wire = values
    x, y, z = np.eye(3)
    path = (place * x - 3 * y + np.array([[0.0], [1.0]]) * wire * z) * MM
    return [
        dm.Array(dm.Dipole(strip * MM, 0.5 * MM, axis="x"), (3 * y + height * z)[None] * MM),
        block(length * x + 12 * y + height * z, height / 2 * z, permittivity, loss_tangent=loss),
        dm.Wires([path], 0.2 * MM, feeds=[(0, 0.0)]),
    ]


@pytest.fixture(scope="module")
def solver():
    return dm.Solver(on_and_through(START), FREQUENCY, GROUND)


@pytest.fixture(scope="module")
def coarse():
    return dm.Solver(on_and_through(START), FREQUENCY, GROUND, refinement=0.5)


def test_a_lossy_sphere_scatters_and_absorbs_as_the_mie_series_says():
    sphere = dm.Dielectric("sphere", 4.0, radius=1.0, loss_tangent=0.1)
    currents = dm.solve(sphere, HZ_PER_WAVENUMBER).illuminate(30.0, 20.0)
    back, absorbed = cases.mie(4 - 0.4j, 1.0)
    assert abs(10 * np.log10(float(currents.rcs(30.0, 20.0)) / np.pi / back)) < 0.1
    power = currents.power()
    assert abs(10 * np.log10(float(power.absorbed) * 2 * 376.73 / np.pi / absorbed)) < 0.1
    assert abs(power.imbalance) < 1e-3


def test_metal_on_and_through_a_lossy_body_is_reciprocal_and_conserves_power(solver):
    solution = solver(on_and_through(START), FREQUENCY)
    scattering, power = np.asarray(solution.scattering()), solution.drive(np.eye(2)).power()
    np.testing.assert_allclose(scattering, scattering.T, atol=1e-10)
    assert (power.absorbed > 0.1 * power.input).all()
    assert abs(power.imbalance).max() < 0.01
    with pytest.raises(dm.InputError, match="near fields are not available with finite dielec"):
        solution.drive().electric_field([0, 0, 0.1])


def test_a_call_that_leaves_its_plan_is_flagged(solver):
    strip, *rest = on_and_through(START)
    assert solver(on_and_through(START), FREQUENCY).status.ok
    lifted = [strip.replace(positions=strip.positions + [0, 0, MM]), *rest]
    for antenna in lifted, on_and_through(START * [3, 1, 1, 1, 1, 1, 1]):
        with pytest.warns(dm.AccuracyWarning, match="more than the plan allows"):
            solver._inputs(antenna, FREQUENCY, None)


@pytest.mark.slow
def test_gradients_match_finite_differences(coarse):
    def figure(values):
        currents = coarse(on_and_through(values), FREQUENCY).drive(np.array([1, 1j]))
        impedance = currents.active_impedance()
        return jnp.log(abs(impedance).prod() * impedance.real[1] * currents.gain(50.0, 20.0))

    steps = 1e-5 * np.diag(START)
    expected = [(figure(START + step) - figure(START - step)) / 2e-5 for step in steps]
    found = jax.jit(jax.grad(figure))(START)
    np.testing.assert_allclose(found * START, expected, rtol=1e-4, atol=1e-6)


@pytest.mark.slow
def test_the_gradients_of_round_and_meshed_bodies_match_finite_differences():
    corners = cube(1, 1, 1).reshape(-1, 3) * 3 * MM
    faces = np.arange(len(corners)).reshape(-1, 3)

    def bodies(values):
        ball, radius, height, tilt, scale = values
        rod = dm.Dielectric("cylinder", 4.0, radius=radius * MM, height=height * MM)
        meshed = dm.Dielectric("mesh", 4.0, vertices=corners, triangles=faces, scale=scale)
        return [
            dm.Dielectric("sphere", 4.0, radius=ball * MM),
            dm.Array(rod, [[12 * MM, 0, 0]], rotations=tilt * np.array([0, 1.0, 0])),
            dm.Array(meshed, [[0, 12 * MM, 0]]),
        ]

    start = np.array([4.0, 3.0, 7.0, 20.0, 1.1])
    solver = dm.Solver(bodies(start), FREQUENCY, refinement=0.3)
    figure = jax.jit(
        lambda values: jnp.log(solver(bodies(values), FREQUENCY).illuminate(40, 10).rcs(70, 120))
    )
    expected = [(figure(start + h) - figure(start - h)) / 2e-5 for h in 1e-5 * np.diag(start)]
    np.testing.assert_allclose(jax.jit(jax.grad(figure))(start) * start, expected, rtol=1e-4)


@pytest.mark.slow
def test_single_precision_agrees_and_lowers_for_gpu_and_tpu(coarse):
    antenna = on_and_through(START)
    expected = np.asarray(coarse(antenna, FREQUENCY).impedance())
    with jax.enable_x64(False):
        single = dm.Solver(antenna, FREQUENCY, GROUND, refinement=0.5, precision="single")
        np.testing.assert_allclose(single(antenna, FREQUENCY).impedance(), expected, rtol=2e-3)
        solve = jax.jit(lambda values: single(on_and_through(values), FREQUENCY).admittance())
        text = jax.export.export(solve, platforms=["cuda", "tpu"])(np.float32(START)).mlir_module()
    assert "f64" not in text


@pytest.mark.slow
def test_a_ground_a_mesh_and_touching_copies_describe_one_body():
    """A monopole in a block on the ground is half a dipole in a block twice as tall."""
    size, up = np.array([12.0, 12.0, 8.0]), np.array([0, 0, 4.0])
    monopole, dipole = dm.Monopole(6 * MM, 0.2 * MM), dm.Dipole(12 * MM, 0.2 * MM)
    corners = cube(3, 3, 3).reshape(-1, 3) * [6, 6, 8] * MM
    whole = dm.Dielectric("mesh", 6.0, vertices=corners, triangles=np.arange(324).reshape(-1, 3))
    expected = 2 * dm.solve([monopole, block(size, up)], FREQUENCY, GROUND).impedance()
    for bodies in whole, block(size, np.array([up, -up])):
        found = dm.solve([bodies, dipole], FREQUENCY).impedance()
        np.testing.assert_allclose(found.real, expected.real, rtol=0.03)
        np.testing.assert_allclose(found.imag, expected.imag, rtol=0.01)


@pytest.mark.slow
def test_a_body_above_the_ground_acts_with_its_image():
    size, up = np.array([12.0, 8.0, 4.0]), np.array([0, 0, 3.0])
    dipole, top = dm.Dipole(10 * MM, 0.2 * MM, axis="x"), np.array([0, 0, 5 * MM])
    found = dm.solve([dm.Array(dipole, [top]), block(size, up)], FREQUENCY, GROUND).impedance()
    pair = [dm.Array(dipole, [top, -top]), block(size, np.array([up, -up]))]
    own, mutual = np.array(dm.solve(pair, FREQUENCY).impedance()[0])
    np.testing.assert_allclose(found.real, (own - mutual).real, rtol=0.01)
    np.testing.assert_allclose(found.imag, (own - mutual).imag, rtol=0.01)


@pytest.mark.slow
def test_a_disc_turns_with_its_dipole_and_vanishes_with_its_permittivity():
    dipole = dm.Dipole(30 * MM, 0.5 * MM, axis="x")
    disc = dm.Dielectric("cylinder", 3.0, radius=18 * MM, height=4 * MM)

    def turned(angles, body=disc):
        below = rotation_matrices(angles) @ [0, 0, -2 * MM]
        return [dm.Array(dipole, rotations=angles), dm.Array(body, [below], rotations=angles)]

    level, tilted = np.zeros(3), np.array([30.0, 50.0, 70.0])
    solver = dm.Solver(turned(level), FREQUENCY, refinement=0.5)
    expected = solver(turned(level), FREQUENCY).impedance()
    np.testing.assert_allclose(solver(turned(tilted), FREQUENCY).impedance(), expected, rtol=1e-6)
    mesh = dm.Solver(dipole, FREQUENCY * 3**0.5, refinement=0.5)  # that which it has on the disc
    with pytest.warns(dm.AccuracyWarning, match="outside the band"):
        alone = mesh(dipole, FREQUENCY).impedance()
    empty = solver(turned(level, disc.replace(permittivity=1.0)), FREQUENCY).impedance()
    np.testing.assert_allclose(empty, alone, rtol=1e-6)


@pytest.mark.slow
def test_the_error_of_a_sphere_falls_under_refinement():
    coarse, default = (abs(cases.sphere_error(4, 2, refinement)) for refinement in (0.5, 1))
    assert default < min(0.3, coarse / 2)


@pytest.mark.slow
def test_a_hemisphere_resonates_where_the_mie_series_has_its_pole():
    pole = cases.hemisphere_pole()
    assert pole.real == pytest.approx(0.9487, rel=0.002)
    assert pole.real / (2 * pole.imag) == pytest.approx(8.95, rel=0.02)


@pytest.mark.slow
def test_antennas_on_boards_agree_with_fdtd():
    dipole = cases.series_resonance(cases.DIPOLE, [2.27e9, 2.3e9])
    patch = cases.parallel_resonance(cases.PATCH, [3.35e9, 3.38e9, 3.41e9])
    for found, (frequency, resistance) in (dipole, (2.291e9, 49.4)), (patch, (3.349e9, 59)):
        assert found[0] == pytest.approx(frequency, rel=0.02)
        assert found[1] == pytest.approx(resistance, rel=0.15)


BALL = dm.Dielectric("sphere", 4.0, radius=0.01)
RAISED = dm.Array(BALL, [[0, 0, 0.1]])


@pytest.mark.parametrize(
    ("antenna", "options", "message"),
    [
        (RAISED, {"ground": dm.RealGround(13.0, 0.005)}, "cannot be combined with RealGround"),
        (BALL, {"ground": GROUND}, 'below the ground.*"hemisphere"'),
        (
            [BALL, BALL.replace(radius=0.005)],
            {},
            r"dielectric 2 \(sphere\) and dielectric 1 .* overlap",
        ),
        (dm.Array(BALL, [[0, 0, 0], [0.015, 0, 0]]), {}, r"copy 1 .* copy 2 .* near \[0.009"),
        (BALL, {"method": "reduced"}, 'need method "dense"'),
        (BALL.replace(radius=10.0), {}, "too large"),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(antenna, options, message):
    with pytest.raises(dm.InputError, match=message):
        dm.Solver(antenna, FREQUENCY, **options)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"permittivity": 0.5}, "permittivity must be one real number, 1 or more"),
        ({"permittivity": 4 - 1j}, "permittivity must be one real number"),
        ({"loss_tangent": -0.1}, "loss_tangent"),
        ({"height": 1.0}, "a sphere takes radius, and no height"),
        ({"shape": "cylinder"}, "has no height"),
        ({"shape": "cone"}, "shape must be one of"),
    ],
)
def test_bad_bodies_are_refused(changes, message):
    with pytest.raises(dm.InputError, match=message):
        BALL.replace(**changes)


def test_a_body_is_never_meshed_as_metal():
    with pytest.raises(dm.InputError, match="a Dielectric needs a Solver"):
        dm.build_mesh(BALL, FREQUENCY)
