"""How long the report takes to write, to open and to redraw.

    python experiments/report_speed.py [--buses 9500] [--periods 48] [FOLDER]

With no result folder it makes one up: a random feeder whose buses come back period by period.
All times are CPU time. The browser's include drawing, which is done without a GPU.
"""

import argparse
import json
import random
import shutil
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

import stochres

FRAMES = 20
ACTIONS = {
    "next period": "document.getElementById('later').click()",
    "pan": "camera.panBy([frame % 2 ? 9 : -9, 0])",
}


def make_up(folder: Path, count: int, periods: int) -> None:
    rng = random.Random(0)
    parents = {b: b - 1 if rng.random() < 0.8 else rng.randrange(b) for b in range(1, count)}
    branches = [
        {"name": f"{start}-{end}", "from": str(start), "to": str(end), "normally_closed": True,
         "switchable": True, "faulted": False}
        for end, start in parents.items()
    ]  # fmt: skip
    closed = [branch["name"] for branch in branches]
    sizes = [count * (t + 1) // periods for t in range(periods)]
    states = [{"served": list(map(str, range(n))), "closed": closed[: n - 1]} for n in sizes]
    details = {
        "period_h": 1, "v_min": 0.95, "v_max": 1.05, "branches": branches, "bands": {},
        "times": [f"{t % 24:02d}:00" + f" +{t // 24}d" * (t >= 24) for t in range(periods)],
        "buses": [{"name": str(b), "p_kw": 5, "in_service": b == 0} for b in range(count)],
        "substations": [{"bus": "0", "kva": 5 * count}], "generators": [], "pv": [],
    }  # fmt: skip
    (folder / "plan.json").write_text(json.dumps({"periods": states}))
    (folder / "details.json").write_text(json.dumps(details))


def measure(folder: Path) -> None:
    write_report = stochres.write_report  # so that the import is not timed
    started = time.process_time()
    report = write_report(folder)
    print(f"write: {time.process_time() - started:.2f} s, {report.stat().st_size / 1e6:.1f} MB")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-gpu"]
        )
        page = browser.new_page(viewport={"width": 1280, "height": 900}, offline=True)
        session = page.context.new_cdp_session(page)
        session.send("Performance.enable")

        def seconds() -> float:
            metrics = session.send("Performance.getMetrics")["metrics"]
            return next(each["value"] for each in metrics if each["name"] == "ProcessTime")

        page.goto(report.resolve().as_uri())
        page.locator(".frame").first.click(trial=True)
        print(f"open: {seconds():.2f} s")
        for name, action in ACTIONS.items():
            before = seconds()
            page.evaluate(
                f"""async () => {{ for (let frame = 0; frame < {FRAMES}; frame++) {{
                    {action};
                    await new Promise(requestAnimationFrame);
                }} }}"""
            )
            print(f"{name}: {1000 * (seconds() - before) / FRAMES:.0f} ms a frame")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--buses", type=int, default=9500)
    parser.add_argument("--periods", type=int, default=48)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if args.folder is None:
            make_up(Path(scratch), args.buses, args.periods)
        measure(args.folder or Path(scratch))


if __name__ == "__main__":
    main()
