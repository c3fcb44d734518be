"""Units as people write them in a header, or in a row beneath it."""

import re

_SPELLINGS = {
    "mm": r"mm|мм|millimet(?:er|re)s?",
    "cm": r"cms?|см|厘米|centimet(?:er|re)s?",
    "dm": r"dm|дм",
    "m": r"m|м|米|mts?|met(?:er|re|ro)s?",
    "in": r"in|inch|inches",
    "ft": r"ft|feet|foot",
    "g": r"g|г|grams?",
    "kg": r"kgs?|кг|kilograms?",
    "t": r"t|т|mg|tonnes?",
    "lb": r"lbs?|pounds?",
    "ha": r"ha|га|hectares?",
    "acre": r"ac|acres?",
    "dm3": r"l|lit(?:er|re)s?",
    "ft3": r"cf|cft",
    "m3": r"cbm|fm|[ev]fm",
    "years": r"a|y|yrs?|years?|a[ñn]os|ans|anni|jahre|jaar|år|лет|年",
    "n": r"n|no|nr|#|1|stems|trees|count|stk|шт",
    "%": r"%",
}
_ANY = "|".join(_SPELLINGS.values())
_ONE = rf"(?:(cu|cubic|sq|square)\.? ?)?({_ANY})\.?(?:\^?([23]))?"
_BARK = r"(?:[ ,]*(?:[oui]\.?b\.?|[sc]\.?c\.?|sk|(?:over|under|inside|outside) bark))?"
_UNIT = re.compile(rf"(?:in (?=\w))?(?:{_ONE})?{_BARK}(?:(?: ?/ ?| ?per |[ .·]){_ONE}(?:-1)?)?")
_POWERS = {"cu": "3", "cubic": "3", "sq": "2", "square": "2"}
_PLAIN_SIGNS = str.maketrans("²³¹⁻−", "231--")
_IN_BRACKETS = re.compile(r"(.*?)[ _]*[(\[（]([^()\[\]]*)[)\]）]")
_AFTER_COMMA = re.compile(r"(.+?), ?([^,]+)")
_AS_SUFFIX = re.compile(r".+[ _.](mm|cm|dm3?|m[23]?|in|ft[23]?|kg|lb|ha|acres?)", re.IGNORECASE)


def plain_unit(text: str) -> str | None:
    """A unit in the library's spelling, such as "m3/ha" for "m³ ha⁻¹"; None if it is not one."""
    text = " ".join(text.casefold().translate(_PLAIN_SIGNS).strip("()[] ").split())
    found = _UNIT.fullmatch(text)
    if not found or not (found[2] or found[5]) or text == "1":
        return None
    unit = _spelled(*found.group(1, 2, 3)) if found[2] else "n"
    return f"{unit}/{_spelled(*found.group(4, 5, 6))}" if found[5] else unit


def split_unit(header: str) -> tuple[str, str | None]:
    """The name and the unit of "DBH (cm)" or "DBH, cm". "Height (crown)" is all name."""
    header = " ".join(header.split())
    for pattern in (_IN_BRACKETS, _AFTER_COMMA):
        if (parts := pattern.fullmatch(header)) and (unit := plain_unit(parts[2])):
            return parts[1], unit
    return header, None


def stated_unit(header: str, below: str) -> str | None:
    """The unit in a header, as in "DBH (cm)" or "dbh_cm", or else in the cell below it."""
    if unit := split_unit(header)[1] or plain_unit(below):
        return unit
    suffix = _AS_SUFFIX.fullmatch(header)
    is_rate = re.search(r"(per|m[23²³]|ft[23])[ _.]\w+$", header, re.IGNORECASE)
    return plain_unit(suffix[1]) if suffix and not is_rate else None


def _spelled(prefix: str | None, word: str, power: str | None) -> str:
    name = next(name for name, pattern in _SPELLINGS.items() if re.fullmatch(pattern, word))
    return name + (power or _POWERS.get(prefix or "", ""))
