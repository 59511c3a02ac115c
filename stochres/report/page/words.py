"""Numbers, times and lists as people read them."""

import re

from stochres.report.page.schema import NetworkDetails


def shown(value: float | None, spec: str = "z,.0f") -> str:
    return "–" if value is None else format(value, spec)


def titled(name: str) -> str:
    """A name as the start of a line."""
    return name[:1].upper() + name[1:]


def duration(hours: float) -> str:
    """Never in decimals, since "3.59 h" reads as a minute to four."""
    whole, minutes = divmod(round(hours * 60), 60)
    parts = [f"{whole} h"] * bool(whole) + [f"{minutes} min"] * bool(minutes or not whole)
    return " ".join(parts)


def clock(network: NetworkDetails, hours: float) -> str:
    """The time that many hours after the start, written like the periods' own."""
    hour, minute, *days = map(int, re.findall(r"\d+", network.times[0]))
    day, minutes = divmod(round((24 * sum(days) + hour + hours) * 60) + minute, 24 * 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}" + (f" +{day}d" if day else "")


def css_text(text: str) -> str:
    """A CSS string that nothing in the text can end."""
    escaped = (c if c.isascii() and c.isalnum() else f"\\{ord(c):06x}" for c in text)
    return f'"{"".join(escaped)}"'
