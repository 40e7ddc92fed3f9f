"""An interpolated sweep against solving every frequency."""

from unittest import mock

import jax
import numpy as np
import pytest

import diffmom as dm
from diffmom._analysis import sweep
from diffmom._analysis.evaluate import evaluate
from diffmom._analysis.excitation import Illumination
from diffmom._analysis.problem import Outputs, Problem

BAND = np.linspace(250e6, 320e6, 41)
SPIKE = 13  # the one frequency that a narrow resonance reaches
OMEGA = 2 * np.pi * BAND[SPIKE]
PATH = [(0, 0, -0.25), (0, 0, 0.25)]
WIRE = dm.Wires([PATH], 1e-3, feeds=[(0, 0.5)])


def problem_of(antenna, frequencies=BAND, ground=None, excitation=None, network=None, **options):
    return Problem.of(antenna, frequencies, ground, excitation, None, options, network)


def compared(problem, most_solves, every=1, tolerance=1e-4):
    """The outcomes of both ways, once they are known to agree."""
    solver, some = problem.solver(), np.s_[::every]
    quick = evaluate(problem, solver)
    with mock.patch.object(sweep, "_LEAST_FREQUENCIES", np.inf):
        fewer = problem.replace(frequencies=problem.frequencies[some])
        exact = evaluate(fewer, solver, quick.pattern)
    assert not exact.is_interpolated.any()
    assert len(set(problem.frequencies[~quick.is_interpolated])) <= most_solves

    def close(found, expected, scale):
        assert (np.abs(found[some] - expected) <= tolerance * scale).all()

    close(quick.scattering, exact.scattering, 1)
    peak = np.sqrt(2 * 376.73 * exact.beams.peak.intensity)
    close(quick.field, exact.field, peak[:, None, None])
    close(quick.beams.peak.intensity, exact.beams.peak.intensity, exact.beams.peak.intensity)
    for found, expected in zip(quick.beams.power, exact.beams.power, strict=True):
        close(found, expected, exact.beams.power.input)
    if exact.near_fields is not None:
        close(quick.near_fields, exact.near_fields, np.abs(exact.near_fields).max())
    if exact.shapes is not None:
        np.testing.assert_allclose(np.array(quick.shapes)[:, some], exact.shapes, atol=0.02)
    return quick, exact


def assert_spike(outcome, height):
    """S stands out at one frequency, and lies on a smooth curve at the others."""
    reflection, others = outcome.scattering[:, 0, 0], np.arange(len(BAND)) != SPIKE
    curve = np.polynomial.Chebyshev.fit(BAND[others], reflection[others], 14)
    departure = np.abs(reflection - curve(BAND))
    assert departure[SPIKE] > height > 30 * departure[others].max()


@pytest.mark.parametrize(
    "load",
    [
        dm.Load(resistance=1e3, inductance=1e-15, capacitance=1e15 / OMEGA**2, parallel=True),
        pytest.param(
            dm.Load(resistance=1.0, inductance=10.0, capacitance=0.1 / OMEGA**2),
            marks=pytest.mark.slow,
        ),
    ],
    ids=["trap", "series"],
)
def test_a_narrow_resonance_of_a_load_is_found(load):
    wire = dm.Wires([PATH], 1e-3, feeds=[(0, 0.5)], loads={(0, 0.8): load})
    assert_spike(compared(problem_of(wire), most_solves=10)[0], 0.1)


def test_a_weakly_coupled_resonator_is_found():
    """A tuned loop of λ/30 round, whose Q is 10⁵, a wavelength from a dipole."""
    loop = dm.Array(dm.Loop(circumference=0.035, radius=2e-4, sides=6, axis="y"), [[1.0, 0, 0]])
    solver = dm.Solver([dm.Array(WIRE), loop], BAND)
    own = solver([dm.Array(WIRE), loop], BAND[SPIKE]).impedance()[1, 1]
    tuned = loop.replace(loads=dm.Load(capacitance=1 / (OMEGA * float(own.imag))), driven=False)
    assert own.imag / own.real > 1e5
    assert_spike(compared(problem_of([dm.Array(WIRE), tuned]), most_solves=10)[0], 0.003)


def test_a_network_is_applied_at_every_frequency():
    through = np.where(np.arange(len(BAND)) == SPIKE, 0.2j, 0.9)[:, None, None] * (1 - np.eye(2))
    network = dm.Network([dm.NPort(["in", 1], BAND, through)], inputs=["in"])
    assert_spike(compared(problem_of(WIRE, network=network), most_solves=8)[0], 0.1)


def test_frequencies_may_repeat_and_come_in_any_order():
    mixed = np.random.default_rng(0).permutation(np.append(BAND, BAND[:3]))
    results = dm.analyze(WIRE, mixed).as_dict()["results"]
    assert [each["frequency_hz"] for each in results] == mixed.tolist()
    assert 30 < sum(each["interpolated"] for each in results) < 41
    solver = dm.Solver(WIRE, BAND)
    for each in results[:5]:
        impedance = complex(solver(WIRE, each["frequency_hz"]).impedance()[0, 0])
        assert complex(*each["active_impedance_ohm"][0]) == pytest.approx(impedance, rel=1e-4)


@pytest.mark.slow
def test_a_lossy_patch_with_its_near_field():
    patch = dm.Patch(length=0.04, width=0.048, feed=(-0.007, 0.002), conductivity=1e7)
    ground, band = dm.Substrate(2.2, 1.575e-3, loss_tangent=2e-3), np.linspace(1.9e9, 2.6e9, 71)
    problem = problem_of(patch, band, ground, refinement=0.7)
    outputs = Outputs(near_points=np.array([[0.03, 0.0, 1e-3]]))
    compared(problem.replace(outputs=outputs), most_solves=11, every=9)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["reduced", "lattice"])
def test_an_array_of_lossy_dipoles(method):
    dipole = dm.Dipole(length=0.5, radius=1e-3, conductivity=1e5)
    array = dm.Array(dipole, dm.rectangular_layout((3, 2), (0.6, 0.7)))
    waves = dm.Excitation(drive="wave", steer=[(90, 60), (80, 90)])
    compared(problem_of(array, excitation=waves, method=method), most_solves=15, every=7)


@pytest.mark.slow
def test_plane_waves_over_a_ground_with_an_edge():
    cliff = dm.SecondMedium(permittivity=80, conductivity=5, distance=2.0, depth=1.0)
    ground = dm.RealGround(13, 0.005, second_medium=cliff)
    waves = Illumination(np.array([[60.0, 0], [30, 40]]), np.array([[1, 0], [1, 1j]]))
    problem = problem_of(dm.Array(WIRE, [[0, 0, 0.6]]), ground=ground).replace(drive=waves)
    quick, _ = compared(problem, most_solves=12, every=7)
    assert quick.batches[quick.centre][0].series is None


@pytest.mark.slow
def test_single_precision():
    with jax.enable_x64(False):
        compared(problem_of(WIRE, precision="single"), most_solves=9, every=3, tolerance=3e-4)
