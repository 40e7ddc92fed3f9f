import csv
import io

import meshio
import numpy as np
import pytest
import skrf

from diffmom._io.patterns import embedded_csv, embedded_npz, pattern_csv, pattern_npz
from diffmom._io.touchstone import touchstone_files
from diffmom._io.vtk import currents_vtk


def random_complex(*shape):
    return np.random.default_rng(1).normal(size=(*shape, 2)) @ [1, 1j]


def network(ports):
    """Not reciprocal, so that a transposed matrix shows."""
    impedance = 70 * np.eye(ports) + 10 * random_complex(3, ports, ports)
    scattering = (impedance - 50 * np.eye(ports)) @ np.linalg.inv(impedance + 50 * np.eye(ports))
    return {"s": scattering, "z": impedance, "y": np.linalg.inv(impedance)}


@pytest.mark.parametrize("ports", [1, 2, 3, 4, 5, 12])
def test_touchstone_reads_back_and_follows_the_specification(tmp_path, ports):
    matrices = network(ports)
    files = touchstone_files(np.array([2e8, 1e8, 3.123456789e8]), matrices["s"])
    for kind, expected in matrices.items():
        name = f"network.{kind}{ports}p"
        expected = expected[[1, 0, 2]]  # frequencies must rise
        (tmp_path / name).write_text(files[name], encoding="ascii")
        read = skrf.Network(tmp_path / name)
        assert read.f.tolist() == [1e8, 2e8, 3.123456789e8]
        np.testing.assert_allclose(getattr(read, kind), expected, rtol=1e-9)

        option, *lines = [line.split() for line in files[name].splitlines() if line[0] != "!"]
        assert option[:5] == ["#", "Hz", kind.upper(), "RI", "R"]
        assert float(option[5]) == (50 if kind == "s" else 1)
        # At most four pairs to a line, each row on a new one; two ports go 11 21 12 22 on one.
        assert max(map(len, lines)) <= 9
        assert len(lines) == 3 * (1 if ports <= 2 else ports * -(-ports // 4))
        values = np.array(sum(lines, []), float).reshape(3, -1)[:, 1:].reshape(3, ports, ports, 2)
        order = expected.swapaxes(1, 2) if ports == 2 else expected
        np.testing.assert_allclose(values @ [1, 1j], order, rtol=1e-9)


AXES = np.array([1e9, 2.000000001e9]), np.array([0, 45, 90.0]), np.array([0, 10, 20.5])


def test_pattern_files():
    field, gain = random_complex(2, 3, 2), np.arange(6.0).reshape(2, 3)
    text = pattern_csv(*AXES, field, {"gain_dbi": gain})
    row = np.genfromtxt(io.StringIO(text), delimiter=",", names=True)[5]
    assert (row["frequency_hz"], row["theta_deg"], row["phi_deg"]) == (2.000000001e9, 90, 20.5)
    assert row["e_phi_real_v"] + 1j * row["e_phi_imag_v"] == pytest.approx(field[1, 2, 1], rel=1e-8)
    assert row["gain_dbi"] == 5
    arrays = np.load(io.BytesIO(pattern_npz(*AXES, field, {"gain_dbi": gain})))
    np.testing.assert_array_equal(arrays["e_theta_v"], field[..., 0])
    np.testing.assert_array_equal(arrays["gain_dbi"], gain)


def test_embedded_pattern_files():
    fields = random_complex(2, 3, 2, 2)
    row = list(csv.DictReader(io.StringIO(embedded_csv(*AXES, fields))))[7]
    assert (row["port"], row["theta_deg"]) == ("2", "45")
    assert float(row["e_theta_imag_v"]) == pytest.approx(fields[0, 1, 0, 1].imag, rel=1e-8)
    arrays = np.load(io.BytesIO(embedded_npz(*AXES, fields)))
    np.testing.assert_array_equal(arrays["e_phi_v"], fields[:, :, 1])


@pytest.mark.parametrize(("triangles", "segments"), [(2, 3), (0, 3), (2, 0)])
def test_vtk_holds_the_cells_and_their_currents(tmp_path, triangles, segments):
    shapes = random_complex(triangles, 3, 3).real, random_complex(segments, 2, 3).imag
    currents = random_complex(triangles + segments, 3)
    (tmp_path / "c.vtk").write_bytes(currents_vtk(*shapes, currents))
    mesh = meshio.read(tmp_path / "c.vtk")
    for kind, corners in zip(("triangle", "line"), shapes, strict=True):
        np.testing.assert_array_equal(mesh.points[mesh.get_cells_type(kind)], corners)
    real, imaginary = (np.concatenate(mesh.cell_data[f"current_{p}"]) for p in ("real", "imag"))
    np.testing.assert_array_equal(real + 1j * imaginary, currents)
