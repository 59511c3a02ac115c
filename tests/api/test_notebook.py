"""Cases made in code, plots, and the log on a terminal."""

import io
import logging
from dataclasses import replace

import matplotlib
import numpy as np
import pandapower.networks
import pandas as pd
import pytest

import stochres
from stochres.cli.progress import LiveHandler
from tests.builders import solve
from tests.unbalanced import imported

matplotlib.use("agg")


def parts(**changes):
    buses = pd.DataFrame({"bus": [1, 2, "=x"], "p_kw": [0, 100, 50.5], "q_kvar": 0.0})
    lines = {"from": [1, 2, 1], "to": [2, "=x", "=x"], "state": ["closed", "closed", "open"]}
    branches = pd.DataFrame(lines).assign(r_ohm=0.1, x_ohm=0.1, max_a=[np.nan, 200, np.nan])
    settings = {
        "network": {"kv": np.int64(10)},
        "event": {"faults": ("1-2",), "periods": 2, "period_h": 1, "masters": None},
        "costs": {"shed_per_kwh": 10},
        "substation": [{"bus": 1, "kva": 120}],
    }
    return {"buses": buses, "branches": branches, "settings": settings} | changes


def same(case, other):
    files = dict.fromkeys(("path", "history", "scenario_file", "earlier_plan"))
    return replace(case, **files) == replace(other, **files)


def test_a_case_made_in_code_is_solved_and_saved(tmp_path):
    case = stochres.make_case(**parts())
    assert [branch.max_a for branch in case.branches] == [None, 200, None]
    assert solve(case).objective == pytest.approx(2 * 100 * 10, abs=1)
    assert same(stochres.load_case(stochres.save_case(case, tmp_path)), case)
    assert case == stochres.make_case(**parts(buses=parts()["buses"].set_index("bus")))
    assert case == stochres.make_case(**stochres.case_tables(case))


@pytest.mark.parametrize("name", ["bw33", "tpc83-storm", "phases"])
def test_a_case_survives_its_tables_and_a_move(name, tmp_path):
    case = imported(tmp_path) if name == "phases" else stochres.load_case(name)
    again = stochres.make_case(**stochres.case_tables(case))
    stochres.save_case(again, tmp_path / "saved")
    moved = stochres.load_case((tmp_path / "saved").rename(tmp_path / "moved"))
    assert same(again, case) and same(moved, case)
    assert (stochres.load_scenarios(moved).factors == stochres.load_scenarios(case).factors).all()
    assert (tmp_path / "moved" / "CREDITS.md").exists() == (name != "phases")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"buses": parts()["buses"].assign(p_kw=[0, "x", 1])}, "^buses: row 1, column p_kw"),
        ({"branches": [1]}, "^branches: expected a DataFrame"),
        ({"settings": parts()["settings"] | {"evnt": {}}}, "^settings: evnt"),
        ({"settings": {"network": 3}}, "^settings: not like"),
        ({"tables": {"../up.csv": pd.DataFrame()}}, "^tables: .* plain file name"),
    ],
)
def test_an_error_names_the_argument(changes, message):
    with pytest.raises(stochres.InputError, match=message):
        stochres.make_case(**parts(**changes))


def test_saving_replaces_no_file_of_the_users(tmp_path):
    (tmp_path / "buses.csv").write_text("mine")
    with pytest.raises(stochres.InputError, match="already exists"):
        stochres.save_case(stochres.make_case(**parts()), tmp_path)
    assert (tmp_path / "buses.csv").read_text() == "mine"


def test_a_pandapower_net_is_imported_from_memory(tmp_path):
    case = stochres.load_case(
        stochres.import_network(pandapower.networks.case33bw(), tmp_path).path
    )
    assert sum(bus.p_kw for bus in case.buses) == pytest.approx(3715)
    with pytest.raises(stochres.InputError, match="not a dict"):
        stochres.import_network({}, tmp_path)


def test_the_plots_show_the_plan():
    case = stochres.make_case(**parts())
    results = stochres.Results(case, plan := solve(case))
    drawn = {line.get_label(): len(line.get_xdata()) for line in results.plot_network().lines}
    assert (drawn["served"], drawn["no supply"], drawn["faulted"]) == (2, 1, 3)
    assert results.plot_outage().patches[0].get_data().values.tolist() == [100, 100]
    assert results.plot_convergence().lines[0].get_ydata()[-1] == pytest.approx(plan.objective)
    with pytest.raises(stochres.InputError, match="periods 0 to 1"):
        results.plot_network(2)


def test_flows_by_phase(tmp_path):
    case = imported(tmp_path)
    flows = stochres.Results(case, solve(case)).flows.iloc[0]
    assert flows["n1"] > flows["f1"] > 0 and np.isnan(flows["tie"])


def test_progress_replaces_only_progress():
    handler = LiveHandler(stream := io.StringIO())
    for text in ("1", "2", "note", "3"):
        handler.emit(
            logging.makeLogRecord({"msg": text} | ({} if text == "note" else {"progress": 1}))
        )
    assert stream.getvalue() == "1\n\x1b[A\r\x1b[K2\nnote\n3\n"
