"""Networks, against scikit-rf, closed forms and the conservation of power."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import skrf
from hypothesis import given
from hypothesis import strategies as st

import diffmom as dm
from diffmom._circuits.connection import Connection

F = 299_792_458.0  # a wavelength of 1 m
BAND = skrf.Frequency.from_f([F], unit="Hz")
PAIR = dm.Array(dm.Dipole(0.47, 0.002), [[0, 0, 0], [0.15, 0.05, 0]])
LOSSY = dm.Network(
    [
        dm.TransmissionLine(["a", 1], 0.2, impedance=70, velocity_factor=0.66, loss_db_per_m=2),
        dm.Lumped(["b", 2], resistance=4, inductance=20e-9),
        dm.Lumped(["a", "b"], capacitance=3e-12),
        dm.Stub("b", 0.07, impedance=90, end="short"),
    ],
    inputs=["a", "b"],
)


@functools.cache
def pair():
    return dm.solve(PAIR, F, method="dense")


def of(scattering):
    return skrf.Network(frequency=BAND, s=np.asarray(scattering)[None], z0=50)


def medium(impedance=50, velocity_factor=1.0, loss_db_per_m=0.0):
    gamma = loss_db_per_m * np.log(10) / 20 + 2j * np.pi / velocity_factor
    return skrf.media.DefinedGammaZ0(BAND, z0_port=50, z0=impedance, gamma=gamma)


def test_a_ladder_equals_the_cascade_of_scikit_rf():
    network = dm.Network(
        [
            dm.TransmissionLine(
                ["in", "a"], 0.31, impedance=75, velocity_factor=0.7, loss_db_per_m=1.5
            ),
            dm.Stub("a", 0.1, impedance=30),
            dm.Lumped(["a", "b"], resistance=3, inductance=9e-9, capacitance=8e-12),
            dm.Lumped("b", inductance=40e-9, capacitance=2e-12, parallel=True),
            dm.Stub("b", 0.2, end="short"),
            dm.Transformer(["b", 1], 1.7),
        ],
        inputs="in",
    )
    plain = medium()
    stages = [
        medium(75, 0.7, 1.5).line(0.31, "m"),
        medium(30).shunt_delay_open(0.1, "m"),
        plain.resistor(3) ** plain.inductor(9e-9) ** plain.capacitor(8e-12),
        plain.shunt_inductor(40e-9) ** plain.shunt_capacitor(2e-12),
        plain.shunt_delay_short(0.2, "m"),
        of(skrf.network.a2s(np.diag([1 / 1.7, 1.7 + 0j])[None], 50)[0]),
    ]
    expected = skrf.network.cascade_list(stages).s[0]
    np.testing.assert_allclose(network.scattering(F), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("inputs", [1, 2, 3])
def test_any_network_before_an_antenna_equals_the_cascade_of_scikit_rf(inputs):
    """It is neither reciprocal nor matched, and is interpolated."""
    size = inputs + 2
    table = np.random.default_rng(inputs).normal(0, 0.25, (2, size, size, 2)) @ [1, 1j]
    names = list("abc"[:inputs])
    network = dm.Network([dm.NPort([*names, 1, 2], [0.9 * F, 1.3 * F], table)], names)
    theirs = skrf.Network(f=[0.9 * F, 1.3 * F], f_unit="Hz", s=table).interpolate(BAND)
    expected = skrf.network.connect(theirs, inputs, of(pair().scattering()), 0, num=2).s[0]
    np.testing.assert_allclose(
        pair().with_network(network).scattering(), expected, rtol=0, atol=1e-9
    )


def test_a_wilkinson_divider_and_its_copies():
    arms = dm.TransmissionLine([["in", 1], ["in", 2]], 0.25, impedance=50 * 2**0.5)
    divider = dm.Network([arms, dm.Lumped([1, 2], resistance=100)], "in")
    one = -1j / 2**0.5 * np.array([[0, 1, 1], [1, 0, 0], [1, 0, 0]])
    np.testing.assert_allclose(divider.scattering(F), one, atol=1e-12)
    both = divider.replace(copies=2).scattering(F)
    for ports in [0, 2, 3], [1, 4, 5]:
        np.testing.assert_allclose(both[np.ix_(ports, ports)], one, atol=1e-12)
    assert np.sum(np.abs(both) ** 2) == pytest.approx(4)


_NODES = st.lists(st.sampled_from([1, 2, "a", "b"]), min_size=2, max_size=2, unique=True)
_SIZES = st.floats(0.01, 0.24)
_LOSSLESS = st.one_of(
    st.builds(dm.TransmissionLine, _NODES, _SIZES),
    st.builds(lambda nodes, size: dm.Stub(nodes[0], size), _NODES, _SIZES),
    st.builds(lambda nodes, size: dm.Lumped(nodes, reactance=500 * size), _NODES, _SIZES),
)


@given(st.lists(_LOSSLESS, max_size=5))
def test_lossless_parts_give_a_symmetric_unitary_matrix(parts):
    frame = [dm.Transformer(["a", 1], -2), dm.TransmissionLine(["b", 2], 0)]
    scattering = dm.Network(frame + parts, ["a", "b"]).scattering(F)
    np.testing.assert_allclose(scattering, scattering.T, atol=1e-9)
    np.testing.assert_allclose(scattering.conj().T @ scattering, np.eye(4), atol=1e-9)


def test_gain_and_efficiency_count_the_loss():
    """A matched attenuator of 3 dB lowers the realised gain by just that."""
    pads = dm.Network([dm.TransmissionLine(["in", 1], 1.0, loss_db_per_m=3)], "in", copies=2)
    bare, fed = (each.drive([1, 1j], "wave") for each in (pair(), pair().with_network(pads)))
    ratio = fed.realized_gain(90, 0) / bare.realized_gain(90, 0)
    assert float(ratio) == pytest.approx(10**-0.3, rel=1e-9)
    loss, reflected = 10**-0.3, float(bare.total_active_reflection()) ** 2
    efficiency = loss * (1 - reflected) / (1 - loss**2 * reflected)
    assert float(fed.power().efficiency) == pytest.approx(efficiency, rel=1e-3)
    assert float(fed.gain(90, 0) / bare.gain(90, 0)) == pytest.approx(efficiency, rel=1e-9)
    assert abs(fed.power().imbalance) < 1e-3


def test_each_kind_of_drive_acts_at_the_inputs():
    solution, weights, source = pair().with_network(LOSSY), np.array([1, 0.3 - 0.5j]), 40 + 10j
    currents = solution.drive(weights, "wave", source)
    emf = currents.port_voltage + source * currents.port_current
    np.testing.assert_allclose(emf, 2 * 40**0.5 * weights, atol=1e-12)
    for kind, given_ in ("voltage", currents.port_voltage), ("current", currents.port_current):
        again = solution.drive(given_, kind).far_field(70, 20)
        np.testing.assert_allclose(again, currents.far_field(70, 20), atol=1e-10)


def test_it_receives_as_it_transmits():
    solution = pair().with_network(LOSSY)
    lit = solution.illuminate(70, 20, load=30)
    gains = solution.drive(np.eye(2), "wave", 30).realized_gain(70, 20)
    aperture = np.abs(lit.port_voltage) ** 2 / 30 * 376.730313667
    np.testing.assert_allclose(aperture, gains / (4 * np.pi), rtol=1e-6)
    assert abs(lit.power().imbalance) < 1e-3


@pytest.mark.slow
def test_gradients_match_finite_differences():
    values = LOSSY._values()

    @jax.jit
    def gain(scales):
        scaled = {name: s * value for (name, value), s in zip(values.items(), scales, strict=True)}
        fed = pair().with_network(LOSSY._with_values(scaled)).drive(jnp.array([1, 1j]), "wave")
        return fed.realized_gain(90, 0)

    ones, steps = np.ones(len(values)), 1e-6 * np.eye(len(values))
    differences = [(gain(ones + step) - gain(ones - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(jax.grad(gain)(ones), differences, rtol=1e-6, atol=1e-8)


def test_it_lowers_for_accelerators_in_single_precision():
    def admittance(network, frequency, antenna):
        return Connection.of(network.scattering(frequency), antenna).admittance()

    with jax.enable_x64(False):
        lowered = jax.export.export(jax.jit(admittance), platforms=["tpu"])
        text = lowered(LOSSY, F, np.eye(2, dtype=np.complex64)).mlir_module()
    assert "f64" not in text and "DEFAULT" not in text


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: dm.TransmissionLine([1], 0.1), "give 2 nodes"),
        (lambda: dm.TransmissionLine([1, 1], 0.1), "both of its ends"),
        (lambda: dm.TransmissionLine(["1", "a"], 0.1), "without quotes"),
        (lambda: dm.TransmissionLine([1, "a"], -0.1), "length must not be negative"),
        (lambda: dm.Lumped(1), "give any of"),
        (lambda: dm.Lumped(1, capacitance=[1, 2]), "one real number"),
        (lambda: dm.Network([dm.TransmissionLine([1, "a"], 1)], "b"), '"a" is named only once'),
        (lambda: dm.Network([dm.Stub(3, 1)], [1, 3]), "port 2 is joined to no part"),
        (lambda: dm.Network([dm.Stub("a", 1)], [1, "a"]), 'joins the node "a"'),
        (lambda: dm.Network([dm.Stub(1, 1)], copies=2000), "beyond the limit"),
        (lambda: dm.Network([dm.Lumped([1, 2], resistance=0)] * 2).scattering(F), "no unique"),
        (lambda: pair().with_network(dm.Network([dm.Stub(1, 1)])), "which has 2; copies = 2"),
        (lambda: pair().with_network(LOSSY).with_network(LOSSY), "has a network already"),
    ],
)
def test_faults_are_named(make, cause):
    with pytest.raises(dm.InputError, match=cause):
        make()
