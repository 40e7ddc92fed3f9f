import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter, ValidationError

from diffmom._design.tables import quantities as q
from diffmom._design.tables.directions import Angles

LENGTH = TypeAdapter(q.Coordinate)
ANGLES = TypeAdapter(Angles)
CONTEXT = q.Context(wavelength=2.0)
SIZES = {
    "m": 1,
    "cm": 0.01,
    "mm": 1e-3,
    "µm": 1e-6,
    "in": 0.0254,
    "ft": 0.3048,
    "lambda": 2,
    "λ": 2,
}


@given(
    st.floats(-1e9, 1e9),
    st.sampled_from(sorted(SIZES)),
    st.sampled_from(["", " ", "  ", "\u00a0", "\t"]),
)
def test_a_length_is_its_number_times_its_unit(number, unit, gap):
    value = LENGTH.validate_python(f"{number!r}{gap}{unit}", context=CONTEXT)
    assert value == pytest.approx(number * SIZES[unit], rel=1e-15)


@given(st.one_of(st.text(), st.floats(), st.integers(), st.booleans(), st.lists(st.integers())))
def test_any_value_is_a_finite_length_or_is_refused(value):
    try:
        assert math.isfinite(LENGTH.validate_python(value, context=CONTEXT))
    except ValidationError as error:
        assert error.errors()[0]["type"] == "value_error"


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        (q.Frequency, "2.4 GHz", 2.4e9),
        (q.Frequency, "150mhz", 150e6),
        (q.Frequency, "1e8", 1e8),
        (q.Angle, "30°", 30),
        (q.Angle, f"{math.pi} rad", 180),
        (q.Decibels, "\u221230 dB", -30),
        (q.Resistance, "1.5 kΩ", 1500),
        (q.Resistance, "2 Mohm", 2e6),
        (q.Resistance, "2 mohm", 2e-3),
        (q.Inductance, "10 nH", 1e-8),
        (q.Capacitance, "2 pF", 2e-12),
        (q.Conductivity, "58 MS/m", 5.8e7),
        (q.Conductivity, "5 mS/m", 5e-3),
        (q.Impedance, ["50 ohm", -3], 50 - 3j),
        (q.Count, 7.0, 7),
    ],
)
def test_units(kind, text, value):
    assert TypeAdapter(kind).validate_python(text) == pytest.approx(value)


@pytest.mark.parametrize(
    ("kind", "text"),
    [(q.Resistance, "2 MOHM"), (q.Conductivity, "5 ms/m"), (q.Frequency, "1,500 MHz")],
)
def test_ambiguous_spellings_are_refused(kind, text):
    with pytest.raises(ValidationError):
        TypeAdapter(kind).validate_python(text)


@given(st.integers(-1800, 1800), st.integers(1, 500), st.sampled_from([1, 2, 3, 7, 25]))
def test_a_range_in_tenths_reaches_its_stop_exactly(start, steps, step):
    table = {"start": start / 10, "stop": (start + steps * step) / 10, "step": step / 10}
    assert ANGLES.validate_python(table) == tuple((start + n * step) / 10 for n in range(steps + 1))


def test_a_range_does_not_pass_its_stop():
    assert ANGLES.validate_python({"start": 0, "stop": 10, "step": 4}) == (0, 4, 8)
