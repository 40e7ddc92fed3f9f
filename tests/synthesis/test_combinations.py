"""Variables that are used together, starts outside their ranges, and hidden lobes."""

import jax
import numpy as np
import optax
import pytest

import diffmom as dm
from tests.commands.running import solved

FREQUENCY = 300e6
DIPOLE = dm.Dipole(length=0.475, radius=1e-3)
CUT = dm.Pattern(theta=90, phi=np.arange(181.0), mainlobe_halfwidth=30)
REFLECTOR = """\
frequency = "300 MHz"
variables = {d = "0.3 m"}
element = {type = "dipole", length = "0.47 m", radius = "1 mm"}
optimize = {goal = "gain", steps = 3, starts = 1}
[[group]]
element = {type = "dipole", length = "0.5 m", radius = "1 mm"}
array = {type = "listed", positions = [["-d", 0, 0]], driven = false}
"""

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::diffmom.AccuracyWarning")]


def line(count, offset=(0, 0, 0)):
    return dm.Array(DIPOLE, np.outer(np.arange(count), [0.5, 0, 0]) + offset)


@pytest.mark.parametrize(
    ("variable", "read", "nearest"),
    [
        (dm.SourceImpedance((200, 300)), lambda result: result.source_impedance, 200),
        (dm.Dimensions(bounds={"length": (0.3, 0.4)}), lambda r: r.antenna.length, 0.4),
    ],
)
def test_a_start_outside_the_bounds_is_no_result(variable, read, nearest):
    limit = dm.Constraint(dm.VSWR(), at_most=2)
    result = dm.optimize(
        DIPOLE, FREQUENCY, variables=variable, goals=dm.VSWR(), constraints=limit, starts=1
    )
    assert read(result) == pytest.approx(nearest, rel=0.01)
    assert not result.met


def test_elements_that_are_off_are_outside_the_amplitude_range():
    free = [dm.Thinning(5), dm.Weights(phase=False, amplitude_range_db=10)]
    result = dm.optimize(
        line(6), FREQUENCY, variables=free, goals=dm.Sidelobes(), pattern=CUT, steps=50
    )
    on = np.abs(result.weights[result.weights != 0])
    assert result.met and len(on) == 5 and on.max() / on.min() <= 10**0.5


def test_the_source_impedance_varies_under_a_steered_beam():
    result = dm.optimize(
        line(3),
        FREQUENCY,
        variables=dm.SourceImpedance((10, 300)),
        goals=dm.VSWR(),
        excitation=dm.Excitation(steer=(90, 80), source_impedance=20),
        pattern=CUT,
    )
    assert 45 < result.source_impedance.real < 90 and max(result.goals.values()) < 2


@jax.enable_x64(False)
def test_changed_positions_are_listed_where_they_are_in_single_precision():
    result = dm.optimize(
        line(3, offset=(10, 5, 0)),
        FREQUENCY,
        variables=dm.Positions(max_move=0.05),
        goals=dm.Sidelobes(),
        pattern=CUT,
        precision="single",
        steps=4,
        starts=1,
    )
    changes = {each["name"]: each["final"] for each in result.as_dict()["optimization"]["changes"]}
    assert changes["x of element 1"] == pytest.approx(result.antenna.positions[0, 0])


def test_a_named_variable_moves_a_group_beside_a_lone_element(tmp_path):
    (path := tmp_path / "design.toml").write_text(REFLECTOR)
    (goal,) = solved(path, tmp_path / "out", command="optimize")["optimization"]["goals"]
    assert goal["final"] > goal["initial"]


@pytest.mark.parametrize("has_shoulder", [True, False])
def test_a_lobe_that_has_merged_with_the_beam_gets_a_warning(has_shoulder):
    # Coupling fills the first nulls of this layout, and leaves a shoulder.
    half = np.array([0.5, 1, 1.5, 2, 2.5744, 3.3192, 4.0315, 4.872] if has_shoulder else [0.5, 1])
    array = dm.Array(dm.Dipole(0.5, 5e-4), np.outer([*-half[::-1], 0, *half], [1, 0, 0]))
    result = dm.optimize(
        array,
        299_792_458,
        variables=dm.Weights(amplitude=False),
        goals=dm.Sidelobes(),
        pattern=dm.Pattern(theta=90, phi=np.arange(0, 180.1, 0.25)),
        optimizer=optax.sgd(0.0),
        steps=1,
    )
    assert any("shoulder at -13." in each for each in result.warnings) == has_shoulder
