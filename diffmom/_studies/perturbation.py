"""A design's figures as a function of errors in it, for gradients and Monte Carlo runs."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from diffmom._analysis.cell.solves import CellDrive
from diffmom._assembly.body_mesh import is_body
from diffmom._environment.base import Environment
from diffmom._fields.metrics import highest
from diffmom._geometry.array import Array
from diffmom._geometry.infinite import InfiniteArray
from diffmom._optimize.cell.evaluation import scanned_response
from diffmom._optimize.measures.figures import VSWR, Gain
from diffmom._optimize.measures.levels import Sidelobes
from diffmom._optimize.model import FullWaveModel, Model
from diffmom._optimize.robustness import NEPERS_PER_DB
from diffmom._optimize.trial import Candidate, FarField, Response, Trial
from diffmom._optimize.variables.leaves import leaf_names, leaf_paths
from diffmom._support.devices import spread
from diffmom._support.hashing import Constant
from diffmom._support.pytree import Pytree, namespace, static
from diffmom._support.types import Tensor
from diffmom._support.units import unit_of

#: Additive errors by name, such as "positions_m". A part that is absent stays as it is.
Errors = dict[str, Any]


WEIGHT_ERRORS = ("amplitude_db", "phase_deg")


class Figures(NamedTuple):
    sidelobe_db: Tensor
    gain_dbi: Tensor  # in the main lobe's direction
    reflection_db: Tensor  # of the worst port
    impedance: Complex[Tensor, " ports"]


def _names(tree: Any) -> list[str]:
    """A ground's second medium has the names of its first, so they are told apart by path."""
    return leaf_paths(tree) if isinstance(tree, Environment) else leaf_names(tree)


def named_zeros(tree: Any, leave_out: Iterable[str] = ()) -> dict[str, np.ndarray]:
    """A zero for every number of a pytree, by name. Leaves of one name are joined end to end."""
    found: dict[str, list[np.ndarray]] = {}
    for name, leaf in zip(_names(tree), jax.tree.leaves(tree), strict=True):
        found.setdefault(name, []).append(np.zeros(np.shape(leaf)))
    return {
        name: leaves[0] if len(leaves) == 1 else np.concatenate(leaves, axis=None)
        for name, leaves in found.items()
        if name not in leave_out
    }


def _shifted(tree: Any, errors: dict[str, Tensor]) -> Any:
    (leaves, structure), used = jax.tree.flatten(tree), dict.fromkeys(errors, 0)
    for number, name in enumerate(_names(tree)):
        if name in errors:
            leaf, first = leaves[number], used[name]
            used[name] += np.size(leaf)
            leaves[number] = leaf + errors[name].ravel()[first : used[name]].reshape(np.shape(leaf))
    return jax.tree.unflatten(structure, leaves)


def bodies_of(antenna: Iterable[Array]) -> list[Any]:
    """The dielectrics, whose errors are under "dielectric"."""
    return [array.element for array in antenna if is_body(array)]


def erring(antenna: tuple[Array, ...], errors: Errors) -> tuple[Array, ...]:
    """Dimensions and rotations are those of the first array."""
    arrays: list[Array] = []
    element = load = 0
    bodies = iter(_shifted(bodies_of(antenna), errors.get("dielectric", {})))
    for array in antenna:
        changes = {"element": next(bodies)} if is_body(array) else {}
        if "positions_m" in errors:
            own = errors["positions_m"][element : element + len(array.positions)]
            changes["positions"], element = array.positions + own, element + len(own)
        if "reactance_ohm" in errors and array.loads and array.loads.reactance is not None:
            old: Any = array.loads.reactance
            own = errors["reactance_ohm"][load : load + old.size].reshape(old.shape)
            changes["loads"], load = array.loads.replace(reactance=old + own), load + old.size
        if isinstance(array, InfiniteArray) and "spacing_m" in errors:
            changes["spacing"] = array.spacing + errors["spacing_m"]
        if not arrays:
            changes["element"] = _shifted(
                changes.get("element", array.element), errors.get("dimensions", {})
            )
        if not arrays and "rotations_deg" in errors:
            old = 0.0 if array.rotations is None else array.rotations
            changes["rotations"] = old + errors["rotations_deg"]
        arrays.append(array.replace(**changes))
    return tuple(arrays)


class Perturbed(Pytree):
    """One beam at one frequency. `fixed` is the candidate; `known` is for the model.

    The directions are the main lobe's centre, the samples of `sidelobes`, and the pattern's peak.
    """

    fixed: Constant = static()
    frequency: float = static()
    model: Model
    known: Any
    sidelobes: Sidelobes
    theta: Float[Tensor, " directions"]
    phi: Float[Tensor, " directions"]
    counted: Bool[Tensor, " directions-1"]
    from_peak: bool = static()  # the sidelobe level is taken from the peak, not from the centre

    def _candidate(self, errors: Errors) -> Candidate:
        xp, start = namespace(self, errors), self.fixed.value
        change = NEPERS_PER_DB * errors["amplitude_db"] + 1j * xp.deg2rad(errors["phase_deg"])
        candidate = start._replace(
            antenna=erring(start.antenna, errors),
            ground=_shifted(start.ground, errors.get("ground", {})),
            weights=start.weights * xp.exp(change)[:, None],
        )
        if shifts := errors.get("network"):
            values = {name: start.network._values()[name] + shifts[name] for name in shifts}
            candidate = candidate._replace(network=start.network._with_values(values))
        return candidate

    def __call__(self, errors: Errors) -> Figures:
        xp, start, candidate = namespace(self, errors), self.fixed.value, self._candidate(errors)
        frequency, angles = self.frequency + errors.get("frequency_hz", 0.0), (self.theta, self.phi)
        driven = self.model.at(candidate, frequency, self.known, angles, False).driven
        field, voltage, current = (part[..., 0] for part in driven)
        far, at_ports = FarField(*angles, field, None), (voltage, current, start.source_impedance)
        response = Response(0, far.at(0), far.at(slice(1, None)), self.counted, *at_ports, None)
        trial = Trial(None, candidate.ground, candidate.weights[:, 0], _response=response)
        return Figures(
            highest(self.sidelobes.values(trial)) - self.from_peak * highest(response.levels()),
            -Gain().values(trial),
            VSWR().values(trial).max(),
            # An open port has no impedance, and must not spoil the gradients of the others.
            voltage / xp.where(current == 0, 1.0, current),
        )


class PerturbedCell(Perturbed):
    """Every cell of an infinite array has the same errors. Its one direction is the scan."""

    model: FullWaveModel

    def __call__(self, errors: Errors) -> Figures:
        candidate, model = self._candidate(errors), self.model
        angles = jnp.append(self.theta + errors["theta_deg"], self.phi + errors["phi_deg"])
        impedance, weights = candidate.source_impedance, candidate.weights[:, 0]
        unscanned = model._solution(candidate, self.frequency + errors["frequency_hz"], None)
        drive = CellDrive(impedance, model.is_current, candidate.network, model.kind)
        currents = drive(unscanned, angles, weights)[1]
        voltage, current = currents.port_voltage, currents.port_current
        response = scanned_response(
            0, angles, currents.far_field(*angles), voltage, current, impedance, None
        )
        trial = Trial(None, candidate.ground, weights, _response=response)
        ratio = voltage / jnp.where(current == 0, 1.0, current)
        return Figures(jnp.zeros(()), -Gain().values(trial), VSWR().values(trial).max(), ratio)


@jax.jit
def _jacobian(study: Perturbed, zeros: Errors, ports: Int[Tensor, " n"]) -> Errors:
    def figures(errors: Errors) -> Float[Tensor, " rows"]:
        found = study(errors)
        impedance = found.impedance[ports]
        return jnp.concatenate([jnp.stack(found[:2]), impedance.real, impedance.imag])

    with jax.default_matmul_precision("highest"):
        values, pull_back = jax.vjp(figures, zeros)
        return spread(pull_back, jnp.eye(len(values)))[0]


def gradients(study: Perturbed, zeros: Errors, ports: Int[np.ndarray, " n"]) -> tuple[Errors, ...]:
    """Those of the sidelobe level, the gain, and the impedances of `ports` (a leading axis)."""
    rows, count = (
        jax.tree.map(lambda p: np.array(p, float), _jacobian(study, zeros, ports)),
        len(ports),
    )
    return (
        jax.tree.map(lambda part: part[0, ...], rows),
        jax.tree.map(lambda part: part[1, ...], rows),
        jax.tree.map(lambda part: part[2 : 2 + count] + 1j * part[2 + count :], rows),
    )


def stated(deviations: Errors) -> Errors:
    """Those of the weights, and the others that are not zero."""
    found = {
        key: {name: part for name, part in value.items() if part.any()}
        if isinstance(value, dict)
        else value
        for key, value in deviations.items()
    }
    return {
        k: v for k, v in found.items() if k in WEIGHT_ERRORS or any(map(np.any, jax.tree.leaves(v)))
    }


_WORDS = {
    "positions_m": ("{1} of element {0}", "m"),
    "rotations_deg": ("rotation about {1} of element {0}", "°"),
    "amplitude_db": ("amplitude of port {0}", "dB"),
    "phase_deg": ("phase of port {0}", "°"),
    "reactance_ohm": ("reactance of load {0}", "Ω"),
    "frequency_hz": ("frequency", "Hz"),
    "spacing_m": ("spacing{2}", "m"),
    "theta_deg": ("θ of the scan", "°"),
    "phi_deg": ("φ of the scan", "°"),
}


def worded(errors: Errors, of_deck: bool = False) -> Iterator[tuple[str, str, str | None]]:
    """The kind, the name and the SI unit of each number, in the order of the pytree's leaves.

    The unit is None for the dimensions `of_deck`, which are its variables.
    """
    for key in sorted(errors):
        if key not in _WORDS:
            for name, part in sorted(errors[key].items()):
                indices = (str(list(index)) * bool(index) for index in np.ndindex(part.shape))
                is_variable = key == "dimensions" and of_deck
                unit = None if is_variable else unit_of(name)
                name = f"dielectric {name}" if key == "dielectric" else name
                yield from ((name, name + index, unit) for index in indices)
            continue
        words, unit = _WORDS[key]
        for index in np.ndindex(errors[key].shape):
            row, column, *_ = *index, 0, 0
            yield key, words.format(row + 1, "xyz"[column], str(list(index)) * bool(index)), unit


def numbers(errors: Errors) -> np.ndarray:
    """Every number, in the order of `worded`."""
    return np.concatenate(jax.tree.leaves(errors), axis=None)
