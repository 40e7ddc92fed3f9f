import numpy as np
import pytest

from diffmom._analysis.excitation import Illumination
from diffmom._design.file import read_file
from diffmom._environment.real_ground import RealGround
from diffmom._environment.simple import FreeSpace, PerfectGround
from diffmom._support.errors import AccuracyWarning, InputError
from tests.design.designs import ARRAY, DECK, DIPOLE, WAVELENGTH, design_of, problem_of


def test_defaults(tmp_path):
    problem = problem_of(tmp_path, DIPOLE)
    assert problem.positions.tolist() == [[0, 0, 0]]
    assert (problem.drive.kind, problem.drive.weights.tolist()) == ("voltage", [[1]])
    assert isinstance(problem.ground, FreeSpace)


def test_lambda_is_that_of_the_centre_frequency(tmp_path):
    problem = problem_of(tmp_path, ARRAY, 'frequency={start="100 MHz", stop="200 MHz", count=4}')
    assert problem.frequencies == pytest.approx(np.linspace(100e6, 200e6, 4))
    assert problem.positions[:, 0] == pytest.approx(np.arange(-2, 3) * WAVELENGTH / 2)


def test_steering_lags_towards_the_beam(tmp_path):
    problem = problem_of(tmp_path, ARRAY, "excitation.steer={theta=90, phi=60}")
    assert problem.drive.weights[:, 0] == pytest.approx(np.exp(-0.5j * np.pi * np.arange(-2, 3)))


def test_a_grid_gets_a_taper_along_each_side(tmp_path):
    grid = ["array.type=rectangular", "array.count=[3, 2]", "excitation.taper=binomial"]
    assert problem_of(tmp_path, ARRAY, *grid).drive.weights[:, 0] == pytest.approx(
        [0.5, 1, 0.5] * 2
    )


def test_each_port_of_an_element_gets_its_taper_times_its_own_weight(tmp_path):
    crossed = ["element.type=crossed-dipole", "array.count=2", "array.spacing=1.5"]
    weights = ["excitation.taper=[1, 3]", "excitation.port_weights=[1, [0, -1]]"]
    assert problem_of(tmp_path, ARRAY, *crossed, *weights).drive.weights[:, 0].tolist() == [
        1,
        -1j,
        3,
        -3j,
    ]


def test_weights_are_final_and_come_one_set_for_each_beam(tmp_path):
    (tmp_path / "w.csv").write_text("real,imag\n1,0\n0,2\n")
    beams = ["excitation.steer=[{phi=60}, {phi=120}]", 'excitation.weights=[[1, [0, 1]], "w.csv"]']
    design = design_of(tmp_path, ARRAY, "array.count=2", *beams)
    assert design.problems[0].drive.weights.T.tolist() == [[1, 1j], [1, 2j]]
    assert design.inputs == (tmp_path / "design.toml", tmp_path / "w.csv")


def test_amplitudes_given_as_weights_are_not_steered_silently(tmp_path):
    with pytest.warns(AccuracyWarning, match="taper ="):
        problem_of(
            tmp_path, ARRAY, "excitation.weights=[1, 2, 3, 2, 1]", "excitation.steer={phi=60}"
        )


def test_groups_mix_driven_parasitic_and_passive_elements(tmp_path):
    text = f"""{ARRAY}
[[group]]
element = {{type = "plate", length = 5, width = 2}}
array = {{offset = [0, -0.5, 0], rotation = [90, 0, 0]}}
[[group]]
element = {{type = "dipole", length = 0.9, radius = 0.001}}
array = {{positions = [[0, 1, 0], [1, 1, 0]], driven = false, load = {{reactance = [10, -10]}}}}
[[group]]
element = {{type = "loop", circumference = "1 lambda", radius = 0.001}}
array.offset = [0, 0, 3]
"""
    problem = problem_of(tmp_path, text)
    assert len(problem.positions) == 9
    assert problem.ports.elements.tolist() == [0, 1, 2, 3, 4, 8]
    assert problem.antenna[2].loads.reactance.tolist() == [10, -10]


def test_paths_are_relative_to_the_design(tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "layout.csv").write_text("x,y,z\n0,0,0\n1500,0,0\n")
    table = '[array]\npositions = "layout.csv"\nunit = "mm"\noffset = [0, 0, "1 cm"]'
    (tmp_path / "site" / "a.toml").write_text(DIPOLE + table)
    monkeypatch.chdir(tmp_path)
    assert read_file("site/a.toml").problems[0].positions.tolist() == [
        [0, 0, 0.01],
        [1.5, 0, 0.01],
    ]


def test_single_precision_centres_the_antenna_but_keeps_its_height(tmp_path):
    far = ["array.offset=[1e5, 0, 2]", "solver.precision=single", "ground.type=pec"]
    problem = problem_of(tmp_path, ARRAY, *far)
    assert problem.antenna[0].positions[2] == pytest.approx([0, 0, 2])
    assert problem.positions[2] == pytest.approx([1e5, 0, 2])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_design_reads_alike_however_it_was_saved(tmp_path, encoding):
    text = "# 5 µm, 30°\n" + ARRAY.replace('"1 mm"', "“1000\u00a0µm”")
    (tmp_path / "a.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_file(tmp_path / "a.toml").problems[0].antenna[0].element.radius == pytest.approx(
        1e-3
    )


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("element.lenght=1", r'element\.lenght: unknown key; did you mean "length"'),
        ("exitation.taper=hann", 'did you mean "excitation"'),
        ("element.type=dipol", 'element.type: .* did you mean "dipole"'),
        ("excitation.taper=chebychev", 'excitation.taper: .* did you mean "chebyshev"'),
        ("solver.method=dens", 'solver.method: .* did you mean "dense"'),
        ("element.length=1 furlong", "element.length: .* unknown unit"),
        ("element.length=-1", "element.length: must be greater than zero"),
        ("element.radius=nan", "element.radius: must be a finite"),
        ("frequency=inf", "frequency: must be a finite"),
        ("frequency=[]", "frequency: the list is empty"),
        ("frequency=1 lambda", "frequency: .* unknown unit"),
        ("frequency={start=2, stop=1, count=3}", "frequency.stop: must not be below"),
        ("frequency={start=1, stop=2, count=50000}", "limit of 10,001"),
        ("array.count=2.5", "array.count: must be a whole number"),
        ("array.count=true", "array.count: must be a number"),
        ("array.count=1000000000000", "array.count: .* limit of 100,000"),
        ("array.spacing=[1, 2]", "array.spacing: give one value, or the 4 gaps"),
        ("array.positions=[[0, 0]]", r"array.positions\[0\]: must be a list of 3"),
        ("array.positions=none.csv", "none.csv: there is no such file"),
        ("array.rotation=[[0, 0, 1]]", "array: rotation has 1 rows for 5"),
        ("array.load.resistance=[1, 2]", "load.resistance has 2 values for 5"),
        ("pattern.phi={start=0, stop=180, step=1e-9}", "pattern.phi: .* limit"),
        ("pattern.phi={start=0, stop=180, step=0}", "pattern.phi.step: must be greater"),
        ("excitation.taper=chebyshev", "excitation.sidelobe_db: a chebyshev taper needs"),
        ("excitation.weights=[1, 2]", "weights: 2 values do not suit 5 ports"),
        ("excitation.weights=[1, 2, 3, 4, nan]", r"excitation.weights\[4\]: must be a finite"),
        ("excitation.weights=[0, 0, 0, 0, 0]", "every weight is zero"),
        ("ground.type=real", "ground.permittivity: missing"),
        ("ground=3", "ground: must be a table"),
        ("format=2", "format: 2 is newer"),
        ("element.length.x=1", "element.length has no such part"),
        ("count", "write KEY=VALUE"),
    ],
)
def test_bad_input_names_the_file_and_the_key(tmp_path, setting, message):
    with pytest.raises(InputError, match=message) as caught:
        design_of(tmp_path, ARRAY, setting)
    assert str(caught.value).startswith(f"{tmp_path / 'design.toml'}: ")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DIPOLE.replace('"1 m"', "1 m"), "line 5: .* in quotes"),
        (DIPOLE.replace('"1 m"', "1,5"), "line 5: .* decimal point"),
        (DIPOLE + 'file = "c:\\data"', "line 7: .*single quotes"),
        (DIPOLE + "axis = [0, 0,", "line 7"),
        (DECK, r"line 1: .* \.nec"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("", "frequency: missing"),
        (DIPOLE.replace("frequency", "frequncy"), 'did you mean "frequency"'),
        (DIPOLE.partition("\n")[2] + "frequency = 1e8", "above the first"),
        ("format = 3\nband = 1", "newer"),
    ],
)
def test_faults_of_a_whole_file(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        design_of(tmp_path, text)


def test_a_deck_brings_its_frequency_ground_and_sources(tmp_path):
    raised = DECK.replace("GE 0", "GM 0 0 0 0 0 0 0 2\nGE 1\nGN 2 0 0 0 13 0.005")
    problem = problem_of(tmp_path, raised, name="PAIR.NEC")
    assert problem.frequencies.tolist() == [150e6]
    assert problem.drive.weights[:, 0].tolist() == [1, 2j]
    assert problem.ports.feeds == pytest.approx(np.array([[0, 0, 2], [1, 0, 2]]))
    assert isinstance(problem.ground, RealGround)

    wetter = problem_of(tmp_path, raised, "ground.permittivity=30", name="a.nec").ground
    assert (wetter.permittivity, wetter.conductivity) == (30, 0.005)
    assert isinstance(
        problem_of(tmp_path, raised, "ground.type=pec", name="a.nec").ground, PerfectGround
    )


def test_a_deck_is_an_element_whose_variables_can_be_set(tmp_path):
    settings = ["array.count=2", "array.spacing=3", "element.variables.half=0.4"]
    problem = problem_of(tmp_path, DECK, *settings, "excitation.taper=[1, 5]", name="a.nec")
    assert problem.antenna[0].element.variables == {"half": 0.4}
    assert problem.drive.weights[:, 0].tolist() == [1, 2j, 5, 10j]


def test_a_lone_deck_is_steered_by_its_feeds(tmp_path):
    problem = problem_of(tmp_path, DECK, "excitation.steer={phi=0}", name="a.nec")
    assert problem.drive.weights[:, 0] == pytest.approx([1, 2j * np.exp(-2j * np.pi / WAVELENGTH)])


def test_the_solves_of_a_deck_are_kept_unless_they_become_the_same(tmp_path):
    deck = DECK + "XQ\nFR 0 2 0 0 100 10\nXQ\nEN\n"
    problems = design_of(tmp_path, deck, name="a.nec").problems
    assert [problem.frequencies.tolist() for problem in problems] == [[150e6], [100e6, 110e6]]
    assert problem_of(tmp_path, deck, "frequency=145 MHz", name="a.nec").frequencies == [145e6]


def test_solves_that_step_the_frequency_are_one_sweep(tmp_path):
    deck = DECK + "RP 0 1 5 0 90\nFR 0 1 0 0 100\nRP 0 1 5 0 90\nEX 0 1 6 0 1\nXQ\nEN\n"
    sweep, other = design_of(tmp_path, deck, name="a.nec").problems
    assert (sweep.frequencies.tolist(), len(sweep.outputs.grids)) == ([150e6, 100e6], 1)
    assert (other.frequencies.tolist(), len(other.ports.elements)) == ([100e6], 1)
    with pytest.raises(InputError, match="element.variables.half"):
        design_of(tmp_path, deck, "half=0.4", name="a.nec")


def test_a_deck_may_mix_voltage_and_current_sources_or_be_lit(tmp_path):
    mixed = problem_of(tmp_path, DECK.replace("EX 0 2", "EX 6 2"), name="a.nec")
    assert mixed.drive.is_current.tolist() == [False, True]
    lit = DECK.replace("EX 0 1 6 0 1 0\nEX 0 2 6 0 0 2", "EX 1 1 1 0 90 30 0")
    drive = problem_of(tmp_path, lit, name="a.nec").drive
    assert isinstance(drive, Illumination)
    assert drive.arrivals.tolist() == [[90, 30]]
