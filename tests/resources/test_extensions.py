"""A user's components: every path obeys them, and a faulty one is told where it went wrong."""

import json
import textwrap
from dataclasses import replace

import numpy as np
import pytest

import stochres
from stochres import Component
from stochres.case.types import Depot, Fleet, Generator
from stochres.evaluate.evaluator import Evaluator
from stochres.model.schedule import Schedule
from tests.builders import bus, problem_of, scenario_set, served, small_case, solve, write_case
from tests.folders import ROOT, TESTS

METHODS = pytest.mark.parametrize("method", ["ef", "ph", "ccg"])
INPUTS = TESTS / "faults" / "components"
VILLAGE = ROOT / "examples" / "village"


def islanded(**fields):
    """Buses 2 and 3 are cut off, with a generator that can carry both."""
    defaults = {"generators": [Generator("2", 400, black_start=True)], "curtail_per_kwh": 0.0}
    buses = [bus(1), bus(2, 100), bus(3, 200)]
    return small_case(buses, ["1-2", "2-3"], faults=["1-2"], **defaults | fields)


class NoMasters(Component):
    def plan(self, first):
        for t in first.periods:
            first.require(sum(first.master(b.name, t) for b in first.case.buses) == 0, "no masters")


class NoMastersInWords(Component):
    def broken_rules(self, case, plan):
        return ["no masters"] if plan.masters else []


class Bus3StaysDark(Component):
    def broken_rules(self, case, plan):
        return ["bus 3 stays dark"] if any("3" in each.served for each in plan.periods) else []


class IdleMegs(Component):
    def operate(self, point):
        point.require(point.output("meg", "3").p <= 0)


class LateStart(Component):
    """The generator has 150 kW in the first hour, and its fuel gets dearer each hour."""

    def operate(self, point):
        output = point.output("generator", "2").p
        point.require(output <= (400 if point.period else 150))
        point.pay(point.period * output * point.hours)


@METHODS
@pytest.mark.parametrize("rule", [NoMasters(), NoMastersInWords()], ids=["row", "words"])
def test_a_rule_against_masters_binds_every_method_and_the_check(rule, method):
    case = islanded()
    plan = solve(case, components=[rule], method=method)
    assert (plan.masters, plan.objective) == ((), pytest.approx(3000))
    free = solve(case)
    assert free.masters == ("2",)
    assert stochres.check_plan(case, free, components=[rule]).broken_rules == (
        f"{rule.name}: no masters",
    )


@METHODS
def test_a_rule_in_words_alone_still_leaves_the_best_plan_that_keeps_it(method):
    plan = solve(islanded(periods=2), components=[Bus3StaysDark()], method=method)
    assert [served(plan, t) for t in (0, 1)] == [{"1", "2"}] * 2
    assert plan.bound <= plan.objective == pytest.approx(4000)


@METHODS
def test_a_component_may_differ_by_period(method):
    plan = solve(islanded(periods=3), components=[LateStart()], method=method)
    assert [served(plan, t) for t in (0, 1)] == [{"1", "2"}, {"1", "2", "3"}]
    assert plan.objective == pytest.approx(2000 + 300 + 600, abs=1)


@pytest.mark.parametrize("count", [62, 63, 400])
def test_a_rule_on_the_dispatch_holds_on_any_number_of_scenarios(count):
    fleet = Fleet(250.0, 0.8, {"3": 1}, (Depot("yard", 1, {"3": 0.0}),))
    generator = Generator("2", 200, black_start=True)
    # 16 bus-periods: the screen takes over from the LP at 63 scenarios.
    case = islanded(generators=[generator], fleet=fleet, periods=4)
    case = replace(case, buses=(*case.buses, bus(4)))
    plan, days = solve(case), scenario_set(case, load=np.ones((count, 4)))
    assert "3" in served(plan)
    assert stochres.check_plan(case, plan, days).ok
    assert stochres.check_plan(case, plan, days, components=[IdleMegs()]).failed == count


def test_a_load_that_claims_to_idle_is_still_carried():
    case = stochres.load_case(VILLAGE)
    days = stochres.load_scenarios(case, INPUTS / "many.csv")
    plan = solve(case, days, stochres.load_extensions([INPUTS / "depot.py"]))
    assert plan.objective == pytest.approx(13_680, abs=1)


class Idler(Component):
    may_idle = True

    def __init__(self, operate):
        self.operate = operate

    def plan(self, first):
        first.signal("late", [0, 1])

    def stocks(self, case):
        return [stochres.Stock("tank", 50)]


def heater(point):
    return point.unit("3", kw=(-50, 0)).p


@pytest.mark.parametrize(
    ("operate", "by_lp"),
    [
        (lambda point: point.pay(-heater(point)), []),
        (lambda point: point.require(heater(point) >= -point.demand("3")[0]), []),
        (lambda point: point.require(heater(point) <= -9 * point.signal("late")), [1]),
        (lambda point: point.require(heater(point) <= -9 * (point.period == 0)), [0]),
        (lambda point: point.require(heater(point) <= 150 - point.demand("3")[0]), [1]),
        (lambda point: point.unit("3", kw=(-50, -9)), [0, 1]),
        (lambda point: point.require(heater(point) == -point.variable(low=9)), [0, 1]),
        (lambda point: point.pay(50 + heater(point)), [0, 1]),
        (lambda point: point.lose(2 * point.served("3")), [0, 1]),
        (lambda point: point.store("tank", -9), [0, 1]),
        (lambda point: point.require(point.output("generator", "3").p >= 9), [0, 1]),
    ],
)
def test_the_screen_leaves_to_the_lp_the_periods_in_which_a_component_cannot_idle(operate, by_lp):
    buses = [bus(1), bus(2, 100), bus(3, 200)]
    case = small_case(buses, ["1-2", "2-3"], generators=[Generator("3", 50)], periods=2)
    days = scenario_set(case, load=[[0.5, 0.5], [0.5, 1]])
    problem = problem_of(case, days, [Idler(operate)])
    everything = np.ones((2, 3), bool), np.ones((2, 2), bool), np.zeros((2, 3), bool)
    violation = Evaluator(problem).trial(Schedule(*everything)).screen.run(problem.factors)[1]
    assert np.flatnonzero(violation.any(axis=0)).tolist() == by_lp


class Pickup(Component):
    """Its cost is not negative, but only because a restored bus stays restored."""

    def plan(self, first):
        return [self.planned(first, t) for t in first.periods[1:]]

    def planned(self, first, t):
        first.pay(7 * (first.served("3", t) - first.served("3", t - 1)))


def test_a_sound_component_that_looks_like_a_faulty_one_is_taken():
    plan = solve(islanded(periods=3), components=[LateStart(), Pickup()])
    assert plan.costs["pickup"] == pytest.approx(7)


@pytest.mark.parametrize("command", ["solve", "export"])
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ramp", "component ramp: in `operate`: this has a term of another period"),
        ("yielded", "component keep_dark: what `plan` yields"),
        ("typo", "component diesel: `operation` would never be called"),
    ],
)
def test_a_component_whose_rows_would_be_lost_is_refused(command, name, message, cli, tmp_path):
    file = INPUTS / f"{name}.py"
    result = cli(command, VILLAGE, "--extension", file, "--out", tmp_path / "out.lp")
    assert (result.code, f"{file}: line " in result.err) == (2, True), result.err
    assert message in result.err


def test_opening_a_case_or_a_plan_runs_no_code(cli, tmp_path, monkeypatch):
    folder, mark = write_case(islanded(), tmp_path / "case"), tmp_path / "ran"
    assert cli("solve", folder, "--out", folder).code == 0
    for name in ("rule.py", "components.py", "extension.py"):
        (folder / name).write_text(f"open({str(mark)!r}, 'w').close()\n")
    plan = json.loads((folder / "plan.json").read_text())
    plan |= {"format": 2, "components": {"rule": []}}
    plan["options"] |= {"extension": ["rule.py"], "extensions": [str(folder / "rule.py")]}
    (folder / "plan.json").write_text(json.dumps(plan))
    monkeypatch.chdir(folder)
    assert list(stochres.load_plan(folder).components) == ["rule"]
    assert cli("validate", ".").code == 0
    assert "pass --extension" in cli("check", ".", ".").err
    cli("report", ".")
    assert not mark.exists()


FAULTS = [
    ("def plan(self first): ...", "not valid Python"),
    ("import no_such_module", "ModuleNotFoundError"),
    ("def plan(self, first): first.served('9', 0)", "no bus '9'"),
    ("def plan(self, first): first.closed('2-9', 0)", "no switch '2-9'"),
    ("def plan(self, first): first.served('2', 5)", "no period 5"),
    ("def plan(self, first): first.pay(first.decision('a') * first.decision('b'))", "linear"),
    ("def plan(self, first): first.require(first.decision('a'))", "relation"),
    ("def plan(self, first): first.require(first.decision('a') < 1)", "<="),
    ("def plan(self, first): first.pay(float('nan'))", "finite"),
    ("def plan(self, first): first.pay('ten')", "'ten'"),
    ("def plan(self, first): max(first.decision('a'), 0)", "`if`, `max`"),
    ("def plan(self): ...", "`plan` takes (self, first)"),
    ("def operate(self, point): 1 / 0", "ZeroDivisionError"),
    ("def operate(self, point): point.unit('2', kw=(5, 1))", "low first"),
    ("def operate(self, point): point.store('tank', 1)", "does not declare 'tank'"),
    ("def operates(self, point): ...", "name it `operate`"),
    ("def black_starts(self, case): return case.nothing", "AttributeError"),
    ("def black_starts(self, case): return ['2']", "set voltage"),
    ("def stocks(self, case): return ['tank']", "Stock"),
    ("def broken_rules(self, case, plan): return plan.nothing", "AttributeError"),
    ("def broken_rules(self, case, plan): pass", "list"),
    ("def steps(self, case, plan): return plan.nothing", "AttributeError"),
    ("def steps(self, case, plan): return ['call']", "Order"),
    ("def record(self, case, plan, chosen): return plan.nothing", "AttributeError"),
    ("def plan(self, first): return [first.served('2', 0) == 0]", "`plan` yields or returns"),
    ("def operate(self, point): return point.unit('2', (0, 9)).p", "`operate` yields or returns"),
    ("async def operate(self, point): yield", "`operate` yields"),
    ("async def broken_rules(self, case, plan): ...", "remove `async`"),
    ("def dispatch(self, point): ...\n    def plan(self, first): ...", "name it `operate`"),
    ("def Plan(self, stage): ...\n    def operate(self, point): ...", "name it `plan`"),
    ("def plans(self, first): ...\n    def plan(self, first): ...", "call it from `plan`"),
    ("def operate(self, point): point.output('generators', '2')", "not 'generators'"),
    ("def operate(self, point): point.unit('2', (0, 9), (5, 1))", "low first"),
    ("def plan(self, first): first.can_lead('2', [])", "one term for each period"),
    ("def stocks(self, case): return [stochres.Stock('a')] * 2", "listed twice"),
    ("def stocks(self, case): return [stochres.Stock('a', float('nan'))]", "finite"),
    # Costs that are negative only in a plan that no search would come to.
    ("def plan(self, first): first.pay(-9999 * first.decision('a'))", "negative"),
    ("def operate(self, point): point.pay(9999 * (point.served('3') - 1))", "negative"),
    ("def operate(self, point): point.lose(-point.unit('2', (0, 9)).p)", "negative"),
    # What is kept from an earlier call.
    (
        "def plan(self, first): first.pay(vars(self).setdefault('x', first.decision('a')))",
        "in `plan`: this has a term of another",
    ),
    (
        "def operate(self, point): point.unit('2', (0, 9), share=self.x)\n"
        "    def plan(self, first): self.x = first.decision('a')",
        "in `operate`: this has a term of another",
    ),
    (
        "def operate(self, point): self.first.pay(5)\n"
        "    def plan(self, first): self.first = first",
        "of an earlier call",
    ),
    (
        "def operate(self, point): self.n = vars(self).get('n', 0) + 1; point.pay(self.n)",
        "`operate` wrote something else",
    ),
    (
        "def plan(self, first): vars(self).pop('done', 0) or first.pay(5); self.done = 1",
        "`plan` wrote something else",
    ),
]


@pytest.mark.parametrize(("body", "cause"), FAULTS)
def test_a_faulty_extension_is_named_with_its_line(body, cause, cli, tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(f"import stochres\nclass Mine(stochres.Component):\n    {body}\n")
    folder = write_case(islanded(), tmp_path / "case")
    result = cli("solve", folder, "--out", tmp_path / "out", "--extension", file, "--threads", 1)
    assert result.code == 2, result.err
    assert f"{file}: line 3: " in result.err
    assert cause in result.err
    assert "Traceback" not in result.err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "mine.py"),
        ("x = 1", "expected a subclass"),
        ("import sys; sys.exit(0)", "line 1"),
        ("import stochres\nclass A(stochres.Component): ...", "mine.py: component a: it would do"),
        ("import stochres\nclass Meg(stochres.Component): ...", "'meg' is taken"),
        (
            "import stochres\nclass A(stochres.Component):\n def __init__(self, kw): ...",
            "components = [A(...)]",
        ),
    ],
)
def test_a_file_with_no_usable_component_is_refused(text, cause, cli, tmp_path):
    if text:
        (tmp_path / "mine.py").write_text(text)
    folder = write_case(islanded(), tmp_path / "case")
    result = cli("solve", folder, "--out", tmp_path / "out", "--extension", tmp_path / "mine.py")
    assert (result.code, cause in result.err) == (2, True), result.err


def test_an_extension_may_be_saved_on_windows_and_import_its_neighbours(tmp_path):
    (tmp_path / "my_limits.py").write_text("MOST = 3\n")
    text = """
        import stochres
        from my_limits import MOST
        class Café(stochres.Component):
            most = MOST
    """
    (tmp_path / "mine.py").write_text(textwrap.dedent(text), "utf-8-sig", newline="\r\n")
    (component,) = stochres.load_extensions([tmp_path / "mine.py"])
    assert (component.name, component.most) == ("café", 3)


class Permit(Component):
    """An island needs a permit. The row that forbids the permit is left out of a relaxed model."""

    def plan(self, first):
        first.require(first.master("2", 0) <= first.decision("permit"))
        if not first.relaxed:
            first.require(first.decision("permit") <= 0)

    def left_out_rules(self, chosen):
        return ["no permit is given"] * ("permit" in chosen)

    def decision_count(self):
        return 10**6


def test_a_users_component_has_the_tools_of_the_crews():
    case = islanded()
    permitted = replace(solve(case), components={"permit": ("permit",)})
    verdict = stochres.check_plan(case, permitted, components=[Permit()])
    assert verdict.broken_rules == ("no permit is given",)
    assert (
        stochres.solve_case(
            case, options=stochres.Options(method="ef"), components=[Permit()]
        ).masters
        == ()
    )
    assert problem_of(case, components=[Permit()]).is_too_wide
