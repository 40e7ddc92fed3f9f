"""Metal that nearly meets: a narrow gap is resolved, or announced."""

import numpy as np
import pytest

import diffmom as dm
from diffmom._assembly.discretisation import mesh_arrays
from diffmom._geometry.infinite import NEAREST_STEPS
from diffmom._geometry.slits import unresolved_share
from tests.infinite.cases import FREQUENCY, SQUARE

PERIOD = 0.2  # wavelengths


def share(element, **lattice):
    cell = dm.InfiniteArray(element, spacing=[PERIOD, PERIOD], **lattice)
    (mesh,) = mesh_arrays([cell], FREQUENCY, dm.FreeSpace(), 1.0, cell.vectors)[1]
    shifts = np.pad(np.vstack([[0, 0], NEAREST_STEPS]) @ cell.vectors, ((0, 0), (0, 1)))
    return unresolved_share(np.asarray(mesh.vertices)[mesh.corners], shifts)


def test_strips_a_hundredth_of_their_period_apart_have_marcuvitzs_susceptance():
    """Waveguide Handbook, section 5.18, to first order in the period."""
    strips = dm.InfiniteArray(dm.Plate(PERIOD, 0.99 * PERIOD), spacing=PERIOD)
    reflection = complex(dm.solve(strips, FREQUENCY).illuminate(0.0, 0.0, "phi").reflection()[1])
    q, sine = 1 / np.sqrt(1 - PERIOD**2) - 1, np.sin(np.pi * 0.01 / 2)
    expected = 4 * PERIOD * (q * (1 - sine**2) ** 2 / (1 + q * sine**4) - np.log(sine))
    assert -2 * reflection / (1 + reflection) == pytest.approx(1j * expected, rel=0.025)


@pytest.mark.parametrize("lattice", ["rectangular", "triangular"])
@pytest.mark.parametrize("fill", [0.5, 0.9, 0.99, 0.995])
def test_a_plate_is_meshed_for_its_gaps(fill, lattice):
    assert share(dm.Plate(fill * PERIOD, fill * PERIOD), lattice=lattice) == 0


def test_unresolved_gaps_are_found_between_cells_and_within_one():
    assert share(dm.Polygon(0.999 * PERIOD * SQUARE)) > 0.9
    assert share(dm.Polygon(PERIOD * SQUARE, holes=[PERIOD * SQUARE * [0.8, 0.001]])) > 0.9
    assert share(dm.Polygon(PERIOD * SQUARE, holes=[PERIOD * SQUARE * [0.8, 0.1]])) == 0
    assert share(dm.Plate(PERIOD, PERIOD)) == 0
    assert share(dm.Loop(2 * PERIOD, 1e-3)) == 0


def test_metal_that_just_misses_its_neighbour_warns_at_the_users_line():
    with pytest.warns(dm.AccuracyWarning, match="narrower than the mesh cells") as caught:
        dm.Solver(dm.InfiniteArray(dm.Plate(0.9999 * PERIOD, 0.04), spacing=PERIOD), FREQUENCY)
    assert {each.filename for each in caught} == {__file__}
