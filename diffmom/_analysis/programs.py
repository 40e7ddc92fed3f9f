"""The compiled programs behind every study: they solve, measure and radiate.

Each takes as many frequencies as there are devices. Another frequency, or another antenna with
the same mesh, compiles nothing.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float

from diffmom._analysis.columns import Columns
from diffmom._analysis.excitation import drive_mixed
from diffmom._analysis.responses import FrequencyResponse, superposing
from diffmom._fields.currents import Currents, Power
from diffmom._fields.sphere import Peak
from diffmom._solver.call import Call
from diffmom._solver.solution import Solution
from diffmom._support.devices import spread
from diffmom._support.types import Tensor


class Beam(NamedTuple):
    """The figures of one set of weights, or of one plane wave."""

    voltage: Complex[Tensor, " ports"]
    current: Complex[Tensor, " ports"]
    impedance: Complex[Tensor, " ports"]
    reflection: Complex[Tensor, " ports"]
    available_power: Tensor
    power: Power
    peak: Peak
    at_antenna: tuple[Tensor, Tensor] | None  # its own voltages and currents, behind a network


class PortValues(NamedTuple):
    voltage: Complex[Tensor, "ports columns"]
    current: Complex[Tensor, "ports columns"]
    reflection: Complex[Tensor, "ports columns"]


class Solved(NamedTuple):
    """The small results at one frequency."""

    beams: Beam
    condition: Tensor
    ports: PortValues | None
    cell_currents: tuple[Tensor, ...]  # of the first beam


#: Those of the two parts of `Excited`. Behind a network, that of 1 V at each port, and None.
Responses = list[Any]


class Excited(NamedTuple):
    """The currents at one frequency."""

    sources: Currents  # of each plane wave, or once of all the columns that radiate
    at_ports: Currents | None  # of every column, without its states


def superposed(excited: Excited, units: slice, columns: Columns) -> Excited:
    """The currents of other `columns`, from those of a unit weight on each port. NumPy."""

    def mixed(currents: Currents, weights: Tensor) -> Currents:
        names = "port_voltage", "port_current", "_states", "_at_antenna"
        return currents.replace(
            **jax.tree.map(
                lambda part: (np.asarray(part)[..., units] @ weights).astype(part.dtype),
                {name: getattr(currents, name) for name in names},
            )
        )

    assert excited.at_ports is not None
    sources = mixed(excited.sources, columns.weights)
    states = jax.tree.map(lambda values: values[..., : columns.radiating], sources._states)
    return Excited(sources.replace(_states=states), mixed(excited.at_ports, columns.weights))


def _each(function: Any, items: Any) -> Any:
    """`lax.map`, without the cost of compiling a loop for one item."""
    if len(jax.tree.leaves(items)[0]) > 1:
        return jax.lax.map(function, items)
    return jax.tree.map(lambda part: part[None], function(jax.tree.map(lambda p: p[0], items)))


def _excite(
    shared: Call, columns: Columns, item: Any, known: Responses | None = None
) -> tuple[Excited, Responses, Tensor]:
    """The currents, their responses, and the condition of their equations.

    If the responses are `known`, the currents do not depend on the matrix. The compiler then drops
    its fill and solve, and only the circuits are computed.
    """
    medium, own, fields = item
    solution = shared.replace(medium=medium, own=own).solve()
    condition = solution._system.condition()
    if columns.network is None or columns.arrivals is not None:
        connected = solution if columns.network is None else solution.with_network(columns.network)
        parts: Any = _driven(connected, columns, fields)
        if known is not None:
            parts = [part and each.put_in(part) for part, each in zip(parts, known, strict=True)]
        return Excited(*parts), [part and FrequencyResponse.of(part) for part in parts], condition
    # A network may be a table with kinks, so the responses are those of the bare antenna.
    units = solution.drive(jnp.eye(solution._port_count, dtype=complex))
    units = units if known is None else known[0].put_in(units)
    connected = superposing(solution, units).with_network(columns.network)
    return _driven(connected, columns, fields), [FrequencyResponse.of(units), None], condition


def _driven(solution: Solution, columns: Columns, fields: Complex[Tensor, "waves 2"]) -> Excited:
    driven = None
    if columns.weights.size:
        driven = drive_mixed(
            solution, columns.weights, columns.kind, columns.impedance, columns.is_current
        )
    if columns.arrivals is None:
        assert driven is not None
        states = jax.tree.map(lambda values: values[..., : columns.radiating], driven._states)
        sources = jax.tree.map(lambda part: jnp.asarray(part)[None], driven.replace(_states=states))
    else:
        sources = _each(
            lambda wave: solution.illuminate(wave[0], wave[1], tuple(wave[2]), columns.impedance),
            (*columns.arrivals.T, fields),
        )
    at_ports = driven and driven.replace(_arrays=(), _states=())
    return Excited(sources, at_ports)


def _beam(sources: Currents, number: Tensor | int) -> Currents:
    if sources._batched:
        return jax.tree.map(lambda part: part[0], sources)._column(number)
    return jax.tree.map(lambda part: part[number], sources)


def stacked(trees: Sequence[Any]) -> Any:
    """Pytrees as one, along a new first axis. A single one is not copied."""
    if len(trees) == 1:
        return jax.tree.map(lambda part: np.asarray(part)[None], trees[0])
    return jax.tree.map(lambda *parts: np.stack(parts), *trees)


def split_calls(
    calls: Sequence[Call], fields: Complex[Tensor, "batch waves 2"]
) -> tuple[Call, Any]:
    """What calls that differ in frequency have in common, and the rest of each."""
    varied = stacked([(call.medium, call.own) for call in calls])
    return calls[0].replace(medium=None, own=None), (*varied, fields)


@jax.jit
def solve_batch(
    shared: Call, items: Any, columns: Columns
) -> tuple[Responses, Excited, Tensor, tuple[Tensor, ...]]:
    """Of `split_calls`: responses, currents, conditions and the first beam's cell currents."""

    def solve(item: Any) -> Any:
        excited, responses, condition = _excite(shared, columns, item)
        return responses, excited, condition, _beam(excited.sources, 0).cell_currents()

    return spread(solve, items)


@jax.jit
def cell_currents_of(sources: Currents) -> tuple[Tensor, ...]:
    """As `solve_batch` gives them."""
    return _each(lambda each: _beam(each, 0).cell_currents(), sources)


@jax.jit
def complete_batch(shared: Call, items: Any, columns: Columns, known: Responses) -> Excited:
    """The currents of `split_calls` whose responses are known."""
    return spread(lambda item: _excite(shared, columns, *item)[0], (items, known))


@partial(jax.jit, static_argnames="beams")
def measure_batch(
    excited: Excited, levels: Float[Tensor, "batch beams rings meridians"] | None, beams: int
) -> tuple[Beam, PortValues | None]:
    """Given the `levels` of each beam on the grid of its scan, the peaks are left to the caller."""

    def measure(sources: Currents, item: Any) -> Beam:
        currents, scanned = _beam(sources, item[0]), item[1]
        power, peak = currents._survey() if scanned is None else (currents._power_of(scanned), None)
        return Beam(
            currents.port_voltage,
            currents.port_current,
            currents.active_impedance(),
            currents.active_reflection(),
            currents.available_power(),
            power,
            peak,  # type: ignore[arg-type]
            currents._at_antenna,
        )

    def at_frequency(item: Any) -> tuple[Beam, PortValues | None]:
        (sources, ports), scanned = item
        values = ports and PortValues(
            ports.port_voltage, ports.port_current, ports.active_reflection()
        )
        return _each(partial(measure, sources), (np.arange(beams), scanned)), values

    return spread(at_frequency, (excited, levels))


@jax.jit
def radiate_batch(
    sources: Currents, theta: Float[Tensor, " n"], phi: Float[Tensor, " n"]
) -> Complex[Tensor, "batch n 2 columns"]:
    """The far field of each plane wave, or of each column that radiates."""

    def at_frequency(sets: Currents) -> Tensor:
        fields = _each(lambda currents: currents.far_field(theta, phi), sets)
        return jnp.moveaxis(fields, 0, 2).reshape(len(theta), 2, -1)

    return spread(at_frequency, sources)
