"""The kinds of value that a case file's keys take, as people write them."""

import datetime
import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Discriminator, Field, Tag, ValidationInfo

from stochres.case.limits import MAX_KW, MAX_MAGNITUDE
from stochres.case.spelling import canonical_name, has_control_character, plain

EXACT_NAMES = "exact names"  # as a context: no name is respelt, as "7.0" would be to "7"
_UNITS = {
    "metres": ("m", "metre", "meter", "meters"),
    "feet": ("ft", "foot"),
    "kilometres": ("km", "kilometre", "kilometer", "kilometers"),
    "degrees": ("deg", "degree"),
}
_CLOCK = re.compile(r"(\d{1,2})(?::([0-5]\d)(?::([0-5]\d))?)?\s*(?:([ap])\.?m\.?)?", re.I)


class WrittenFloat(float):
    """A TOML float that remembers its spelling: as a bus name, 7.10 is not 7.1."""

    def __init__(self, text: str) -> None:
        self.text = text

    def __str__(self) -> str:
        return self.text


def clock_seconds(text: str) -> int | None:
    """Seconds after midnight for `18:30` or `6:30 pm`; `24:00` is a whole day."""
    match = _CLOCK.fullmatch(text)
    if not match or not (match[2] or match[4]):
        return None
    hour = int(match[1])
    if match[4]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (match[4].lower() == "p")
    seconds = 3600 * hour + 60 * int(match[2] or 0) + int(match[3] or 0)
    return seconds if seconds <= 86_400 else None


def _hours_after_midnight(value: object) -> float:
    if isinstance(value, datetime.time):
        value = value.isoformat("seconds")
    seconds = clock_seconds(plain(value)) if isinstance(value, str) else None
    if seconds is None:
        raise ValueError('must be a time of day such as "18:30"')
    return seconds % 86_400 / 3600


def _name(value: object, info: ValidationInfo) -> str:
    if info.context == EXACT_NAMES and isinstance(value, str) and value:
        return value
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("must be a name in quotes")
    if not (name := canonical_name(str(value))) or has_control_character(name):
        raise ValueError("must be a name of one line")
    return name


def _number(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    if isinstance(value, int | float) and not abs(value) <= MAX_MAGNITUDE:
        raise ValueError(f"must be a finite number within ±{MAX_MAGNITUDE:g}")
    return float(value) if isinstance(value, float) else value


def _by_name(value: object, info: ValidationInfo, kind: str = "bus") -> object:
    if not isinstance(value, dict) or info.context == EXACT_NAMES:
        return value
    table: dict[str, Any] = {}
    for key, entry in value.items():
        if isinstance(entry, dict):
            raise ValueError(
                f"needs one number for each {kind}, and quotes around a name with a dot"
            )
        if (name := canonical_name(key)) in table:
            raise ValueError(f"has a duplicate of {kind} {name!r}")
        table[name] = entry
    return table


def _listed(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _span(value: object) -> object:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError("must be a pair of hours, as in [[16, 24], [40, 48]]")
    return value


def _spans(value: object) -> object:
    is_one_span = isinstance(value, list) and value and not isinstance(value[0], list)
    return [value] if is_one_span else _listed(value)


def _length_unit(value: object) -> str:
    for unit, spellings in _UNITS.items():
        if plain(str(value)).casefold() in (unit, *spellings):
            return unit
    raise ValueError(f"must be one of {', '.join(_UNITS)}")


Name = Annotated[str, BeforeValidator(_name)]
Number = Annotated[float, Field(le=MAX_MAGNITUDE), BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Rating = Annotated[Positive, Field(le=MAX_KW)]
Count = Annotated[int, Field(ge=0, le=1_000_000), BeforeValidator(_number)]
PowerFactor = Annotated[Positive, Field(le=1)]
PerUnit = Annotated[Positive, Field(le=2)]
BySite = Annotated[dict[str, NonNegative], BeforeValidator(_by_name)]
ONE, BY_SITE = "<one>", "<by site>"
OneOrBySite = Annotated[
    Annotated[NonNegative, Tag(ONE)] | Annotated[BySite, Tag(BY_SITE)],
    Discriminator(lambda value: BY_SITE if isinstance(value, dict) else ONE),
]
Share = Annotated[NonNegative, Field(le=1)]
Names = Annotated[list[Name], BeforeValidator(_listed)]
Hours = Annotated[list[NonNegative], BeforeValidator(_listed)]
Span = Annotated[tuple[NonNegative, NonNegative], BeforeValidator(_span)]
ByBranch = Annotated[
    dict[str, Positive], BeforeValidator(lambda value, info: _by_name(value, info, "branch"))
]
OneOrByBranch = Annotated[
    Annotated[Positive, Tag(ONE)] | Annotated[ByBranch, Tag(BY_SITE)],
    Discriminator(lambda value: BY_SITE if isinstance(value, dict) else ONE),
]
NameByFault = Annotated[
    dict[str, Name], BeforeValidator(lambda value, info: _by_name(value, info, "fault"))
]
NamesByFault = Annotated[
    dict[str, Names], BeforeValidator(lambda value, info: _by_name(value, info, "fault"))
]
Spans = Annotated[list[Span], BeforeValidator(_spans)]
CountByBus = Annotated[dict[str, Count], BeforeValidator(_by_name)]
NumberByBus = Annotated[dict[str, Number], BeforeValidator(_by_name)]
TimeOfDay = Annotated[float, BeforeValidator(_hours_after_midnight)]
LengthUnit = Annotated[str, BeforeValidator(_length_unit)]
ONE_OR_MANY, NUMERIC = BeforeValidator(_listed), BeforeValidator(_number)
