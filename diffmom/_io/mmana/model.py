"""The fields of a .maa file.

Its headings are in the language of the program, so the sections are known by their order.
"""

import collections
import math
import re
from typing import NamedTuple

from diffmom._support.errors import InputError

MAX_WIRES = 10_000
# A Russian keyboard types these for the Latin letters that they look like.
_LATIN = str.maketrans("свеСВЕ−–", "cbecbe--")
_DATA = re.compile(r"[-+.]*\d|w\d", re.IGNORECASE)
_PULSE = re.compile(r"w(\d{1,9})(?:([bce])([-+]?\d{1,9})?)?|(\d{1,9})", re.IGNORECASE)

Point = tuple[float, float, float]


class Wire(NamedTuple):
    """A radius of 0 is an insulator, and a negative one names a `Taper`."""

    start: Point
    stop: Point
    radius: float
    segments: int  # a count; 0 for even segments; -1, -2, -3 for short ones at both ends or one
    densities: tuple[float, ...]  # its own DM1, or DM1 and DM2
    line: int


class Pulse(NamedTuple):
    """A place such as w2b or w1c-2. With wire 0, `offset` counts through the whole model."""

    text: str
    wire: int
    anchor: str  # "b", "c" or "e"
    offset: int
    line: int


class PulseSource(NamedTuple):
    pulse: Pulse
    degrees: float
    volts: float


class PulseLoad(NamedTuple):
    """Kind 0 has L in µH, C in pF and Q; 1 has R and X; 2 has A0, B0, A1, B1, … of A(s)/B(s)."""

    pulse: Pulse
    kind: int
    values: list[float]


class Taper(NamedTuple):
    """Tubes, as (length, radius), from the middle of a wire or from its start. The last runs on."""

    from_middle: bool
    even_inside: bool  # whether only the outer ends get short segments
    tubes: list[tuple[float, float]]


class Stack(NamedTuple):
    """Copies along y and z. The height is that of their middle (0), bottom (1) or top (2)."""

    columns: int = 1
    rows: int = 1
    across: float = 0.0
    up: float = 0.0
    reference: int = 0
    line: int = 0


class Segmentation(NamedTuple):
    """DM1 and DM2 in segments to a wavelength; SC; and EC, the number of shortest segments."""

    fine: float = 400
    coarse: float = 40
    growth: float = 2
    shortest: int = 1


class Setting(NamedTuple):
    """The G/H/M/R/AzEl/X line, but for the angles over which MMANA seeks the rear lobe."""

    ground: int = 0
    height: float = 0.0
    material: int = 0
    reference: complex = 50
    line: int = 0


class MmanaModel(NamedTuple):
    title: str
    megahertz: float
    frequency_line: int
    wires: list[Wire]
    stack: Stack
    sources: list[PulseSource]
    loads: list[PulseLoad]
    segmentation: Segmentation
    setting: Setting
    tapers: dict[float, Taper]


class Remarks:
    """Messages about a file, each with its line."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.name}, line {line}: {message}")

    def note(self, line: int, message: str) -> None:
        self.notes.append(f"{self.name}, line {line}: {message}")

    def warn(self, line: int, message: str) -> None:
        self.warnings.append(f"{self.name}, line {line}: {message}")


class _Records:
    """The lines that hold data, one at a time. `line` is the number of the last."""

    def __init__(self, lines: list[tuple[int, str]], remarks: Remarks) -> None:
        self.remarks, self.line = remarks, 0
        texts = [text for _, text in lines]
        # Where Windows has a decimal comma, white space still follows the commas between fields.
        if not any("." in text for text in texts) and any(re.search(r",\s", t) for t in texts):
            lines = [(line, re.sub(r"(?<=\d),(?=\d)", ".", text)) for line, text in lines]
        self.left = collections.deque(lines)

    def error(self, message: str) -> InputError:
        return self.remarks.error(self.line, message)

    def fields(self, what: str, least: int, most: int) -> list[str]:
        if not self.left:
            raise self.error(f"the file ends here, without {what}; save it again from MMANA")
        self.line, text = self.left.popleft()
        fields = re.split(r"\s*[,;]\s*|\s+", text.rstrip(",; \t"))
        if not least <= len(fields) <= most:
            raise self.error(
                f"{what} should stand here, but the line has {len(fields)} fields; check it, and "
                "the counts above it"
            )
        return fields

    def number(self, field: str) -> float:
        try:
            if abs(value := float(field)) < 1e100:
                return value
        except ValueError:
            pass
        raise self.error(f"{field[:40]!r} is not a finite number")

    def numbers(self, what: str, least: int, most: int) -> list[float]:
        return [self.number(field) for field in self.fields(what, least, most)]

    def whole(self, value: float, what: str, least: int = 0, most: int = MAX_WIRES) -> int:
        if not (least <= value <= most and value == int(value)):
            raise self.error(f"{what} must be a whole number from {least} to {most}, not {value:g}")
        return int(value)

    def pulse(self, field: str) -> Pulse:
        if not (found := _PULSE.fullmatch(field)) or int(found[1] or 1) == 0:
            raise self.error(f"{field[:40]!r} is no place on a wire, such as w1c, w2b or w3e1")
        wire, anchor, offset, number = found.groups()
        anchor = (anchor or "c").lower()
        return Pulse(field, int(wire or 0), anchor, int(offset or number or 0), self.line)


def parse_model(text: str, remarks: Remarks) -> MmanaModel:
    """A title, a line with one star, the frequency, and then the sections."""
    lines = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    stars = [n for n, (_, line) in enumerate(lines[:20]) if line.rstrip(",; \t") == "*"]
    numbers = [n for n, (_, line) in enumerate(lines[:2]) if re.fullmatch(r"[\d.,]+", line)]
    if not stars and not numbers:
        raise InputError(
            f"{remarks.name}: this is no MMANA model, which begins with a title, a line with one "
            "*, and the frequency"
        )
    start = (stars or numbers[-1:])[0]
    body = [(n, line.translate(_LATIN)) for n, line in lines[start:]]
    end = next((n for n, (_, line) in enumerate(body) if line.startswith("###")), len(body))
    split = next((n for n, (_, line) in enumerate(body[:end]) if line.startswith("$$$")), end)
    data = [(n, line) for n, line in body[:end] if _DATA.match(line)]
    records = _Records(data, remarks)
    first_taper = body[split][0] if split < end else math.inf
    taper_lines = [each for each in records.left if each[0] > first_taper]
    records.left = collections.deque(each for each in records.left if each[0] < first_taper)

    [megahertz] = records.numbers("the frequency in MHz", 1, 1)
    if not 1e-6 <= megahertz <= 1e9:
        raise records.error(f"the frequency is {megahertz:g} MHz; give the model's own")
    frequency_line = records.line
    wires, stack = _wires(records)
    sources, loads = _sources(records), _loads(records)
    segmentation, setting = _segmentation(records), _setting(records)
    if records.left:
        remarks.warn(records.left[0][0], "this section is not known, and is left out")
    records.left = collections.deque(taper_lines)
    title = " ".join(" ".join(line for _, line in lines[:start]).split())
    parts = wires, stack, sources, loads, segmentation, setting, _tapers(records)
    return MmanaModel(title, megahertz, frequency_line, *parts)


def _wires(records: _Records) -> tuple[list[Wire], Stack]:
    first, *copies = records.numbers("the number of wires", 1, 6)
    count, stack = records.whole(first, "the number of wires", 1), Stack()
    if copies:
        if len(copies) < 4:
            raise records.error("a stack needs two counts and two spacings after the wires' number")
        columns, rows = (records.whole(each, "a stack's count", 1, 100) for each in copies[:2])
        reference = records.whole([*copies, 0][4], "a stack's reference", 0, 2)
        stack = Stack(columns, rows, copies[2], copies[3], reference, records.line)
        if (columns > 1 and stack.across <= 0) or (rows > 1 and stack.up <= 0):
            raise records.error("a stack's spacings must be above zero")
    wires = []
    for _ in range(count):
        x1, y1, z1, x2, y2, z2, radius, *rule = records.numbers("a wire", 8, 9)
        segments = records.whole(rule[0], "a wire's SEG", -100_000, 100_000)
        densities: tuple[float, ...] = ()
        if any(rule[1:]) or segments < -3:
            segments, densities = -1, tuple(abs(each) for each in rule if abs(each) >= 1)
        wires.append(Wire((x1, y1, z1), (x2, y2, z2), radius, segments, densities, records.line))
    return wires, stack


def _sources(records: _Records) -> list[PulseSource]:
    count, *is_shared = records.numbers("the number of sources", 1, 2)
    sources, line = [], records.line
    for _ in range(records.whole(count, "the number of sources", 1)):
        place, *values = records.fields("a source", 3, 3)
        sources.append(PulseSource(records.pulse(place), *map(records.number, values)))
    if any(is_shared) and len({source.volts for source in sources}) > 1:
        records.remarks.warn(
            line, "equal voltages are switched on, but the unequal ones that are listed are used"
        )
    return sources


def _loads(records: _Records) -> list[PulseLoad]:
    if not records.left:
        return []
    count, is_on = [*records.numbers("the number of loads", 1, 2), 1][:2]
    loads, line = [], records.line
    for _ in range(records.whole(count, "the number of loads")):
        place, first, *values = records.fields("a load", 4, 60)
        if not is_on:
            continue
        kind = records.whole(records.number(first), "a load's type", 0, 2)
        if len(values) not in ((2, 3), (2,), range(2, 60, 2))[kind]:
            wanted = ("L, C and Q", "R and X", "pairs of coefficients")[kind]
            raise records.error(f"a load of type {kind} has {wanted}, not {len(values)} values")
        loads.append(PulseLoad(records.pulse(place), kind, list(map(records.number, values))))
    if count and not is_on:
        records.remarks.warn(line, "the loads are switched off, as in MMANA; 1 here turns them on")
    return loads


def _segmentation(records: _Records) -> Segmentation:
    if not records.left:
        return Segmentation()
    fine, coarse, growth, shortest = [*records.numbers("DM1, DM2, SC and EC", 3, 4), 1][:4]
    if min(fine, coarse) < 1:
        raise records.error("DM1 and DM2 must be 1 or more")
    growth = growth if 1 < growth <= 3 else 2  # as MMANA does
    return Segmentation(fine, coarse, growth, max(records.whole(shortest, "EC"), 1))


def _setting(records: _Records) -> Setting:
    if not records.left:
        records.remarks.warn(records.line, "no ground is given, so this is free space with no loss")
        return Setting()
    given = records.numbers("the ground and the height", 2, 7)
    ground, height, material, resistance, _, _, reactance = (
        given + [0, 0, 0, 50, 0, 0, 0][len(given) :]
    )
    kinds = records.whole(ground, "the ground", 0, 2), records.whole(material, "the material")
    return Setting(kinds[0], height, kinds[1], complex(resistance, reactance), records.line)


def _tapers(records: _Records) -> dict[float, Taper]:
    tapers: dict[float, Taper] = {}
    [count] = records.numbers("the number of tapers", 1, 1) if records.left else [0]
    for _ in range(records.whole(count, "the number of tapers")):
        name, form, *sizes = records.numbers("a taper", 4, 60)
        kind = records.whole(form, "a taper's type", 0, 3)
        tubes = list(zip(sizes[::2], sizes[1::2], strict=False))
        # A length of 0 ends the list.
        tubes = tubes[: next((n for n, tube in enumerate(tubes) if n and not tube[0]), None)]
        if len(sizes) % 2 or min(min(tube) for tube in tubes) <= 0:
            raise records.error("a taper needs a length and a radius above zero for each tube")
        tapers.setdefault(name, Taper(kind % 2 == 0, kind > 1, tubes))
    if records.left:
        records.remarks.warn(records.left[0][0], "this line follows the tapers, and is left out")
    return tapers
