"""The commands in the README and the tutorial run, and the reference names every one."""

import argparse
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

import stochres
from stochres.cli.parser import build_parser
from tests.folders import ROOT
from tests.processes import BIN, PATIENCE, read

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# In place of a time limit, so that the result does not depend on the machine's speed.
QUICK = "--gap 0.99 --threads 1"
(COMMANDS,) = (
    action.choices
    for action in build_parser()._actions
    if isinstance(action, argparse._SubParsersAction)
)


def text_of(page):
    return (ROOT / page).read_text()


def blocks(page, manual=ROOT):
    return re.findall(r"```sh\n(.*?)```", (manual / page).read_text(), re.DOTALL)


def bash(script):
    job = subprocess.run(
        ["bash", "-euc", script],
        env=os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert job.returncode == 0, job.stderr
    return job.stdout


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def short_storm():
    """A folder with the bundled case's name takes its place. Its plans are quick to prove."""
    path = stochres.copy_case("bw33-storm", "bw33-storm")
    text = re.sub(r"(?m)^(scenarios|curtail_per_kwh|cost_per_kwh) = .*", "", path.read_text())
    text = re.sub(r"(?m)^periods = .*", "periods = 2", text)
    text = re.sub(r"(?m)^period_h = .*", "period_h = 4", text)
    path.write_text(text.replace("[network]", "[network]\nload_scale = 0.2"))


@pytest.fixture
def follow(cli):
    """Runs a script. Its stochres commands share this process, which saves loading the solvers."""

    def run(script):
        script = re.sub(r"--time-limit \d+", QUICK, script.replace("\\\n", ""))
        for part in re.split(r"^(stochres .*)$", script, flags=re.MULTILINE):
            if part.startswith("stochres "):
                job = cli(*shlex.split(part, comments=True)[1:])
                assert job.code == 0, (part, job.out, job.err)
            elif part.strip():
                bash(part)

    return run


def test_the_tutorial_leads_from_a_forecast_to_a_second_plan(follow, manual):
    # The first bound shows that restoring nothing is within the quick gap.
    script = "".join(blocks("docs/tutorial.md", manual))
    follow(re.sub(r"--time-limit \d+ (?=--out morning)", "--gap 0.5 --threads 1 ", script))
    staging, first, second = map(
        read, ("staged/staging.json", "morning/plan.json", "noon/plan.json")
    )
    assert staging["objective"] <= staging["as_is"]
    assert (first["scenarios"], len(first["periods"])) == (5, 6)
    assert {"close", "repair", "start_master"} <= {order["action"] for order in first["orders"]}
    assert "Line 9-10" in stochres.load_case("now").faults
    assert (len(second["periods"]), second["orders"][0]["time"]) == (4, "04:00")


def test_the_readme_leads_through_a_storm(follow, short_storm, manual):
    (script,) = (block for block in blocks("README.md", manual) if block.startswith("stochres "))
    # `prepare` is slow even at a wide gap, so it gets storms that break nothing.
    follow(re.sub(r"--wind \d+ --count \d+", "--wind 1 --count 2", script))
    first, second = read("morning/plan.json"), read("noon/plan.json")
    assert {repair["branch"] for repair in first["repairs"]} == {"2-3", "24-25"}
    assert "14-15" in {repair["branch"] for repair in second["repairs"]}


def test_the_demo_shows_crews_and_islands(short_storm):
    """In a checkout whose environment is this one, so that nothing is installed."""
    shutil.copytree(ROOT / "scripts", "scripts")
    Path("scripts/install").write_text("#!/bin/sh\n")
    Path(".venv").symlink_to(BIN.parent)
    demo, tests = (line.partition("#")[0].strip() for line in blocks("README.md")[0].splitlines())
    assert os.access(tests, os.X_OK)
    printed = bash(f"{demo} {QUICK} --time-limit 3600")
    plan = read("out/plan.json")
    assert len(plan["repairs"]) == 7 and plan["masters"]
    assert "crew west" in printed and Path("out/report.html").exists()


@pytest.mark.parametrize("name", COMMANDS)
def test_the_reference_has_each_command_and_flag(name):
    text = text_of("docs/commands.md")
    flags = {flag for action in COMMANDS[name]._actions for flag in action.option_strings}
    assert f"| `{name} " in text
    assert flags - {"-h"} <= set(re.findall(r"--[a-z-]+", text))


def test_the_reference_has_no_flag_that_is_gone():
    parsers = [build_parser(), *COMMANDS.values()]
    flags = {flag for each in parsers for action in each._actions for flag in action.option_strings}
    assert set(re.findall(r"--[a-z][a-z-]+", text_of("docs/commands.md"))) <= flags


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/([\w-]+\.md)\)", text_of("README.md")))
    assert listed == {page.name for page in ROOT.glob("docs/*.md")}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_headings(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)\)", page.read_text()):
        headings = re.findall(r"(?m)^#+ (.*)", (page.parent / file if file else page).read_text())
        assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_help_of_report_names_its_file():
    assert "DIR/report.html" in COMMANDS["report"].description
