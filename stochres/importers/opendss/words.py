"""The words of a line in an OpenDSS script, and the files that they name."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from stochres.importers.grid import SourceError

_ARRAY_FILE = re.compile(r"""\s*(file|sngfile|dblfile)\s*=\s*("[^"]*"|'[^']*'|[^\s,]+)(.*)""", re.I)
FILE_PROPERTIES = frozenset(("csvfile", "pqcsvfile", "sngfile", "dblfile"))
_QUOTES = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_TOKEN = re.compile(
    r"""\s*(?:(?P<comment>!|//)|(?P<mark>[=,])
    |(?P<word>"[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:(?!//)[^\s,=!])+))""",
    re.VERBOSE,
)


class Parameter(NamedTuple):
    name: str  # lower case; empty for a value given by position
    value: str
    quote: str = ""

    def spelled(self) -> str:
        prefix = f"{self.name}=" if self.name else ""
        return f"{prefix}{self.quote}{self.value}{_QUOTES.get(self.quote, '')}"


def parse(line: str) -> list[Parameter]:
    parameters: list[Parameter] = []
    name = ""
    for token in _TOKEN.finditer(line):
        if token["comment"]:
            break
        if token["mark"] == "=" and parameters and not name:
            name = parameters.pop().value.lower()
        elif word := token["word"]:
            quote = word[0] if word[0] in _QUOTES else ""
            value = word[1:].removesuffix(_QUOTES[quote]) if quote else word
            parameters.append(Parameter(name, value, quote))
            name = ""
    return parameters


def complete(word: str, known: Sequence[str], what: str) -> str:
    """As OpenDSS does: the exact name, or else the first that starts with `word`."""
    if word in known:
        return word
    for name in known:
        if word and name.startswith(word):
            return name
    raise SourceError(f"unknown {what} {word[:40]!r}")


def with_names(parameters: Iterable[Parameter], known: Sequence[str], what: str) -> list[Parameter]:
    """With full names. A value with no name belongs to the name after the last one."""
    named, position = [], -1
    for parameter in parameters:
        if parameter.name:
            position = known.index(complete(parameter.name, known, what))
        elif (position := position + 1) >= len(known):
            raise SourceError(f"the value {parameter.value[:40]!r} belongs to no {what}")
        named.append(parameter._replace(name=known[position]))
    return named


def find_path(folder: Path, written: str) -> Path:
    """Most scripts come from Windows, with backslashes and no care for case."""
    path = folder
    try:
        for part in Path(written.replace("\\", "/")).parts:
            if not (path / part).exists() and path.is_dir():
                part = next(
                    (p.name for p in path.iterdir() if p.name.lower() == part.lower()), part
                )
            path /= part
    except OSError as error:
        raise SourceError(f"{written}: cannot read: {error.strerror}") from error
    return path


def located(folder: Path, parameter: Parameter) -> str:
    """Spelled out, with the full path of any file that it names."""
    array = _ARRAY_FILE.fullmatch(parameter.value)
    if not array and parameter.name not in FILE_PROPERTIES:
        return parameter.spelled()
    written = array[2].strip("\"'") if array else parameter.value
    path = find_path(folder, written).resolve()
    if '"' in str(path) or not path.is_file():
        raise SourceError(f"{written}: no such file")
    if not array:
        return f'{parameter.name}="{path}"'
    value = f'{array[1]}="{path}"{array[3]}'
    for quote in "([{":
        if _QUOTES[quote] not in value:
            return parameter._replace(value=value, quote=quote).spelled()
    raise SourceError(f"{written}: OpenDSS cannot read a path with so many brackets")
