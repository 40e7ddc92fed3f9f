"""Far fields in other programs' files. The samples follow each format's published description."""

import contextlib
import io
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from diffmom import AccuracyWarning, InputError
from diffmom._io.far_fields import read_far_fields
from diffmom._io.far_fields.cst import format_ffs
from diffmom._io.far_fields.feko import format_ffe
from diffmom._io.far_fields.hfss import format_ffd
from diffmom._io.far_fields.samples import WrittenPattern
from diffmom._io.patterns import embedded_csv, embedded_npz

C, ETA = 299_792_458.0, 376.730313668
WRITERS = {"ffe": format_ffe, "ffs": format_ffs, "ffd": format_ffd}

# In each sample Eθ is θ + jφ, and Eφ is 1 − 2j.
THETA, PHI = np.array([0, 90.0]), np.array([0, 120, 240.0])
BY_PHI = [(theta, phi) for phi in PHI for theta in THETA]
FEKO_BLOCK = """
#Configuration Name: StandardConfiguration1
#Request Name: FarField1
#Frequency:   2.99792458E+008
#Coordinate System: Spherical
#No. of Theta Samples: 2
#No. of Phi Samples: 3
#Result Type: Directivity
#No. of Header Lines: 1
#  "Theta" "Phi" "Re(Etheta)" "Im(Etheta)" "Re(Ephi)" "Im(Ephi)" "Directivity(Total)"
""" + "".join(f" {t:.8E} {p:.8E} {t} {p} 1 -2 -9.99990000E+002\n" for t, p in BY_PHI)
SAMPLES = {
    "ffe": "##File Type: Far field\n##File Format: 8\n** A comment\n" + FEKO_BLOCK,
    "ffs": "// CST Farfield Source File\n \n// Version:\n3.0 \n\n// Data Type\nFarfield \n\n"
    "// #Frequencies\n1 \n\n// Position\n0 0 0 \n\n// zAxis\n0 0 1 \n\n// xAxis\n1 0 0 \n\n"
    "// Radiated/Accepted/Stimulated Power , Frequency \n1.8 \n1.9 \n2.0 \n2.99792458e+08 \n\n\n"
    "// >> Total #phi samples, total #theta samples\n3 2\n\n"
    "// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi): \n"
    + "".join(f"  {p}  {t}  {t}  {p}  1.0e+00  -2.0e+00\n" for t, p in BY_PHI),
    "ffd": "0,90,2\n0,240,3\nfrequencies 1\nfrequency 2.99792458e8\n"
    + "".join(f"{t},{p},1.0,-2.0\n" for t, p in sorted(BY_PHI)),
    "csv": "Freq [MHz],Phi [deg],Theta [deg],re(rETheta) [mV],im(rETheta) [mV],"
    "mag(rEPhi) [V],ang_rad(rEPhi) [rad]\n"
    + "".join(
        f"299.792458,{p},{t},{1e3 * t},{1e3 * p},{5**0.5},{np.angle(1 - 2j)}\n" for t, p in BY_PHI
    ),
}
EXPECTED = np.stack(np.broadcast_arrays(THETA[:, None] + 1j * PHI, 1 - 2j), axis=-1)


def read(folder, suffix, content):
    path = folder / f"pattern.{suffix}"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_far_fields(path)


def random_beam(seed, frequencies=2, rings=3, meridians=5):
    random = np.random.default_rng(seed)
    field = random.standard_normal((frequencies, rings, meridians, 2, 2)) @ [1, 1j]
    axes = 1e8 * np.arange(1, frequencies + 1), np.linspace(0, 180, rings)
    powers = np.outer([0.3, 0.4, 0.5], np.ones(frequencies))
    return WrittenPattern("pattern", *axes, np.linspace(0, 360, meridians), field, *powers)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("suffix", SAMPLES)
def test_samples(suffix, encoding, tmp_path):
    found = read(tmp_path, suffix, SAMPLES[suffix].rstrip().replace("\n", "\r\n").encode(encoding))
    assert (found.theta == THETA).all() and (found.phi == PHI).all()
    np.testing.assert_allclose(found.frequencies, [C])
    np.testing.assert_allclose(found.field, EXPECTED[None, ..., None], atol=1e-12)
    assert found.incident_power == ([2.0] if suffix == "ffs" else None)


@pytest.mark.parametrize("comment", ["", "// Any words", "// Position"])
def test_the_comments_of_a_cst_source_do_not_count(comment, tmp_path):
    text = re.sub("//.*", comment, SAMPLES["ffs"]).replace("\n2.0 ", "\n-1 // not known")
    found = read(tmp_path, "ffs", text)
    np.testing.assert_allclose(found.field[0, ..., 0], EXPECTED)
    assert found.incident_power is None


@pytest.mark.parametrize(
    ("total", "unit", "level", "size"),
    [
        ("E   ", "V/m   ", 4, 4),
        ("E   ", "dB(V/m)", 20, 10),
        ("Grlz", "dBi   ", 20, 10 * (ETA / 4 / np.pi) ** 0.5),
        ("Grlz", "      ", 4, 2 * (ETA / 4 / np.pi) ** 0.5),
        ("Gain", "      ", 4, 2 * (ETA / 4 / np.pi) ** 0.5),
        ("Dir.", "dBi   ", 0, (ETA / 4 / np.pi) ** 0.5),
    ],
)
def test_the_table_that_cst_exports(total, unit, level, size, tmp_path):
    text = (
        f"Theta [deg.]  Phi   [deg.]  Abs({total})[{unit}]   Abs(Theta)[{unit}]  "
        f"Phase(Theta)[deg.]  Abs(Phi  )[{unit}]  Phase(Phi  )[deg.]  Ax.Ratio[      ]    \n"
        + "-" * 150
        + "".join(f"\n{t:8.3f} {p:16.3f} 7e+000 {level} 90.000 {level} 0.000 1" for t, p in BY_PHI)
    )
    is_doubtful = total in ("Gain", "Dir.")
    with pytest.warns(AccuracyWarning, match="a loss") if is_doubtful else contextlib.nullcontext():
        found = read(tmp_path, "txt", text)
    np.testing.assert_allclose(found.field[0, ..., 0], np.tile([1j * size, size], (2, 3, 1)))


def test_blocks_of_one_frequency_are_ports(tmp_path):
    second = FEKO_BLOCK.replace(" 1 -2 ", " 3 4 ")
    higher = (FEKO_BLOCK + second).replace("E+008\n", "E+009\n")
    found = read(tmp_path, "ffe", SAMPLES["ffe"] + second + higher)
    assert found.field[:, 0, 0, 1].tolist() == [[1 - 2j, 3 + 4j]] * 2


@pytest.mark.parametrize(
    ("suffix", "old", "new"),
    [("ffe", "#Result", "#Origin: (0.25, 0, 0)\n#Result"), ("ffs", "n\n0 0 0", "n\n0.25 0 0")],
)
def test_a_source_that_is_nearer_leads_in_phase(suffix, old, new, tmp_path):
    found = read(tmp_path, suffix, SAMPLES[suffix].replace(old, new))
    np.testing.assert_allclose(found.field[0, :, 0, 1, 0], np.array([1, 1j]) * (1 - 2j))


@pytest.mark.parametrize(
    ("header", "row", "field"),
    [
        ("theta phi Eth_mag Eth_phase Eph_mag Eph_phase", "90 10 2 90 3 180", [2j, -3]),
        ("Theta;Phi;E_theta (dB);E_theta phase (deg)", "90;10;-20,0;90", [0.1j, 0]),
        ("phi,Etheta (dBV/m),Etheta phase", "10,40,0", [100, 0]),
        ("phi,magnitude_db,phase_deg", "10,20,180", [-10, 0]),
        ("theta_deg,phi_deg,Etheta_dB,Etheta_deg,Ephi_dB,Ephi_deg", "90,10,0,0,20,90", [1, 10j]),
        ("az\tel\tAbs(Phi)\tPhase(Phi)", "10\t0\t2\t-90", [0, -2j]),
        ("theta,phi,gain_theta_dBi,phase_theta", "90,10,0,0", [(ETA / 4 / np.pi) ** 0.5, 0]),
    ],
)
def test_headings(header, row, field, tmp_path):
    found = read(tmp_path, "txt", f"{header}\n{row}\n{row.replace('10', '20')}\n")
    assert (found.frequencies, found.theta.tolist(), found.phi.tolist()) == (None, [90], [10, 20])
    np.testing.assert_allclose(found.field[0, 0, 0, :, 0], field, atol=1e-8)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.sampled_from(list(WRITERS)), st.integers(1, 3), st.integers(1, 4), st.integers(1, 5))
def test_what_is_written_is_read(tmp_path_factory, suffix, frequencies, rings, meridians):
    beam = random_beam(0, frequencies, rings, meridians)
    found = read(tmp_path_factory.mktemp("far"), suffix, WRITERS[suffix](beam))
    for axis in ("frequencies", "theta", "phi"):
        np.testing.assert_allclose(getattr(found, axis), getattr(beam, axis))
    np.testing.assert_allclose(found.field[..., 0], beam.field, atol=1e-8)


def own_files():
    beam = random_beam(1)
    fields = beam.field.reshape(2, -1, 2, 1) * [1, 2j]
    parts = beam.frequencies, beam.theta.repeat(5), np.tile(beam.phi, 3), fields
    return beam, {"npz": embedded_npz(*parts), "csv": embedded_csv(*parts).encode()}


@pytest.mark.parametrize("suffix", ["npz", "csv"])
def test_our_own_files_as_release_1_wrote_them(suffix, tmp_path):
    beam, files = own_files()
    found = read(tmp_path, suffix, files[suffix])
    np.testing.assert_allclose(found.field, beam.field[..., None] * [1, 2j], atol=1e-7)
    assert found.drive is None


@settings(max_examples=120, derandomize=True, deadline=None)
@given(st.sampled_from([*WRITERS, "npz"]), st.floats(0, 1), st.binary(max_size=2))
def test_damage_is_refused_or_read(tmp_path_factory, suffix, share, noise):
    """No other error comes of it; and a file that is cut short never gives other fields."""
    beam, files = own_files()
    data = files.get(suffix) or WRITERS[suffix](beam).encode()
    place, folder = int(share * len(data)), tmp_path_factory.mktemp("far")
    try:
        found = read(folder, suffix, data[:place] + (noise and noise + data[place + len(noise) :]))
    except InputError as error:
        assert "pattern." in str(error)
    else:
        whole = read(folder, suffix, data).field
        assert noise or np.array_equal(found.field, whole[: len(found.field)])


@pytest.mark.parametrize(
    ("suffix", "old", "new", "cause"),
    [
        ("ffe", "Phi Samples: 3", "Phi Samples: 4", "8 rows should follow, but 6 do.*truncated"),
        ("ffe", "Spherical", "Cartesian", "line 8: export the far field in spherical"),
        ("ffe", "#Result", "#U-Vector: (0, 1, 0)\n#Result", "axes are turned"),
        ("ffe", "#Result", "#Incident Wave Direction: (0, 0)\n#Result", "scattered"),
        ("ffe", "Re(Ephi)", "Other", r'no column "Re\(Ephi\)"'),
        ("ffe", "#Frequency", "#Other", "no '#Frequency'"),
        ("ffe", "90.0 120.0", "nan 120.0", "line 17: a row must be 7 finite numbers"),
        ("ffs", "ies\n1", "ies\n2", "line 29: a power or frequency of its 2 must be"),
        ("ffs", "\n3 2", "\n3 1e9", "whole number from 1 to 20,000,000"),
        ("ffs", "\n3 2", "\n2 2", "more rows than it promises"),
        ("ffs", "\nFarfield", "\nMultipoles", "version 3 and type Farfield"),
        ("csv", "re(rETheta) [mV]", "re(GainTheta)", "must be a field, not a gain"),
        ("ffs", "0 0 1 ", "0 1 0 ", "axes are turned"),
        ("ffs", "240.0  90.0  90", "240.0  80.0  90", "do not fill a grid"),
        ("ffd", "frequencies 1", "frequencies 2", "2 blocks.*truncated"),
        ("ffd", "0,90,2", "0,0,2", "two different fields at θ = 0°"),
        ("ffd", "2.99792458e8", "-1", "above zero"),
        ("csv", "ang_rad(rEPhi) [rad]", "other", "Eφ's magnitude, but not the other half"),
        ("csv", ",2.236", ",-2.236", "negative; if it is in dB"),
        ("csv", "[mV]", "[dBuV/m]", "must be in volts, dB or dBi"),
        ("csv", "Phi [deg]", "Theta", "are both θ"),
    ],
)
def test_faults_are_named(suffix, old, new, cause, tmp_path):
    assert old in SAMPLES[suffix]
    with pytest.raises(InputError, match=cause):
        read(tmp_path, suffix, SAMPLES[suffix].replace(old, new))


def test_an_archive_is_checked_before_it_is_unpacked(tmp_path):
    def archive(**arrays):
        np.savez_compressed(content := io.BytesIO(), **arrays)
        return content.getvalue()

    with pytest.raises(InputError, match="beyond the limit of 20,000,000"):
        read(tmp_path, "npz", archive(e_theta_v=np.zeros(20_000_001, np.int8)))
    with pytest.raises(InputError, match="no array frequency_hz"):
        read(tmp_path, "npz", archive(weights=np.ones(3)))
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path, "npz", archive(frequency_hz=np.array([{}])))


def test_pyuvdata_reads_our_feko_files(tmp_path):
    pyuvdata = pytest.importorskip("pyuvdata")
    beam = random_beam(2, frequencies=3, rings=7, meridians=13)
    (tmp_path / "beam.ffe").write_text(format_ffe(beam))
    names = "telescope_name feed_name feed_version model_name model_version".split()  # noqa: SIM905
    options = dict.fromkeys(names, "test") | {"feed_angle": 0.0, "mount_type": "fixed"}
    theirs = pyuvdata.UVBeam.from_file(str(tmp_path / "beam.ffe"), beam_type="efield", **options)
    np.testing.assert_allclose(theirs.freq_array, beam.frequencies)
    np.testing.assert_allclose(np.rad2deg(theirs.axis2_array), beam.theta)
    # It scales the field to the root of the gain, and has the φ part first.
    expected = np.moveaxis(beam.field, -1, 0)[::-1] * np.sqrt(2 * np.pi / ETA / 0.4)
    np.testing.assert_allclose(theirs.data_array[:, 0], expected, rtol=1e-7)
