"""A solver that is called with other values agrees with a new one, or says that it cannot."""

import warnings
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import diffmom as dm
from diffmom._assembly.macro import macro_model
from diffmom._environment.base import Environment
from diffmom._io.nec import parse_nec
from diffmom._optimize.variables.leaves import leaf_paths
from diffmom._solver import direct
from diffmom._support.linear import solve_factorised
from diffmom._support.units import unit_of
from tests.solver.cases import DIPOLE, FREQUENCY, row

GROUND, SLAB = dm.PerfectGround(), dm.Substrate(2.2, 0.01)
METAL = {"conductivity": 1e5}
YAGI = dm.Yagi([1, 0.94, 0.88], [0.4, 0.4], 3e-3)
BURIED = row([0, 0.06, 0], 2, dm.Dipole(0.042, 2e-4, axis="x"), (0, 0, 0.005))
PAIR = dm.Array(
    dm.Dipole(0.95, 2e-3, axis="x", segments=12),
    [[0.1, 0.1, 0.5], [0.2, 0.7, 0.6]],
    rotations=[[5, 10, 15], [10, 20, 30]],
    loads=dm.Load(resistance=[5, 9], inductance=2e-8, capacitance=4e-11, reactance=7),
)
STRIP = [[x, y, 0] for x in np.linspace(-0.4, 0.4, 5) for y in (-0.02, 0.02)]
STRIP_CELLS = [[n, n + 1, n + 2] for n in range(8)]
DECK = """CE
SY high=0.45, top=0.2, r=2mm, coil=30nH, metal=1e5
GW 1 3 1 0 0 1 0 high r
GW 2 2 1 0 high 1+top 0 high r
GE 1
GN 1
LD 0 2 1 1 2 coil
LD 5 0 0 0 metal
EX 0 1 1 0 1
FR 0 1 0 0 150
"""
SEA = dm.SecondMedium(80.0, 4.0, 2.0, depth=0.3)
PROBED = {"height": 0.005, "probe_width": 0.003}


def impedance(solution):
    return solution.impedance().ravel()


def far_field(solution):
    return solution.drive().far_field(np.array([40.0, 65, 80]), 20.0).ravel()


def case(name, antenna, ground=None, frequency=FREQUENCY, marks=pytest.mark.slow, **options):
    figure = options.pop("figure", impedance)
    return pytest.param((antenna, frequency, ground), figure, options, id=name, marks=marks)


CASES = [
    case("array", PAIR, GROUND, method="dense", marks=()),
    case("array on real ground", PAIR, dm.RealGround(13.0, 0.005), method="reduced"),
    case(
        "array in a substrate",
        BURIED.replace(rotations=[1.0, 2.0, 10.0]),
        SLAB.replace(loss_tangent=0.02),
        2.4e9,
        method="reduced",
    ),
    case("monopoles", row([0.7, 0.1, 0], 2, dm.Monopole(0.5, 1e-3)), GROUND, method="reduced"),
    case(
        "wires",
        [
            dm.Array(element, [[1.5 * n, 0.1, 0.1]])
            for n, element in enumerate(
                [
                    YAGI.replace(**METAL),
                    dm.Loop(2.1, 2e-3, sides=4),
                    dm.FoldedDipole(0.9, 0.05, 2e-3),
                    dm.Wires(
                        [[[0, 0, -0.4], [0.1, 0, 0], [0, 0, 0.5]]],
                        2e-3,
                        feeds=[(0, 0.5)],
                        loads={(0, 1.5): dm.Load(inductance=1e-7)},
                    ),
                ]
            )
        ],
    ),
    case(
        "strips and sheets",
        [
            dm.Array(element, [[0.1, 0.1, 0.5 * n + 0.1]])
            for n, element in enumerate(
                [
                    dm.CrossedDipole(0.9, 2e-3, separation=0.02, **METAL),
                    dm.Plate(0.7, 0.5),
                    dm.Bowtie(0.7, 0.3, feed_width=0.03),
                    dm.Surface(STRIP, STRIP_CELLS, feeds=[[0, 0, 0]]),
                    dm.Pixels(
                        0.6, 0.3, (4, 2), feeds=[[0, -0.07, 0]], density=np.full((4, 2), 0.7)
                    ),
                ]
            )
        ],
        method="dense",
    ),
    case(
        "patches",
        [
            dm.Patch(0.056, 0.06, height=0.006, feed=(-0.014, 0.005)),
            dm.Array(
                dm.EdgeFedPatch(0.056, 0.06, 0.02, 0.01, inset=0.01, inset_gap=0.005, height=0.006),
                [[0.01, 0.12, 0]],
            ),
        ],
        GROUND,
        2.2e9,
        method="dense",
        refinement=0.5,
    ),
    case(
        "a deck and a helix on terrain",
        [parse_nec(DECK).element, dm.Helix(0.2, 0.15, 1.2, 2e-3, feed_height=0.1)],
        dm.MininecGround(13.0, 0.005, radials=dm.RadialScreen(16, 1.5, 1e-3), second_medium=SEA),
        figure=far_field,
    ),
    case(
        "drawn shapes",
        [
            dm.Array(element, [[0.01, 0.05 * n + 0.01, 0]])
            for n, element in enumerate(
                [
                    dm.PIFA(0.022, 0.014, feed=(-0.004, -0.002), short_width=0.006, **PROBED),
                    dm.CornerCutPatch(0.02, 0.021, 0.005, feed=(0.004, 0.001), **PROBED),
                    dm.DualFedPatch(0.02, 0.021, feed=(0.005, 0.006), **PROBED),
                    dm.Disc(0.024, probes=[0.005, 0.001], **PROBED),
                    dm.Polygon(
                        [[-0.01, -0.01], [0.02, 0], [0, 0.015]], probes=[0.002, 0], **PROBED
                    ),
                ]
            )
        ],
        GROUND,
        2.2e9,
        method="dense",
        refinement=0.5,
    ),
    case(
        "joined metal",
        [
            dm.Array(
                dm.Monopole(0.45, 2e-3, segments=4, **METAL),
                [[-0.2, 0.05, 0], [0.15, -0.1, 0]],
                loads=dm.Load(resistance=5.0, inductance=2e-8),
            ),
            dm.Wires([[[0.05, 0.15, 0], [0.06, 0.16, 0.3]]], 2e-3, feeds=[(0, 0)]),
            dm.Plate(0.8, 0.6, **METAL),
        ],
        refinement=0.5,
    ),
    case(
        "bodies",
        [
            dm.Dipole(0.95, 2e-3, segments=6),
            dm.Array(dm.Box(0.2, 0.15, 0.3), [[-0.5, 0.1, 0.1]]),
            dm.Array(
                dm.Dielectric("box", 4.0, size=[0.1, 0.15, 0.2], loss_tangent=0.05),
                [[0.4, 0.1, 0.1]],
            ),
        ],
        refinement=0.5,
    ),
]


def test_every_element_and_ground_is_in_a_case():
    kinds = dm.Element, Environment
    exported = (getattr(dm, name) for name in dm.__all__)
    public = {each for each in exported if isinstance(each, type) and issubclass(each, kinds)}
    given = [each.values[0] for each in CASES]
    parts = jax.tree.leaves(given, is_leaf=lambda node: isinstance(node, kinds))
    assert public - set(map(type, parts)) == {dm.Element, dm.FreeSpace}  # which is the default


def test_every_leaf_has_a_unit_for_the_summaries():
    paths = leaf_paths([(antenna, ground) for antenna, _, ground in (c.values[0] for c in CASES)])
    assert {path for path in paths if unit_of(path) is None and "variables" not in path} == set()


@pytest.mark.filterwarnings("ignore:the mesh of .* is coarse")
@pytest.mark.parametrize(("values", "figure", "options"), CASES)
def test_each_leaf_acts_on_a_reused_solver_as_on_a_new_one(values, figure, options):
    """The reused solver is called with concrete values, for which its memos could be stale."""
    leaves, structure = jax.tree.flatten(values)
    steps = [2e-3 * np.asarray(leaf) for leaf in leaves]  # zeros stay: what is grounded stays so

    def moved(step):
        return jax.tree.unflatten(structure, [a + b for a, b in zip(leaves, step, strict=True)])

    reused, new = (dm.Solver(*each, **options) for each in (values, moved(steps)))
    with_slope = jax.jit(lambda *both: jax.jvp(lambda v: figure(new(*v)), *zip(both)))
    for index, (path, _) in enumerate(jax.tree.leaves_with_path(values)):
        step = [each * (n == index) for n, each in enumerate(steps)]
        ahead, behind = (figure(reused(*moved([s * each for each in step]))) for s in (1, -1))
        value, slope = with_slope(values, jax.tree.unflatten(structure, step))
        size, name = abs(value).max(), jax.tree_util.keystr(path)
        assert abs((ahead + behind) / 2 - value).max() < 5e-3 * size, name
        assert abs((ahead - behind) / 2 - slope).max() < 0.02 * abs(slope).max() + 1e-8 * size, name
    expected = figure(new(*moved(steps)))
    assert abs(figure(reused(*moved(steps))) - expected).max() < 5e-3 * abs(expected).max()


@pytest.mark.slow
def test_the_height_of_dipoles_in_a_substrate():
    def own(solver, height):
        array = BURIED.replace(positions=BURIED.positions * jnp.array([1, 1, height / 0.005]))
        return solver(array, 2.4e9).impedance()[0, 0]

    solver = dm.Solver(BURIED, 2.4e9, SLAB, method="reduced")
    assert own(solver, 0.004) == pytest.approx(2.80 + 25.15j, abs=0.02)
    slope = jax.jit(jax.grad(lambda height: own(solver, height).real))(0.005)
    assert slope == pytest.approx(1794, rel=2e-3)


def test_what_is_concrete_under_jit_is_not_integrated_again():
    array = row([0.7, 0.1, 0], 2, dm.Monopole(0.5, 1e-3))
    solver = dm.Solver(array, FREQUENCY, GROUND, method="reduced")

    def trace(element, positions):
        return solver(dm.Array(element, positions), FREQUENCY).admittance()

    with mock.patch.object(macro_model, "_fill_alone", side_effect=LookupError):
        jax.eval_shape(lambda positions: trace(array.element, positions), array.positions)
        with pytest.raises(LookupError):
            jax.eval_shape(lambda element: trace(element, array.positions), array.element)


def test_leaves_of_another_shape_are_refused():
    solver = dm.Solver(YAGI, 150e6)
    longer = dm.Yagi([1, 0.94, 0.88, 0.88, 0.88], [0.4, 0.4, 0.5, 0.5], 3e-3)
    for call in lambda yagi: solver(yagi, 150e6), solver.meshes:
        with pytest.raises(dm.InputError, match="array shapes"):
            call(longer)
    assert len(solver.meshes(YAGI.replace(radius=[3e-3, 4e-3, 3e-3]))) == 1
    with pytest.raises(dm.InputError, match="one real number"):
        dm.Solver(DIPOLE, FREQUENCY)(jax.tree.map(lambda x: x * np.ones(3), DIPOLE), FREQUENCY)


def test_a_mesh_that_has_become_coarse_warns():
    with pytest.warns(dm.AccuracyWarning, match="coarse"):
        dm.Solver(DIPOLE, 150e6)(dm.Dipole(9, 1e-3), 150e6)


def test_the_nine_point_rule_refuses_round_wires():
    with pytest.raises(dm.InputError, match="for triangles"):
        dm.Solver(DIPOLE.as_wires(), FREQUENCY, quadrature="nine-point")


def tee(gap):
    return dm.Wires([[[-0.3, 0, 0], [0.3, 0, 0]], [[0, 0, gap], [0, 0, 0.4]]], 1e-3)


def flags(status):
    assert bool(status.ok) == (not status.messages())
    return {name for name, flag in status._asdict().items() if flag}


def test_the_status_under_jit():
    def pair(second, length=1.0, first=(0, 0, 1)):
        return dm.Array(dm.Dipole(length, 1e-3), [first, second])

    solver = dm.Solver(pair([1, 0, 1]), FREQUENCY, GROUND, method="dense")
    status = jax.jit(lambda array, frequency: solver(array, frequency).status)
    for expected, array, frequency in [
        (set(), pair([0.1, 0.3, 1.2], 1.1), FREQUENCY),
        ({"too_close"}, pair([0.04, 0, 1]), FREQUENCY),
        ({"too_close"}, pair([1, 0, 0.51]), FREQUENCY),
        ({"overlap", "too_close"}, pair([0.0015, 0, 1]), FREQUENCY),
        ({"ground_contact", "too_close"}, pair([1, 0, 0.4]), FREQUENCY),
        ({"coarse_mesh"}, pair([1, 0, 1], 1.8), FREQUENCY),
        ({"out_of_band"}, pair([1, 0, 1]), 0.9 * FREQUENCY),
    ]:
        assert flags(status(array, frequency)) == expected


@pytest.mark.slow
def test_the_status_of_crossing_and_of_unlike_elements_under_vmap_and_grad():
    plate = dm.Plate(0.6, 0.6)
    solver = dm.Solver([plate, dm.Array(DIPOLE, [[0, 0, 1.0]])], FREQUENCY, method="dense")

    def overlap(place):
        solution = solver([plate, dm.Array(DIPOLE, place[None])], FREQUENCY)
        return place.sum(), solution.status.overlap

    places = np.array([[0.02, 0.03, 0.2], [0.02, 0.03, 0.51], [0.31, 0, 0], [0.3005, 0, 0]])
    found = jax.jit(jax.vmap(jax.grad(overlap, has_aux=True)))(places)[1]
    assert found.tolist() == [True, False, False, True]


@pytest.mark.parametrize(
    ("planned", "given", "ground", "expected"),
    [
        (YAGI, YAGI.replace(spacings=[0.2, 0.3]), None, set()),
        (YAGI, YAGI.replace(spacings=[0.4, 0.01]), None, {"reshaped"}),
        (tee(0), tee(0.02), None, {"reshaped"}),
        (YAGI, YAGI.replace(radius=0.02), None, {"reshaped"}),
        (row([0.01, 0, 0.95], 2), row([0.01, 0, 0.2], 2), None, {"reshaped"}),
        (
            row([1, 0, 0], 2, dm.Monopole(0.5, 1e-3)),
            row([1, 0, 0], 2, dm.Monopole(0.5, 1e-3), (0, 0, 0.01)),
            GROUND,
            {"ground_contact"},
        ),
    ],
)
def test_the_status_of_a_changed_shape(planned, given, ground, expected):
    solver = dm.Solver(planned, FREQUENCY, ground, method="dense")
    assert flags(jax.jit(lambda antenna: solver(antenna, FREQUENCY).status)(given)) == expected


@pytest.mark.slow
def test_the_status_on_a_lattice_and_on_a_substrate():
    array = row([1, 0, 0], 9)
    solver = dm.Solver(array, FREQUENCY, method="lattice")
    status = jax.jit(lambda p: solver(array.replace(positions=p), FREQUENCY).status)
    assert flags(status(1.01 * array.positions)) == set()
    assert flags(status(array.positions**1.01)) == {"off_lattice"}
    assert flags(status(0.5 * array.positions)) == {"too_close"}

    printed = BURIED.replace(positions=BURIED.positions * [1, 1, 2])
    solver = dm.Solver(printed, 2.4e9, SLAB, method="dense")
    status = jax.jit(lambda p: solver(printed.replace(positions=p), 2.4e9).status)
    assert flags(status(printed.positions)) == set()
    assert flags(status(printed.positions * [1, 20, 1])) == {"beyond_tables"}
    assert flags(status(printed.positions * [1, 1, 0.95])) == {"reshaped"}
    assert "ground_contact" in flags(status(printed.positions - [[0, 0, 0], [0, 0, 1e-3]]))


def test_an_unused_status_adds_nothing_to_a_program():
    solver = dm.Solver(row([1, 0, 0]), FREQUENCY, method="dense")

    def loops(result):
        return str(jax.make_jaxpr(lambda a: result(solver(a, FREQUENCY)))(row([1, 0, 0])))

    assert "while" in loops(lambda solution: solution.status)
    assert "while" not in loops(lambda solution: solution.admittance())


@pytest.mark.slow
def test_the_power_balance_on_a_lossy_slab_sees_wrong_currents():
    solution = dm.solve(BURIED, 2.4e9, SLAB.replace(loss_tangent=0.05), method="dense")
    currents = solution.drive()
    assert abs(currents.power().imbalance) < 1e-6 < currents.power().absorbed
    halved = [state._replace(unknowns=state.unknowns / 2) for state in currents._states]
    assert abs(currents.replace(_states=tuple(halved)).power().imbalance) > 0.4
    with mock.patch.object(direct, "solve_factorised", lambda *a: solve_factorised(*a) / 2):
        wrong = solution.drive(np.ones((2, 1)))
    assert wrong.power().imbalance == pytest.approx(-0.5)


@pytest.mark.slow
def test_every_solver_sees_an_ill_conditioned_element():
    def condition(method, frequency):
        with warnings.catch_warnings(action="ignore"):
            solution = dm.solve(row([1, 0, 0]), frequency, method=method)
        return float(solution._system.condition())

    for frequency in FREQUENCY, 1e5:
        dense, lattice = (condition(method, frequency) for method in ("dense", "lattice"))
        assert 0.1 < lattice / dense < 10
