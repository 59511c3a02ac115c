"""mpi-sppy's own drivers on our model, against values worked out by hand."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from stochres import InputError, save_damage
from tests.builders import scenario_set, write_case
from tests.folders import ROOT
from tests.jobs.test_assess import CASE
from tests.jobs.test_investing import MIXES, STORMS, affordable, costs, invest, town
from tests.jobs.test_staging import MOSTLY_2, prepare, star

# By day, the costs are 0, 0, 0 and 7,000 with bus 3 restored, and 1,000 times the factor without.
FACTORS = [[1.0], [1.0], [1.2], [2.2]]
EXAMPLES = ROOT / "examples"
EF = "--EF --EF-solver-name highs"
PH = "--solver-name highs --linearize-binary-proximal-terms"


@pytest.fixture
def drive(tmp_path, monkeypatch, capfd):
    """Runs `generic_cylinders` in this process. Returns its variables and its few lines."""
    import mpisppy

    write_case(CASE, tmp_path, scenario_set(CASE, load=FACTORS))
    monkeypatch.chdir(tmp_path)

    def run(flags):
        start = "x --module-name stochres.sppy_model --case . --num-scens 4"
        monkeypatch.setattr(sys, "argv", f"{start} --scenario-file days.csv {flags}".split())
        monkeypatch.setattr(sys, "path", list(sys.path))
        monkeypatch.setattr(mpisppy.tt_timer, "ostream", sys.stdout)
        names = runpy.run_module("mpisppy.generic_cylinders", run_name="__main__")
        text = "".join(capfd.readouterr())
        assert not re.search("warning|hessian", text, re.IGNORECASE), text
        assert len(text.splitlines()) < 80, text
        return names, text

    return run


def objective(text):
    return float(re.search(r"EF objective: ([\d.]+)", text)[1])


def test_cvar_weighs_each_scenarios_own_shedding(drive):
    _, text = drive(f"{EF} --cvar --cvar-alpha 0.75 --cvar-weight 1")
    assert objective(text) == pytest.approx(1350 + 2200, rel=1e-3)


def test_an_extension_is_part_of_each_scenario(drive):
    Path("fee.py").write_text(
        "import stochres\nclass Fee(stochres.Component):\n"
        "    def plan(self, first): first.pay(1000 * (1 - first.served('3', 0)))\n"
    )
    _, text = drive(f"{EF} --extension fee.py,{EXAMPLES / 'cap_on_operations.py'}")
    assert objective(text) == pytest.approx(7000 / 4, rel=0.005)


@pytest.mark.parametrize("more", ["", "--scenarios-per-bundle 2"], ids=["plain", "bundles"])
def test_hedging_agrees_on_the_optimum_with_our_rho(more, drive):
    names, _ = drive(f"{PH} --max-iterations 60 {more}")
    hedging = names["wheel"].spcomm.opt
    assert len(hedging.local_scenarios) == (2 if more else 4)
    for scenario in hedging.local_scenarios.values():
        assert max(rho.value for rho in scenario._mpisppy_model.rho.values()) == pytest.approx(135)
    assert hedging.conv == pytest.approx(0, abs=1e-6)
    hedging.disable_W_and_prox()
    assert hedging.Eobjective() == pytest.approx(1350, rel=1e-3)


def test_a_given_rho_holds_and_the_fixer_fixes_what_is_agreed(drive):
    names, _ = drive(f"{PH} --max-iterations 6 --default-rho 7 --fixer")
    scenario = names["wheel"].spcomm.opt.local_scenarios["scen0"]
    assert {rho.value for rho in scenario._mpisppy_model.rho.values()} == {7}
    fixed = [each.fixed for each in scenario._mpisppy_data.nonant_indices.values()]
    assert any(fixed) and not all(fixed)


def test_mmw_draws_fresh_scenarios_and_sees_a_poor_plan(drive):
    mmw = "--mmw-num-batches 3 --mmw-batch-size 6 --mmw-start 4 --mmw-xhat-input-file-name x.npy"
    Path("all.py").write_text(
        "import stochres\nclass All(stochres.Component):\n"
        "    def plan(self, first): first.require(first.served('3', 0) == 1)\n"
    )
    drive(f"{EF} --extension all.py --solution-base-name x")
    _, text = drive(f"{EF} {mmw}")
    gaps = np.array(re.findall(r"Gn=([-\d.e]+)", text), dtype=float)
    assert len(gaps) == 3 and np.ptp(gaps) > 0 and gaps.min() > -1
    assert float(re.search(r"gap_inner_bound': (?:np.float64\()?([\d.]+)", text)[1]) > 1750 - 1350


def test_mmw_is_refused_where_a_fresh_scenario_could_fail(drive):
    case = Path("case.toml")
    case.write_text(re.sub(r"(?m)^emergency_per_kwh.*", "", case.read_text()))
    with pytest.raises(InputError, match="emergency-price"):
        drive(f"{PH} --mmw-num-batches 2 --mmw-batch-size 2 --mmw-start 4")


def test_a_drivers_investment_comes_back_checked(drive):
    case = town(*MIXES["lines"])
    write_case(case, Path("town"), scenario_set(case))
    save_damage(STORMS, "damage.csv")
    own = "--case town --scenario-file town/days.csv --damage damage.csv --budget 5"
    _, text = drive(f"{EF} {own} --solution-base-name x")
    least = min(STORMS.probabilities @ costs("lines", each) for each in affordable("lines", 5))
    assert objective(text) == pytest.approx(least, rel=1e-3)
    assert "buy[cable]" in Path("x.csv").read_text()
    assert invest(case, 5, given="x.csv").objective == pytest.approx(least, rel=1e-3)


def test_a_drivers_placement_comes_back_checked(drive):
    write_case(case := star(), Path("star"), scenario_set(case))
    save_damage(MOSTLY_2, "damage.csv")
    own = "--case star --scenario-file star/days.csv --damage damage.csv --num-scens 3"
    _, text = drive(f"{EF} {own} --solution-base-name x")
    staging = prepare(case, MOSTLY_2, given="x.csv")
    assert staging.units == ({"fleet": "diesel", "at": "2", "units": 1},)
    assert (staging.objective, objective(text)) == pytest.approx((600, 600), rel=1e-3)
