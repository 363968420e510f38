"""Units as people spell them: in a heading, in a row under the headings, or in the title."""

import functools
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from typing import Literal, NamedTuple, Self

from stageflow._units import FOOT, METRES_PER

Quantity = Literal["length", "area", "velocity", "discharge"]


class Unit(NamedTuple):
    """`size` is in m, m2, m/s or m3/s. `customary` units are those built on the foot and the inch."""

    symbol: str
    quantity: Quantity
    size: float
    customary: bool


LENGTHS = {
    "mm": r"mm|\u043c\u043c|millimet(?:er|re)s?",
    "cm": r"cm|\u0441\u043c|[cz]entimet(?:er|re|ro)s?",
    "m": r"m|\u043c|met(?:er|re|ro)s?|metri|mtrs?",
    "ft": r"ft|feet|foot|pieds?",
    "in": r"in|inch(?:es)?",
}
# What a level is measured from, as it is run together with its unit: mAOD, mNAP, m+NN.
DATUMS = r"aod|asd|asl|amsl|msl|ahd|ald|nap|taw|nhn|nn|ngf|od|snm|slm|oh|navd ?(?:88)?|ngvd ?(?:29)?"
_FROM_DATUM = rf"[ +.]*(?:{DATUMS}|a\.s\.l\.?|(?:above|over|t\.?o\.?v|u|ue|uber|ueber)\b.*)|[ /._-]*rev"
_PERIODS = {
    "s": (1, r"s|sec|secs|second|seg"),
    "min": (60, r"min|minute"),
    "h": (3600, r"h|hr|hour"),
    "d": (86_400, r"d|day"),
}
_VOLUMES = {
    "m3": (1.0, rf"m ?3|cu(?:bic)?\.? ?(?:{LENGTHS['m']})"),
    "ft3": (FOOT**3, r"(?:ft|feet) ?3|cu(?:bic)?\.? ?(?:ft|feet|foot)\.?"),
    "l": (0.001, r"l|lit(?:er|re)s?|dm3"),
    "Ml": (1000.0, r"ml|megalit(?:er|re)s?"),
    "acre-ft": (43_560 * FOOT**3, r"ac(?:re)?[- ]?(?:ft|feet)"),
}
_SHORT_FORMS = {
    "m3/s": r"cms|cumecs?",
    "ft3/s": r"cfs|cusecs?",
    "l/s": r"lps",
    "Ml/d": r"mld",
    "m/s": r"mps",
    "ft/s": r"fps",
}


def _per(period: str) -> str:
    """A pattern for "per second" and the like. It matches the s of "m3s", but not the s of "metres"."""
    return rf"(?: ?/ ?| per |[ .*_]|(?<![a-z]{{3}}))(?:{_PERIODS[period][1]})(?:-?1)?"


def _spellings() -> Iterator[tuple[Unit, str]]:
    """Each unit with a pattern for its spellings. Lengths come last, so that "m/s" is not read as "m"."""
    for volume, (size, words) in _VOLUMES.items():
        for period in ("d",) if volume == "Ml" else _PERIODS:  # any other ml is a millilitre
            unit = Unit(f"{volume}/{period}", "discharge", size / _PERIODS[period][0], "ft" in volume)
            yield unit, f"(?:{words}){_per(period)}"
    lengths = [(Unit(it, "length", METRES_PER[it], it in ("ft", "in")), LENGTHS[it]) for it in LENGTHS]
    for unit, words in lengths:
        yield unit._replace(symbol=f"{unit.symbol}/s", quantity="velocity"), f"(?:{words}){_per('s')}"
    for unit, words in lengths:
        area = Unit(f"{unit.symbol}2", "area", unit.size**2, unit.customary)
        yield area, rf"(?:{words}) ?2|sq(?:uare)?\.? ?(?:{words})"
    for unit, words in lengths:
        yield unit, rf"(?:{words})\.?(?:{_FROM_DATUM})?"


@functools.cache
def _patterns() -> list[tuple[Unit, re.Pattern[str]]]:
    return [
        (unit, re.compile(f"{words}|{_SHORT_FORMS[unit.symbol]}" if unit.symbol in _SHORT_FORMS else words))
        for unit, words in _spellings()
    ]


def fold(text: str) -> str:
    """Lower case with no accents, and with spaces between the words of `GageHeight` or `stage_m`."""
    if not text.isascii():
        apart = unicodedata.normalize("NFKD", text.replace("°", " deg"))
        text = "".join(char for char in apart if not unicodedata.combining(char))
    return " ".join(re.sub(r"(?<=[a-z]{3})(?=[A-Z])|_", " ", text).casefold().split())


@functools.lru_cache(maxsize=4096)
def key(text: str) -> str:
    """A name without its case, accents, spaces or punctuation."""
    return re.sub(r"\W", "", fold(text))


@functools.lru_cache(maxsize=4096)
def unit_of(text: str, quantity: Quantity | None = None) -> Unit | None:
    """The unit that the whole of `text` spells. Without a `quantity`, cms is m3/s and not cm/s."""
    plain = re.sub(r"\^|\*\*|[{}]", "", fold(text)).replace("\u2212", "-").replace("\u00b7", ".")
    plain = re.sub(r"^in (?=\w)(?!\d|s\b|per\b)", "", plain.strip("()[] "))
    fitting = (unit for unit, pattern in _patterns() if len(plain) < 80 and pattern.fullmatch(plain))
    return next((unit for unit in fitting if quantity in (None, unit.quantity)), None)


# Spellings of units that are also everyday words, and so occur in the names of places and makers.
EVERYDAY_WORDS = frozenset({"meter", "metre", "metro", "foot", "pied", "inch", "bar"})
# What may follow a unit at the end of a heading: a datum, a statistic, or a state of checking.
_QUALIFIERS = (
    rf"{DATUMS}|local|ga[u]?ge|datum|rl|abs|absolute|avg|average|mean|max|min|smp|inst|daily|hourly|"
    r"raw|corr|corrected|adj|adjusted|final|provisional|qc|qualified|obs|observed|value"
)
_AFTER_A_UNIT = re.compile(
    rf"(?:\d+ ?min|[\W\d]|\b(?:{_QUALIFIERS})\b)*+"
    r"(?:(?:above|below|over|under|from|rel|relative|t\.?o\.?v|a\.s\.l|u|ue|uber|ueber|sobre)\b.*)?"
)


def is_stated(heading: str, start: int, end: int, subjects: Collection[str] = ()) -> bool:
    """Whether `heading[start:end]`, which spells a unit, states the column's unit or only hints at it.

    A unit is stated in brackets, after "in", or at the end of the heading or of a part between commas.
    Anywhere else it is a hint, as "Meter" is in `Meter_Hydros21_Depth`. An everyday word such as "foot"
    must also stand apart or follow one of the `subjects`, such as "level". `heading` comes from `fold`.
    """
    before, after = heading[:start], re.split(r"[,;()\[\]]", heading[end:])[0]
    previous = re.split(r"[,;:(\[]", before)[-1].split()[-1:]
    is_last = _AFTER_A_UNIT.fullmatch(after) is not None
    if heading[start:end] in EVERYDAY_WORDS:
        is_apart = not previous or previous[0] in ("in", "en", *subjects)
        return is_apart and is_last and not re.match(r"\s*\d", after)
    in_brackets = re.search(r"[(\[][^)\]]*$", before) is not None
    return in_brackets or is_last or previous in (["in"], ["en"])


class Heading(NamedTuple):
    """`name` is in lower case, with `_` between words. `stated` is the unit as written, known or not."""

    name: str
    stated: str

    @classmethod
    def of(cls, text: str) -> Self:
        """`Depth (ft)`, `depth [ft]`, `depth_ft`, `Depth, feet` and `Depth in ft` are all the depth."""
        return cls(*_name_and_unit(text.strip()))

    @property
    def unit(self) -> Unit | None:
        return unit_of(self.stated)


# Units that are not converted here, but that a name may end with.
_OTHER_UNITS = re.compile(r"(?i)%|percent|s|sec|seconds|min|deg|degrees|fraction")


@functools.lru_cache(maxsize=4096)
def _name_and_unit(text: str) -> tuple[str, str]:
    name, stated = text, ""
    if len(text) < 200 and (parts := re.fullmatch(r"(.+?)[\s_]*[(\[](.*)[)\]]", text)):
        name, stated = parts.groups()
    elif len(text) < 200:
        for gap in re.finditer(r"(?<=\S)[\s_,/]+", text):
            if unit_of(rest := text[gap.end() :]) or _OTHER_UNITS.fullmatch(rest):
                name, stated = text[: gap.start()], rest
                break
    words = re.findall(r"[^\W_]+", fold(name.casefold()))
    return "_".join(words), stated.strip()


def with_units(headings: list[str], row: Sequence[str | None]) -> list[str] | None:
    """The headings with the units that stand under them, or None if `row` is not a row of units."""
    units = [(cell or "").strip("()[] ") for cell in row[: len(headings)]]
    units += [""] * (len(headings) - len(units))
    known = any(map(unit_of, units)) or not any(unit.strip("-") for unit in units)
    if not known or any(re.match(r"[-+.,]?\d", unit) for unit in units):
        return None
    return [
        f"{heading} ({unit})" if unit.strip("-") and not Heading.of(heading).stated else heading
        for heading, unit in zip(headings, units, strict=True)
    ]


_CLAUSE_END = re.compile(r"[;|]|\band\b|\. |(?<=[)\]\"]) (?=\w)")
_ABOUT_A_PLACE = re.compile(r"\b(?:altitude|zero|offset|drainage|catchment|datum *[:=])")
_UNITS_WORD = re.compile(r"\b(?:units?|einheit|unites?|unidad(?:es)?|eenheid)\b")


def unit_in_title(title: Sequence[Sequence[str]], quantity: Quantity, names: Sequence[str]) -> Unit | None:
    """The one unit that the lines above the headings give to a column that goes by one of `names`.

    "Stage units: ft" and "Stage in feet" name their column. "Units: ft, cfs" serves any column.
    """
    wanted = {fold(name) for name in names}
    named: set[Unit] = set()
    general: set[Unit] = set()
    for row in title:
        for clause in _CLAUSE_END.split(fold(", ".join(row))[:400]):
            if not _ABOUT_A_PLACE.search(clause):
                for subject, unit in _units_in(clause, quantity):
                    if any(re.search(rf"\b{re.escape(name)}s?\b", subject) for name in wanted if name):
                        named.add(unit)
                    elif quantity == "discharge" or _is_about_any_column(clause):
                        general.add(unit)
    found = named or general
    return found.pop() if len(found) == 1 else None


def _is_about_any_column(clause: str) -> bool:
    opening = re.sub(r"^\W*(?:all |values? |data |length |measurements? )*", "", clause)
    return bool(_UNITS_WORD.match(opening) or re.match(r"(?:are )?in ", opening))


def _units_in(clause: str, quantity: Quantity) -> Iterator[tuple[str, Unit]]:
    """Each unit in a clause, with the words before it. A unit after a figure is only that figure's."""
    words = re.findall(r"[^\s,:=\"'()\[\]]+", clause)
    start = at = 0
    while at < len(words):
        for end in range(min(at + 4, len(words)), at, -1):
            text = " ".join(words[at:end]).rstrip(".")
            if (text != "in" or end == len(words)) and (unit := unit_of(text)):
                follows_figure = at and re.fullmatch(r"[-+]?[\d.]+", words[at - 1])
                if unit.quantity == quantity and not follows_figure and not _is_in_a_name(text, clause):
                    yield " ".join(words[start:at]), unit
                start, at = end, end - 1
                break
        at += 1


def _is_in_a_name(word: str, clause: str) -> bool:
    """Whether a word that spells a unit is part of a name, as in "Stage at Foot Bridge"."""
    if word not in EVERYDAY_WORDS or _UNITS_WORD.search(clause):
        return False
    return not any(is_stated(clause, *found.span()) for found in re.finditer(word, clause))
