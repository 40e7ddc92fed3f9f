"""The layered kernels by themselves, against direct integration and conservation of energy."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from diffmom._environment.base import Extent
from diffmom._environment.real_ground import RealGround
from diffmom._environment.simple import PerfectGround
from diffmom._environment.substrate import Substrate
from diffmom._support.constants import ETA_0
from diffmom._support.errors import InputError
from tests.environment import direct

K = 2 * np.pi  # so lengths are in wavelengths
COUNT = 24 * 24  # pairs in every call, so that one program serves


def extent(span, lowest, highest):
    return Extent(span, lowest, highest, (K, K))


SLAB_PLAN = Substrate(12.9, 0.069).plan(extent(3, 0, 0.069))
GROUND_PLAN = RealGround(13, 0).plan(extent(3, 0.02, 1))


@partial(jax.jit, static_argnums=1)
def _kernels(ground, plan, k, rho, z, source_z):
    rest = ground.remainder(k, plan)
    total = 0 if rest is None else jnp.stack(rest(rho**2, z, source_z), axis=-1)
    for image in ground.images(k):
        distance = jnp.hypot(rho, z - image.offset - image.sign * source_z)[:, None]
        total += jnp.array([*image[2:], 0, 0]) * jnp.exp(-1j * k * distance) / distance
    return total


def kernels(ground, plan, points, k=K):
    """[points, 5] for rows of (ρ, z, z')."""
    padded = np.resize(np.array(points, float), (COUNT, 3))
    ground = jax.tree.map(float, ground)
    return np.array(_kernels(ground, plan, k, *padded.T))[: len(points)]


def assert_close(values, expected, tolerance):
    """Each row, relative to its greatest kernel."""
    expected = np.array(expected)
    errors = np.abs(values - expected) / np.abs(expected).max(axis=1, keepdims=True)
    assert errors.max() < tolerance


def check_slab(slab, plan, span):
    h, permittivity = slab.thickness, slab._complex_permittivity
    face = [(0.3 * h, h, h), (2 * h, h, h), (0.3, h, h), (0.93 * span, h, h)]
    inside = [(0.05 * h, 0.9 * h, h), (0.2 * h, 0.1 * h, 0.2 * h), (1.7, 0.8 * h, 0.3 * h), face[1]]
    for points, tolerance in (face, 1e-5), (inside, 3e-4):
        expected = [direct.slab(K, permittivity, h, *point) for point in points]
        assert_close(kernels(slab, plan, points), expected, tolerance)


def check_ground(ground, plan, span, low, high):
    points = [(rho, low, low) for rho in (0.1 * low, 3 * low, 0.3, 2.3, 0.93 * span)]
    points += [(span / 2, high, high), (0.4, low, high), (1.7, 0, high)]
    expected = [direct.half_space(K, ground._complex_permittivity(K), *point) for point in points]
    assert_close(kernels(ground, plan, points), expected, 3e-5)


@pytest.mark.parametrize(
    "slab",
    [
        Substrate(2.2, 0.05),
        Substrate(4.4, 0.06, loss_tangent=0.02),
        Substrate(12.9, 0.069, loss_tangent=0.1),
    ],
)
def test_slab_tables_match_direct_integration(slab):
    check_slab(slab, SLAB_PLAN, 3)


@pytest.mark.parametrize("ground", [RealGround(13, 0.005), RealGround(4, 0), RealGround(5, 3)])
def test_half_space_tables_match_direct_integration(ground):
    check_ground(ground, GROUND_PLAN, 3, 0.02, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("slab", "span"),
    [
        (Substrate(2.2, 0.00135), 50),
        (Substrate(12.9, 0.069, loss_tangent=0.1), 10),
        (Substrate(12.9, 0.097, loss_tangent=0.1), 3),
        (Substrate(2.2, 0.235), 3),
    ],
)
def test_slab_tables_at_the_ends_of_the_validated_range(slab, span):
    check_slab(slab, slab.plan(extent(span, 0, slab.thickness)), span)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ground", "span", "high"), [(RealGround(4, 0), 20, 0.1), (RealGround(80, 50), 200, 40)]
)
def test_half_space_tables_at_the_ends_of_the_validated_range(ground, span, high):
    check_ground(ground, ground.plan(extent(span, 1e-3, high)), span, 1e-3, high)


def test_a_slab_of_air_and_a_ground_of_metal_are_perfect_grounds():
    points = [(0.01, 0.05, 0.05), (0.3, 0.02, 0.04), (2.5, 0.05, 0.03)]
    perfect = kernels(PerfectGround(), None, points)
    assert_close(kernels(Substrate(1, 0.05), SLAB_PLAN, points), perfect, 1e-9)
    assert_close(kernels(RealGround(1, 1e12), GROUND_PLAN, points), perfect, 1e-5)


def test_what_a_table_does_not_hold_is_nan():
    slab, ground = Substrate(2.2, 0.05), RealGround(13, 0.005)
    beyond = [(4, 0.05, 0.05), (1, 0.051, 0.01), (1, 0.01, -0.001)]
    assert np.isnan(kernels(slab, SLAB_PLAN, beyond)).all()
    assert np.isnan(kernels(ground, GROUND_PLAN, [(4, 1, 1), (1, 1e-3, 1e-3), (1, 1, 99)])).all()
    within = [(1, 0.04, 0.04)]
    assert np.isnan(kernels(slab.replace(permittivity=40), SLAB_PLAN, within)).all()
    assert np.isnan(kernels(slab.replace(thickness=0.5), SLAB_PLAN, within)).all()
    assert np.isnan(kernels(ground, GROUND_PLAN, within, k=3 * K)).all()
    assert np.isnan(kernels(ground, GROUND_PLAN, within, k=K / 100)).all()


def bent_wire(path):
    """Points, current moments and charges of a current that rises to 1 A at the bend."""
    shares, weights = np.polynomial.legendre.leggauss(12)
    shares, weights = (shares[:, None] + 1) / 2, weights[:, None] / 2
    start, bend, end = np.array(path)
    points = np.vstack([start + shares * (bend - start), end + shares * (bend - end)])
    moments = np.vstack([weights * shares * (bend - start), weights * shares * (end - bend)])
    return points, moments, np.concatenate([weights, -weights])[:, 0] / K


@partial(jax.jit, static_argnums=1)
def powers(ground, plan, points, moments):
    """Radiated, surface-wave and lost power, none of them from the kernels."""

    def transform(*vector):
        return (jnp.exp(1j * jnp.stack(vector, axis=-1) @ points.T) @ moments)[..., None]

    tilt, weights = np.polynomial.legendre.leggauss(120)
    theta, phi = np.meshgrid((tilt + 1) * np.pi / 4, np.arange(24) * np.pi / 12)
    sine, cosine, phi = np.sin(theta).ravel(), np.cos(theta).ravel(), phi.ravel()
    te = tm = 0
    for wave in ground.plane_waves(K, cosine, sine):
        x, y, z = transform(K * sine * np.cos(phi), K * sine * np.sin(phi), wave.kz)[..., 0].T
        te += wave.te * (y * np.cos(phi) - x * np.sin(phi))
        tm += wave.tm_horizontal * (x * np.cos(phi) + y * np.sin(phi)) + wave.tm_vertical * z
    solid_angles = sine * np.tile(weights, 24) * np.pi**2 / 48
    radiated = K**2 * ETA_0 / (32 * np.pi**2) * (abs(te) ** 2 + abs(tm) ** 2) @ solid_angles
    return radiated, *(power[0] for power in ground.absorbed_power(K, plan, transform))


@pytest.mark.parametrize(
    ("ground", "plan", "tolerance"),
    [
        (Substrate(1.0, 0.06), SLAB_PLAN, 1e-4),
        (Substrate(2.2, 0.06), SLAB_PLAN, 1e-4),
        (Substrate(16.0, 0.069), SLAB_PLAN, 2e-4),  # TE1 is guided too
        (RealGround(13.0, 0.005), GROUND_PLAN, 1e-3),
        (RealGround(4.0, 0.0), GROUND_PLAN, 2e-3),
        (RealGround(80.0, 5.0), GROUND_PLAN, 1e-3),
    ],
)
def test_the_kernels_deliver_the_power_that_the_waves_carry_off(ground, plan, tolerance):
    points, moments, charges = bent_wire([(0, 0, 0.02), (0.03, 0.01, 0.06), (0.1, 0.2, 0.05)])
    if isinstance(ground, RealGround) and plan.descent is None:
        plan = plan._replace(descent=ground.plan(extent(0.3, 0.02, 0.06)).descent)
    rho = np.hypot(np.linalg.norm(points[:, None, :2] - points[:, :2], axis=-1), 1e-6)
    pairs = np.stack(np.broadcast_arrays(rho, points[:, None, 2], points[:, 2]), axis=-1)
    kt, kz, kq, kzq, kqz = kernels(ground, plan, pairs.reshape(-1, 3)).T.reshape(5, *rho.shape)
    x, y, z = moments.T
    reaction = x @ kt @ x + y @ kt @ y + z @ kz @ z - charges @ kq @ charges
    reaction += z @ kzq @ charges + charges @ kqz @ z
    delivered = (1j * K * ETA_0 / (8 * np.pi) * reaction).real
    assert sum(powers(ground, plan, points, moments)) == pytest.approx(delivered, rel=tolerance)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Substrate(0.5, 1e-3), "permittivity must be one number, 1 or more"),
        (lambda: Substrate(2.2, 0), "thickness must be greater than zero"),
        (lambda: Substrate(2.2, 1e-3, loss_tangent=-0.01), "loss_tangent"),
        (lambda: RealGround(13, np.nan), "conductivity must be finite"),
        (lambda: RealGround(13 - 2j, 0), "permittivity must be one number"),
        (lambda: Substrate(2.2, 0.01).check(extent(1, 0, 0.02)), "above the top face"),
        (lambda: RealGround(13, 0.005).check(extent(1, 0, 1)), "touches or enters"),
        (lambda: RealGround(13, 0.005).check(extent(1e5, 1, 1)), "wavelengths need a table"),
        (lambda: Substrate(2.2, 0.01).check(extent(1e5, 0, 0.01)), "wavelengths need a table"),
    ],
)
def test_bad_grounds_are_refused_by_name(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("ground", "span", "height", "doubt"),
    [
        (Substrate(2.2, 0.01), 5, 0.01, None),
        (Substrate(2.2, 0.3), 5, 0.3, "thickness"),
        (Substrate(2.2, 1e-4), 5, 1e-4, "thickness"),
        (Substrate(40, 0.01), 5, 0.01, "permittivity"),
        (Substrate(2.2, 0.01, loss_tangent=0.5), 5, 0.01, "loss tangent"),
        (Substrate(2.2, 0.01), 80, 0.01, "distance"),
        (RealGround(13, 0.005), 5, 0.01, None),
        (RealGround(13, 0.005), 5, 1e-4, "within"),
        (RealGround(13, 0.005), 300, 1, "distances"),
        (RealGround(4, 1e-4), 100, 0.01, "nearly lossless"),
    ],
)
def test_there_is_a_warning_outside_the_validated_range(ground, span, height, doubt):
    doubts = ground.check(extent(span, height, height))
    assert [doubt in text for text in doubts] == ([] if doubt is None else [True])
