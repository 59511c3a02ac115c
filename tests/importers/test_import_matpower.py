import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stochres.base.errors import InputError
from stochres.case.read import read_case
from stochres.evaluate.ac import base_power_flow
from stochres.importers.grid import SourceError
from stochres.importers.matpower.matlab import read_struct
from stochres.importers.network_file import import_network
from tests.networks import NETWORKS, matpower_case

SMALL = """\
function mpc = small
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
    1 3  0    0   0 0   1 1 0 110 1 1.1 0.9;
    2 1  2    1   0 0.5 1 1 0 20  1 1.1 0.9;
    3 1  1   -0.2 0 0   1 1 0 20  1 1.1 0.9;
    4 1 -0.4  0.1 0 0   1 1 0 20  1 1.1 0.9;
];
mpc.gen = [1 0 0 9 -9 1.02 10 1 20 0];
mpc.branch = [
    1 2 0.005 0.08 0    12 0 0 0.975 30 1;
    2 3 0.03  0.02 0.01 0  0 0 0     0  1;
    4 3 0.03  0.02 0    0  0 0 0     0  1;
    2 4 0.03  0.02 0    0  0 0 0     0  0;
];
"""


SMALL_V = [1.020000, 1.042810, 1.041375, 1.042334]  # from runpf


def load(text, folder):
    (folder / "small.m").write_text(text)
    imported = import_network(folder / "small.m", folder / "out")
    return read_case(imported.path), imported


# From runpf in MATPOWER 8.1 on GNU Octave 10.3.
@pytest.mark.parametrize(
    ("name", "lowest_bus", "lowest_v", "losses_kw"),
    [
        ("case69", "65", 0.909188, 224.9917),
        ("case136ma", "117", 0.930652, 320.3642),
        ("case141", "87", 0.927862, 632.6956),
        ("case18", "8", 1.026771, 260.1880),  # capacitors, line charging, two voltage levels
        ("case533mt_lo", "249", 0.993551, 93.5382),  # negative loads, arithmetic in the tables
    ],
)
def test_the_power_flow_is_matpowers(name, lowest_bus, lowest_v, losses_kw, tmp_path):
    case = read_case(import_network(matpower_case(name, tmp_path), tmp_path / "out").path)
    flow = base_power_flow(case, {"load": 1, "pv": 1})
    assert flow.voltage[lowest_bus] == pytest.approx(lowest_v, abs=1e-5)
    assert min(flow.voltage.values()) == pytest.approx(lowest_v, abs=1e-5)
    assert flow.losses_kw == pytest.approx(losses_kw, rel=1e-4)
    assert case.v_min + 0.009 < lowest_v
    assert flow.max_loading < 0.96
    if name in NETWORKS:
        assert NETWORKS[name].main_line in {branch.name for branch in case.branches}


def test_taps_shunts_ratings_and_negative_loads(tmp_path):
    case, imported = load(SMALL, tmp_path)
    flow = base_power_flow(case, {"load": 1, "pv": 1})
    assert [flow.voltage[bus] for bus in "1234"] == pytest.approx(SMALL_V, abs=1e-5)
    assert [branch.switchable for branch in case.branches] == [False, True, True, True]
    assert [branch.closed for branch in case.branches] == [True, True, True, False]
    assert case.branches[0].max_a == pytest.approx(12_000 / 110 / 3**0.5)
    assert case.branches[1].max_a is None
    assert [(unit.bus, unit.kw) for unit in case.pv] == [("4", 400)]
    assert not case.substations[0].export
    assert any("Phase shifts" in sentence for sentence in imported.left_out)


def test_a_loop_and_an_overload_are_reported(tmp_path):
    case, imported = load(SMALL + "mpc.branch(end, 11) = 1; mpc.branch(1, 6) = 1;", tmp_path)
    assert any("meshed" in sentence for sentence in imported.warnings)
    assert any("max_a is raised" in sentence for sentence in imported.warnings)
    assert case.branches[0].max_a > 2600 / 110 / 3**0.5


def test_bus_names_generators_and_isolated_buses(tmp_path):
    case, imported = load(
        SMALL
        + "mpc.bus_name = {'=grid'; 'it''s 5%'; 'x'; 'x'};\n"
        + "mpc.bus(4, 2) = 4;\n"
        + "mpc.gen = [1 0 0 9 -9 1 10 1 20 0; 3 0.1 0 1 -1 1 10 1 0.5 0; 2 1 0 1 -1 1 10 0 1 0];",
        tmp_path,
    )
    assert [bus.name for bus in case.buses] == ["=grid", "it's 5%", "x_3"]
    assert [(u.bus, u.max_kw, u.max_kvar) for u in case.generators] == [("x_3", 500, 1000)]
    assert "x_4" in imported.left_out[0]
    assert "out of service" in imported.left_out[-1]


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ("mpc.a = [1 -2, 3 - 1 +4];", [[1, -2, 2, 4]]),
        ("mpc.a = [-2^2 2^-1 2^3^2 8/2/2];", [[-4, 0.5, 64, 2]]),
        ("k = 3; mpc.a = [k (2)];", [[3, 2]]),
        ("mpc.a = [1 2 ... more\n 3\n4 5 6 % rest\n];", [[1, 2, 3], [4, 5, 6]]),
        ("mpc.a = [1 2; 3 4]; mpc.a(2:end, :) = 2.*mpc.a(1, :);", [[1, 2], [2, 4]]),
        ("mpc.a = 1;\n%{\nmpc.a = 2;\n%}\n", [[1]]),
        ("mpc.a = [1 2]; b = mpc.a; b(1, 1) = 5;", [[1, 2]]),
        ("define_constants; mpc.a = [PD BR_X ANGMIN PMAX];", [[3, 4, 12, 9]]),
        ("[~, ~, P] = idx_gen; mpc.a = P; return\nmpc.a = 0;", [[3]]),
    ],
)
def test_statements_mean_what_they_do_in_matlab(statements, expected):
    np.testing.assert_allclose(read_struct(statements)["a"], expected)


@pytest.mark.parametrize(
    ("addition", "cause"),
    [
        ("system('ls');", "line 17: cannot interpret `system"),
        ("mpc = scale_load(2, mpc);", "line 17: .*field by field"),
        ("if 1\nend", "line 17: .*only assignments"),
        ("x = 1;\nmpc.bus(:, 3) = rand(4, 1);", "line 18: .*function rand"),
        ("mpc.bus(:, PD) = 0;", "line 17: .*PD is not defined"),
        ("mpc.bus(9, 3) = 0;", "line 17: .*outside the table"),
        ("x = mpc.bus * mpc.bus;", "line 17: .*matrix algebra"),
        ("x = mpc.bus';", "line 17: .*unexpected"),
        ("x = [1 2\n3];", "line 18: .*1 values, not 2"),
        ("x = 1:1e15;", "line 17: .*at most"),
        ("x = " + "(" * 5000, "line 17: .*nested too deeply"),
        ("mpc.bus(2, 10) = 0;", "mpc.bus row 2: the base voltage is 0"),
        ("mpc.bus(2, 3) = 1/0;", "mpc.bus row 2: PD is not a finite"),
        ("mpc.bus(2, 1) = 1;", "mpc.bus row 2: bus 1 is listed twice"),
        ("mpc.branch(3, 2) = 7;", "mpc.branch row 3: bus 7 is not"),
        ("mpc.gen(1, 8) = 0;", "no external grid, reference bus"),
        ("mpc.bus(2, 10) = 1e200;", "a value is too large"),
        ("mpc.bus(2, 3) = 1e20;", "gives no valid case: "),
    ],
    ids=range(18),
)
def test_what_cannot_be_interpreted_is_refused_by_place(addition, cause, tmp_path):
    with pytest.raises(InputError, match=f"small.m: {cause}"):
        load(SMALL + addition, tmp_path)


PIECES = [*"[](){};,:=+-*/^' \n1", "mpc.a", "mpc.a = ", "x", "end", "sqrt", "'t'", "Inf", "[]"]


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(PIECES), max_size=12))
def test_any_text_gives_fields_or_a_line(pieces):
    try:
        assert set(read_struct("x = [1 2; 3 4]; mpc.a = " + "".join(pieces))) >= {"a"}
    except SourceError as error:
        assert str(error).startswith("line ")
