"""What the solver needs from an element. A new element subclasses `Element`."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float

from diffmom._geometry.conductors import sheet_impedance, wire_impedance
from diffmom._geometry.mesh import Mesh
from diffmom._support.pytree import Pytree
from diffmom._support.types import Scalar, Tensor


class Resolution(NamedTuple):
    """How finely to mesh. Cell sizes go as 1 / `refinement`, counts that the user gave included."""

    wavelength: float  # the shortest that currents will have, in metres
    refinement: float = 1.0
    # In an infinite array: the shifts [x, y, z] to the nearest copies, along the element's axes.
    repeats: tuple[tuple[float, ...], ...] = ()


class Circuit(NamedTuple):
    """The impedances on a mesh at one frequency. None means that there are none."""

    # In series in each gap, Ω.
    loads: Complex[Tensor, " gaps"] | None = None
    # Admittance matrix of each link, S. It is in parallel with a source on the same gap.
    links: Complex[Tensor, "links 2 2"] | None = None
    # Ω per square on a triangle, Ω per metre on a segment.
    cells: Complex[Tensor, " cells"] | None = None


class Element(Pytree):
    """An antenna in its own coordinates. Subclass it, and write `divide` and `mesh`.

    A subclass is a frozen dataclass and a pytree. Its annotated fields are leaves, so they have
    gradients; declare an option with `dataclasses.field(metadata={"static": True})`.

    conductivity: in S/m; None is a perfect conductor.
    """

    conductivity: Scalar | None = dataclasses.field(default=None, kw_only=True)

    def divide(self, resolution: Resolution) -> Any:
        """Make every discrete choice of the mesh, such as counts. Called once, on concrete values.

        Cells should suit `resolution.wavelength`, in metres, and shrink as 1 / its `refinement`.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method `divide`")

    def mesh(self, division: Any) -> Mesh:
        """The `Mesh` for the `division` that `divide` gave. Dimensions may be traced."""
        raise NotImplementedError(f"{type(self).__name__} needs a method `mesh`")

    # The methods below serve the built-in elements, and are not public.

    def circuit(self, division: Any, frequency: Scalar) -> Circuit:
        """Loads, links and losses on that mesh: by default, those of `conductivity`."""
        if self.conductivity is None:
            return Circuit()
        mesh = self.mesh(division)
        losses = [jnp.full(len(mesh.triangles), sheet_impedance(self.conductivity, frequency))]
        if len(mesh.segments):
            losses.append(wire_impedance(self.conductivity, mesh.radii, frequency))
        return Circuit(cells=jnp.concatenate(losses))

    def misfits(self, division: Any) -> Float[np.ndarray, " n"]:
        """By how many metres parts that `divide` found joined have come apart. Concrete.

        An optimiser keeps these as they are. There are none if no dimension can open a joint.
        """
        return np.zeros(0)

    def _stands(self) -> bool:
        """Whether it has a probe or a foot that is meant to meet a ground or other metal."""
        return False

    def on_substrate(self, thickness: Scalar) -> Self:
        """The element as it stands on a substrate of this thickness."""
        return self

    def as_wires(self) -> "Element | None":
        """The same antenna as thin wires, for a NEC deck; None if it has surfaces."""
        return None
