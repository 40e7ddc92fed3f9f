"""Frozen dataclasses that JAX sees as pytrees.

JAX is imported only where it is needed, so that files can be checked without waiting for it.
"""

import dataclasses
import sys
from typing import Any, Self, dataclass_transform

import numpy as np

from diffmom._support.hashing import Constant


def static(**options: Any) -> Any:
    """Declare a field that is part of the structure: never traced, and compared by content."""
    return dataclasses.field(metadata={"static": True}, **options)


def _hashable(value: Any) -> Any:
    try:
        hash(value)
    except TypeError:
        return Constant(value)
    return value


class _Structure:
    """The static fields of a node, as part of the key of JAX's compilation cache."""

    def __init__(self, values: tuple[Any, ...]) -> None:
        self.values = values
        self._key = tuple(map(_hashable, values))

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        try:
            return isinstance(other, _Structure) and self._key == other._key
        except ValueError:  # a NumPy number has met a tuple, and tried to broadcast
            return False

    def __repr__(self) -> str:
        return repr(self.values)


@dataclass_transform(
    frozen_default=True, eq_default=False, field_specifiers=(dataclasses.field, static)
)
class Pytree:
    """Subclasses become frozen dataclasses and pytrees.

    `__post_init__` runs when a user builds or replaces one, but not when JAX rebuilds it.
    """

    def __init_subclass__(cls) -> None:
        import jax

        dataclasses.dataclass(frozen=True, eq=False, init="__init__" not in vars(cls))(cls)
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        fixed = [field.name for field in fields if field.metadata.get("static")]
        traced = [field.name for field in fields if field.name not in fixed]

        def flatten(node: Any) -> tuple[list[Any], _Structure]:
            return (
                [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in traced],
                _Structure(tuple(getattr(node, name) for name in fixed)),
            )

        def unflatten(structure: _Structure, children: Any) -> Any:
            node = object.__new__(cls)
            node.__dict__.update(zip(fixed, structure.values, strict=True))
            node.__dict__.update(zip(traced, children, strict=True))
            return node

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def _set(self, **values: Any) -> None:
        """Normalise fields from `__post_init__`."""
        self.__dict__.update(values)


def fields_of(node: Any) -> dict[str, Any]:
    """A pytree's fields by name, from which to build one of a subclass."""
    return {field.name: getattr(node, field.name) for field in dataclasses.fields(node)}


def is_traced(tree: Any) -> bool:
    """Whether any leaf is being traced, so that its value cannot be inspected."""
    if "jax" not in sys.modules:
        return False
    import jax

    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def namespace(*trees: Any) -> Any:
    """`jax.numpy` for traced values, else NumPy, which spares set-up code a compilation."""
    if not is_traced(trees):
        return np
    import jax.numpy as jnp

    return jnp


def as_array(values: Any, dtype: Any = None) -> Any:
    """An array of NumPy, unless the values are traced."""
    return namespace(values).asarray(values, dtype)


def unfolded(tree: Any) -> Any:
    """Keep XLA from folding what a caller's `jit` has made constant: it is very slow at that."""
    import jax

    return jax.lax.optimization_barrier(tree) if is_traced(tree) else tree


def on_host(tree: Any) -> Any:
    """JAX's concrete arrays as NumPy's, on which arithmetic stays concrete even under `jit`."""
    import jax

    def convert(leaf: Any) -> Any:
        if isinstance(leaf, jax.Array) and not is_traced(leaf):
            return np.asarray(leaf, np.result_type(leaf.dtype, np.float64))
        return leaf

    return jax.tree.map(convert, tree)
