"""A table of further columns for the buses, and a script's own counts of customers."""

import pytest

import stochres

SCRIPT = """New Circuit.town basekv=12.47 bus1=S
New Line.a S Mill r1=0.1 x1=0.1 length=1
New Line.b Mill Farm r1=0.1 x1=0.1 length=1
New Load.m bus1=Mill kv=12.47 kw=100 {}
New Load.f bus1=Farm kv=12.47 kw=50
Set voltagebases=[12.47]
Calcvoltagebases
"""


def imported(folder, table=None, count=""):
    (folder / "town.dss").write_text(SCRIPT.format(count))
    (folder / "more.csv").write_text(table or "")
    buses = folder / "more.csv" if table else None
    path = stochres.import_network(folder / "town.dss", folder / "case", buses=buses).path
    return stochres.load_case(path).bus_by_name


def test_the_table_adds_to_what_the_script_says(tmp_path):
    table = "Bus;X;Y;Customers;shed_per_kwh\nMill;1,5;2;;100\nFARM;3;4;7;\n"
    buses = imported(tmp_path, table, "numcust=12")
    rows = [(b.x, b.customers, b.shed_per_kwh) for b in map(buses.get, ("mill", "farm"))]
    assert rows == [(1.5, 12, 100), (3, 7, 10)]


def test_a_script_that_counts_no_customers_gives_none(tmp_path):
    assert {each.customers for each in imported(tmp_path).values()} == {None}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("bus,x\nmil,1\n", "more.csv: line 2, column bus: unknown bus 'mil'"),
        ("bus,x\nmill,1\nMill,2\n", "line 3, column bus: duplicate"),
        ("bus,customers\nmill,-1\n", "line 2, column customers: '-1' is negative"),
    ],
)
def test_a_bad_row_is_named(table, message, tmp_path):
    with pytest.raises(stochres.InputError, match=message):
        imported(tmp_path, table)
    assert not (tmp_path / "case" / "case.toml").exists()
