"""Values, tables and comments as lines of TOML."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any

import tomli_w


def example(hint: str, lines: Iterable[str]) -> list[str]:
    return [f"# {line}" for line in (hint, *lines)]


def comment(text: str) -> list[str]:
    safe = "".join(char if char.isprintable() else " " for char in text)
    return textwrap.wrap(
        safe, 100, initial_indent="# ", subsequent_indent="#   ", break_on_hyphens=False
    )


def table(header: str, /, **values: object) -> list[str]:
    return [header, *pairs(**values)]


def pairs(**values: object) -> list[str]:
    # Hours keep more digits, since their last ones can decide a period.
    return [
        f"{key} = {toml_value(value, 15 if key.endswith(('_h', 'hours')) else 10)}"
        for key, value in values.items()
        if value is not None
    ]


def changed(unit: Any, *always: str) -> dict[str, Any]:
    """The fields of a dataclass that are not at their default, and those named."""
    values = ((field, getattr(unit, field.name)) for field in fields(unit))
    return {f.name: value for f, value in values if value != f.default or f.name in always}


def toml_value(value: object, digits: int = 10) -> str:
    if isinstance(value, str):
        return tomli_w.dumps({"key": value}).removeprefix("key = ").removesuffix("\n")
    if isinstance(value, Mapping):
        entries = (f"{toml_value(k)} = {toml_value(v, digits)}" for k, v in value.items())
        return "{ " + ", ".join(entries) + " }" if value else "{}"
    if isinstance(value, Sequence):
        return f"[{', '.join(toml_value(each, digits) for each in value)}]"
    return str(cell(value, digits))


def cell(value: object, digits: int = 10) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        short = float(f"{value:.{digits}g}")
        return int(short) if short.is_integer() and abs(short) < 1e15 else short
    return value
