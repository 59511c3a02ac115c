"""The report in Chromium. Every page must load with no console message and no request."""

import csv
import os
import shutil

import pytest
from test_report_files import invent, save, save_comparison

import stochres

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
    """Writes a folder's report and opens it."""
    page = browser.new_page(viewport={"width": 1280, "height": 1100}, offline=True)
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
    assert (complaints, requests) == ([], opened)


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
    box = locator.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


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
    for text in ("S-<script>", "at bus =1+1 as master", "Connect 1 MEG at bus </script>"):
        assert text in sheet
    point_at(page, page.locator(".map .bus[data-bus='1']"))
    assert page.inner_text("#tip").startswith("Bus <script>: 70 kW")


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
    assert page.inner_text("#tip").startswith("Bus 777: 10 kW")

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
    page.click("#zoom-in")
    settle(page)
    assert page.locator(".map .bus").count() < 1000


def test_the_sheet_prints_alone(show, tmp_path):
    plan, details = invent()
    page = show(save(tmp_path, plan, details))
    page.evaluate("window.print = () => {}; null")
    page.click(".print")
    page.emulate_media(media="print")
    assert page.locator(".steps tbody th:visible").all_inner_texts() == [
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


def test_a_phone_needs_no_sideways_scrolling(show, tmp_path):
    page = show(save(tmp_path, *invent()))
    page.set_viewport_size({"width": 375, "height": 700})
    settle(page)
    assert page.evaluate("document.documentElement.scrollWidth") == 375
