"""What is known of an infinite array before it is solved: its kernel, its limits and its faults."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import erfcx

import diffmom as dm
from diffmom._assembly.discretisation import mesh_arrays
from diffmom._basis.border import find_border
from diffmom._environment.ewald import scaled_erfc
from tests.infinite.cases import FREQUENCY, PEC, PRINTED, RAISED, SLAB, SQUARE


def test_the_scaled_error_function():
    z = np.geomspace(1e-3, 300, 40)[:, None] * np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 9))
    np.testing.assert_allclose(jax.jit(scaled_erfc)(z), erfcx(z), atol=1e-8)


def test_grating_lobes_begin_at_the_textbook_angles():
    wide = RAISED.replace(spacing=[0.7, 0.5])
    assert np.sin(np.deg2rad(dm.grating_lobe_angle(wide, FREQUENCY))) == pytest.approx(1 / 0.7 - 1)
    assert dm.grating_lobe_angle(wide, FREQUENCY, 90.0) == 90
    assert dm.grating_lobe_angle(wide, 2 * FREQUENCY) == 0
    triangles = RAISED.replace(spacing=0.7, lattice="triangular")
    sine = np.sin(np.deg2rad(dm.grating_lobe_angle(triangles, FREQUENCY, 30.0)))
    assert sine == pytest.approx(2 / (np.sqrt(3) * 0.7) - 1)


@given(st.floats(0.4, 1.1), st.floats(0.4, 1.1), st.floats(-180, 180), st.booleans())
def test_a_grating_lobe_begins_where_a_search_finds_it(dx, dy, phi, is_triangular):
    cell = RAISED.replace(spacing=[dx, dy], lattice=("rectangular", "triangular")[is_triangular])
    orders = np.array([(m, n) for m in range(-4, 5) for n in range(-4, 5) if m or n])
    shifts = orders @ np.linalg.inv(cell.vectors).T @ [1, 1j]
    sines = np.linspace(0, 1, 2001)
    has_lobe = (abs(sines[:, None] * np.exp(1j * np.deg2rad(phi)) + shifts) < 1 - 1e-9).any(axis=1)
    found = np.sin(np.deg2rad(dm.grating_lobe_angle(cell, FREQUENCY, phi)))
    assert found == pytest.approx(sines[has_lobe].min(initial=1), abs=1e-3)


def test_the_printed_dipole_meets_the_surface_wave_at_the_published_angle():
    assert dm.blind_angles(PRINTED, FREQUENCY, 0.0, SLAB) == pytest.approx([45.8], abs=0.1)
    assert not len(dm.blind_angles(RAISED, FREQUENCY, 0.0, PEC))


@settings(max_examples=15)
@given(st.floats(-0.2, 0.2), st.floats(-0.42, 0.42), st.booleans(), st.sampled_from([0, 90]))
def test_a_polygon_that_fills_its_cell_is_joined_all_round(x, y, is_triangular, turn):
    screen = dm.Polygon(SQUARE, holes=[SQUARE * [0.5, 0.1] + [x, y]])
    lattice = ("rectangular", "triangular")[is_triangular]
    cell = dm.InfiniteArray(screen, rotations=[[0, 0, turn]], spacing=[1, 1], lattice=lattice)
    (mesh,) = mesh_arrays([cell], FREQUENCY / 2, dm.FreeSpace(), 1.0, cell.vectors)[1]
    border = find_border([cell], [mesh], [np.zeros(len(mesh.vertices), bool)], cell.vectors)[0]
    ends = mesh.vertices[mesh.corners.ravel()[border.ends[0]]]
    assert np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).sum() == pytest.approx(4)


@pytest.mark.parametrize(
    ("antenna", "ground", "options", "message"),
    [
        (RAISED.replace(spacing=0.4), PEC, {}, "overlap or touch"),
        (RAISED.replace(spacing=5e-4), PEC, {}, "spacing and its unit"),
        (RAISED.replace(spacing=500.0), PEC, {}, "spacing and its unit"),
        (RAISED, dm.RealGround(13, 0.005), {}, "RealGround is not supported"),
        (RAISED, PEC, {"method": "lattice"}, "the lattice solver"),
        (RAISED, PEC, {"quadrature": "nine-point"}, "nine-point"),
        ([RAISED, RAISED], PEC, {}, "one InfiniteArray"),
        ([RAISED, dm.Dielectric("sphere", 4.0, radius=0.1)], None, {}, "Dielectric"),
    ],
)
def test_what_does_not_combine_is_refused(antenna, ground, options, message):
    with pytest.raises(dm.InputError, match=message):
        dm.Solver(antenna, FREQUENCY, ground, **options)


def test_what_has_no_lattice_refuses_one():
    with pytest.raises(dm.InputError, match="infinite array"):
        dm.format_nec(RAISED, FREQUENCY)
    with pytest.raises(dm.InputError, match="InfiniteArray needs a Solver"):
        dm.build_mesh(RAISED, FREQUENCY)
