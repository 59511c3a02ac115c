"""The many ways in which people write one name, number or yes/no answer."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

_WHOLE_NUMBER = re.compile(r"([0-9]+)[.,](0{1,2}|0{4,})")  # 1.000 may be a thousand
_SCIENTIFIC = re.compile(r"[0-9]([.,][0-9]+)?[eE]\+0?[0-4]")  # longer ones may have lost digits
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_DASHES = dict.fromkeys(map(ord, "‐‑‒–—−"), "-")
_SPACES = dict.fromkeys(map(ord, "\u00a0\u2009\u202f"), " ")
_FULL_WIDTH = {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
_PLAIN = _INVISIBLE | _DASHES | _SPACES | _FULL_WIDTH

_YES = ("true", "yes", "y", "t", "1", "on", "wahr", "vrai", "verdadero", "verdadeiro", "vero")
_NO = ("false", "no", "n", "f", "0", "off", "falsch", "faux", "falso")
BOOLEANS = dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False)
NO_VALUE = frozenset(("", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"))


def _number_pattern(decimal_mark: str, group_mark: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{group_mark} '’])\d{{3}}(?:(?P=group)\d{{3}})*"
    return re.compile(
        rf"(?P<sign>[+-]?)(?=[{decimal_mark}]?\d)(?P<whole>{grouped}|\d*)"
        rf"(?:[{decimal_mark}](?P<fraction>\d*))?(?:[eE](?P<power>[+-]?\d{{1,4}}))?",
        re.ASCII,
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def plain(text: str) -> str:
    """`text` without padding, invisible characters, or typographic dashes and spaces."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_PLAIN))
    return text.strip()


def canonical_name(text: str) -> str:
    """A name as it is compared: a spreadsheet's `7.0` is `7`."""
    text = plain(text)
    if _SCIENTIFIC.fullmatch(text) and (number := float(text.replace(",", "."))).is_integer():
        return str(int(number))
    whole = _WHOLE_NUMBER.fullmatch(text)
    return whole[1] if whole else text


def has_control_character(name: str) -> bool:
    """Line breaks and escape codes would garble every table and message that shows the name."""
    return bool(_CONTROL.search(name))


def column_key(text: str) -> str:
    """A header as it is compared: `P (kW)` is `p_kw`."""
    return re.sub(r"[\W_]+", "_", plain(text).casefold()).strip("_") or plain(text)


def number_readings(text: str, percent: bool = False) -> dict[str, float]:
    """What `text` is worth under each decimal mark with which it is a number."""
    text, shift = plain(text), 0
    if percent and text.endswith("%"):
        text, shift = text[:-1].rstrip(), -2
    if text.startswith("(") and text.endswith(")"):  # an accountant's negative
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    readings = {}
    for mark, pattern in _NUMBER.items():
        if match := pattern.fullmatch(text):
            whole = re.sub(r"\D", "", match["whole"])
            power = int(match["power"] or 0) + shift
            readings[mark] = float(f"{match['sign']}{whole}.{match['fraction'] or 0}e{power}")
    return readings


def nearest(text: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_folded = {name.casefold(): name for name in known}
    matches = difflib.get_close_matches(text.casefold()[:200], by_folded, n=1, cutoff=cutoff)
    return by_folded[matches[0]] if matches else None


def suggestion(text: str, known: Iterable[str]) -> str:
    """The end of a message that offers the nearest known name, if one is near."""
    match = nearest(text, known)
    return f"; did you mean {quoted(match)}?" if match else ""


def quoted(text: str) -> str:
    """User text for a message: on one line, and short."""
    return repr(text if len(text) <= 60 else f"{text[:57]}...")
