"""The [optimize] and [tolerance] tables."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, StrictBool, model_validator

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
    Reactance,
    Whole,
    either,
    is_list,
    is_nested,
    is_text,
    items,
    within,
)
from diffmom._design.tables.table import Table, fault, known_word
from diffmom._synthesis.measures import Measure

MAX_STARTS = 1_000
MAX_STEPS = 1_000_000
MAX_DRAWS = 100_000
OF_WEIGHTS = ("excitation", "phase", "amplitude")
VariableName = Literal[
    "excitation", "phase", "amplitude", "spacing", "positions", "rotations", "dimensions", "loads"
]

# The variables without which a key would be ignored.
_NEEDS = {
    "subarrays": OF_WEIGHTS,
    "phase_bits": ("excitation", "phase"),
    "attenuator_bits": ("excitation", "amplitude"),
    "symmetric": ("spacing", "positions"),
    "max_move": ("positions",),
    "rotation_axes": ("rotations",),
    "dimensions": ("dimensions",),
    "bounds": ("dimensions",),
    "reactance": ("loads",),
}


def _rising(pair: tuple[float, ...]) -> tuple[float, ...]:
    if pair[0] > pair[1]:
        raise ValueError(f"give the lower end first, not {list(pair)}")
    return pair


def _as_list(value: Any) -> Any:
    return [value] if is_text(value) or isinstance(value, dict) else value


def _as_weights(value: Any) -> Any:
    names = _as_list(value) if is_text(value) else value
    if names in ([], {}):
        raise ValueError('is empty; name a goal, such as "sidelobe"')
    weights = dict.fromkeys(names, 1) if is_list(names) and all(map(is_text, names)) else value
    for name in weights if isinstance(weights, dict) else ():
        known_word(name, Measure.goals())
    return weights


_PAIR = items(2, "[from, to]"), AfterValidator(_rising)
_LISTED = BeforeValidator(_as_list)
_Sector = Annotated[tuple[Angle, ...], *_PAIR]
_Range = Annotated[tuple[Coordinate, ...], *_PAIR]
_Ranges = Annotated[Annotated[Many[_Range], FIRST] | Annotated[_Range, SECOND], either(is_nested)]
_Groups = Annotated[Annotated[Many[Many[Count]], FIRST] | Annotated[Count, SECOND], either(is_list)]
_Seed = Annotated[Whole, within(0, 2**31 - 1)]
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
    max_vswr: Annotated[Number, within(1)] | None = None
    max_cross_polarization_db: Decibels | None = None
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
    reactance: Annotated[tuple[Reactance, ...], *_PAIR] = (-300.0, 300.0)

    start: Literal["design", "inverse", "least-squares"] = "design"
    optimizer: Literal["lbfgs", "adam"] = "lbfgs"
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
        for name, needed in (("mask", "masks"), ("nulls", "nulls")):
            if name in (self.goal or ()) and not getattr(self, needed):
                raise fault("goal", f'"{name}" needs a list of {needed}; add optimize.{needed}')
        return self

    def idle_keys(self, variables: tuple[str, ...]) -> list[str]:
        """The keys that are given, but that none of the variables looks at."""
        given = [key for key in _NEEDS if key in self.model_fields_set and getattr(self, key)]
        return [key for key in given if not set(_NEEDS[key]) & set(variables)]


class ToleranceTable(Table):
    """Standard deviations of independent normal errors, and the limits that define yield."""

    amplitude_db: Annotated[Decibels, within(0, 6)] = 0.1
    phase: Annotated[Angle, within(0, 60)] = 1.0
    position: OneOrMany[_Deviation] = 0.0
    rotation: Annotated[Angle, within(0, 60)] = 0.0
    reactance: Annotated[Reactance, within(0)] = 0.0
    dimensions: dict[str, _Deviation] = {}
    ground: dict[str, _Deviation] = {}
    draws: Annotated[Count, within(2, MAX_DRAWS)] | None = None
    seed: _Seed = 0
    max_sidelobe_db: Decibels | None = None
    min_gain_dbi: Decibels | None = None
    max_vswr: Annotated[Number, within(1)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if isinstance(self.position, tuple) and len(self.position) != 3:
            raise fault("position", "give one length for x and y, or three: [x, y, z]")
        return self

    @property
    def position_xyz(self) -> tuple[float, ...]:
        return self.position if isinstance(self.position, tuple) else (*[self.position] * 2, 0.0)
