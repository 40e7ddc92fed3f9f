"""Patches, solved with default settings.

The FDTD figures come from openEMS, for infinite lossless boards; experiments/fdtd.py makes
the one on the dense board. Resonance is the frequency of greatest input resistance.
"""

import jax
import numpy as np
import pytest

from diffmom import Array, EdgeFedPatch, Patch, PerfectGround, Solver, Substrate
from diffmom._support.constants import EPSILON_0, SPEED_OF_LIGHT
from tests.environment.slopes import assert_gradient

BOARD = Substrate(2.2, 1.575e-3)
PATCH = Patch(0.04, 0.048, feed=(-0.007, 0))
AIR_PATCH = Patch(0.056, 0.06, height=0.006, feed=(-0.014, 0))
SAMPLES, BAND = np.linspace(0.985, 1.015, 4), np.linspace(0.96, 1.04, 8001)


def across_band(impedances):
    """One resonance and a sloping background, from `SAMPLES` to `BAND`."""
    x, z, t = SAMPLES - 1, np.asarray(impedances), BAND - 1
    a, b, c, d = np.linalg.solve(np.stack([x**0, x, x * x, -z * x], axis=1), z)
    return (a + b * t + c * t * t) / (1 + d * t)


def resonance(solver, patch, centre, ground=None):
    """Frequency and resistance."""
    z = across_band([solver(patch, f, ground).impedance()[0, 0] for f in centre * SAMPLES])
    return centre * BAND[z.real.argmax()], z.real.max()


def effective_permittivity(board, width):
    """Of a microstrip line, after Hammerstad."""
    permittivity, ratio = board.permittivity, board.thickness / width
    return (permittivity + 1) / 2 + (permittivity - 1) / 2 / np.sqrt(1 + 12 * ratio)


@pytest.fixture(scope="module")
def solver():
    return Solver(PATCH, 2.405e9 * SAMPLES, BOARD, method="dense")


@pytest.mark.parametrize(
    ("patch", "ground", "frequency", "resistance"),
    [
        (AIR_PATCH, PerfectGround(), 2.242e9, 92),
        (PATCH, BOARD, 2.405e9, 59),
        pytest.param(
            Patch(0.019, 0.026, feed=(-0.0035, 0)),
            Substrate(10.2, 1.27e-3),
            2.381e9,
            128,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_patches_resonate_as_in_fdtd(patch, ground, frequency, resistance):
    found = resonance(Solver(patch, frequency * SAMPLES, ground, method="dense"), patch, frequency)
    assert found[0] == pytest.approx(frequency, rel=0.015)
    assert found[1] == pytest.approx(resistance, rel=0.15)


def test_radiation_and_the_surface_wave_take_all_the_power(solver):
    power = jax.device_get(solver(PATCH, 2.42e9).drive().power())
    assert power.radiated + power.surface_wave == pytest.approx(power.input, rel=1e-4)
    # Jackson and Alexopoulos's ratio for a short dipole on a thin board. A patch launches less.
    n2, kh = BOARD.permittivity, 2 * np.pi * 2.42e9 / SPEED_OF_LIGHT * BOARD.thickness
    dipole = 3 * np.pi / 4 * kh * (1 - 1 / n2) ** 3 / (1 - 1 / n2 + 0.4 / n2**2)
    assert 0.7 * dipole < power.surface_wave / power.radiated < 1.1 * dipole


def test_dielectric_loss_follows_the_stored_energy(solver):
    # 1/Q gains tan δ times the share of electric energy in the board, which is −2 ∂ln f/∂ln ε.
    lossy, centre = BOARD.replace(loss_tangent=0.02), 2.42e9
    z = across_band([solver(PATCH, f).impedance()[0, 0] for f in centre * SAMPLES]).real
    frequency, quality = centre * BAND[z.argmax()], 1 / np.ptp(BAND[z > z.max() / 2])
    shifted, _ = resonance(solver, PATCH, centre, BOARD.replace(permittivity=2.222))
    share = -2 * np.log(shifted / frequency) / np.log(1.01)
    power = jax.device_get(solver(PATCH, frequency, lossy).drive().power())
    ratio = power.absorbed / (power.radiated + power.surface_wave)
    assert ratio == pytest.approx(0.02 * share * quality, rel=0.03)


@pytest.mark.slow
def test_gradients_reach_the_patch_the_board_and_the_frequency():
    patch = Patch(0.04, 0.048, feed=(-0.007, 0.004), probe_width=0.003)
    board = BOARD.replace(loss_tangent=0.01)
    with pytest.warns(match="coarse"):
        solver = Solver(patch, 2.4e9, board, method="dense", refinement=0.3)

    def loss(patch, frequency, board):
        currents = solver(patch, frequency, board).drive()
        return currents.active_impedance()[0].real + 10 * currents.gain(30, 20)

    assert_gradient(loss, patch, 2.4e9, board)


@pytest.mark.slow
def test_a_board_of_air_is_a_perfect_ground():
    over_metal, on_air = (
        Solver(AIR_PATCH, 2.25e9, ground, method="dense")(AIR_PATCH, 2.25e9).drive()
        for ground in (PerfectGround(), Substrate(1, 0.006))
    )
    np.testing.assert_allclose(on_air.active_impedance(), over_metal.active_impedance(), rtol=1e-7)
    theta = np.array([0, 40, 89, 90])
    np.testing.assert_allclose(
        on_air.far_field(theta, 30), over_metal.far_field(theta, 30), atol=1e-7
    )


@pytest.mark.slow
def test_a_patch_on_a_thin_board_resonates_as_a_cavity():
    # Cells are 25 thicknesses wide. Fringing is slight here, so Hammerstad's formulas are close.
    patch, board = Patch(0.036, 0.04, feed=(-0.007, 0)), Substrate(3.0, 0.254e-3)
    h, wide = board.thickness, patch.width / board.thickness
    filling = effective_permittivity(board, patch.width)
    fringe = 0.412 * h * (filling + 0.3) / (filling - 0.258) * (wide + 0.264) / (wide + 0.8)
    cavity = SPEED_OF_LIGHT / (2 * (patch.length + 2 * fringe) * np.sqrt(board.permittivity))
    found, _ = resonance(Solver(patch, cavity * SAMPLES, board, method="dense"), patch, cavity)
    assert found == pytest.approx(cavity, rel=0.01)


@pytest.mark.slow
def test_couplings_are_as_in_fdtd_and_the_reduced_solver_agrees():
    pairs = [Array(PATCH, [[0, 0, 0], offset]) for offset in ([0.061, 0, 0], [0, 0.061, 0])]
    frequencies = 2.42e9 * SAMPLES
    for pair, expected in zip(pairs, (-20.3, -13.9), strict=True):
        dense = Solver(pair, frequencies, BOARD, method="dense")
        z = np.array([dense(pair, f).impedance() for f in frequencies])
        np.testing.assert_allclose(z[:, 0, 1], z[:, 1, 0], rtol=1e-8)
        # The two modes of the pair are nearly even and odd, and each has one resonance.
        own = (z[:, 0, 0] + z[:, 1, 1]) / 2
        even, odd = across_band(own + z[:, 0, 1]), across_band(own - z[:, 0, 1])
        coupling = np.abs(50 / (odd + 50) - 50 / (even + 50)).max()
        assert 20 * np.log10(coupling) == pytest.approx(expected, abs=1.5)
    reduced = Solver(pair, frequencies, BOARD, method="reduced")
    ours, theirs = (solver(pair, frequencies[1]).scattering() for solver in (reduced, dense))
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.slow
def test_the_feed_line_is_a_fifty_ohm_microstrip():
    patch = EdgeFedPatch(0.04, 0.048, 0.03, 0.00485, inset=0.012, inset_gap=0.002)
    solver = Solver(patch, 2.2e9, BOARD, method="dense")
    # Away from resonance the patch reflects, and a longer line only delays that.
    lengths = np.array([0.02, 0.028, 0.036])
    z = [solver(patch.replace(line_length=length), 2.2e9).impedance()[0, 0] for length in lengths]
    beta = 2 * np.pi * 2.2e9 / SPEED_OF_LIGHT * np.sqrt(effective_permittivity(BOARD, 0.00485))
    reflections = (np.array(z) - 50) / (np.array(z) + 50)
    turns = -np.diff(np.unwrap(np.angle(reflections)))
    assert turns.sum() == pytest.approx(2 * beta * 0.016, rel=0.05)


@pytest.mark.slow
def test_single_precision_on_a_board(solver):
    double = np.array(solver(PATCH, 2.42e9).scattering())
    with jax.enable_x64(False):
        single = Solver(PATCH, 2.405e9 * SAMPLES, BOARD, method="dense", precision="single")
        scattering = single(PATCH, 2.42e9).scattering()
    assert scattering.dtype == np.complex64
    np.testing.assert_allclose(scattering, double, atol=5e-3)


@pytest.mark.slow
def test_near_fields_in_a_slab_obey_ampere_s_law_round_the_probe(solver):
    frequency, radius = 2.405e9, 0.004
    currents, turn = solver(PATCH, frequency).drive(), np.linspace(0, 2 * np.pi, 16, endpoint=False)
    outward = np.stack([np.cos(turn), np.sin(turn), 0 * turn], axis=-1)
    ring = [*PATCH.feed, BOARD.thickness / 2] + radius * outward
    along = (np.cross([0, 0, 1], outward) * currents.magnetic_field(ring)).sum(axis=1)
    upright = currents.electric_field(ring)[:, 2].mean()
    displacement = (
        2j * np.pi * frequency * BOARD.permittivity * EPSILON_0 * upright * np.pi * radius**2
    )
    assert 2 * np.pi * radius * along.mean() == pytest.approx(
        complex(currents.port_current[0] + displacement), rel=0.03
    )
