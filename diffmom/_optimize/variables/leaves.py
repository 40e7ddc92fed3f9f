"""The numbers of a pytree, by name and by place."""

import re
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from diffmom._support.errors import InputError
from diffmom._support.messages import suggestion
from diffmom._support.pytree import namespace
from diffmom._support.types import Tensor


def flattened(tree: Any) -> Float[np.ndarray, " numbers"]:
    """Every number of a concrete pytree, leaf after leaf."""
    return np.concatenate([np.zeros(0), *(np.ravel(leaf) for leaf in jax.tree.leaves(tree))])


def _places(tree: Any) -> list[Int[np.ndarray, "..."]]:
    """For each leaf, where its numbers stand in `flattened`."""
    shapes = [np.shape(leaf) for leaf in jax.tree.leaves(tree)]
    starts = np.cumsum([0] + [np.prod(shape, dtype=int) for shape in shapes])
    return [np.arange(*starts[n : n + 2]).reshape(shape) for n, shape in enumerate(shapes)]


def with_numbers(tree: Any, places: Int[np.ndarray, " n"], values: Float[Tensor, " n"]) -> Any:
    """The pytree with new values at some rising places. Other leaves stay as they are."""
    leaves, structure = jax.tree.flatten(tree)
    for number, own in enumerate(_places(tree)):
        if (free := np.isin(own, places)).any():
            chosen = np.minimum(np.searchsorted(places, own), len(places) - 1)
            xp = namespace(values, leaves[number])
            leaves[number] = xp.where(free, values[chosen], leaves[number])[()]
    return jax.tree.unflatten(structure, leaves)


def leaf_paths(tree: Any) -> list[str]:
    """The path to each leaf, such as element.paths[0] or variables.half."""
    paths = (jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(tree))
    return [re.sub(r"\['([^']*)'\]", r".\1", path).lstrip(".") for path in paths]


def leaf_names(tree: Any) -> list[str]:
    """The field or dictionary key under which each leaf stands."""
    return [re.sub(r"\[.*?\]", "", path).rpartition(".")[2] for path in leaf_paths(tree)]


def places_by_name(tree: Any) -> dict[str, Int[np.ndarray, " n"]]:
    """Where the numbers of each name stand in `flattened`."""
    names = np.repeat(leaf_names(tree), [np.size(leaf) for leaf in jax.tree.leaves(tree)])
    return {str(name): np.flatnonzero(names == name) for name in dict.fromkeys(names)}


def places_at(tree: Any, path: str) -> Int[np.ndarray, " n"]:
    """Where the numbers at a path stand. It may end in NumPy's indices, as in positions[:, 2]."""
    found, paths = [], leaf_paths(tree)
    for own, places in zip(paths, _places(tree), strict=True):
        if own == path or own.startswith((f"{path}.", f"{path}[")):
            found.append(places.ravel())
        elif index := re.fullmatch(re.escape(own) + r"\[([-\d:, ]+)\]", path):
            try:
                found.append(np.ravel(places[tuple(map(_index, index[1].split(",")))]))
            except (IndexError, TypeError, ValueError):
                raise InputError(f"{path} is not within the shape {places.shape}") from None
    if not found or not len(found[0]):
        remedy = suggestion(path, paths[:40], "leaves")
        raise InputError(f"there is no leaf {path}, or it is None; {remedy}")
    return np.concatenate(found)


def _index(text: str) -> int | slice:
    return (
        slice(*(int(n) if n.strip() else None for n in text.split(":")))
        if ":" in text
        else int(text)
    )


def paths_at(tree: Any, places: Int[np.ndarray, " n"]) -> list[str]:
    """The path to the leaf that holds each place."""
    ends, paths = np.cumsum([np.size(leaf) for leaf in jax.tree.leaves(tree)]), leaf_paths(tree)
    return [paths[number] for number in np.searchsorted(ends, places, side="right")]


def labels(tree: Any, places: Int[np.ndarray, " n"]) -> list[str]:
    """A name for the number at each place, such as lengths[2]."""
    found = {}
    for path, own in zip(leaf_paths(tree), _places(tree), strict=True):
        path = re.sub(r"^(element\.)?(variables\.)?", "", path)
        for index in np.argwhere(np.isin(own, places)).tolist():
            label = f"{path}{index or ''}"
            if of_wire := re.fullmatch(r"paths\[(\d+)\]\[(\d+), (\d)\]", label):
                label = f"{'xyz'[int(of_wire[3])]} of point {of_wire[2]} of path {of_wire[1]}"
            found[int(own[tuple(index)])] = label
    return [found[place] for place in places]
