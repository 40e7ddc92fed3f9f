"""A result of the set-up that later calls reuse, unless its inputs have changed or are traced."""

from typing import Any

import jax
import numpy as np

from diffmom._support.pytree import Pytree, is_traced, static


def _fingerprint(inputs: Any) -> tuple[bytes, ...]:
    return tuple(np.asarray(leaf, complex).tobytes() for leaf in jax.tree.leaves(inputs))


class Remembered(Pytree):
    """A value, or None once it has been found stale. A key of None means it has been checked."""

    value: Any
    key: tuple[bytes, ...] | None = static()

    @classmethod
    def of(cls, value: Any, inputs: Any) -> "Remembered":
        return cls(value, _fingerprint(inputs))

    def check(self, inputs: Any) -> "Remembered":
        """Decide, once and for all, whether the value holds for these inputs."""
        holds = self.key is None or (not is_traced(inputs) and _fingerprint(inputs) == self.key)
        return Remembered(self.value if holds else None, None)
