"""The [optimize] and [tolerance] tables."""

import sys
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, StrictBool, model_validator

import diffmom as dm
from diffmom._design.tables.directions import series
from diffmom._design.tables.quantities import (
    FIRST,
    POSITIVE,
    SECOND,
    Angle,
    Coordinate,
    Count,
    Decibels,
    Length,
    Many,
    Number,
    OneOrMany,
    Positive,
    Quantity,
    Reactance,
    Temperature,
    Whole,
    either,
    is_list,
    is_nested,
    is_text,
    items,
    within,
)
from diffmom._design.tables.table import Table, fault, known_word

MAX_STARTS = 1_000
MAX_STEPS = 1_000_000
MAX_DRAWS = 100_000
MAX_POINTS = 100  # of a trade-off
OF_WEIGHTS = ("excitation", "phase", "amplitude")
GOALS = (
    "gain",
    "realized-gain",
    "front-to-back",
    "match",
    "axial-ratio",
    "coupling",
    "pointing-error",
    "size",
    "sidelobe",
    "mask",
    "nulls",
    "cross-polarization",
    "total-active-reflection",
    "envelope-correlation",
    "noise-temperature",
    "g-over-t",
    "q",
)
VariableName = Literal[
    "excitation",
    "phase",
    "amplitude",
    "spacing",
    "positions",
    "rotations",
    "dimensions",
    "loads",
    "thinning",
    "source-impedance",
    "network",
    "metal",
]


def _rising(pair: tuple[float, ...]) -> tuple[float, ...]:
    if pair[0] > pair[1]:
        raise ValueError(f"give the lower end first, not {list(pair)}")
    return pair


def _as_list(value: Any) -> Any:
    return [value] if is_text(value) or isinstance(value, dict) else value


def _goals() -> list[str]:
    """With those that a script has added, which it cannot have done without importing `Measure`."""
    measures = sys.modules.get("diffmom._optimize.measures.measure")
    return list(dict.fromkeys([*GOALS, *(measures.goals_by_key() if measures else ())]))


def _as_weights(value: Any) -> Any:
    names = _as_list(value) if is_text(value) else value
    if names in ([], {}):
        raise ValueError('is empty; name a goal, such as "sidelobe"')
    weights = dict.fromkeys(names, 1) if is_list(names) and all(map(is_text, names)) else value
    for name in weights if isinstance(weights, dict) else ():
        known_word(name, _goals())
    return weights


_PAIR = items(2, "[from, to]"), AfterValidator(_rising)
_LISTED = BeforeValidator(_as_list)
_Sector = Annotated[tuple[Angle, ...], *_PAIR]
_Ohms = Annotated[tuple[Reactance, ...], *_PAIR]
_Vswr = Annotated[Number, within(1)]
Range = Annotated[tuple[Quantity, ...], *_PAIR]
_Ranges = Annotated[Annotated[Many[Range], FIRST] | Annotated[Range, SECOND], either(is_nested)]
_Groups = Annotated[Annotated[Many[Many[Count]], FIRST] | Annotated[Count, SECOND], either(is_list)]
_Seed = Annotated[Whole, within(0, 2**31 - 1)]
_Corner = Annotated[tuple[Coordinate, ...], items(2, "[x, y]")]
_Rectangle = Annotated[tuple[_Corner, ...], items(2, "two corners, [[x, y], [x, y]]")]
_Deviation = Annotated[Coordinate, within(0)]


class MaskTable(Table):
    """Limits on the pattern's directions within ranges of angles, in dB above the beam's level."""

    theta: _Sector | None = None
    phi: _Sector | None = None
    upper_db: Decibels | None = None
    lower_db: Decibels | None = None
    shape: Literal["flat", "cosecant-squared"] = "flat"
    horizon: Angle = 90.0
    beam: Count | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.upper_db is None and self.lower_db is None:
            raise ValueError("a mask needs upper_db, lower_db or both")
        if None not in (self.upper_db, self.lower_db) and self.lower_db > self.upper_db:  # type: ignore[operator]
            raise fault("lower_db", "must not be above upper_db")
        return self


class NullTable(Table):
    """An angle that is left out is that of the pattern's cut."""

    theta: Angle | None = None
    phi: Angle | None = None
    width: Annotated[Angle, within(0, 180)] = 0.0
    depth_db: Annotated[Decibels, within(-200, 0)] = -60.0
    beam: Count | None = None


class SizeTable(Table):
    """Along an element's own axes."""

    x: Length | None = None
    y: Length | None = None
    z: Length | None = None


if TYPE_CHECKING:
    _Levels = tuple[float, ...]
    _Lengths = tuple[float, ...]
    _Ratios = tuple[float, ...]
    _Kelvins = tuple[float, ...]
else:
    _Levels, _Lengths, _Ratios = series(Decibels), series(Length), series(Number)
    _Kelvins = series(Temperature)


class SteppedSizeTable(Table):
    x: _Lengths | None = None
    y: _Lengths | None = None
    z: _Lengths | None = None


class TradeOffTable(Table):
    """One of the limits of [optimize], with the values that it is to take in turn."""

    max_sidelobe_db: _Levels | None = None
    min_gain_dbi: _Levels | None = None
    max_gain_loss_db: _Levels | None = None
    max_vswr: _Ratios | None = None
    max_cross_polarization_db: _Levels | None = None
    min_front_to_back_db: _Levels | None = None
    max_coupling_db: _Levels | None = None
    max_axial_ratio_db: _Levels | None = None
    max_pointing_error: _Ratios | None = None
    max_total_active_reflection_db: _Levels | None = None
    max_envelope_correlation: _Ratios | None = None
    max_noise_temperature: _Kelvins | None = None
    min_g_over_t_db: _Levels | None = None
    max_q: _Ratios | None = None
    max_size: SteppedSizeTable | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        limits = limits_of(self)
        if len(limits) != 1 or not 2 <= len(next(iter(limits.values()))) <= MAX_POINTS:
            raise ValueError(f"give one limit, with 2 to {MAX_POINTS} values: max_vswr = [2, 1.5]")
        return self


def limits_of(table: Table) -> dict[str, Any]:
    """The given limits that a trade-off could step, by keys such as max_size.x."""
    found: dict[str, Any] = {}
    for key in TradeOffTable.model_fields:
        value = getattr(table, key)
        found |= {f"{key}.{k}": v for k, v in value} if isinstance(value, Table) else {key: value}
    return {key: value for key, value in found.items() if value is not None}


class OptimizeTable(Table):
    variables: Annotated[Many[VariableName], _LISTED] | None = None
    goal: Annotated[dict[str, Positive], BeforeValidator(_as_weights)] | None = None
    masks: Annotated[tuple[MaskTable, ...], _LISTED] = ()
    nulls: Annotated[tuple[NullTable, ...], _LISTED] = ()
    polarization: Literal["x", "y", "theta", "phi", "rhcp", "lhcp"] | None = None
    robust: StrictBool = False

    max_sidelobe_db: Decibels | None = None
    min_gain_dbi: Decibels | None = None
    max_gain_loss_db: Decibels | None = None
    max_vswr: _Vswr | None = None
    max_cross_polarization_db: Decibels | None = None
    min_front_to_back_db: Decibels | None = None
    max_coupling_db: Decibels | None = None
    max_axial_ratio_db: Annotated[Decibels, within(0)] | None = None
    max_pointing_error: Annotated[Angle, within(0, 180)] | None = None
    max_total_active_reflection_db: Decibels | None = None
    max_envelope_correlation: Annotated[Number, within(0, 1)] | None = None
    max_noise_temperature: Annotated[Temperature, POSITIVE] | None = None
    min_g_over_t_db: Decibels | None = None
    max_q: Positive | None = None
    max_size: SizeTable | None = None
    amplitude_range_db: Annotated[Decibels, within(0, 300)] | None = None
    min_spacing: Length | None = None
    max_spacing: Length | None = None
    aperture: OneOrMany[Length] | None = None

    subarrays: _Groups | None = None
    phase_bits: Annotated[Count, within(1, 16)] | None = None
    attenuator_bits: Annotated[Count, within(1, 12)] | None = None
    attenuator_step_db: Annotated[Decibels, POSITIVE] = 0.5
    symmetric: StrictBool = False
    max_move: Length | None = None
    rotation_axes: Annotated[Many[Literal["x", "y", "z"]], _LISTED] = ("z",)
    dimensions: Annotated[Many[str], _LISTED] | None = None
    bounds: dict[str, _Ranges] = {}
    reactance: _Ohms = (-300.0, 300.0)
    active_count: Count | None = None
    source_resistance: _Ohms = (10.0, 600.0)
    source_reactance: _Ohms | None = None
    min_feature: Length | None = None
    mirror: Annotated[tuple[Literal["x", "y"], ...], _LISTED] = ()
    keep_metal: tuple[_Rectangle, ...] = ()
    keep_empty: tuple[_Rectangle, ...] = ()
    trade_off: TradeOffTable | None = None

    start: Literal["design", "inverse", "least-squares"] = "design"
    optimizer: Literal["auto", "lbfgs", "sqp", "adam"] = "auto"
    steps: Annotated[Count, within(1, MAX_STEPS)] | None = None
    starts: Annotated[Count, within(1, MAX_STARTS)] | None = None
    seed: _Seed = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if {"spacing", "positions"} <= set(self.variables or ()):
            raise fault("variables", '"positions" already frees the spacing; remove one of the two')
        if (self.min_spacing or 0) > (self.max_spacing or float("inf")):
            raise fault("min_spacing", "is above max_spacing; lower it, or raise max_spacing")
        if isinstance(self.aperture, tuple) and len(self.aperture) != 2:
            raise fault("aperture", "give one length, or two: [along x, along y]")
        if ("thinning" in (self.variables or ())) and self.active_count is None:
            raise fault("active_count", 'missing; "thinning" needs the number that stay on')
        for name, needed in (("mask", "masks"), ("nulls", "nulls")):
            if name in (self.goal or ()) and not getattr(self, needed):
                raise fault("goal", f'"{name}" needs a list of {needed}; add optimize.{needed}')
        return self


class ToleranceTable(Table):
    """Standard deviations of independent normal errors, and the limits that define yield."""

    amplitude_db: Annotated[Decibels, within(0, 6)] = 0.1
    phase: Annotated[Angle, within(0, 60)] = 1.0
    position: OneOrMany[_Deviation] = 0.0
    rotation: Annotated[Angle, within(0, 60)] = 0.0
    reactance: Annotated[Reactance, within(0)] = 0.0
    dimensions: dict[str, _Deviation] = {}
    ground: dict[str, _Deviation] = {}
    dielectric: dict[str, _Deviation] = {}
    network: Annotated[Number, within(0, 0.2)] = 0.0  # a share of each value
    draws: Annotated[Count, within(2, MAX_DRAWS)] | None = None
    seed: _Seed = 0
    max_sidelobe_db: Decibels | None = None
    min_gain_dbi: Decibels | None = None
    max_vswr: _Vswr | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if isinstance(self.position, tuple) and len(self.position) != 3:
            raise fault("position", "give one length for x and y, or three: [x, y, z]")
        return self

    def of_weights(self) -> "dm.Tolerances":
        """The errors whose effect on a pattern has a closed form."""
        return dm.Tolerances(
            amplitude_db=self.amplitude_db, phase=self.phase, position=self.position
        )
