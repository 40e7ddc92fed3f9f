"""Variables inside the elements: their dimensions, and the reactances that load them."""

from typing import Any, ClassVar

import jax
import numpy as np
from jaxtyping import Float, Int

from diffmom._geometry.element import Element
from diffmom._support.pytree import namespace, static
from diffmom._support.types import Tensor
from diffmom._synthesis.response import Candidate
from diffmom._synthesis.variables import Bounds, Variable

_RESONANCE_OHMS = 80.0  # about the reactance that turns a resonant element's current by 45°


def leaf_names(tree: Any) -> list[str]:
    """The field or dictionary key under which each leaf stands."""
    names = []
    for path, _ in jax.tree_util.tree_flatten_with_path(tree)[0]:
        keys = (getattr(step, "name", getattr(step, "key", None)) for step in path)
        names.append([key for key in keys if isinstance(key, str)][-1])
    return names


def flattened(element: Element) -> Float[np.ndarray, " numbers"]:
    """Every number of a concrete element, leaf after leaf."""
    return np.concatenate([np.zeros(0), *(np.ravel(leaf) for leaf in jax.tree.leaves(element))])


class Dimensions(Variable):
    """Some of the numbers of the first array's element, by their `places` in `flattened`."""

    starts: ClassVar[int] = 4
    bounds: Bounds
    places: Int[np.ndarray, " n"] = static()

    def coordinates(self, candidate: Candidate) -> Float[np.ndarray, " n"]:
        return self.bounds.coordinates(flattened(candidate.antenna[0].element)[self.places])

    def apply(self, coordinates: Tensor, candidate: Candidate) -> Candidate:
        xp, array = namespace(self, coordinates, candidate), candidate.antenna[0]
        values, end = self.bounds.values(coordinates), 0
        leaves, structure = jax.tree.flatten(array.element)
        for number, leaf in enumerate(leaves):
            own = end + np.arange(np.size(leaf)).reshape(np.shape(leaf))
            end += own.size
            if (free := np.isin(own, self.places)).any():
                chosen = np.minimum(np.searchsorted(self.places, own), len(self.places) - 1)
                leaves[number] = xp.where(free, values[chosen], leaf)[()]
        return candidate.with_array(0, element=jax.tree.unflatten(structure, leaves))


class Reactances(Variable):
    """The reactance of the load on each port of array `number`.

    They are varied as the angle arctan(X / 80 Ω), by which they turn a resonant element's current.
    """

    starts: ClassVar[int] = 16
    angles: Bounds
    low: float
    high: float
    number: int = static()

    @classmethod
    def within(cls, low: float, high: float, count: int, number: int) -> "Reactances":
        least, most = (np.full(count, np.arctan(end / _RESONANCE_OHMS)) for end in (low, high))
        return cls(Bounds(least, most, 1.0), low, high, number)

    def coordinates(self, candidate: Candidate) -> Float[np.ndarray, " n"]:
        reactances: Any = candidate.antenna[self.number].loads.reactance  # type: ignore[union-attr]
        return self.angles.coordinates(np.arctan(np.ravel(reactances) / _RESONANCE_OHMS))

    def apply(self, coordinates: Tensor, candidate: Candidate) -> Candidate:
        xp, array = namespace(self, coordinates), candidate.antenna[self.number]
        assert array.loads is not None
        values = xp.clip(
            _RESONANCE_OHMS * xp.tan(self.angles.values(coordinates)), self.low, self.high
        )
        loads = array.loads.replace(reactance=values.reshape(xp.shape(array.loads.reactance)))
        return candidate.with_array(self.number, loads=loads)

    def draw(self, random: np.random.Generator, candidate: Candidate, breadth: float) -> np.ndarray:
        return self.angles.coordinates(np.array(random.uniform(self.angles.low, self.angles.high)))
