"""Reads the MATLAB that case files use: tables, and arithmetic on their rows and columns.

Nothing is handed to MATLAB or to `eval`. A statement outside this subset is refused by line.
"""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from stochres.importers.grid import SourceError

Value = np.ndarray | str | list[str]  # an array always has two dimensions

_MAX_CELLS = 10_000_000
_TOKEN = re.compile(
    r"""(?P<blank>[ \t]+|[%\#].*|\.\.\..*\n?)
    |(?P<number>(?:\d+(?:\.(?![*/^]|\.\.)\d*)?|\.\d+)(?:[eE][-+]?\d+)?)
    |(?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)
    |(?P<text>(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"[^"\n]*")
    |(?P<sign>\.[*/^]|\n|.)""",
    re.VERBOSE | re.ASCII,
)
_FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "abs": np.abs,
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
    "cos": np.cos,
    "sin": np.sin,
    "sqrt": np.sqrt,
    "tan": np.tan,
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}


def _numbered(names: str, numbers: list[int]) -> dict[str, int]:
    return dict(zip(names.split(), numbers, strict=True))


# What MATPOWER's index functions return, in their order, which is not always the columns'.
COLUMNS = {
    "idx_bus": _numbered(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN",
        [*range(1, 5), *range(1, 18)],
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT "
        "MU_SF MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
}


class _Token(NamedTuple):
    kind: str
    text: str
    line: int
    spaced: bool  # in a table, `1 -2` is two numbers and `1 - 2` is one


class _Unsupported(Exception):
    pass


def read_struct(text: str) -> dict[str, Value]:
    """The fields of the struct that a case file returns."""
    reader = _Reader(list(_tokens(text)))
    try:
        with np.errstate(all="ignore"):
            reader.read()
    except (_Unsupported, RecursionError) as error:
        line = reader.tokens[max(reader.position - 1, 0)].line
        cause = error if isinstance(error, _Unsupported) else "it is nested too deeply"
        shown = text.split("\n")[line - 1].strip()[:60]
        raise SourceError(
            f"line {line}: cannot interpret `{shown}`: {cause}. "
            "Saving the case with MATPOWER's savecase gives plain tables"
        ) from error
    prefix = f"{reader.result}."
    return {
        name.removeprefix(prefix): value
        for name, value in reader.variables.items()
        if name.startswith(prefix)
    }


def _tokens(text: str) -> Iterator[_Token]:
    lines, depth = [], 0
    for content in text.split("\n"):
        depth += content.strip() == "%{"
        lines.append("" if depth else content)
        depth -= depth > 0 and content.strip() == "%}"
    line, spaced = 1, False
    for match in _TOKEN.finditer("\n".join(lines)):
        if match.lastgroup != "blank":
            yield _Token(match.lastgroup or "", match[0], line, spaced)
        spaced = match.lastgroup == "blank"
        line += match[0].endswith("\n")
    yield from [_Token("eof", "", line, False)] * 2


def _scalar(number: float) -> np.ndarray:
    return np.array([[number]], dtype=float)


def _numeric(value: Value) -> np.ndarray:
    if not isinstance(value, np.ndarray):
        raise _Unsupported("text stands where a number must")
    return value


def _require_size(cells: float) -> None:
    if not cells <= _MAX_CELLS:
        raise _Unsupported(f"a table may hold at most {_MAX_CELLS:,} numbers")


def _apply(operator: str, first: Value, second: Value) -> np.ndarray:
    left, right = _numeric(first), _numeric(second)
    scalars = (left.size == 1, right.size == 1)
    if not {"*": any(scalars), "/": scalars[1], "^": all(scalars)}.get(operator, True):
        raise _Unsupported("matrix algebra is not supported")
    if not any(scalars) and left.shape != right.shape:
        raise _Unsupported("the two sides differ in size")
    return _OPERATORS[operator[-1]](left, right)


class _Reader:
    def __init__(self, tokens: list[_Token]) -> None:
        self.tokens = tokens
        self.position = 0
        self.result = "mpc"
        self.variables: dict[str, Value] = {k: _scalar(v) for k, v in _CONSTANTS.items()}

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self) -> _Token:
        if self.next.kind == "eof":
            raise _Unsupported("the file ends too early")
        self.position += 1
        return self.tokens[self.position - 1]

    def accept(self, *texts: str) -> str:
        return self.take().text if self.next.text in texts else ""

    def expect(self, text: str) -> None:
        if (found := self.take().text) != text:
            raise _Unsupported(f"expected {text!r} and found {found!r}")

    def name(self) -> str:
        if (token := self.take()).kind != "name":
            raise _Unsupported(f"expected a name and found {token.text!r}")
        return token.text

    def read(self) -> None:
        self.skip_separators()
        if self.accept("function"):
            if self.accept("["):
                self.result = self.name()
                if not self.accept("]"):
                    raise _Unsupported("only version 2 of the case format is supported")
            else:
                self.result = self.name()
            self.expect("=")
            self.name()
            if self.accept("("):
                self.expect(")")
        while self.skip_separators() and not self.accept("return"):
            if self.accept("end", "endfunction"):
                if self.skip_separators():
                    self.take()
                    raise _Unsupported("it stands after the end of the function")
                return
            self.statement()
            if self.next.kind != "eof" and not self.accept(";", ",", "\n"):
                raise _Unsupported(f"unexpected {self.take().text!r}")

    def skip_separators(self) -> bool:
        """Whether anything follows them."""
        while self.accept(";", ",", "\n"):
            pass
        return self.next.kind != "eof"

    def statement(self) -> None:
        if self.accept("define_constants"):
            for columns in COLUMNS.values():
                self.variables |= {name: _scalar(column) for name, column in columns.items()}
        elif self.accept("["):
            self.column_names()
        else:
            self.assignment(self.name())

    def column_names(self) -> None:
        names = []
        while not self.accept("]"):
            names.append(self.accept("~") or self.name())
            self.accept(",")
        self.expect("=")
        if (function := self.name()) not in COLUMNS:
            raise _Unsupported(f"the function {function} is not supported")
        self.variables.update(zip(names, map(_scalar, COLUMNS[function].values()), strict=False))

    def assignment(self, name: str) -> None:
        if self.accept("="):
            if name == self.result:
                raise _Unsupported(f"{name} must be set field by field")
            self.variables[name] = self.expression()
            return
        if name not in self.variables or not self.accept("("):
            raise _Unsupported("only assignments are supported")
        table = _numeric(self.variables[name]).copy()
        cells = self.subscripts(table)
        self.expect("=")
        value = _numeric(self.expression())
        target = table[cells]
        if value.size != 1 and value.squeeze().shape != target.squeeze().shape:
            raise _Unsupported("the two sides differ in size")
        table[cells] = value if value.size == 1 else value.reshape(target.shape)
        self.variables[name] = table

    def subscripts(self, table: np.ndarray) -> tuple[np.ndarray, ...]:
        chosen = []
        for size, closer in zip(table.shape, ",)", strict=True):
            outer_end = self.variables.pop("end", None)
            self.variables["end"] = _scalar(size)
            numbers = np.arange(1, size + 1) if self.accept(":") else _numeric(self.expression())
            del self.variables["end"]
            if outer_end is not None:
                self.variables["end"] = outer_end
            self.expect(closer)
            if not np.isin(numbers, np.arange(1, size + 1)).all():
                raise _Unsupported("a row or column lies outside the table")
            chosen.append(numbers.ravel(order="F").astype(int) - 1)
        _require_size(chosen[0].size * chosen[1].size)
        return np.ix_(*chosen)

    def expression(self, in_table: bool = False) -> Value:
        value = self.sum(in_table)
        if not self.accept(":"):
            return value
        ends = _numeric(value), _numeric(self.sum(in_table))
        if any(end.size != 1 or not end.item().is_integer() for end in ends):
            raise _Unsupported("a range must run between two whole numbers")
        first, last = (end.item() for end in ends)
        _require_size(abs(last - first))
        return np.arange(first, last + 1).reshape(1, -1)

    def sum(self, in_table: bool) -> Value:
        value = self.product(in_table)
        while self.next.text in ("+", "-"):
            if in_table and self.next.spaced and not self.tokens[self.position + 1].spaced:
                break
            value = _apply(self.take().text, value, self.product(in_table))
        return value

    def product(self, in_table: bool) -> Value:
        value = self.signed(self.power, in_table)
        while operator := self.accept("*", "/", ".*", "./"):
            value = _apply(operator, value, self.signed(self.power, in_table))
        return value

    def signed(self, operand: Callable[[bool], Value], in_table: bool) -> Value:
        if sign := self.accept("+", "-"):
            return _apply(sign, _scalar(0), self.signed(operand, in_table))
        return operand(in_table)

    def power(self, in_table: bool) -> Value:
        value = self.atom(in_table)
        while operator := self.accept("^", ".^"):
            value = _apply(operator, value, self.signed(self.atom, in_table))
        return value

    def atom(self, in_table: bool) -> Value:
        token = self.take()
        if token.kind == "number":
            return _scalar(float(token.text))
        if token.kind == "text":
            return token.text[1:-1].replace("''", "'")
        if token.kind == "name":
            called = not (in_table and self.next.spaced) and bool(self.accept("("))
            return self.lookup(token.text, called)
        if token.text == "(":
            value = self.expression()
            self.expect(")")
            return value
        if token.text == "[":
            return self.table()
        if token.text == "{":
            return self.texts()
        raise _Unsupported(f"unexpected {token.text!r}")

    def lookup(self, name: str, called: bool) -> Value:
        if name in self.variables:
            if not called:
                return self.variables[name]
            table = _numeric(self.variables[name])
            return table[self.subscripts(table)]
        if not called:
            raise _Unsupported(f"{name} is not defined")
        if name not in _FUNCTIONS:
            raise _Unsupported(f"the function {name} is not supported")
        argument = _numeric(self.expression())
        self.expect(")")
        return _FUNCTIONS[name](argument)

    def table(self) -> np.ndarray:
        rows: list[list[float]] = []
        row: list[float] = []
        while True:
            if closer := self.accept(";", "\n", "]"):
                if row and rows and len(row) != len(rows[0]):
                    raise _Unsupported(f"this row has {len(row)} values, not {len(rows[0])}")
                if row:
                    rows.append(row)
                    row = []
                if closer == "]":
                    return np.array(rows) if rows else np.empty((0, 0))
                continue
            part = _numeric(self.expression(in_table=True))
            if len(part) != 1:
                raise _Unsupported("tables cannot be joined")
            row.extend(part[0].tolist())
            _require_size(len(row) * (len(rows) + 1))
            parted = self.accept(",") or self.next.spaced or self.next.text in (";", "\n", "]")
            if not parted:
                raise _Unsupported(f"unexpected {self.take().text!r}")

    def texts(self) -> list[str]:
        texts = []
        while self.skip_separators() and self.next.kind == "text":
            texts.append(str(self.atom(in_table=True)))
        self.expect("}")
        return texts
