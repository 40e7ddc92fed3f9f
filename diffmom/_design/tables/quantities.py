"""The values of design files: numbers with units, counts, points and file names."""

import dataclasses
import json
import math
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    PlainValidator,
    Tag,
    ValidationInfo,
)

from diffmom._design.tables.expressions import Variables
from diffmom._io.units import LENGTH_UNITS, WAVELENGTH_UNITS

# Beyond these, squares and products leave the range of single precision.
_LARGEST, _SMALLEST = 1e18, 1e-18
_NUMBER_AND_UNIT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.ASCII)


@dataclasses.dataclass
class Context:
    """What values are read against, and what reading them leaves to report."""

    folder: Path = Path()
    wavelength: float | None = None  # in metres, at the centre frequency
    notes: list[str] = dataclasses.field(default_factory=list)
    variables: Variables | None = None
    decks: dict[Any, Any] = dataclasses.field(default_factory=dict)  # so that each is read once
    names: dict[Any, tuple[str, ...]] = dataclasses.field(default_factory=dict)  # by their tables


def shown(value: Any) -> str:
    """A value as it stands in a design file, cut short for a message."""
    text = (
        repr(value)
        if isinstance(value, float)
        else json.dumps(value, default=str, ensure_ascii=False)
    )
    return text if len(text) <= 60 else text[:57] + "..."


def parse_quantity(
    value: Any, units: Mapping[str, float], example: str, context: Any = None
) -> float:
    """A number, text with one of `units` or an expression, in SI. ValueError words a fault."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(f"must be a number, such as {example}, not {shown(value)}")
    try:
        number = _parse_text(value, units, example) if isinstance(value, str) else value
    except ValueError as error:
        if getattr(context, "variables", None) is None:
            raise
        try:
            number = context.variables.parse(value, units)
        except ValueError as other:
            raise ValueError(f"{error}; or, as an expression, {other}") from None
    if not abs(number) <= _LARGEST:
        raise ValueError(f"must be a finite number below {_LARGEST:g}, not {shown(value)}")
    return number if isinstance(number, float) else float(number)


def _parse_text(text: str, units: Mapping[str, float], example: str) -> float:
    match = _NUMBER_AND_UNIT.fullmatch(" ".join(text.replace("\u2212", "-").split()))
    if match is None:
        raise ValueError(f"must be a finite number, such as {example}, not {shown(text)}")
    number, unit = float(match[1]), match[2]
    if unit.startswith(","):
        raise ValueError(f"{shown(text)} has a comma; write a decimal point and no other separator")
    if not unit:
        return number
    if unit in units:
        return _product(number, units[unit])
    # Letter case is forgiven where it cannot be the difference between milli and mega.
    sizes = {size for name, size in units.items() if name.lower() == unit.lower()}
    if len(sizes) == 1:
        return _product(number, sizes.pop())
    names = {size: name for name, size in reversed(list(units.items()))}
    remedy = f"use {', '.join(reversed(names.values()))}" if units else "leave it out"
    raise ValueError(f"{shown(text)} has the unknown unit {shown(unit)}; {remedy}")


def _product(number: float, size: float) -> float:
    """Multiplied as decimals, so that "1.575 mm" is exactly what 0.001575 is."""
    return float(Decimal(repr(number)) * Decimal(repr(float(size))))


def _prefixed(bases: str, **prefixes: float) -> dict[str, float]:
    sizes = {"": 1.0, **prefixes}
    if "u" in sizes:
        sizes |= {"µ": sizes["u"], "μ": sizes["u"]}
    return {prefix + base: size for base in bases.split() for prefix, size in sizes.items()}


def _quantity(units: Mapping[str, float], example: str) -> PlainValidator:
    return PlainValidator(lambda value, info: parse_quantity(value, units, example, info.context))


def _length(value: Any, info: ValidationInfo) -> float:
    units = _lengths(getattr(info.context, "wavelength", None))
    return parse_quantity(value, units, '"12 mm" or "0.5 lambda"', info.context)


def _lengths(wavelength: float | None) -> dict[str, float]:
    return LENGTH_UNITS | (
        {} if wavelength is None else dict.fromkeys(WAVELENGTH_UNITS, wavelength)
    )


def every_unit(wavelength: float | None) -> dict[str, float]:
    """Those that a variable may have."""
    return _OHMS | _HENRIES | _FARADS | _DEGREES | _lengths(wavelength)


def stated_unit(value: Any) -> str:
    """The SI unit of a value that is written as a number with a unit; else empty."""
    found = isinstance(value, str) and re.fullmatch(r"[-+\d\s./eE]+(\S+)", value.strip())
    kinds = {"Ω": _OHMS, "H": _HENRIES, "F": _FARADS, "°": _DEGREES, "m": _lengths(1.0)}
    return next((unit for unit, known in kinds.items() if found and found[1] in known), "")


def _of_any_kind(value: Any, info: ValidationInfo) -> float:
    units = every_unit(getattr(info.context, "wavelength", None))
    return parse_quantity(value, units, '"12 mm" or "2 pF"', info.context)


def _positive(value: float) -> float:
    if value < _SMALLEST:
        raise ValueError(f"must be greater than zero, not {value:g}")
    return value


def within(least: float, most: float = math.inf) -> AfterValidator:
    """An annotation that bounds a number."""

    def check(value: float) -> float:
        if value < least:
            raise ValueError(f"must be at least {least:,}, not {value:,}")
        if value > most:
            raise ValueError(f"{value:,} is beyond the limit of {most:,}")
        return value

    return AfterValidator(check)


def _whole(value: Any, info: ValidationInfo) -> int:
    number = parse_quantity(value, {}, "7", info.context)
    if not number.is_integer():
        raise ValueError(f"must be a whole number, not {shown(value)}")
    return value if isinstance(value, int) else int(number)


def _complex(units: Mapping[str, float], example: str) -> PlainValidator:
    def parse(value: Any, info: ValidationInfo) -> complex:
        parts = value if is_list(value) and len(value) == 2 else [value]
        return complex(
            *(
                parse_quantity(p, units, f"{example} or [real, imaginary]", info.context)
                for p in parts
            )
        )

    return PlainValidator(parse)


def items(count: int, example: str) -> BeforeValidator:
    """An annotation for a list of a fixed length."""

    def check(value: Any) -> Any:
        if not isinstance(value, list | tuple) or len(value) != count:
            raise ValueError(f"must be a list of {count} values, {example}, not {shown(value)}")
        return value

    return BeforeValidator(check)


def _file(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"must be the name of a file, in quotes, not {shown(value)}")
    return getattr(info.context, "folder", Path()) / value


def either(is_first: Callable[[Any], bool]) -> Discriminator:
    """Chooses between the types tagged FIRST and SECOND, so that only one of them complains."""
    return Discriminator(lambda value: FIRST.tag if is_first(value) else SECOND.tag)


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple)


def is_nested(value: Any) -> bool:
    return is_list(value) and any(is_list(item) for item in value)


def is_text(value: Any) -> bool:
    return isinstance(value, str)


FIRST, SECOND = Tag("\0first"), Tag("\0second")
POSITIVE = AfterValidator(_positive)
_OHMS = _prefixed("ohm ohms Ω Ω", m=1e-3, k=1e3, M=1e6)
_HENRIES = _prefixed("H", m=1e-3, u=1e-6, n=1e-9, p=1e-12)
_FARADS = _prefixed("F", m=1e-3, u=1e-6, n=1e-9, p=1e-12, f=1e-15)
_DEGREES = {"deg": 1.0, "°": 1.0, "degree": 1.0, "degrees": 1.0, "rad": 180 / math.pi}

Number = Annotated[float, _quantity({}, "2.2")]
Positive = Annotated[Number, POSITIVE]
Whole = Annotated[int, PlainValidator(_whole)]
Count = Annotated[Whole, within(1)]
Phasor = Annotated[complex, _complex({}, "1")]
Coordinate = Annotated[float, PlainValidator(_length)]
Quantity = Annotated[float, PlainValidator(_of_any_kind)]
Length = Annotated[Coordinate, POSITIVE]
Frequency = Annotated[
    float, _quantity(_prefixed("Hz", k=1e3, M=1e6, G=1e9, T=1e12), '"150 MHz"'), POSITIVE
]
Angle = Annotated[float, _quantity(_DEGREES, "45")]
Decibels = Annotated[float, _quantity({"dB": 1.0, "dBi": 1.0}, "-30")]
Reactance = Annotated[float, _quantity(_OHMS, '"50 ohm"')]
Impedance = Annotated[complex, _complex(_OHMS, "50")]
Resistance = Annotated[Reactance, within(0)]
Inductance = Annotated[float, _quantity(_HENRIES, '"10 nH"'), within(0)]
Capacitance = Annotated[float, _quantity(_FARADS, '"2 pF"'), POSITIVE]
Conductivity = Annotated[float, _quantity(_prefixed("S/m", m=1e-3, k=1e3, M=1e6), '"5 mS/m"')]
Temperature = Annotated[float, _quantity({"K": 1.0}, '"290 K"'), within(0)]
Point = Annotated[tuple[Coordinate, ...], items(3, "[x, y, z]")]
File = Annotated[Path, PlainValidator(_file)]


def _filled(values: tuple[Any, ...]) -> tuple[Any, ...]:
    if not values:
        raise ValueError("the list is empty; give at least one value")
    return values


T = TypeVar("T")
Many = Annotated[tuple[T, ...], AfterValidator(_filled)]
OneOrMany = Annotated[Annotated[Many[T], FIRST] | Annotated[T, SECOND], either(is_list)]
#: A list, or the name of a file that holds it.
Listed = Annotated[Annotated[File, FIRST] | Annotated[Many[T], SECOND], either(is_text)]


def as_tuple(value: T | tuple[T, ...]) -> tuple[T, ...]:
    """The values of a `OneOrMany`."""
    return value if isinstance(value, tuple) else (value,)
