"""A network between the sources and an antenna's ports, and its S matrix by nodal analysis."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY
from typing import Any, Self

import numpy as np
from jaxtyping import Complex

from diffmom._circuits.parts import Node, NPort, Part, checked_nodes
from diffmom._support.errors import InputError
from diffmom._support.interpolation import require_covered
from diffmom._support.messages import hertz
from diffmom._support.products import product
from diffmom._support.pytree import Pytree, is_traced, namespace, static
from diffmom._support.types import Scalar, Tensor

MAX_TERMINALS = 2_048  # of one copy's parts; and the ports of all copies


class Network(Pytree):
    """Linear `parts` between the sources and an antenna. Its inputs take the place of the ports.

    A part's `nodes` are 1, 2, ... for the antenna's ports, 0 for the ground, and names for the
    rest. A list of lists puts the same part in several places.

    inputs: the nodes that face the sources, in order; by default the antenna's ports themselves.
    copies: how often it is repeated, each copy serving the antenna's next ports.
    """

    parts: Sequence[Part]
    inputs: Any = static(default=None)
    _: KW_ONLY
    copies: int = static(default=1)

    def __post_init__(self) -> None:
        parts = tuple(self.parts) if isinstance(self.parts, list | tuple) else (self.parts,)
        if not parts or not all(isinstance(part, Part) for part in parts):
            raise InputError(
                "Network: give a list of parts, such as TransmissionLine([1, 'a'], 0.25)"
            )
        if not isinstance(self.copies, int | np.integer) or self.copies < 1:
            raise InputError(f"Network: copies must be a whole number above 0, not {self.copies!r}")
        inputs = () if self.inputs is None else checked_nodes("inputs", self.inputs)
        self._set(parts=parts, inputs=inputs)
        ports = self._outputs + (len(inputs) or self._outputs)
        size = max(len(self._terminals), self.copies * ports)
        if size > MAX_TERMINALS:
            raise InputError(
                f"the network's {size:,} terminals or ports are beyond the limit of {MAX_TERMINALS}"
            )
        self._set(inputs=inputs or tuple(range(1, self._outputs + 1)))
        self._check_nodes()

    def _check_nodes(self) -> None:
        used = [*self._terminals, *self.inputs]
        if not self._outputs:
            raise InputError("no node of the network is an antenna's port; they are 1, 2 and so on")
        if 0 in self.inputs or len(set(self.inputs)) < len(self.inputs):
            raise InputError("inputs: give each node once, and not the ground")
        for port in set(range(1, self._outputs + 1)) - set(used):
            raise InputError(f"the antenna's port {port} is joined to no part, and is no input")
        for name in (node for node in used if isinstance(node, str) and used.count(node) == 1):
            raise InputError(f'the node "{name[:40]}" is named only once; check its spelling')
        reached, places = set[Node](range(1, self._outputs + 1)), list(self._places())
        while joined := [p for p in places if reached & set(p) and set(p) - reached - {0}]:
            reached.update(node for place in joined for node in place if node)
        for node in (node for node in used if node and node not in reached):
            raise InputError(f'no part joins the node "{str(node)[:40]}" to the antenna')

    def _places(self) -> Iterator[tuple[Node, ...]]:
        return (place for part in self.parts for place in part.nodes)

    @property
    def _terminals(self) -> list[Node]:
        return [node for place in self._places() for node in place]

    @property
    def _outputs(self) -> int:
        """How many of the antenna's ports one copy serves."""
        return max((n for n in (*self._terminals, *self.inputs) if isinstance(n, int)), default=0)

    @property
    def _input_count(self) -> int:
        return self.copies * len(self.inputs)

    def _require_ports(self, count: int) -> None:
        """Refuse an antenna with another number of driven ports."""
        if (served := self.copies * self._outputs) != count:
            whole = count % self._outputs == 0 and count > 0
            remedy = f"; copies = {count // self._outputs} would repeat it for them" * whole
            first = self.parts[0]
            name = first.name if isinstance(first, NPort) and len(self.parts) == 1 else "network"
            raise InputError(
                f"{name}: beside its {self._input_count} input{'s' * (self._input_count > 1)} it "
                f"has {served} port{'s' * (served > 1)} for the antenna, which has {count}{remedy}"
            )

    def scattering(self, frequency: Scalar) -> Complex[Tensor, "ports ports"]:
        """Its own S for 50 Ω at `frequency` in Hz: the inputs, and then the antenna's side."""
        for part in self.parts:
            if isinstance(part, NPort) and not is_traced((frequency, part.frequencies)):
                require_covered(part.name, part.frequencies, frequency)
        laws = [part._law(frequency) for part in self.parts]
        xp = namespace(laws)
        laws = [law for law, part in zip(laws, self.parts, strict=True) for _ in part.nodes]
        terminals, ports = self._terminals, [*self.inputs, *range(1, self._outputs + 1)]
        rows = {node: n for n, node in enumerate(dict.fromkeys(filter(None, terminals + ports)))}
        # Which node each terminal and port is at. The ground has no column.
        at_node, at_port = (
            np.eye(len(rows) + 1, len(rows))[[rows.get(node, -1) for node in nodes]]
            for nodes in (terminals, ports)
        )
        # The unknowns are the nodes' voltages, and 50 Ω times the terminals' currents. A port is a
        # source of twice its incident wave behind 50 Ω, and Kirchhoff's law holds at each node.
        equations, first = [np.hstack([at_port.T @ at_port, at_node.T])], 0
        for by_voltage, by_current in laws:
            last = first + len(by_voltage)
            own = xp.pad(by_current, ((0, 0), (first, len(terminals) - last)))
            equations.append(xp.hstack([product(by_voltage, at_node[first:last]), own]))
            first = last
        sources = np.pad(2 * at_port.T + 0j, ((0, len(terminals)), (0, 0)))
        try:
            voltages = xp.linalg.solve(xp.vstack(equations), sources)[: len(rows)]
        except np.linalg.LinAlgError:
            raise InputError(
                f"at {hertz(float(frequency))} the network has no unique solution; look for short "
                "circuits, transformers or lines without length that are in parallel"
            ) from None
        return self._repeated(product(at_port, voltages) - np.eye(len(ports)))

    def _repeated(self, one: Tensor) -> Tensor:
        """The S of all copies: all inputs come first."""
        xp, sides = namespace(one), (slice(len(self.inputs)), slice(len(self.inputs), None))
        if self.copies == 1:
            return one
        return xp.block([[xp.kron(np.eye(self.copies), one[a, b]) for b in sides] for a in sides])

    def _values(self, chosen: bool = False) -> dict[str, Scalar]:
        """Its numbers, or those that a designer chooses, by names such as parts[0].length."""
        return {
            f"parts[{number}].{name}": getattr(part, name)
            for number, part in enumerate(self.parts)
            for name in (part._chosen if chosen else part._numbers)
            if getattr(part, name) is not None
        }

    def _with_values(self, values: Mapping[str, Scalar]) -> Self:
        parts = []
        for number, part in enumerate(self.parts):
            names = {name: f"parts[{number}].{name}" for name in part._numbers}
            changes = {name: values[path] for name, path in names.items() if path in values}
            parts.append(part.replace(**changes) if changes else part)
        return self.replace(parts=parts)
