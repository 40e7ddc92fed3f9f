"""Reading a slab's remainder from its table, quickly where both points lie on the top face.

The table has a sheet over the depth 1 − (z + z')/2h and one over the rise |z − z'|/h. Each holds
Kt, Kz, Kq and Kzq, as `spectra.slab` gives them.
"""

from collections.abc import Callable
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap
from jaxtyping import Bool, Float

from diffmom._environment.sommerfeld import root
from diffmom._environment.splines import Axis, Stencil, evaluate, stencil
from diffmom._support.products import einsum
from diffmom._support.types import Tensor

#: The depths and the rises.
SHARES = Axis(0.0, 1.0, scale=0.02, per_e_fold=3, density=8)
#: Points this close to the top face, as a share of the thickness, lie on it.
ON_FACE = 1e-6

# Kt, Kz, Kq, Kzq and Kqz from the four parts of a sheet, as real and imaginary pairs.
_EVEN = np.kron(np.eye(4)[:, [0, 1, 2, 3, 3]], np.eye(2))
_OF_RISE = _EVEN * np.repeat([1, 1, 1, 0, 0], 2)
_ODD = _EVEN * np.repeat([0, 0, 0, 1, -1], 2)


def depth_in_slab(share: Float[Tensor, "*n"]) -> Float[Tensor, "*n"]:
    """1 − z/h from z/h; NaN outside the slab."""
    return 1 - share + jnp.where(jnp.abs(share - 0.5) <= 0.5 + ON_FACE, 0, jnp.nan)


@custom_vmap
def _all(flags: Bool[Tensor, "*n"]) -> Bool[Tensor, ""]:
    """One answer for a whole `vmap` too, so that a branch on it stays a branch."""
    return jnp.all(flags)


_all.def_vmap(lambda size, batched, flags: (_all(flags), False))


def _face_weights() -> Float[np.ndarray, "2 3 8 3 10"]:
    """From the first columns of the sheets to the kernels on the face and their two slopes."""
    values = np.array([1, 4, 1])[:, None, None] / 6
    slopes = np.array([-1, 0, 1])[:, None, None] / 2 * SHARES.place(1e-9) / 1e-9
    none = 0 * values * _EVEN
    sheets = [[values * _EVEN, slopes * _EVEN, none], [values * _OF_RISE, none, slopes * _ODD]]
    return np.moveaxis(np.array(sheets), 1, 3)


def _along(table: Float[Tensor, "distances 10"], distance: Stencil) -> Float[Tensor, "pairs 10"]:
    """`evaluate` on one axis, as a single fused loop."""
    rows = (table.at[distance.first + n].get(mode="clip") for n in range(4))
    return reduce(jnp.add, (distance.weights[:, n, None] * row for n, row in enumerate(rows)))


@jax.custom_jvp
def _vanishing(term: Tensor) -> Tensor:
    """A term that is known to be zero, so that only its derivatives are computed."""
    return jnp.zeros_like(term)


_vanishing.defjvp(lambda primals, tangents: (_vanishing(*primals), tangents[0]))


def slab_reader(
    table: Float[Tensor, "2 distances shares 8"], distances: Axis
) -> Callable[[Tensor, Tensor, Tensor], Float[Tensor, "pairs 10"]]:
    """A function of ρ² and the two points' `depth_in_slab`."""
    face = einsum("srcp,scptq->rtq", table[:, :, :3], _face_weights()).reshape(-1, 30)
    sheets = table.reshape(-1, *table.shape[2:])

    def anywhere(distance: Stencil, depth: Tensor, rise: Tensor) -> Tensor:
        sign = jnp.where(rise < 0, -1.0, 1.0)
        rows = distance._replace(first=distance.first + np.array([[0], [table.shape[1]]], np.int32))
        even, rest = evaluate(sheets, rows, stencil(SHARES, jnp.stack([depth, sign * rise])))
        parts = jnp.concatenate([even, rest, sign[:, None] * rest], axis=1)
        return einsum("np,pq->nq", parts, np.concatenate([_EVEN, _OF_RISE, _ODD]))

    def on_face(distance: Stencil, depth: Tensor, rise: Tensor) -> Tensor:
        values, with_depth, with_rise = (_along(part, distance) for part in jnp.split(face, 3, 1))
        return values + _vanishing(depth[:, None] * with_depth + rise[:, None] * with_rise)

    def read(squared: Tensor, depth: Tensor, source_depth: Tensor) -> Tensor:
        mean, rise = (depth + source_depth) / 2, source_depth - depth
        distance = stencil(distances, root(squared))
        return jax.lax.cond(_all(mean < ON_FACE), on_face, anywhere, distance, mean, rise)

    return read
