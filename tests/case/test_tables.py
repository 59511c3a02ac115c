"""Tables as people save them: each spelling, for each of the four kinds of table."""

import csv
import io
import re
import zipfile
from dataclasses import replace
from datetime import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from stochres.base.errors import InputError
from stochres.case.network import read_branches, read_buses
from stochres.case.numbers import read_numbers
from stochres.case.read import read_case
from stochres.case.schema import CaseFile
from stochres.case.table import read_table
from stochres.uncertainty.file import read_scenarios, scenarios_csv
from stochres.uncertainty.horizons import history_horizons

CASE = replace(read_case("bw33"), periods=2, period_h=12.0)
SETTINGS = CaseFile.model_validate({"network": {"kv": 11}, "event": {"periods": 1, "period_h": 1}})
TABLES = {
    "buses": "bus,p_kw,q_kvar\n7,0,0\n8,1234.5,-60.25\nMünster,1.125,2000",
    "branches": "from,to,r_ohm,x_ohm,state\n7,8,0.0922,1.468,closed\n8,Münster,2,0.5,open",
    "scenarios": "scenario,probability,period,load,pv\n"
    "7,0.25,0,0.5,0\n7,0.25,1,1.125,0.25\nété,0.75,0,0.625,0\nété,0.75,1,1,0.5",
    "history": "time,load,pv,année\n2016-01-30 00:00,0.5,0,1\n2016-01-30 12:00,1.125,0.25,1\n"
    "2016-01-31 00:00,0.625,0,1\n2016-01-31 12:00,1,0.5,1",
}
NUMBER = re.compile(r"-?\d+(\.\d+)?")
PROPERTY = settings(
    max_examples=40,
    deadline=None,
    derandomize=True,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


def read(kind, folder, data):
    """What the product makes of the file, in a form that ignores the order of rows."""
    path = folder / "table"
    path.write_bytes(data)
    if kind == "buses":
        return set(read_buses(path, SETTINGS))
    if kind == "branches":
        return set(read_branches(path, SETTINGS, ["7", "8", "Münster"]))
    if kind == "scenarios":
        return set(scenarios_csv(read_scenarios(path, CASE)).splitlines())
    return set(scenarios_csv(history_horizons(replace(CASE, history=path))).splitlines())


def rows_of(kind):
    return [line.split(",") for line in TABLES[kind].splitlines()]


def saved(rows, encoding="utf-8", lineterminator="\n", **dialect):
    stream = io.StringIO()
    csv.writer(stream, lineterminator=lineterminator, **dialect).writerows(rows)
    return stream.getvalue().encode(encoding)


def numbers(rows, spell):
    return [[spell(cell) if NUMBER.fullmatch(cell) else cell for cell in row] for row in rows]


def commas(rows):
    return numbers(rows, lambda cell: cell.replace(".", ","))


def grouped(rows, group, decimal):
    marks = str.maketrans(",.", group + decimal)
    return numbers(rows, lambda cell: f"{float(cell):,}".removesuffix(".0").translate(marks))


def workbook(*sheets):
    book = openpyxl.Workbook()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet() if number else book.active
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def typed(rows):
    return [
        [datetime.fromisoformat(cell) if str(cell).startswith("2016") else cell for cell in row]
        for row in numbers(rows, float)
    ]


SPELLINGS = {
    "semicolons": lambda rows: saved(rows, delimiter=";"),
    "semicolons and decimal commas": lambda rows: saved(commas(rows), delimiter=";"),
    "quoted decimal commas": lambda rows: saved(commas(rows)),
    "tabs": lambda rows: saved(rows, delimiter="\t"),
    "tabs and decimal commas": lambda rows: saved(commas(rows), delimiter="\t"),
    "bars": lambda rows: saved(rows, delimiter="|"),
    "separator line": lambda rows: b"sep=;\n" + saved(rows, delimiter=";"),
    "thousands commas": lambda rows: saved(grouped(rows, ",", ".")),
    "thousands points": lambda rows: saved(grouped(rows, ".", ","), delimiter=";"),
    "thousands spaces": lambda rows: saved(grouped(rows, "\u202f", ","), delimiter=";"),
    "7.0 for 7": lambda rows: saved(numbers(rows, lambda cell: str(float(cell)))),
    "exponents": lambda rows: saved(numbers(rows, lambda cell: f"{float(cell):.5E}")),
    "typographic minus": lambda rows: saved(numbers(rows, lambda cell: cell.replace("-", "−"))),
    "all quoted": lambda rows: saved(rows, quoting=csv.QUOTE_ALL),
    "BOM": lambda rows: saved(rows, "utf-8-sig"),
    "UTF-16": lambda rows: saved(rows, "utf-16", "\r\n", delimiter="\t"),
    "UTF-16 without BOM": lambda rows: saved(rows, "utf-16-le"),
    "UTF-16 big-endian": lambda rows: b"\xfe\xff" + saved(rows, "utf-16-be"),
    "Windows-1252": lambda rows: saved(rows, "cp1252", "\r\n"),
    "CRLF": lambda rows: saved(rows, lineterminator="\r\n"),
    "CR": lambda rows: saved(rows, lineterminator="\r"),
    "no last line end": lambda rows: saved(rows).rstrip(),
    "header case": lambda rows: saved([[title.upper() for title in rows[0]], *rows[1:]]),
    "header spaces": lambda rows: saved([[f" {t.replace('_', ' ')} " for t in rows[0]], *rows[1:]]),
    "padded cells": lambda rows: saved([[f" {cell}\xa0" for cell in row] for row in rows]),
    "empty rows": lambda rows: saved([[], rows[0], [], rows[1], ["", "", " "], *rows[2:], []]),
    "empty columns": lambda rows: saved([["", *row, "", ""] for row in rows]),
    "title": lambda rows: saved([["Export; north, 2016"], [], *rows]),
    "title with semicolons": lambda rows: saved([["a, b", "", ""], *commas(rows)], delimiter=";"),
    "comments": lambda rows: saved([["# made by hand"], *rows[:2], ["# checked"], *rows[2:]]),
    "repeated header": lambda rows: saved([*rows[:2], rows[0], *rows[2:]]),
    "unsorted rows": lambda rows: saved([rows[0], *rows[:0:-1]]),
    "columns reversed": lambda rows: saved([row[::-1] for row in rows]),
    "index column": lambda rows: saved([[at or "", *row] for at, row in enumerate(rows)]),
    "notes": lambda rows: saved([[*rows[0], "note"], *([*row, "a,\nb"] for row in rows[1:])]),
    "xlsx": lambda rows: workbook(typed(rows)),
    "xlsx of text": lambda rows: workbook(rows),
    "xlsx of text with points for thousands": lambda rows: workbook(grouped(rows, ".", ",")),
    "xlsx with cover and title": lambda rows: workbook([["Cover"]], [["Title"], [], *typed(rows)]),
}


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spelling_gives_the_clean_result(tmp_path, kind, spelling):
    clean = read(kind, tmp_path, TABLES[kind].encode())
    assert len(clean) >= 2
    assert read(kind, tmp_path, SPELLINGS[spelling](rows_of(kind))) == clean


UNUSABLE = {
    "the file is empty": lambda rows: b"",
    "no rows follow the header": lambda rows: saved(rows[:1]),
    "found no header row": lambda rows: saved(rows[1:]),
    "line 2: the row holds no numbers": lambda rows: saved([rows[0], ["-", "kW"], *rows[1:]]),
    "not a text file": lambda rows: b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)),
    "save it again as UTF-8": lambda rows: saved(rows, "utf-16")[:-1],
    "old or password-protected": lambda rows: b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    "not a readable .xlsx": lambda rows: workbook(rows)[:900],
    "both sheet 'Sheet' and sheet 'Sheet1'": lambda rows: workbook(rows, rows),
    "has no saved value": lambda rows: workbook([*rows, [*rows[1][:2], "=B2*2", *rows[1][3:]]]),
}


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("message", UNUSABLE)
def test_unusable_file_gets_its_cause(tmp_path, kind, message):
    rows = rows_of(kind)
    data = UNUSABLE[message](rows)
    if (kind, message) == ("buses", "has no saved value"):
        data = workbook([*rows, ["9", "=B2*2", "0"]])
    with pytest.raises(InputError, match=f"table: .*{message}"):
        read(kind, tmp_path, data)


@pytest.mark.parametrize(
    "data",
    [
        b"bus;p_kw;q_kvar\n1;1.500;0\n",
        b"bus;p_kw;q_kvar\n1;1,500;0\n",
        b'bus,p_kw,q_kvar\n1,"1,500",0\n',
        b"bus;p_kw;q_kvar\n1;1,500;0,5\n2;7;0.5\n",
        workbook([["bus", "p_kw", "q_kvar"], [1, "1.500", 0.5]]),
    ],
    ids=["point", "comma", "quoted", "both marks", "text in a workbook"],
)
def test_ambiguous_number_is_refused(tmp_path, data):
    with pytest.raises(InputError, match=r" 2, column p_kw: '1.500' is ambiguous: 1\.5 or 1500"):
        read("buses", tmp_path, data)


def test_a_thousands_mark_is_reported(tmp_path, caplog):
    (bus,) = read("buses", tmp_path, b"bus;p_kw;q_kvar\n1;1.500;0,5\n")
    assert (bus.p_kw, bus.q_kvar) == (1500, 0.5)
    assert "'1.500' read as 1500" in caplog.text


def test_line_numbers_hold_deep_in_a_long_file(tmp_path):
    lines = ["A title", "bus,p_kw,q_kvar", *(f"bus {at},1.5,0" for at in range(15_000))]
    lines[6_000] = ""
    lines[14_000] = "late,-1,0"
    with pytest.raises(InputError, match="line 14001, column p_kw"):
        read("buses", tmp_path, "\n".join(lines).encode())


def test_a_workbook_is_measured_unpacked(tmp_path):
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 2_000_000)
    with pytest.raises(InputError, match="unpacked, the workbook is larger than the limit of 1 MB"):
        read_table(tmp_path / "big.xlsx", ["bus"], max_rows=1, max_bytes=1_000_000)


@PROPERTY
@given(
    st.lists(st.decimals(-99_999, 99_999, places=3) | st.integers(0, 9_999), min_size=1),
    st.sampled_from(",;\t"),
    st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), (" ", ","), ("'", ".")]),
)
def test_numbers_are_read_right_or_called_ambiguous(tmp_path, values, delimiter, marks):
    group, decimal = marks
    if (delimiter, group) == (",", "."):
        values = [*values, 0.5]  # a comma-separated file with no decimal comma uses points
    cells = [f"{value:,}".translate({ord(","): group, ord("."): decimal}) for value in values]
    path = tmp_path / "numbers.csv"
    path.write_bytes(saved([["key", "value"], *(["1", c] for c in cells)], delimiter=delimiter))
    try:
        found = read_numbers(read_table(path, ["key", "value"], max_rows=999), ["value"])
    except InputError as error:
        assert "is ambiguous" in str(error)
    else:
        assert np.array_equal(found["value"], np.array(values, float))


FRAGMENTS = [*(bytes([byte]) for byte in b'",;\t\n\r\0\xff#-.:%e09'), b"nan", b"9" * 400, b""]


@pytest.mark.parametrize("kind", TABLES)
@PROPERTY
@given(
    st.lists(
        st.tuples(
            st.integers(0, 150),
            st.integers(0, 6),
            st.sampled_from(FRAGMENTS) | st.binary(max_size=3),
        ),
        min_size=1,
        max_size=3,
    )
)
def test_a_damaged_file_gives_finite_values_or_a_message(tmp_path, kind, edits):
    data = TABLES[kind].encode()
    for position, length, fragment in edits:
        position %= len(data)
        data = data[:position] + fragment + data[position + length :]
    try:
        result = read(kind, tmp_path, data)
    except InputError as error:
        assert str(error).startswith(f"{tmp_path / 'table'}: ")
        assert "\n" not in str(error)
    else:
        assert result
        assert not re.search(r"[=,]-?(nan|inf)\b", str(result))
