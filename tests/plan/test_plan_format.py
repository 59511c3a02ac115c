"""What a plan's file holds."""

import json
from dataclasses import replace

from stochres import load_plan
from stochres.plan.file import plan_json
from stochres.plan.types import MegTrip, Order, Period, Plan, Repair, spelt_out

PLAN = Plan(
    masters=("2",),
    meg=(MegTrip(depot="yard", bus="2", arrival_h=0.0, first_period=0),),
    periods=(Period(served=("1", "2"), closed=(), masters=("2",)),),
    orders=(Order(hour=0, action="start_generator", text="Start it.", bus="2", kw=(1, 2)),),
)


def test_format_2_survives_its_file(tmp_path):
    plan = replace(
        PLAN,
        meg=(*PLAN.meg, MegTrip(fleet="large", depot="yard", origin="2", bus="1")),
        repairs=(Repair(crew="north", branch="1-2", start_h=0.5, end_h=4.5, first_period=5),),
    )
    plan = spelt_out(plan)
    (tmp_path / "plan.json").write_text(text := plan_json(plan))
    first, later = json.loads(text)["meg"]
    assert (first["fleet"], first["last_period"], "from" in first) == ("meg", None, False)
    assert later["from"] == "2" and "origin" not in later
    assert load_plan(tmp_path) == plan and plan.format == 2
