"""Q from stored energy, as the slope of the reactance matrix gives it (Vandenbosch, 2010).

For currents I and Z = R + jX,  Wm + We = Iᴴ (∂X/∂ω) I / 4  and  Wm − We = Iᴴ X I / 4ω.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Complex, Float

from diffmom._assembly.body_mesh import is_body
from diffmom._environment.base import Environment
from diffmom._environment.simple import FreeSpace, PerfectGround
from diffmom._fields.currents import Currents
from diffmom._geometry.array import Antenna, Array, as_arrays
from diffmom._geometry.infinite import infinite_array_of
from diffmom._geometry.loads import Load
from diffmom._solver.call import Call
from diffmom._solver.measured_plan import measurement_of
from diffmom._solver.solver import Solver
from diffmom._solver.system import stacked
from diffmom._support.errors import InputError
from diffmom._support.products import matmul
from diffmom._support.types import Scalar, Tensor

Slope = Float[Tensor, "functions functions"]


def energy_obstacle(arrays: Sequence[Array], ground: Environment) -> str | None:
    """What keeps the stored energy of an antenna from being known, if anything does."""
    if type(ground) not in (FreeSpace, PerfectGround):
        return f"a {type(ground).__name__}"
    if infinite_array_of(arrays):
        return "an infinite array"
    if measurement_of(arrays):
        return "a measured array"
    if any(map(is_body, arrays)):
        return "a Dielectric"
    parts = jax.tree.leaves(list(arrays), is_leaf=lambda part: isinstance(part, Load))
    if any(isinstance(part, Load) and part.reactance is not None for part in parts):
        return "a load of fixed reactance; give it as an inductance or a capacitance"
    return None


def reactance_slope(
    solver: Solver, antenna: Antenna, frequency: Scalar, ground: Environment | None
) -> Slope:
    """ω ∂X/∂ω in Ω, with the antenna's loads. Everything but the solver's plan may be traced."""
    if obstacle := energy_obstacle(as_arrays(antenna), solver._matched(antenna, ground)[1]):
        raise InputError(f"Q from stored energy is not known with {obstacle}")
    if solver.method != "dense":
        raise InputError('Q from stored energy needs the whole matrix: set the method to "dense"')
    return _slope(solver._call(antenna, frequency, ground))


@jax.jit
def _slope(call: Call) -> Slope:
    def reactance(frequency: Scalar) -> Slope:
        equations = call.replace(medium=call.medium.replace(frequency=frequency)).equations()
        if any(meshed.circuit.line_admittance is not None for meshed in equations.arrays):
            raise InputError("Q from stored energy is not known with feed lines in an element")
        return jnp.imag(equations.matrix)  # type: ignore[arg-type]

    frequency = jnp.asarray(call.medium.frequency, float)
    return jax.jvp(reactance, (frequency,), (frequency,))[1]


@jax.jit
def q_of(currents: Currents, slope: Slope) -> Float[Tensor, "*k"]:
    """2ω max(We, Wm) over the radiated power, for currents that the ports drive."""
    unknowns = stacked([state.unknowns for state in currents._states])
    total = sum((part * matmul(slope, part)).sum(axis=0) for part in (unknowns.real, unknowns.imag))
    # Iᴴ Z I is twice the complex power at the antenna's own ports.
    power = sum((s.voltage * s.current.conj()).sum(axis=(0, 1)) for s in currents._states)
    lost = sum(m.dissipation(s) for m, s in zip(currents._arrays, currents._states, strict=True))
    return currents._shaped((total + abs(jnp.imag(power))) / (2 * (jnp.real(power) - 2 * lost)))


def q_factor(
    solver: Solver,
    antenna: Antenna,
    frequency: Scalar,
    ground: Environment | None = None,
    *,
    voltages: Complex[Tensor, "ports *k"] | complex = 1.0,
) -> Float[Tensor, "*k"]:
    """The radiation Q: 2ω max(We, Wm) / P, as if a lossless coil or capacitor tuned the antenna.

    It is for antennas of about a wavelength or less, in free space or over a perfect ground, and
    has gradients.

    solver: a dense one, for this antenna.
    antenna, frequency, ground: as for a call of the solver.
    voltages: at the ports, in V: one number, [ports], or [ports, excitations].
    """
    slope = reactance_slope(solver, antenna, frequency, ground)
    return q_of(solver(antenna, frequency, ground).drive(voltages), slope)
