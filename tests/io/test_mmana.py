"""MMANA models, written for these tests in the form that MMANA-GAL saves."""

import contextlib
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import diffmom as dm
from diffmom._io.nec import parse_nec
from diffmom._io.nec.parametrize import parametrized
from tests import nec2c

WAVELENGTH = 299.792458 / 14.1
DIPOLE = "0.0, -5.1, 0.0, 0.0, 5.1, 0.0, 0.001, -1"
ENGLISH = ("***Wires***", "***Source***", "***Load***", "***Segmentation***")
RUSSIAN = ("* Провода *", "*** Источ. ***", "*** Нагрузка ***", "*** Автосегм ***")
JAPANESE = ("*** ﾜｲﾔ ***", "*** 給電点 ***", "*** 集中定数 ***", "*** 自動分割 ***")


def model(
    wires=(DIPOLE,),
    sources=("w1c, 0.0, 1.0",),
    loads=(),
    *,
    stack="",
    ground="0, 0.0, 0, 50.0, 120, 60, 0.0",
    tapers=(),
    headings=ENGLISH,
):
    """The first wire is on line 6."""
    lines = ["A dipole", "*", "14.1", headings[0], f"{len(wires)}{stack}", *wires]
    lines += [headings[1], f"{len(sources)}, 0", *sources, headings[2], f"{len(loads)}, 1", *loads]
    lines += [headings[3], "800, 80, 2.0, 2", "***G/H/M/R/AzEl/X***", ground]
    lines += ["$$$Taper wire set$$$", str(len(tapers)), *tapers] if tapers else []
    return "\r\n".join([*lines, "###Comment###", "2 more wires to come"]).replace(", ", ",\t")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("mmana") / "model.maa"

    def read_text(text, encoding="ascii"):
        path.write_bytes(text.encode(encoding))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            deck = dm.read_mmana(path)
        assert [str(each.message) for each in caught] == list(deck.warnings)
        return deck

    return read_text


def wiring(deck):
    return deck.element.wiring(deck.element.plan(WAVELENGTH))


def gaps(deck):
    """The two ends of each gap: those of the sources, then the others."""
    wires = wiring(deck)
    return np.asarray(wires.points)[wires.pieces[[gap[0].piece for gap in wires.gaps]]]


def solved(deck):
    run = deck.runs[0]
    return dm.solve(deck.element, run.frequencies[0], run.ground()).drive(run.sources)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (model(headings=RUSSIAN).replace("w1c", "W1с"), "cp1251"),
        (model(headings=RUSSIAN).replace("w1c", "w1с"), "utf-16"),
        (model(headings=RUSSIAN), "koi8-r"),
        (model(headings=RUSSIAN), "cp866"),
        (model(headings=JAPANESE), "cp932"),
        (model(headings=("Wires", "Source", "Load", "Segmentation")), "utf-8-sig"),
        (model().replace("A dipole", "20 m, 2 wires"), "ascii"),
        (model().replace("A dipole\r\n", ""), "ascii"),
        (model().replace("A dipole\r\n*", "A dipole"), "ascii"),
        (model().replace(".", ","), "ascii"),
        (model().replace(",\t", " ").replace("\r\n", " \n\n"), "ascii"),
        (model([DIPOLE, "0, 5.1, 0, 0, 6, 0, 0.0, -1"]), "ascii"),  # an insulator
    ],
    ids=range(12),
)
def test_every_way_of_saving_gives_the_same_cards(read, text, encoding):
    deck = read(text, encoding)
    assert deck.text.split("\n")[1:] == [
        "CE",
        "GW 1 37 0 -5.1 0 0 5.1 0 0.001",
        "GE 0",
        "EX 0 1 19 0 1 0",
        "FR 0 1 0 0 14.1 0",
        "XQ",
        "EN",
        "",
    ]
    assert not deck.warnings


def test_sources_have_phase_then_voltage_and_point_along_their_wires(read):
    wires = [DIPOLE, "3, 5.1, 0, 3, -5.1, 0, 0.001, -1"]
    deck = read(model(wires, ["w2c, 90.0, 2.0", "w1c, 0.0, 0.0"]))
    np.testing.assert_allclose(deck.runs[0].sources, [2j, 0], atol=1e-12)
    np.testing.assert_allclose(gaps(deck).mean(axis=1), [[3, 0, 0], [0, 0, 0]], atol=1e-9)
    assert np.sign(np.diff(gaps(deck)[:, :, 1])).ravel().tolist() == [-1, 1]


@pytest.mark.parametrize(
    ("place", "segments", "y"),
    [
        ("w1c1", "10", 6),
        ("w1c-2", "10", 3),
        ("w1b2", "10", 3),  # a free end has no pulse, so w1b is the first joint
        ("w1e", "10", 9),
        ("w1e3", "10", 6),
        ("4", "10", 4),
        ("w1c", "0", 5),
        # Two segments of λ/800, then λ/400 and λ/200.
        ("w1b3", "-1", WAVELENGTH / 100),
        ("w1e3", "-3", 10 - WAVELENGTH / 100),
        ("w1b2", "-400", WAVELENGTH / 100),
        ("w1b1", "200,20", WAVELENGTH / 100),
    ],
)
def test_offsets_count_pulses(read, place, segments, y):
    deck = read(model([f"0, 0, 0, 0, 10, 0, 0.001, {segments}"], [f"{place}, 0, 1"]))
    assert gaps(deck)[0].mean(axis=0)[1] == pytest.approx(y)
    assert bool(deck.warnings) == (segments not in ("10", "0"))


def test_a_load_between_wires_in_line_is_centred_on_their_joint(read):
    wires = ["0, -3, 0, 0, 3, 0, 0.001, -1", "0, 3, 0, 0, 5, 0, 0.001, -1"]
    wires.append("0, -5, 0, 0, -3, 0, 0.001, -1")
    deck = read(model(wires, loads=["w2b, 1, 5, 9", "w3e, 1, 5, 9"]))
    np.testing.assert_allclose(sorted(gaps(deck).mean(axis=1)[:, 1]), [-3, 0, 3], atol=1e-7)


def test_a_wire_that_ends_within_another_is_not_joined(read):
    # With 3 segments, the second wire would have a joint where the third ends.
    wires = [DIPOLE, "2, 0, 0, 2, 1.5, 0, 0.001, -1", "2, 0.5, 0, 2, 0.5, 1, 0.001, -1"]
    deck = read(model(wires))
    assert np.bincount(wiring(deck).pieces.ravel()).max() == 2
    assert "line 8" in deck.warnings[0] and "line 7" in deck.warnings[0]


@pytest.mark.parametrize(
    ("kind", "steps", "radii"),
    [
        (0, [-5, -2.8, -1, 1, 2.8, 5], [10, 12.5, 15, 12.5, 10]),
        (2, [-5, -2.8, -1, 1, 2.8, 5], [10, 12.5, 15, 12.5, 10]),
        (1, [-5, -3, -1.2, 5], [15, 12.5, 10]),
    ],
)
def test_tapered_elements(read, kind, steps, radii):
    """The example of MMANA's manual."""
    taper = f"-0.001, {kind}, 2.0, 0.015, 1.8, 0.0125, 99999.9, 0.01"
    wires = wiring(read(model(["0, -5, 0, 0, 5, 0, -0.001, -1"], ["w1b, 0, 1"], tapers=[taper])))
    lengths = np.diff(np.asarray(wires.points)[wires.pieces, 1]).ravel()
    starts = np.flatnonzero(np.diff(wires.radii, prepend=0))
    np.testing.assert_allclose(np.add.reduceat(lengths, starts), np.diff(steps))
    np.testing.assert_allclose(1000 * np.asarray(wires.radii)[starts], radii)


@pytest.mark.parametrize(("reference", "lowest"), [(0, 16), (1, 20), (2, 12)])
def test_stacks(read, reference, lowest):
    stack = f", 3, 2, 12.0, 8.0, {reference}"
    deck = read(model(loads=["w1c, 1, 5, 0"], stack=stack, ground="1, 20.0, 0, 50.0, 120, 60, 0"))
    expected = [[0, y, z] for z in (lowest, lowest + 8) for y in (-12, 0, 12)]
    np.testing.assert_allclose(gaps(deck).mean(axis=1), expected, atol=1e-9)
    np.testing.assert_allclose(deck.runs[0].sources, 1 / 6)
    assert sorted(wiring(deck).loads[0][0]) == list(range(6))


def test_loads_have_the_impedances_that_mmana_gives_them(read):
    s = 2j * np.pi * 14.1e6
    coil, capacitor = s * 2e-6, 1 / (s * 60e-12)
    loads = {
        "0, 2.0, 0.0, 200.0": coil + abs(coil) / 200,
        "0, 0.0, 60.0, 500.0": capacitor + abs(capacitor) / 500,
        "0, 2.0, 60.0, 30.0": 1 / (1 / (coil + abs(coil) / 30) + 1 / capacitor),
        "0, 2.0, 60.0, 0.0": 1 / (1 / coil + 1 / capacitor),
        "1, 5.0, -40.0": 5 - 40j,
        "2, 1.0,0.0,4.2e-10,6e-11,1.2e-16,0.0": 7 + coil + capacitor,
    }
    for fields, expected in loads.items():
        deck = read(model(loads=[f"w1c, {fields}"]))
        [(_, load)] = wiring(deck).loads
        np.testing.assert_allclose(load.impedance(14.1e6), expected, rtol=1e-6)
        assert bool(deck.warnings) == fields.startswith("2")


def test_what_is_assumed_or_left_out_is_said(read):
    off = read(model(loads=["w9c, 1, 5, 0"]).replace("1,\t1\r\n", "1,\t0\r\n"))
    assert not wiring(off).loads and "switched off" in off.warnings[0]
    deck = read(model(ground="2, 10.0, 7, 300.0, 120, 60, 25.0"))
    for warning, words in zip(deck.warnings, ["soil", "material", "reference"], strict=True):
        assert words in warning and "line 15" in warning
    assert deck.runs[0].source_impedance == 300
    assert isinstance(deck.runs[0].ground(), dm.MininecGround)
    assert "height of 20 m is not added" in read(model(ground="0, 20.0")).notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("CE\nGW 1 5 0 0 0 0 0 1 .001\nGE\n", "no MMANA model"),
        (model().replace("14.1", "0.0"), "line 3: the frequency is 0"),
        (model().replace("***\r\n1\r\n", "***\r\n2\r\n"), "line 8: a wire should stand here"),
        (model([DIPOLE.replace("5.1", "5.l")]), "line 6: '-5.l' is not a finite"),
        (model([DIPOLE.replace("0.001", "-0.001")]), "line 6: .*names a taper"),
        (model(["0, 1, 0, 0, 1, 0, 0.001, -1"]), "line 6: the wire is 0 wavelengths"),
        (model(sources=["w2c, 0, 1"]), "line 9: w2c: there is no such wire"),
        (model(sources=["w1x, 0, 1"]), "line 9: 'w1x' is no place"),
        (model(sources=["w1c999, 0, 1"]), "line 9: .*beyond"),
        (model(loads=["w1c, 3, 1, 1"]), "line 12: a load's type"),
        (model(ground="1, -1.0"), "line 6: the wire lies in or below the ground"),
        (model().partition("w1c")[0], "line 8: the file ends here"),
    ],
    ids=range(12),
)
def test_faults_name_their_line(read, text, message):
    with pytest.raises(dm.InputError, match=message):
        read(text).runs[0].ground()


def test_a_tapered_stack_is_tuned_by_its_elements_lengths_and_spacing(read):
    wires = ["0, -5.1, 0, 0, 5.1, 0, -0.001, -1", "-3, -5.4, 0, -3, 5.4, 0, -0.001, -1"]
    taper = "-0.001, 0, 2.0, 0.015, 99999.9, 0.01"
    deck = read(model(wires, stack=", 1, 2, 0, 12.0, 0", tapers=[taper]))
    variables = parse_nec(parametrized(deck)).element.variables
    assert sorted(variables.values()) == pytest.approx([3, 10.2, 10.8])


PLACES = st.builds(
    "w{}{}{}".format, st.integers(1, 3), st.sampled_from("bce"), st.sampled_from(["", "", "1", "2"])
)


@settings(max_examples=150, deadline=None)
@given(
    st.lists(st.sampled_from([0.05, 0.3, 2.0, 7.0]), min_size=3, max_size=3),
    st.booleans(),
    st.sampled_from([0.001, 0.01, -0.001]),
    st.sampled_from([-1, -2, -3, 0, 4]),
    st.lists(PLACES, min_size=1, max_size=4),
)
def test_any_sources_and_loads_leave_the_wires_whole(read, lengths, bent, radius, segments, places):
    points = np.cumsum([[0, 0, 0], *(np.eye(3)[n * bent] * lengths[n] for n in range(3))], axis=0)
    wires = [", ".join(map(str, [*points[n], *points[n + 1], radius, segments])) for n in range(3)]
    loads = [f"{place}, 1, 5, 5" for place in places[1:]]
    taper = "-0.001, 0, 0.2, 0.004, 0.9, 0.003, 99999.9, 0.002"
    try:
        deck = read(model(wires, [f"{places[0]}, 0, 1"], loads, tapers=[taper]))
    except dm.InputError as error:
        assert "beyond the model's pulses" in str(error)
        return
    found = wiring(deck)
    ends = np.asarray(found.points)[found.pieces]
    assert np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).sum() == pytest.approx(sum(lengths))
    assert np.bincount(np.bincount(found.pieces.ravel())).tolist() == [0, 2, len(ends) - 1]


@given(st.integers(100, 2000), st.sampled_from([-1, 0, 10]))
def test_rounding_leaves_no_sliver_at_the_end_of_a_dipole(read, centimetres, segments):
    half = centimetres / 200
    deck = read(model([f"0, {-half}, 0, 0, {half}, 0, 0.001, {segments}"]))
    assert deck.text.count("GW") == 1


@settings(max_examples=200, deadline=None)
@given(st.data())
def test_any_damage_gives_a_deck_or_an_error(read, data):
    taper = "-0.001, 0, 2.0, 0.015, 99999.9, 0.01"
    text = model([DIPOLE.replace("0.001", "-0.001")], loads=["w1b, 0, 1, 9, 50"], tapers=[taper])
    fields = text.replace("\r\n", "\t\r\n\t").split("\t")
    for _ in range(2):
        damage = data.draw(
            st.sampled_from(["", "0,", "-1,", "1e9,", "1e-99,", "2,", "1.001,", "x"])
        )
        fields[data.draw(st.integers(0, len(fields) - 1))] = damage
    with contextlib.suppress(dm.InputError):
        assert np.isfinite(wiring(read("\t".join(fields))).points).all()


@nec2c.needs_nec2c
def test_a_trap_dipole_agrees_with_a_deck_written_by_hand(read):
    wires = ["0, -3.4, 0, 0, 3.4, 0, 0.001, -1"]
    wires += [f"0, {3.4 * side}, 0, 0, {4.0 * side}, 0, 0.001, -1" for side in (1, -1)]
    traps = [f"{place}, 0, 2.0, 28.0, 200.0" for place in ("w2b", "w3b")]
    deck = read(model(wires, loads=traps, ground="1, 9.0, 3, 50.0, 120, 60, 0"))
    s = 2j * np.pi * 14.1e6
    trap = 1 / (1 / (s * 2e-6 + abs(s) * 2e-6 / 200) + s * 28e-12)
    # Of 127 segments, the 10th and the 118th are centred within 2 mm of the traps.
    cards = [f"LD 4 1 {n} {n} {trap.real} {trap.imag}" for n in (10, 118)]
    cards = ["CE", "GW 1 127 0 -4 9 0 4 9 .001", "GE 1", "GN 1", *cards, "LD 5 0 0 0 3.57e7"]
    ending = "RP 0 91 1 1000 0 0 1 0\nEN\n"
    [theirs] = nec2c.run("\n".join([*cards, "EX 0 1 64 0 1", "FR 0 1 0 0 14.1", ending]))
    [translated] = nec2c.run(deck.text.replace("XQ\nEN\n", ending))
    currents = solved(deck)
    gain = dm.decibels(currents.gain(theirs.theta, theirs.phi).max())
    for result in (theirs, translated):
        assert nec2c.impedances_agree(currents.active_impedance(), result.impedances)
        assert gain == pytest.approx(result.gain_dbi.max(), abs=0.1)


def test_a_vertical_on_real_ground(read):
    """nec2c gives 36.5 + j2.7 Ω and -0.04 dBi for it, over a MININEC-type ground."""
    text = model(["0, 0, 0, 0, 0, 10.2, 0.01, -1"], ["w1b, 0, 1"], ground="2, 0.0, 0")
    currents = solved(read(text.replace("14.1", "7.1")))
    assert abs(currents.active_impedance()[0] - (36.5 + 2.7j)) < 3
    gain = dm.decibels(currents.gain(np.arange(90.0), 0.0).max())
    assert gain == pytest.approx(-0.04, abs=0.1)
