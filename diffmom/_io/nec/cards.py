"""The lines of a deck as cards, whose fields are evaluated when they are asked for."""

import re
from collections.abc import Iterator, Mapping, Sequence

from diffmom._io.nec.expressions import NAME, Symbols, Term, plain_number
from diffmom._io.nec.fields import CardFormat, split_fields, split_outside_brackets
from diffmom._support.errors import InputError

MAX_CARDS = 50_000
MAX_CARD_LENGTH = 2_000

GEOMETRY = {
    "GW": CardFormat(2, 9, complete=True),
    **dict.fromkeys(["GC", "GA", "GH", "GM", "GR", "GX", "GS", "GE"], CardFormat(2, 9)),
    **dict.fromkeys(["SP", "SM", "SC"], CardFormat(2, 9)),
}
CONTROL = dict.fromkeys(
    ["FR", "EX", "LD", "IS", "TL", "NT", "GN", "GD", "RP", "XQ", "ZO", "Z0"], CardFormat(4, 10)
)
NEAR_FIELDS = ("NE", "NH", "LE", "LH")
#: These steer only NEC's printing, its kernel or its files. Their fields are never read.
_INERT = {"EK", "KH", "CP", "PT", "PQ", "PL", "GP", "PS", "WG", "NX", *NEAR_FIELDS}
_NEC4 = "this is a NEC-4 card, which is not supported; "
_UNSUPPORTED = {
    "GF": "a stored Green's function cannot be read; put its wires into this deck",
    "CW": _NEC4 + "give the catenary as GW cards",
    **dict.fromkeys(["UM", "MP"], "a medium other than air is not supported; remove the card"),
    **dict.fromkeys(["JN", "VC"], _NEC4 + "remove it"),
}
# What word processors and web pages put in place of plain characters.
_PLAIN_CHARACTERS = str.maketrans("\u2212\u2013\u2018\u2019\u00b4`!\u00b5\u03bc", "--'''''uu")
# EZNEC's stamp, or a source that only NEC-5 has: of current, or at a named end of a segment.
_NEC5 = re.compile(
    r"""^[ \t]*+ (?: CM .*? in\ NEC-5\ format | CM [ \t]*+ NEC-?5 [ \t]*+ $
        | EX [ \t,]*+ 4 [ \t,]++ [1-9]
        | EX [ \t,]*+ 0 [ \t,]++ \d++ [ \t,]++ (?: -\d | \d++ [ \t,]++ 2 [ \t,] ))""",
    re.IGNORECASE | re.MULTILINE | re.VERBOSE,
)


class Reader:
    """Goes through a deck once. It holds the variables so far, the notes and the warnings."""

    def __init__(
        self, text: str, name: str, variables: Mapping[str, float], origins: Sequence[int] = ()
    ) -> None:
        self.name, self._origins = name, origins
        self.symbols = Symbols(variables)
        #: The deck, with `variables` written into its SY cards.
        self.lines = text.split("\n")
        #: Terms that set a count or a frequency.
        self.settings: list[Term] = []
        #: The line of the first card that is not plain ASCII up to its comment, or 0.
        self.first_beyond_ascii = 0
        #: Whether sources, lumped loads and lines are at the ends of segments.
        self.is_nec5 = False
        self._overrides = variables
        self._notes: dict[str, str] = {}
        if mark := _NEC5.search(text):
            self.is_nec5 = True
            self.note(
                text.count("\n", 0, mark.start()) + 1,
                "the deck is read as NEC-5's: sources, lumped loads and lines are at the ends of "
                "segments, and EX 4 is a current source",
            )
        self._warnings: dict[str, str] = {}

    def at(self, line: int, message: str) -> str:
        """A message with its place."""
        return f"{self.name}, line {self.origin(line)}: {message}"

    def origin(self, line: int) -> int:
        """The line that the user wrote, which differs if the deck is a translation."""
        return self._origins[line - 1] if self._origins else line

    def warn(self, line: int, message: str, kind: str | None = None) -> None:
        """Note a doubt. Only the first of each kind is kept."""
        self._warnings.setdefault(kind or message, self.at(line, message))

    def note(self, line: int, message: str) -> None:
        """Say how an idiom was read, the first time that it occurs."""
        self._notes.setdefault(message, self.at(line, message))

    @property
    def notes(self) -> tuple[str, ...]:
        """In the order in which they arose."""
        return tuple(self._notes.values())

    @property
    def warnings(self) -> tuple[str, ...]:
        """In the order in which they arose."""
        return tuple(self._warnings.values())

    def cards(self) -> Iterator["Card"]:
        """Every card up to EN, but for comments and SY cards, which are acted on here."""
        texts = list(self._texts())
        has_points = any("." in text for _, _, text in texts)
        for line, name, text in texts:
            card = Card(self, line, name)
            if name in _UNSUPPORTED:
                raise card.error(_UNSUPPORTED[name])
            try:
                if name == "SY":
                    self._assign(card, text)
                    continue
                if layout := GEOMETRY.get(name) or CONTROL.get(name):
                    card.fields = split_fields(
                        text, layout, self.symbols.names, has_points, card.warn
                    )
            except InputError as error:
                raise card.error(str(error)) from None
            yield card

    def _texts(self) -> Iterator[tuple[int, str, str]]:
        known = {"SY", *GEOMETRY, *CONTROL, *_INERT, *_UNSUPPORTED}
        count = 0
        for line, whole in enumerate(self.lines, start=1):
            if not whole:
                continue
            text = whole.translate(_PLAIN_CHARACTERS).split("'", 1)[0].strip()
            name = text[:2].upper()
            if not text.strip(",; \t") or name in ("CM", "CE") or text[0] == "#":
                continue
            if name in ("EN", "XT") and not text[2:3].isalpha() or text.upper() == "END":
                return
            if name not in known or (text[2:3].isalpha() and name != "SY"):
                problem = (
                    f"{text[:30]!r} is no NEC-2 card; begin a comment with CM or an apostrophe"
                )
            elif len(text) > MAX_CARD_LENGTH:
                problem = f"the card is longer than the limit of {MAX_CARD_LENGTH} characters"
            elif (count := count + 1) > MAX_CARDS:
                problem = f"the deck has more than the limit of {MAX_CARDS} cards"
            else:
                if not (self.first_beyond_ascii or re.split("['!]", whole)[0].isascii()):
                    self.first_beyond_ascii = line
                yield line, name, re.sub(r"[^\S\t]", " ", text[2:])
                continue
            raise InputError(self.at(line, problem))

    def _assign(self, card: "Card", text: str) -> None:
        parts: list[str] = []
        for part in split_outside_brackets(text, ",;"):
            if parts and "=" not in part and parts[-1][-1].isdigit() and part[:1].isdigit():
                card.warn("commas between digits are read as decimal marks")
                parts[-1] += "." + part
            elif part.strip():
                parts.append(part)
        changed = False
        for index, part in enumerate(parts):
            name, equals, expression = (side.strip() for side in part.partition("="))
            if not equals or not re.fullmatch(NAME, name):
                raise InputError(f"{part.strip()[:40]!r} is no assignment; write name=value")
            try:
                variable = self.symbols.define(name.lower(), expression, card)
            except InputError as error:
                raise InputError(f"{name[:40]}={expression[:60]}: {error}") from None
            if variable and variable in self._overrides:
                parts[index], changed = f"{name}={float(self._overrides[variable])!r}", True
        if changed:
            whole = self.lines[card.line - 1]
            comment = whole[len(whole.translate(_PLAIN_CHARACTERS).split("'", 1)[0].rstrip()) :]
            self.lines[card.line - 1] = "SY " + ", ".join(map(str.strip, parts)) + comment


class Card:
    """One card. Its fields are counted from 0, and one that is left out is zero."""

    def __init__(self, reader: Reader, line: int, name: str) -> None:
        self.reader, self.line, self.name = reader, line, name
        self.fields: list[str] = []

    def error(self, message: str) -> InputError:
        """A refusal that names the card and its line."""
        return InputError(self.reader.at(self.line, f"{self.name}: {message}"))

    def warn(self, message: str) -> None:
        """Note a doubt about the card."""
        self.reader.warn(self.line, f"{self.name}: {message}", message)

    def note(self, message: str) -> None:
        """Say how the card was read."""
        self.reader.note(self.line, f"{self.name}: {message}")

    def ignore_from(self, index: int) -> None:
        """Warn of any number but zero from that field on, since none of them is read."""
        for number, field in enumerate(self.fields[index:], index + 1):
            if plain_number(field):
                message = (
                    f"field {number}, {field[:40]}, is ignored; check that no field is doubled"
                )
                self.reader.warn(self.line, f"{self.name}: {message}", f"{self.name} {number}")
                return

    def text(self, index: int) -> str:
        """A field as it is written."""
        return self.fields[index] if index < len(self.fields) else "0"

    def term(self, index: int, suffix: str = "") -> Term:
        """A field's value, with its dependence on the variables."""
        text = self.text(index).removesuffix(suffix)
        try:
            number = plain_number(text)
            is_plain = number is not None and abs(number) < 1e300
            return number if is_plain else self.reader.symbols.parse(text, self)  # type: ignore[return-value]
        except InputError as error:
            raise self.error(f"field {index + 1}, {text[:60]!r}: {error}") from None

    def terms(self, start: int, stop: int) -> tuple[Term, ...]:
        """Those of several fields."""
        return tuple(self.term(index) for index in range(start, stop))

    def number(self, index: int, suffix: str = "") -> float:
        """A field's value as it is now."""
        return self.reader.symbols.value(self.term(index, suffix))

    def whole(self, index: int) -> int:
        """A count, a tag or an option. An expression is rounded."""
        term = self.term(index)
        self.reader.settings.append(term)
        value = self.reader.symbols.value(term)
        is_fraction = plain_number(self.text(index)) is not None and value != round(value)
        if is_fraction or abs(value) > 1e9:
            raise self.error(
                f"field {index + 1} must be a whole number of at most nine digits, not "
                f"{self.text(index)[:40]}; check for a missing field"
            )
        return round(value)

    def has_number(self, index: int) -> bool:
        """Whether a field that could hold a remark or a file's name holds a value other than 0."""
        try:
            return self.number(index) != 0
        except InputError:
            return False
