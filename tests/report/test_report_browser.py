"""The report in Chromium. Every page must load with no console message and no request."""

import csv
import os
import shutil

import pytest

import stochres
from tests.report_results import invent, invent_storm, save, save_comparison, save_staging

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome")
QUIET = [
    "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync",
]  # fmt: skip
AWKWARD_NAMES = ["<script>", "=1+1", "</script>", "<!--&amp;"]
AWKWARD_CASE = """\
name = "</title><b>case"
[network]
buses = "buses.csv"
branches = "branches.csv"
kv = 11
v_min = 0.9
v_max = 1.05
max_a = 300
[event]
faults = ["S-<script>"]
periods = 2
period_h = 1
[[substation]]
bus = "S"
kva = 1000
[[generator]]
bus = "=1+1"
kva = 200
power_factor = 0.8
black_start = true
[meg]
unit_kva = 200
power_factor = 0.8
sites = { "</script>" = 1 }
[[meg.depot]]
name = "@yard"
units = 1
travel_h = { "</script>" = 0.5 }
"""


def unavailable(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        unavailable(f"no browser: none of {', '.join(BROWSERS)} is on PATH")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        unavailable("playwright is not installed: install stochres[dev]")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def show(browser):
    yield from reader(browser, viewport={"width": 1280, "height": 1100})


@pytest.fixture
def phone(browser):
    yield from reader(
        browser, viewport={"width": 390, "height": 800}, has_touch=True, is_mobile=True
    )


def reader(browser, **screen):
    """Yields a function that writes a folder's report and opens it."""
    page = browser.new_page(offline=True, **screen)
    opened, requests, complaints = [], [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))

    def open_report(folder):
        opened.append(stochres.write_report(folder).as_uri())
        page.goto(opened[-1])
        return page

    yield open_report
    page.close()
    assert (complaints, set(requests)) == ([], set(opened))


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """A real solve of a feeder whose names a browser or a spreadsheet might run."""
    folder = tmp_path_factory.mktemp("awkward")
    loads = "".join(f"{name},70,10\n" for name in AWKWARD_NAMES)
    ends = zip(["S", *AWKWARD_NAMES], AWKWARD_NAMES, strict=False)
    lines = "".join(f"{start},{end},0.1,0.1\n" for start, end in ends)
    (folder / "buses.csv").write_text("bus,p_kw,q_kvar\nS,0,0\n" + loads)
    (folder / "branches.csv").write_text("from,to,r_ohm,x_ohm\n" + lines)
    (folder / "case.toml").write_text(AWKWARD_CASE)
    options = stochres.Options(method="ef", time_limit=60, threads=1)
    stochres.solve_case(stochres.load_case(folder), options=options, out=folder / "out", mpi=False)
    return folder / "out"


def settle(page):
    page.evaluate("new Promise((done) => requestAnimationFrame(done))")


def slide(page, period):
    page.locator("#period").fill(str(period))


def labels(page):
    settle(page)
    return page.locator(".map .label").all_text_contents()


def bus_colours(page):
    return page.eval_on_selector_all(
        ".map .bus:not(.dark)",
        "(all) => Object.fromEntries(all.map((b) => [b.dataset.bus, getComputedStyle(b).fill]))",
    )


def point_at(page, locator):
    page.mouse.move(*middle(locator))


def middle(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def swipe(page, *fingers):
    """Each finger moves from one point to another."""
    session = page.context.new_cdp_session(page)
    for step in range(7):
        points = [
            {"id": number, "x": x + (to_x - x) * step / 6, "y": y + (to_y - y) * step / 6}
            for number, ((x, y), (to_x, to_y)) in enumerate(fingers)
        ]
        kind = "touchMove" if step else "touchStart"
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        settle(page)
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    settle(page)


def saved_dark(page):
    with page.expect_download() as download:
        page.click(".save")
    with download.value.path().open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def test_the_slider_changes_the_map(show, tmp_path):
    plan, details = invent()
    page = show(save(tmp_path, plan, details))
    colours = []
    for t, period in enumerate(plan["periods"]):
        slide(page, t)
        colours.append(bus_colours(page))
        lit = {details["buses"][int(index)]["name"] for index in colours[t]}
        assert lit == set(period["served"])
        assert page.inner_text("#moment") == f"{details['times'][t]}, period {t}"
        assert page.inner_text(".served").startswith(f"{len(lit) / 40:.1%}")
        assert page.locator(".map .meg.waiting").count() == (t < 2)
        assert page.locator(".map .halo").count() == (t == 1)
        assert page.locator(".map [href='#closed-tie']").count() == (t >= 1)
    assert colours[0].items() < colours[1].items()  # more buses, and none changes colour
    assert len(set(colours[0].values())) == 2
    assert page.locator(".map [href='#fault']").count() == 3
    assert page.locator(".map [href='#master']").count() == 1

    page.locator("#period").press("Home")
    assert page.inner_text("#moment") == "After the faults"
    assert len(bus_colours(page)) == sum(bus["in_service"] for bus in details["buses"])
    assert page.locator(".map [href='#master']").count() == 0


def test_awkward_names_stay_text_on_the_page(show, awkward):
    page = show(awkward)
    assert page.title() == page.inner_text("h1") == "</title><b>case: restoration plan"
    assert page.locator("script").count() == 2
    assert sorted(labels(page)) == sorted(["S", *AWKWARD_NAMES])
    assert "Master =1+1" in page.inner_text(".islands")
    sheet = page.inner_text(".sheet")
    for text in ("S-<script>", "at bus =1+1", "at bus </script>"):
        assert text in sheet
    point_at(page, page.locator(".map .bus[data-bus='1']"))
    assert page.inner_text("#tip").startswith("Bus <script>, 70 kW")
    slide(page, -1)
    assert sorted(row["bus"] for row in saved_dark(page)) == sorted(
        name.replace("=", "'=") for name in AWKWARD_NAMES
    )


def test_a_solve_names_the_source_that_is_nearest_to_its_rating(show, awkward):
    rows = show(awkward).locator(".limits tbody tr").all_inner_texts()
    nearest = next(row for row in rows if row.startswith("Rating"))
    assert " at bus =1+1" in nearest
    assert f"{stochres.load_plan(awkward).ac['max_loading']:.1%}" in nearest


def test_awkward_names_stay_text_in_the_tables(awkward):
    cells = {}
    for path in awkward.glob("*.csv"):
        with path.open(encoding="utf-8", newline="") as stream:
            cells[path.name] = {cell for row in csv.reader(stream) for cell in row}
    assert {"'=1+1", "</script>"} <= cells["switching.csv"] & cells["units.csv"]
    assert "'@yard" in cells["meg.csv"]
    assert not [cell for table in cells.values() for cell in table if cell.startswith(("=", "@"))]


def test_a_solves_folder_notices_an_edited_plan(awkward, tmp_path):
    plan = shutil.copytree(awkward, tmp_path / "copy") / "plan.json"
    plan.write_text(plan.read_text().replace('"masters": ["=1+1"]', '"masters": []'))
    with pytest.raises(stochres.InputError, match="masters: changed since the solve"):
        stochres.write_report(plan.parent)


def test_a_thousand_buses_zoom_pan_and_search(show, tmp_path):
    plan, details = invent(1000, periods=100, feeders=8, faults=12)
    page = show(save(tmp_path, plan, details))
    overview = labels(page)
    assert sorted(overview) == sorted(["0", *plan["masters"]])

    page.fill("#find", "777")
    near = labels(page)
    assert "777" in near and len(near) > 15
    boxes = page.eval_on_selector_all(
        ".map .label", "(all) => all.map((label) => label.getBoundingClientRect().toJSON())"
    )
    assert not any(
        a["left"] < b["right"] and b["left"] < a["right"] and abs(a["top"] - b["top"]) < 9
        for index, a in enumerate(boxes)
        for b in boxes[:index]
    )
    ring = page.locator(".map .chosen")
    point_at(page, ring)
    assert page.inner_text("#tip").startswith("Bus 777, 10 kW")

    before = ring.bounding_box()
    page.mouse.down()
    page.mouse.move(before["x"] + before["width"] / 2 + 60, before["y"] + before["height"] / 2)
    page.mouse.up()
    settle(page)
    assert ring.bounding_box()["x"] == pytest.approx(before["x"] + 60, abs=1)

    page.fill("#find", "nowhere")
    assert page.inner_text("#found") == "No bus or branch is named nowhere."
    page.click("#zoom-fit")
    assert labels(page) == overview
    assert page.locator(".map *").count() < 200  # a crowd shares its elements


def test_the_sheet_prints_alone(show, tmp_path):
    plan, details = invent()
    page = show(save(tmp_path, plan, details))
    page.evaluate("window.print = () => {}; null")
    page.click(".print")
    page.emulate_media(media="print")
    assert page.locator(".steps .order b:visible").all_inner_texts() == [
        f"Send 2 MEGs from yard to bus {plan['masters'][0]}",
        f"Start the generator at bus {plan['masters'][0]} as master",
        "Close tie0",
    ]
    assert page.is_visible(".signatures")
    assert page.locator(".map:visible, .chart:visible, button:visible").count() == 0
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    assert page.is_visible(".map")


def test_methods_stand_side_by_side(show, tmp_path):
    page = show(save_comparison(tmp_path))
    rows = [row.split("\t")[:3] for row in page.locator("#methods tbody tr").all_inner_texts()]
    assert rows == [
        ["ef", "no plan", "–"],
        ["ph", "feasible", "2,000"],
        ["ccg", "optimal", "1,234"],
    ]
    assert page.inner_text("h1 + p").startswith("ccg wins: its plan is the cheapest, at 1,234.")
    assert "987,654" not in page.content()
    assert "switches closed, periods 1 to 3: only ccg: tie0" in page.inner_text("#differences")
    slide(page, 1)
    ph, ccg = page.locator(".map").all()
    assert ph.bounding_box()["y"] == ccg.bounding_box()["y"]
    assert ph.locator(".dark").count() > ccg.locator(".dark").count()


def test_a_comparison_with_no_plan(show, tmp_path):
    (tmp_path / "compare.csv").write_text("method,status,seconds\nef,no plan,3\n")
    assert "No method found a plan." in show(tmp_path).inner_text("main")


@pytest.mark.parametrize("served", [["0"], []])
def test_one_bus_and_one_period(show, tmp_path, served):
    _, details = invent(1, periods=1, faults=0)
    details["buses"][0] |= {"x": 3, "y": 4}
    plan = {"periods": [{"served": served, "closed": []}]}
    page = show(save(tmp_path, plan, details | {"trace": []}))
    page.click("#zoom-in")
    assert labels(page) == ["0"]
    assert page.inner_text(".served").startswith("100.0%" if served else "0.0%")
    assert ("No bus is served." in page.inner_text("main")) is not bool(served)


@pytest.mark.parametrize("coordinates", [False, True])
def test_parallel_branches_are_drawn_apart(show, tmp_path, coordinates):
    plan, details = invent(2, feeders=1, faults=0)
    details["branches"] += [details["branches"][0] | {"name": name} for name in ("b", "c")]
    for x, bus in enumerate(details["buses"] if coordinates else []):
        bus |= {"x": x, "y": 0}
    page = show(save(tmp_path, plan, details))
    paths = page.locator(".map .branch").all()
    assert len({path.get_attribute("d") for path in paths}) == 3


def test_islands_that_touch_differ_in_colour_when_colours_run_out(show, tmp_path):
    plan, details = invent(400, faults=20)
    page = show(save(tmp_path, plan, details))
    colours = {details["buses"][int(n)]["name"]: fill for n, fill in bus_colours(page).items()}
    assert len(plan["masters"]) > len(set(colours.values())) == 6
    faults = [(b["from"], b["to"]) for b in details["branches"] if b["faulted"]]
    touching = [ends for ends in faults if set(ends) <= colours.keys()]
    assert touching
    assert all(colours[one] != colours[other] for one, other in touching)


def test_the_tip_and_the_choice_follow_the_period_and_survive_a_reload(show, tmp_path):
    page = show(save(tmp_path, *invent_storm()))
    page.mouse.click(*middle(page.locator(".bus[data-bus='4']")))
    assert page.inner_text("#found") == "Bus 5, 100 kW: dark, back at 22:00."
    assert page.locator(".feed").count() == 0
    slide(page, 1)
    assert page.inner_text("#tip").startswith("Bus 5, 100 kW: fed by master 4")
    page.locator("#period").press("ArrowRight")
    page.reload()
    assert page.inner_text("#moment") == "00:00 +1d, period 2"
    assert page.inner_text("#found") == "Bus 5, 100 kW: fed by substation 1."
    assert page.inner_text(".path").endswith("1-2 → 2-3 → 3-4 → 4-5")
    assert page.get_attribute(".feed", "d").count("M") == 4


def test_dark_buses_are_listed_with_their_return(show, tmp_path):
    page = show(save(tmp_path, *invent_storm()))
    expected = [("3", "22:00"), ("4", "22:00"), ("5", "22:00"), ("6", "02:00 +1d")]
    rows = [row.split("\t") for row in page.locator(".outages tbody tr").all_inner_texts()]
    assert [(row[0].strip(), row[-1]) for row in rows] == expected
    assert [(row["bus"], row["back_at"]) for row in saved_dark(page)] == expected
    page.click(".outages [data-name='6']")
    assert page.inner_text("#found") == "Bus 6, 100 kW: dark, back at 02:00 +1d."


def test_crews_units_masters_and_repairs_move_with_the_time(show, tmp_path):
    page = show(save(tmp_path, *invent_storm()))

    def seen(period):
        slide(page, period)
        at_work = page.locator(".map :is(.crew, .meg):not(.waiting) text").all_text_contents()
        symbols = ("fault", "repaired", "master")
        return at_work, [page.locator(f".map [href='#{name}']").count() for name in symbols]

    assert seen(0) == ([], [2, 0, 0])
    assert seen(1) == (["north", "2 large"], [2, 0, 1])
    assert middle(page.locator(".map .meg"))[0] == pytest.approx(
        middle(page.locator(".bus[data-bus='3']"))[0], abs=1
    )
    assert seen(2) == ([], [1, 1, 0])
    assert "on the way to bus 6, ready at 01:30 +1d" in page.inner_text(".visitors")
    assert seen(3) == (["2 large"], [1, 1, 1])
    assert "Crew north: resting; repairing 5-6" in page.inner_text(".visitors")
    assert page.locator(".track .working").all_inner_texts() == ["2-3", "5-6", "bus 4", "bus 6"]
    assert page.locator(".map .lateral").count() == 2


def test_a_limit_leads_to_its_equipment_and_time(show, tmp_path):
    page = show(save(tmp_path, *invent_storm()))
    page.click(".limits .link")
    assert page.inner_text("#moment") == "22:00, period 1"
    assert page.inner_text("#found").startswith("Bus 4,")


def test_search_by_keyboard_keeps_its_bus_in_view(show, tmp_path):
    plan, details = invent(200, feeders=12)
    details["buses"][0]["name"] = details["substations"][0]["bus"] = "S"
    for entry in details["branches"]:
        entry |= {end: "S" for end in ("from", "to") if entry[end] == "0"}
    for period in plan["periods"]:
        period["served"] = ["S" if bus == "0" else bus for bus in period["served"]]
    page = show(save(tmp_path, plan, details))
    page.set_viewport_size({"width": 1280, "height": 600})
    page.fill("#find", "0")
    assert page.inner_text("#found").startswith("No bus or branch is named 0. Names that contain")
    assert page.locator(".chosen").count() == 0
    page.fill("#find", "13-1")
    assert page.inner_text("#found").startswith("Branch 1-13: ")
    page.fill("#find", "199")
    for key in ("Enter", "+", "+", "-"):
        page.keyboard.press(key)
        _, y = middle(page.locator(".chosen"))
        controls = page.locator(".controls").bounding_box()
        assert controls["y"] + controls["height"] < y < 600


def test_each_crew_has_a_sheet_with_the_case_and_the_id_on_every_page(show, tmp_path):
    plan, details = invent_storm()
    page = show(save(tmp_path, plan | {"case": 'a"</style>b'}, details))
    page.evaluate("window.print = () => {}; null")
    page.locator(".sheet .print").last.click()
    page.emulate_media(media="print")
    assert page.locator("h3:visible").all_inner_texts() == ["Crew north"]
    assert page.locator("td.number:visible").all_inner_texts() == ["1", "4"]
    margins = page.evaluate(
        """(name) => [...document.styleSheets].flatMap((sheet) => [...sheet.cssRules])
            .filter((rule) => rule instanceof CSSPageRule && ["", name].includes(rule.selectorText))
            .flatMap((rule) => [...rule.cssRules].map((box) => box.style.content))""",
        page.eval_on_selector(".printing", "(sheet) => sheet.style.page"),
    )
    assert "counter(page)" in margins[0]
    assert margins[-1] == r'"a\"</style>b, plan 0badcafe: Crew north"'


def test_a_long_difference_expands(show, tmp_path):
    save_comparison(tmp_path)
    plan, details = invent()
    save(tmp_path / "ph", plan | {"periods": [{"served": [], "closed": []}] * 4}, details)
    line = show(tmp_path).locator("#differences li").first
    line.locator("summary").click()
    names = line.inner_text().split("only ccg:")[1].split(",")
    assert {name.strip() for name in names} == set(plan["periods"][0]["served"])


def test_a_staging_is_shaded_by_risk(show, tmp_path):
    page = show(save_staging(tmp_path))
    shades = list(bus_colours(page).values())
    assert shades[0] == shades[1] != shades[2] == shades[3] and len(set(shades)) == 4
    badges = page.locator(".map :is(.crew, .meg) text").all_text_contents()
    assert sorted(badges) == ["1 large", "2 large", "north", "south"]
    page.click("#postings .link")
    assert page.inner_text("#found") == "Bus 5, 100 kW: 25% risk of outage."


def test_a_phone_hides_no_column(phone, tmp_path):
    for method in ("ef", "ph"):
        (tmp_path / method).mkdir()
        save_staging(tmp_path / method)
    (tmp_path / "compare.csv").write_text("method,status,seconds\nef,feasible,9\nph,optimal,9\n")
    page = phone(tmp_path)
    ends = page.eval_on_selector_all(
        "td", "(all) => all.map((c) => c.getBoundingClientRect().right)"
    )
    assert page.locator("table").count() == 6 and 0 < min(ends) <= max(ends) <= 390


def test_a_risk_that_is_not_known_is_not_shaded(show, tmp_path):
    page = show(save_staging(tmp_path, storms=[{"name": "storm-218", "probability": 1}]))
    assert len(set(bus_colours(page).values())) == 1
    page.click("#postings .link")
    assert page.inner_text("#found") == "Bus 5, 100 kW: risk not known."
    assert "The risk of outage is not known" in page.inner_text("#network")


def test_a_phone_fits_the_page_and_a_thumb(phone, tmp_path):
    page = phone(save(tmp_path, *invent_storm()))
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    boxes = [each.bounding_box() for each in page.locator("button:visible, input").all()]
    assert min(min(box["width"], box["height"]) for box in boxes) >= 44
    assert page.eval_on_selector_all(
        ".steps, .limits", "(all) => all.every((t) => t.getBoundingClientRect().right <= 390)"
    )


def test_on_a_phone_each_name_is_nearest_to_its_own_bus(phone, tmp_path):
    plan, details = invent()
    page = phone(save(tmp_path, plan, details))
    nearest = page.evaluate(
        """() => [...document.querySelectorAll(".map .label:not(.strong)")].map((label) => {
            const [x, y] = [label.getAttribute("x"), label.getAttribute("y") - 4];
            const far = (bus) => Math.hypot(bus.cx.baseVal.value - x, bus.cy.baseVal.value - y);
            const buses = [...document.querySelectorAll(".map .bus")];
            return [label.textContent, buses.sort((a, b) => far(a) - far(b))[0].dataset.bus];
        })"""
    )
    assert len(nearest) > 20
    assert all(details["buses"][int(index)]["name"] == name for name, index in nearest)


def test_fingers_pinch_pan_and_choose(phone, tmp_path):
    page = phone(save(tmp_path, *invent(100, feeders=8)))
    page.locator(".map").evaluate("(map) => map.scrollIntoView({block: 'center'})")
    x, y = middle(page.locator(".map"))
    scrolled, buses = page.evaluate("scrollY"), page.locator(".map .bus")
    swipe(page, ((x, y - 30), (x, y - 90)), ((x, y + 30), (x, y + 90)))
    assert 0 < buses.count() < 60
    assert page.evaluate("visualViewport.scale") == 1

    bus = page.locator(
        f".bus[data-bus='{buses.nth(buses.count() // 2).get_attribute('data-bus')}']"
    )
    before = middle(bus)
    swipe(page, ((x, y), (x, y - 60)))
    assert middle(bus) == pytest.approx((before[0], before[1] - 60), abs=1)
    assert page.evaluate("scrollY") == scrolled

    page.touchscreen.tap(*middle(bus))
    assert page.inner_text("#found").startswith("Bus ")
    assert page.is_hidden("#tip")
