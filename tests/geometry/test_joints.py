"""The meshes of joined metal: what they keep, what they join, and what is refused."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import diffmom as dm
from diffmom._geometry.gaps import edges_of
from diffmom._geometry.joints.facets import Facets
from diffmom._geometry.joints.seams import find_seams
from diffmom._geometry.mesh import grid_triangles

FREQUENCY = 2.4e9
PLATE = dm.Plate(0.1, 0.06)
SQUARE = dm.Plate(0.04, 0.04)
MONOPOLE = dm.Monopole(0.03, 5e-4)


def at(element, *position, turn=None):
    return dm.Array(element, [position], rotations=turn)


def measures(mesh):
    """The area, the length of free rim, and the length along which three or more sheets meet."""
    arms = np.diff(mesh.vertices[mesh.triangles], axis=1)
    ends, _, sheets = edges_of(mesh.triangles)
    lengths = np.linalg.norm(np.diff(mesh.vertices[ends], axis=1)[:, 0], axis=1)
    area = np.linalg.norm(np.cross(arms[:, 0], arms[:, 1]), axis=1).sum() / 2
    return area, lengths[sheets == 1].sum(), lengths[sheets > 2].sum()


def as_one_surface(parts):
    meshes = [dm.build_mesh(part, FREQUENCY) for part in parts]
    starts = np.cumsum([0] + [len(mesh.vertices) for mesh in meshes])
    triangles = [mesh.triangles + start for mesh, start in zip(meshes, starts, strict=False)]
    vertices = np.concatenate([mesh.vertices for mesh in meshes])
    return dm.Surface(np.float32(vertices), np.concatenate(triangles))  # as an STL file holds them


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("merge", [list, as_one_surface])
@pytest.mark.parametrize(
    ("others", "area", "rim", "junction"),
    [
        ([at(SQUARE, 0.003, 0.002, 0.02, turn=[90, 0, 20])], 76, 44, 4),  # stands
        ([at(SQUARE, 0.003, 0.002, 0.005, turn=[80, 0, 20])], 76, 48, 4),  # crosses
        ([at(SQUARE, 0.04, 0.001, 0.02, turn=[90, 0, 0])], 76, 45, 3),  # overhangs the rim
        ([at(SQUARE, 0.07, 0.002, 0)], 76, 40, 0),  # abuts
        ([at(SQUARE, 0.05, 0.002, 0.02, turn=[0, 90, 0])], 76, 40, 0),  # makes a corner
        ([at(SQUARE, 0.05, 0.03, 0)], 72, 40, 0),  # overlaps
        ([at(SQUARE, 0.01, 0.003, 0, turn=[0, 0, 10])], 60, 32, 0),  # lies within
        (
            [at(SQUARE, 0, 0, 0, turn=[90, 0, 0]), at(SQUARE, 0.003, 0, 0, turn=[0, 90, 0])],
            92,
            64,
            12,
        ),
    ],
)
def test_sheets_are_joined_along_every_line_that_they_share(merge, others, area, rim, junction):
    mesh = dm.build_mesh(merge([PLATE, *others]), FREQUENCY)
    expected = area / 1e4, rim / 100, junction / 100
    np.testing.assert_allclose(measures(mesh), expected, rtol=1e-5, atol=1e-9)


@settings(max_examples=15)
@given(
    st.lists(
        st.tuples(
            *[st.integers(-12, 12).map(lambda n: n / 200)] * 2,
            st.sampled_from([0, 0.004, 0.02]),
            st.tuples(*[st.sampled_from([0, 90, 90, 37])] * 3),
        ),
        min_size=1,
        max_size=2,
    )
)
def test_no_contact_is_left_open(poses):
    parts = [PLATE, *(at(SQUARE, *pose[:3], turn=pose[3]) for pose in poses)]
    try:
        mesh = dm.build_mesh(parts, FREQUENCY)
    except dm.InputError as error:
        assert "in a single point" in str(error) or "all over" in str(error)
        return
    seams, _ = find_seams(
        Facets(mesh.vertices, mesh.triangles, np.zeros(len(mesh.triangles), bool))
    )
    assert len(seams.ends) == 0
    area, whole = measures(mesh)[0], 0.006 + 0.0016 * len(poses)
    is_upright = all(pose[3][:2] != (0, 0) for pose in poses) and len(poses) == 1
    assert area == pytest.approx(whole) if is_upright else 0.006 - 1e-9 < area < whole + 1e-9


def test_a_mesh_that_conforms_is_left_as_it_is():
    joined = dm.build_mesh([PLATE, at(SQUARE, 0, 0, 0, turn=[90, 0, 0])], FREQUENCY)
    again = dm.build_mesh(dm.Surface(joined.vertices, joined.triangles), FREQUENCY)
    np.testing.assert_array_equal(
        again.vertices[again.triangles], joined.vertices[joined.triangles]
    )


def test_a_vertex_in_the_middle_of_a_neighbour_s_edge_is_joined():
    points = [[0, 0, 0], [0, 2, 0], [-1, 1, 0], [0, 1, 0], [1, 1, 0]]
    mesh = dm.build_mesh(dm.Surface(np.divide(points, 100), [[0, 1, 2], [0, 4, 3], [3, 4, 1]]), 1e8)
    assert measures(mesh)[1] == pytest.approx(0.04 * 2**0.5)


def test_feet_stand_on_a_curved_surface():
    angles, x = np.linspace(-1, 1, 9), np.linspace(-0.05, 0.05, 9)[:, None]
    points = np.stack(np.broadcast_arrays(x, 0.04 * np.sin(angles), 0.04 * np.cos(angles)), axis=-1)
    roof = dm.Surface(points.reshape(-1, 3), grid_triangles(np.arange(81).reshape(9, 9)))
    turns = np.array([0, 0.3])  # on a crease, and over a flat face that is 0.2 mm below
    places = np.stack([[0, 0.03], 0.04 * np.sin(turns), 0.04 * np.cos(turns)], axis=1)
    poles = dm.Array(MONOPOLE, places, rotations=np.outer(-np.rad2deg(turns), [1, 0, 0]))
    mesh = dm.build_mesh([poles, roof], FREQUENCY)
    feet, edges = mesh.vertices[mesh.joints].mean(axis=2).transpose(1, 0, 2)
    np.testing.assert_allclose(feet, edges, atol=1e-9)
    np.testing.assert_allclose(feet, places, atol=2.5e-4)


def wire(*path):
    return dm.Wires([path], 2e-4, feeds=[(0, 0.5)])


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([dm.Array(MONOPOLE, [[0, 0, 0], [0, 1e-3, 0]])], "element 1 .* and element 2 .* overlap"),
        (
            [dm.Array(SQUARE, [[0, 0, 0.02], [0.01, 0, 0.02]], rotations=[90, 0, 0])],
            "element 1 .* and element 2",
        ),
        (
            [at(dm.Dipole(0.06, 5e-4), 0.01, 0.02, 0.003)],
            r"near \[0.01, 0.0\d+, .* only at its end",
        ),
        ([wire([0.02, 0, -0.011], [0.02, 0, 0.03])], r"near \[0.02, 0, .* only at its end"),
        ([wire([0, 0, 0.01], [0, 0, 0], [0.02, 0, 0])], "cannot lie along"),
        ([at(SQUARE, 0.01, 0, 0.02 * 2**0.5, turn=[90, 45, 0])], r"\[0.01, 0, 0\] m, in a single"),
        ([dm.Array(MONOPOLE, [[0, 0, 0], [0.06, 0, 0]])], r"feed 2 .* circuit near \[0.06, "),
        ([at(MONOPOLE, 0, 0, 1e-3)], r"\[0, 0, 0.001\] m, where it touches nothing"),
        (
            [at(dm.Monopole(0.03, 1e-3), 0, 0, 8e-4)],
            r"end of element 1 .* is 0.0008 m from element 2",
        ),
        ([at(dm.Monopole(0.03, 1e-3), 0, 0, -8e-4)], r"end of element 1 .* is 0.0008 m from"),
        ([wire([0.01, 0, 1.6e-4], [0.01, 0, 0.03])], r"\[0.01, 0, 0.00016\] m is 0.00016 m from"),
        ([wire([0, 0, 1.6e-4], [0.02, 0, 1.6e-4])], "cannot lie along"),
        ([PLATE], "all over"),
    ],
)
def test_what_cannot_be_joined_is_refused(parts, message):
    with pytest.raises(dm.InputError, match=message):
        dm.Solver([*parts, PLATE], FREQUENCY)


def test_a_wire_that_is_fed_at_an_end_above_a_plate_is_warned_of():
    hovering = dm.Wires([[[0, 0, 8e-4], [0, 0, 0.03]]], 2e-4, feeds=[(0, 0)])
    with pytest.warns(dm.AccuracyWarning, match="stands on nothing"):
        dm.Solver([hovering, dm.Plate(0.02, 0.02)], FREQUENCY)
    radial = [[-0.03, 0, 8e-4], [0.03, 0, 8e-4]]
    assert not hovering.replace(paths=[*hovering.paths, radial], radius=2e-4)._stands()


def test_a_surface_refuses_sheets_that_touch_in_a_point():
    surface = as_one_surface([PLATE, at(SQUARE, 0.01, 0, 0.02 * 2**0.5, turn=[90, 45, 0])])
    with pytest.raises(dm.InputError, match=r"touch near \[0.01, .* single point"):
        dm.build_mesh(surface, FREQUENCY)


@pytest.mark.parametrize("merge", [list, as_one_surface])
def test_sheets_that_all_but_touch_get_a_warning(merge):
    parts = [PLATE, at(SQUARE, 0.01, 0, 0.02002, turn=[90, 0, 0])]
    with pytest.warns(dm.AccuracyWarning, match=r"2e-05 m apart near .* not joined"):
        assert measures(dm.build_mesh(merge(parts), FREQUENCY))[2] == 0


def test_a_monopole_that_is_joined_inside_a_box_gets_a_warning(recwarn):
    monopole, box = dm.Monopole(0.01, 2e-4), dm.Box(0.03, 0.02, 0.016)
    with pytest.warns(dm.AccuracyWarning, match="shut inside"):
        dm.Solver([monopole, at(box, 0, 0, 0.008)], FREQUENCY)
    dm.Solver([monopole, at(box, 0, 0, -0.008)], FREQUENCY)  # on its lid
    assert not [each for each in recwarn if "shut inside" in str(each.message)]
