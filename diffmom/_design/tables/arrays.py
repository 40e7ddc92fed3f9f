"""The [array] table: where the copies of an element stand, and how their ports are closed."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from jaxtyping import Float
from pydantic import StrictBool, model_validator

import diffmom as dm
from diffmom._design.tables.directions import check_size
from diffmom._design.tables.loads import LoadTable
from diffmom._design.tables.quantities import (
    FIRST,
    SECOND,
    Angle,
    Context,
    Count,
    Length,
    Listed,
    Many,
    OneOrMany,
    Point,
    either,
    is_nested,
    items,
    within,
)
from diffmom._design.tables.table import Choice, fault
from diffmom._io.positions import read_positions
from diffmom._support.errors import InputError
from diffmom._support.pytree import namespace

MAX_ELEMENTS = 100_000
_Copies = Annotated[Count, within(1, MAX_ELEMENTS)]
_Turn = Annotated[tuple[Angle, ...], items(3, "degrees about [x, y, z]")]
_Turns = Annotated[Annotated[Many[_Turn], FIRST] | Annotated[_Turn, SECOND], either(is_nested)]
Positions = Float[np.ndarray, "elements 3"]


def as_array(values: Any) -> Any:
    """Numbers of a table, which are traced where they follow a variable in a search."""
    return namespace(values).array(values)


class ArrayTable(Choice):
    type: str
    offset: Point = (0.0, 0.0, 0.0)
    rotation: _Turns | None = None
    load: LoadTable | None = None
    driven: StrictBool = True

    @classmethod
    def default_kind(cls, data: dict[str, Any]) -> str:
        return (
            "linear" if {"count", "spacing"} & set(data) and "positions" not in data else "listed"
        )

    def layout(self, context: Context) -> Positions:
        """The positions before the offset."""
        raise NotImplementedError

    def build(self, element: "dm.Element", ports: int, context: Context) -> "dm.Array":
        """The copies of an element that has so many ports."""
        positions = self.layout(context) + as_array(self.offset)
        if is_nested(self.rotation) and len(self.rotation or ()) != len(positions):
            raise InputError(
                f"rotation has {len(self.rotation or ())} rows for {len(positions)} elements; "
                "give one row for each, or a single [x, y, z] for all"
            )
        load = self._load(len(positions), ports)
        return self._array(
            element, positions, rotations=self.rotation, loads=load, driven=self.driven
        )

    def _array(self, *copies: Any, **keys: Any) -> "dm.Array":
        return dm.Array(*copies, **keys)

    def _load(self, copies: int, ports: int) -> "dm.Load | None":
        if self.load is None:
            return None
        if not ports:
            raise InputError("load: this element has no port to put it in; remove it")
        parts = {name: as_array(value) for name, value in self.load.parts().items()}
        for name, values in parts.items():
            if values.ndim and len(values) != copies:
                if len(values) != copies * ports:
                    raise InputError(
                        f"load.{name} has {len(values)} values for {copies} elements; give one "
                        "value, or one for each element, or one for each port"
                    )
                parts[name] = values.reshape(copies, ports)
        return dm.Load(**parts, parallel=self.load.parallel)


class LinearTable(ArrayTable):
    type: Literal["linear"] = "linear"
    count: _Copies
    spacing: OneOrMany[Length]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if isinstance(self.spacing, tuple) and len(self.spacing) != self.count - 1:
            raise fault("spacing", f"give one value, or the {self.count - 1} gaps")
        return self

    def layout(self, context: Context) -> Positions:
        return dm.linear_layout(self.count, self.spacing)


class GridTable(ArrayTable):
    type: Literal["rectangular", "triangular"]
    count: Annotated[tuple[_Copies, ...], items(2, "[along x, along y]")]
    spacing: OneOrMany[Length]

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_size(math.prod(self.count), MAX_ELEMENTS, "elements (count)")
        if isinstance(self.spacing, tuple) and len(self.spacing) != 2:
            raise fault("spacing", "give one value, or two: [along x, along y]")
        return self

    def layout(self, context: Context) -> Positions:
        if self.type == "rectangular":
            return dm.rectangular_layout(self.count, self.spacing)
        return dm.triangular_layout(self.count, self.spacing)


class InfiniteTable(ArrayTable):
    """One cell, whose copies stand at `positions`. All other groups repeat with it."""

    type: Literal["infinite"]
    spacing: OneOrMany[Length]
    lattice: Literal["rectangular", "triangular"] = "rectangular"
    positions: Many[Point] = ((0.0, 0.0, 0.0),)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if isinstance(self.spacing, tuple) and len(self.spacing) != 2:
            raise fault("spacing", "give one value, or two: [along x, along y]")
        return self

    def layout(self, context: Context) -> Positions:
        return as_array(self.positions)

    def _array(self, *copies: Any, **keys: Any) -> "dm.Array":
        spacing = as_array(self.spacing)
        return dm.InfiniteArray(*copies, spacing=spacing, lattice=self.lattice, **keys)


class CircularTable(ArrayTable):
    type: Literal["circular"]
    count: _Copies
    radius: Length

    def layout(self, context: Context) -> Positions:
        return dm.circular_layout(self.count, self.radius)


class ListedTable(ArrayTable):
    type: Literal["listed"] = "listed"
    positions: Listed[Point] = ((0.0, 0.0, 0.0),)
    unit: str | None = None  # of the file's columns that state none

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.unit is not None and isinstance(self.positions, tuple):
            raise fault("unit", 'is for a file; write units into the positions, as in "12 mm"')
        return self

    def layout(self, context: Context) -> Positions:
        if isinstance(self.positions, tuple):
            positions = as_array(self.positions)
        else:
            listing = read_positions(self.positions, self.unit, wavelength=context.wavelength)
            context.notes.extend(listing.notes)
            positions, context.names[self.positions] = listing.values, listing.names or ()
        if len(positions) > MAX_ELEMENTS:
            raise InputError(
                f"{len(positions):,} positions are beyond the limit of {MAX_ELEMENTS:,}"
            )
        return positions
