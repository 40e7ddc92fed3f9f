"""Variables that are plain numbers within ranges: dimensions, any leaf, and named parameters."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar

import jax
import numpy as np
from jaxtyping import Float

from diffmom._analysis.problem import Problem
from diffmom._geometry.array import Antenna, Array, as_arrays
from diffmom._geometry.element import Element
from diffmom._geometry.mesh import Mesh
from diffmom._optimize.evaluation import candidate_of
from diffmom._optimize.measures.lengths import require_group
from diffmom._optimize.trial import Candidate
from diffmom._optimize.variables import leaves
from diffmom._optimize.variables.joints import misfits_of, tie
from diffmom._optimize.variables.variable import (
    Bounded,
    Bounds,
    Quantity,
    Variable,
    checked_range,
)
from diffmom._support.errors import InputError
from diffmom._support.messages import suggestion
from diffmom._support.products import product
from diffmom._support.pytree import static
from diffmom._support.types import Tensor
from diffmom._support.units import unit_of

# What a designer takes as given, unless it is named.
_GIVEN = {"radius", "conductivity", "probe_width", "feed_width", "separation", "height", "vertices"}
_GIVEN |= {"line_length", "line_width", "inset_gap", "resistance", "permittivity", "loss_tangent"}
# Without bounds a dimension may change by a share of itself; resonant lengths need less.
_SHARE, _WIDE_SHARE, _WIDE = 0.25, 0.6, ("spacing", "feed", "inset")
_UNITS_IN_RANGE = 10
_MOST_RESCALING = 10  # of an element, to bring it within bounds


class Numbers(Bounded):
    """Numbers that `read` takes from a candidate and `write` puts in, some of which lead others.

    The bounds are those of the leading numbers.
    """

    starts: ClassVar[int] = 4
    smooth: ClassVar[bool] = True

    start: Float[Tensor, " n"]
    shares: Float[Tensor, "n leading"] | None
    leading: np.ndarray = static()
    names: tuple[str, ...] = static()
    units: tuple[str, ...] = static()
    read: Callable[[Candidate], np.ndarray] = static()
    write: Callable[[Tensor, Candidate], Candidate] = static()

    @classmethod
    def of(
        cls,
        problem: Problem,
        start: Candidate,
        ranges: np.ndarray,
        square: bool = False,
        **rest: Any,
    ) -> "Numbers":
        values, misfits, write = rest["read"](start), misfits_of(problem, square), rest["write"]
        nearest = np.clip(values, *ranges.T)
        if (nearest != values).any() and _is_rescaled(problem, write(nearest, start)):
            smaller = np.minimum(np.abs(nearest), np.abs(values)) + 1e-30
            worst = np.argmax(np.abs(nearest - values) / smaller)
            unit, (low, high) = f" {rest['units'][worst]}".rstrip(), ranges[worst]
            raise InputError(
                f"{rest['names'][worst]} is {values[worst]:.4g}{unit}, but its bounds are "
                f"{low:g} to {high:g}{unit}, which would change the element's size over "
                f"{_MOST_RESCALING} times; check their units, or start within them"
            )
        ties = tie(lambda numbers: misfits(write(numbers, start)), values, *ranges.T)
        if not (ties.high > ties.low).any():
            raise InputError(
                f"{', '.join(rest['names'][:8])} cannot change without opening a joint or leaving "
                "the ground; write the parts that meet in terms of the same variable"
            )
        unit = np.maximum(ties.high - ties.low, 1e-30) / _UNITS_IN_RANGE
        return cls(Bounds(ties.low, ties.high, unit), values, ties.shares, ties.leading, **rest)

    def values(self, candidate: Candidate) -> Float[np.ndarray, " n"]:
        return self.read(candidate)[self.leading]

    def apply(self, coordinates: Tensor, candidate: Candidate) -> Candidate:
        values = self.bounds.values(coordinates)
        if self.shares is not None:
            values = self.start + product(self.shares, values - self.start[self.leading])
        return self.write(values, candidate)

    def numbers(self, candidate: Candidate) -> Iterator[Quantity]:
        return map(Quantity, self.names, self.read(candidate), self.units)

    def on_bounds(self, candidate: Candidate) -> list[str]:
        return [self.names[number] for number in self.leading[self.reached(candidate)]]


def _is_rescaled(problem: Problem, candidate: Candidate) -> bool:
    """Whether an element is so much larger or smaller that the start's mesh cannot serve it."""

    def size(mesh: Mesh) -> float:
        return max(np.ptp(mesh.vertices, axis=0).max(), np.max(mesh.radii, initial=0))

    ratios = (
        size(candidate.ground.mount(array.element).mesh(division)) / size(mesh)
        for array, (division, mesh) in zip(candidate.antenna, problem.meshes, strict=True)
    )
    return any(not 1 / _MOST_RESCALING <= ratio <= _MOST_RESCALING for ratio in ratios)


def of_leaves(
    problem: Problem,
    group: int | None,
    places: np.ndarray,
    ranges: np.ndarray,
    square: bool = False,
) -> Numbers:
    """Some numbers of an array, or with no `group` of the ground, by their places."""
    order, start = np.argsort(places), candidate_of(problem)
    places, ranges = places[order], ranges[order]

    def tree(candidate: Candidate) -> Any:
        return {"ground": candidate.ground} if group is None else candidate.antenna[group]

    def write(values: Tensor, candidate: Candidate) -> Candidate:
        new, antenna = leaves.with_numbers(tree(candidate), places, values), candidate.antenna
        if group is None:
            return candidate._replace(**new)
        return candidate._replace(antenna=(*antenna[:group], new, *antenna[group + 1 :]))

    def read(candidate: Candidate) -> np.ndarray:
        return leaves.flattened(tree(candidate))[places]

    names = tuple(f"group {group}: " * bool(group) + n for n in leaves.labels(tree(start), places))
    units = tuple(unit_of(path) or "" for path in leaves.paths_at(tree(start), places))
    return Numbers.of(
        problem, start, ranges, square, names=names, units=units, read=read, write=write
    )


def usual_range(name: str, values: Any) -> Float[np.ndarray, "*n 2"]:
    share = _WIDE_SHARE if name.lower().startswith(_WIDE) and name not in _GIVEN else _SHARE
    return np.add.outer(values, [0, 0]) + np.multiply.outer(np.abs(values), [-share, share])


def known_dimensions(names: Iterable[str], element: Element) -> list[str]:
    """The names as the element spells them, or an error for one that it does not have."""
    known = {name.lower(): name for name in leaves.places_by_name(element) if name != "vertices"}
    for name in names:
        if name.lower() not in known:
            remedy = suggestion(name, known, "dimensions") if known else "it has none"
            raise InputError(f'the element has no dimension "{name[:60]}"; {remedy}')
    return [known[name.lower()] for name in names]


def usual_dimensions(problem: Problem, group: int) -> list[str]:
    """All but the stock from which the element is made: what sets a radius or a conductivity."""
    element, division = problem.antenna[group].element, problem.meshes[group][0]
    values, names = leaves.flattened(element), []

    def stock(element: Element) -> np.ndarray:
        element = problem.ground.mount(element)
        losses = element.circuit(division, problem.centre_frequency).cells
        return np.append(element.mesh(division).radii, [] if losses is None else losses)

    is_deck, own = isinstance(getattr(element, "variables", None), dict), None
    for name, places in leaves.places_by_name(element).items():
        if is_deck:  # its names say nothing, so each is tried
            own = stock(element) if own is None else own
            nudged = leaves.with_numbers(element, places, 1.001 * values[places])
            names += [name] * np.array_equal(own, stock(nudged))
        elif name not in _GIVEN:
            names.append(name)
    return names


@dataclasses.dataclass(frozen=True)
class Dimensions(Variable):
    """Sizes of the element of array number `group`, or a deck's SY variables. Joints stay joined.

    names: such as ["length", "feed"]. By default those of `bounds`, or else all but radii,
        conductivity, height and feed lines.
    bounds: for a name, (low, high), or one such range for each of its numbers. Otherwise a number
        may change by 25%; a spacing, feed point or inset by 60%; and a zero not at all.
    """

    names: Sequence[str] | None = None
    bounds: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    group: int = dataclasses.field(default=0, kw_only=True)
    _needs_geometry = True

    def _parameterized(self, problem: Problem) -> Numbers:
        element = require_group(problem.antenna, self.group).element
        places, values = leaves.places_by_name(element), leaves.flattened(element)
        given = known_dimensions(self.bounds, element)
        named = [self.names] if isinstance(self.names, str) else self.names
        ranges = np.add.outer(values, [0.0, 0.0])
        for name in known_dimensions(named or given, element) or usual_dimensions(
            problem, self.group
        ):
            ranges[places[name]] = usual_range(name, values[places[name]])
        for name, ends in zip(given, self.bounds.values(), strict=True):
            if np.ndim(ends) == 2 and len(ends) != len(places[name]):
                raise InputError(f"bounds.{name}: give one range, or {len(places[name])}")
            ranges[places[name]] = checked_range(f"bounds.{name}", ends)
        free = np.flatnonzero((ranges != values[:, None]).any(axis=1))
        if not len(free):
            raise InputError(
                'the element has no "dimensions" to vary. What sets a radius or a conductivity '
                "varies only if it is named, and a zero only with a range in bounds"
            )
        # An array's leaves begin with its element's.
        return of_leaves(problem, self.group, free, ranges[free], square="paths" not in given)


@dataclasses.dataclass(frozen=True)
class Leaf(Variable):
    """Any numbers of array number `group`, or of the ground, from `low` to `high`.

    path: such as "element.lengths[2]", "positions[:, 2]", "loads.capacitance" or
        "ground.permittivity". low, high: one value each, or one for each number.
    """

    path: str
    low: Any
    high: Any
    group: int = dataclasses.field(default=0, kw_only=True)
    _needs_geometry = True

    def _parameterized(self, problem: Problem) -> Numbers:
        group = None if self.path.partition(".")[0] == "ground" else self.group
        tree = (
            {"ground": problem.ground} if group is None else require_group(problem.antenna, group)
        )
        places = leaves.places_at(tree, self.path)
        try:
            ends = [np.broadcast_to(np.ravel(end), len(places)) for end in (self.low, self.high)]
        except ValueError:
            raise InputError(f"{self.path}: give one low and high, or {len(places)}") from None
        return of_leaves(problem, group, places, checked_range(self.path, np.stack(ends, axis=1)))


def _paired(antenna: Sequence[Array], built: Antenna) -> Iterator[tuple[str, Tensor, Tensor]]:
    """The path and value of each of an antenna's leaves, and its value in one that was `built`.

    A leaf that another variable has added, or given another shape, is left to that one.
    """
    arrays = as_arrays(built)
    own = dict(zip(leaves.leaf_paths(arrays), jax.tree.leaves(arrays), strict=True))
    for path, leaf in zip(leaves.leaf_paths(antenna), jax.tree.leaves(antenna), strict=True):
        new = own.get(path, leaf)
        yield path, leaf, new if np.shape(new) == np.shape(leaf) else leaf


def _is_same(first: Any, second: Any) -> bool:
    (own, structure), (others, other) = map(jax.tree.flatten, (first, second))
    pairs = zip(own, others, strict=True)
    return structure == other and all(np.allclose(a, b, atol=0) for a, b in pairs)  # type: ignore[operator]


@dataclasses.dataclass(frozen=True)
class Parameters(Variable):
    """Named numbers on which the antenna depends, so that several dimensions move together.

    build: a JAX function from those numbers, by keyword, to the antenna.
    start: their values, for which `build` gives the antenna that is to be optimised.
    bounds: (low, high) by name. A number without them may change by 25%.
    network: a JAX function from the same numbers to the `Network`, if that depends on them.
    """

    build: Callable[..., Any]
    start: Mapping[str, float]
    bounds: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    network: Callable[..., Any] | None = dataclasses.field(default=None, kw_only=True)

    def _parameterized(self, problem: Problem) -> Numbers:
        names = tuple(self.start)
        if self.network and not _is_same(self.network(**self.start), problem.network):
            raise InputError("Parameters: network(**start) is not the network that is given")
        for name in self.bounds.keys() - set(names):
            raise InputError(f"bounds.{name}: unknown; {suggestion(name, names, 'parameters')}")
        ranges = [
            checked_range(name, self.bounds[name])
            if name in self.bounds
            else usual_range(name, value)
            for name, value in self.start.items()
        ]
        for path, leaf, given in _paired(problem.antenna, self.build(**self.start)):
            if not np.allclose(given, leaf):
                raise InputError(f"Parameters: build(**start) is not the antenna, in its {path}")

        def write(values: Tensor, candidate: Candidate) -> Candidate:
            new = dict(zip(names, values, strict=True))
            merged = [leaf for _, _, leaf in _paired(candidate.antenna, self.build(**new))]
            antenna = jax.tree.unflatten(jax.tree.structure(candidate.antenna), merged)
            if self.network:
                candidate = candidate._replace(network=self.network(**new))
            return candidate._replace(antenna=antenna, parameters=candidate.parameters | new)

        def read(candidate: Candidate) -> np.ndarray:
            return np.array([candidate.parameters.get(n, self.start[n]) for n in names], float)

        start, units = candidate_of(problem), tuple(map(self._unit, names))
        return Numbers.of(
            problem, start, np.array(ranges), names=names, units=units, read=read, write=write
        )

    def _unit(self, name: str) -> str:
        return ""
