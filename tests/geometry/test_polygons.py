"""The meshes of polygons, discs and boxes. test_shape_physics.py solves them."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import diffmom as dm
from diffmom._geometry.element import Resolution
from diffmom._geometry.gaps import edges_of
from tests.synthesis.test_variables import free

SQUARE = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])
RESOLUTION = Resolution(2.0)
FRAME = dm.Polygon(SQUARE, holes=[0.4 * SQUARE], height=0.1, probe_width=0.02)
PIFA = dm.PIFA(1.0, 0.6, feed=(-0.3, 0), short_width=0.2, height=0.1, probe_width=0.02)


def mesh_of(element, like=None, resolution=RESOLUTION):
    return element.mesh((like or element).divide(resolution))


def areas(mesh):
    """Of the faces that look along x, y and z."""
    a, b, c = mesh.vertices[mesh.triangles].transpose(1, 0, 2)
    return abs(np.cross(b - a, c - a)).sum(axis=0) / 2


def port_currents(mesh, direction):
    """What each port counts of a uniform surface current of 1 A/m."""
    corners = mesh.vertices[mesh.triangles]
    sides = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)
    normals = np.cross(sides[:, 0], sides[:, 1])[:, None]
    outflows = (
        np.cross(sides, normals / np.linalg.norm(normals, axis=-1, keepdims=True)) @ direction
    )
    return [outflows.ravel()[gap.halves] @ gap.weights for gap in mesh.gaps]


@settings(max_examples=25)
@given(st.floats(-44, 134), st.floats(0.004, 0.3), st.floats(-0.4, 0.4), st.floats(-0.4, 0.4))
def test_a_feed_cuts_across_the_whole_strip(degrees, width, along, across):
    cos, sin = np.cos(np.deg2rad(degrees)), np.sin(np.deg2rad(degrees))
    turn = np.array([[cos, sin], [-sin, cos]])
    feed = np.array([along / 2, across * width]) @ turn
    mesh = mesh_of(dm.Polygon(SQUARE * [1, width] @ turn, feeds=feed))
    assert areas(mesh)[2] == pytest.approx(width)
    (current,) = port_currents(mesh, [cos, sin, 0])
    assert abs(current) == pytest.approx(width)
    assert current > 0 or abs(degrees - 45) > 88


def test_a_feed_cuts_one_side_of_a_frame_and_comes_before_the_probes():
    mesh = mesh_of(FRAME.replace(feeds=[[0.35, 0]], probes=[[-0.35, 0.1], [0.1, -0.5]]))
    np.testing.assert_allclose(areas(mesh), [0.002, 0.002, 0.84])
    np.testing.assert_allclose(port_currents(mesh, [0, 1, 0])[0], 0.3)
    np.testing.assert_allclose(port_currents(mesh, [0, 0, 1]), [0, 0.02, 0.02], atol=1e-12)


def test_a_gap_beside_an_inner_corner_stays_on_the_metal():
    for feed in [0.21, 0.19], [0.19, 0.21], [0.205, 0.205]:
        assert areas(mesh_of(FRAME.replace(feeds=feed)))[2] == pytest.approx(0.84)


def test_shorts_that_meet_are_joined():
    mesh = mesh_of(FRAME.replace(shorts=[SQUARE[:2], SQUARE[1:3]]))
    edges = edges_of(mesh.triangles)
    rim = np.diff(mesh.vertices[edges.ends[edges.sheets == 1]], axis=1)
    assert np.linalg.norm(rim, axis=-1).sum() == pytest.approx(4 + 1.6 + 2 * 0.1)


def test_an_outline_may_repeat_its_first_corner_and_have_islands():
    islands = [0.2 * SQUARE, 0.2 * SQUARE + 2]
    mesh = mesh_of(FRAME.replace(corners=SQUARE[[3, 2, 1, 0, 3]], islands=islands))
    assert areas(mesh)[2] == pytest.approx(0.84 + 2 * 0.04)


@pytest.mark.parametrize(
    ("element", "expected"),
    [
        (dm.Disc(1.0, inner_diameter=0.2), [0, 0, np.pi / 4 * 0.96]),
        (dm.Box(1.0, 0.5, 0.1), [0.1, 0.2, 1]),
        (dm.Box(1.0, 0.5, 0.1, open_face="top"), [0.1, 0.2, 0.5]),
        (PIFA, [0.022, 0, 0.6]),
        (PIFA.replace(short_width=None, feed=(0, 0.3)), [0.06, 0.002, 0.6]),
        (dm.CornerCutPatch(1.0, 0.9, 0.1, feed=(0.2, 0), height=0.1), [1e-4, 0, 0.89]),
        (dm.DualFedPatch(1.0, 0.9, feed=(0.2, 0.2), height=0.1), [1e-4, 1e-4, 0.9]),
    ],
)
def test_areas_and_refinement(element, expected):
    coarse, fine = (mesh_of(element, resolution=Resolution(2.0, n)) for n in (1, 2))
    np.testing.assert_allclose([areas(coarse), areas(fine)], [expected] * 2, atol=1e-12)
    assert 2 < len(fine.triangles) / len(coarse.triangles) < 5


def test_the_mesh_follows_corners_while_the_feed_stays():
    start = FRAME.replace(feeds=[[0.35, 0]])
    moved = start.replace(corners=SQUARE + [[0, 0], [0.04, -0.1], [0.04, 0], [0, 0]])
    mesh = mesh_of(moved, like=start)
    assert areas(mesh)[2] == pytest.approx(areas(mesh_of(moved))[2])
    gap = mesh.vertices[mesh.triangles[mesh.gaps[0].halves // 3], 1]
    assert gap.min() == pytest.approx(-gap.max())
    assert port_currents(mesh, [0, 1, 0]) == pytest.approx([0.34])
    assert not mesh.misfits.any()


def test_a_mesh_that_folds_or_leaves_its_probe_behind_says_so():
    start = FRAME.replace(probes=[[-0.5, 0]])
    faults = jax.jit(lambda element: mesh_of(element, like=start).misfits > 0)
    assert faults(start).tolist() == [False, False]
    assert faults(start.replace(holes=[0.4 * SQUARE + 0.28])).tolist() == [True, False]
    wider = start.replace(corners=1.01 * SQUARE)
    assert faults(wider).tolist() == [False, True]
    assert abs(wider.misfits(start.divide(RESOLUTION))).max() == pytest.approx(0.005)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dm.Polygon(SQUARE[[0, 2, 1, 3]]), r"crosses or touches itself at \[0, 0\]"),
        (lambda: dm.Polygon(SQUARE[:2]), "three or more points"),
        (lambda: dm.Polygon([[0, 0], [1, 0], [2, 0]]), "touches itself"),
        (lambda: dm.Polygon([[0, 0], [0, 0], [0, 0]]), "touches itself"),
        (lambda: dm.Polygon(np.ones((4, 3))), r"points \[x, y\], not of shape"),
        (lambda: dm.Polygon([[0, 0], [1], [1, 1]]), "list of points"),
        (lambda: dm.Polygon(SQUARE * np.nan), "finite"),
        (lambda: dm.Polygon(SQUARE, holes=0.4 * SQUARE), "each of holes"),
        (lambda: FRAME.replace(holes=[SQUARE + 0.5]), "outline and hole 1 run into"),
        (lambda: FRAME.replace(holes=[SQUARE + 2]), "hole 1 lies off the metal"),
        (lambda: FRAME.replace(islands=[0.05 * SQUARE + 0.4]), "island 1 lies on other metal"),
        (lambda: FRAME.replace(feeds=[0, 0]), "not inside the metal"),
        (lambda: FRAME.replace(probes=[0.3, 0.495]), "not all under the metal"),
        (lambda: FRAME.replace(shorts=[[-0.4, 0], [0.4, 0]]), "not all under the metal"),
        (lambda: FRAME.replace(shorts=[[0.4, 0], [0.4, 0]]), "has no width"),
        (lambda: FRAME.replace(probes=[0.3, 0], height=None), "give its height"),
        (lambda: PIFA.replace(feed=(-0.5, -0.2)), "runs into another"),
        (lambda: PIFA.replace(short_width=0.7), "must not exceed width"),
        (lambda: dm.Polygon(1e3 * SQUARE), "check its units"),
        (lambda: dm.Disc(1.0, inner_diameter=1.0), "less than diameter"),
        (lambda: dm.CornerCutPatch(1.0, 1.0, 1.0, feed=(0, 0)), "less than its sides"),
        (lambda: dm.Box(1.0, 1.0, 1.0, open_face="side"), "open_face must be one of"),
        (lambda: dm.Helix(0.1, 0.001, 5, 0.001), "too thick for the pitch"),
        (lambda: dm.Helix(0.1, 0.1, 5, 0.001, handedness="up"), "handedness"),
    ],
)
def test_bad_shapes_are_refused_by_name(make, message):
    with pytest.raises(dm.InputError, match=message):
        mesh_of(make())


@pytest.mark.parametrize("element", [PIFA, dm.Helix(0.6, 0.4, 1, 0.002)])
def test_a_foot_that_stands_on_nothing_is_warned_of(element):
    with pytest.warns(dm.AccuracyWarning, match="stands on nothing"):
        dm.Solver(element, 1e8)


def test_a_search_keeps_a_probe_on_its_side():
    start = PIFA.replace(feed=(-0.3, 0.3))
    geometry = free(start, dm.Dimensions(["width", "feed"]), dm.PerfectGround())
    (numbers,) = geometry.parameterizations
    moved = numbers.apply(numbers.coordinates(geometry.start) + 0.5, geometry.start)
    element = geometry.checked(moved).antenna[0].element
    assert element.width > 0.61
    assert element.feed[1] == pytest.approx(element.width / 2)
