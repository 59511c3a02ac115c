"""The page: results in, one self-contained HTML text out."""

import base64
import hashlib
import json
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from stochres.base.errors import InputError
from stochres.plan.file import read_json
from stochres.plan.verdict import PLANNING_AID
from stochres.plan.words import counted
from stochres.report.details import FORMAT
from stochres.report.details import NAME as DETAILS
from stochres.report.page import facts as _facts
from stochres.report.page import figures as _figures
from stochres.report.page import headline as _headline
from stochres.report.page import margins as _margins
from stochres.report.page import sheet as _sheet
from stochres.report.page import staging as _staging
from stochres.report.page import staging_headline as _staging_headline
from stochres.report.page import words
from stochres.report.page.contingencies import NAME as SECTIONS
from stochres.report.page.contingencies import parse_contingencies
from stochres.report.page.investment import (
    INVESTMENT,
    Investment,
    parse_investment,
    read_investment,
)
from stochres.report.page.map import map_data
from stochres.report.page.methods import (
    Method,
    latest,
    methods_table,
    methods_verdict,
    placements_table,
    plan_differences,
    read_methods,
)
from stochres.report.page.result import Result, parse_result, read_result
from stochres.report.page.timeline import timeline

_PACKAGE = "stochres.report.page"
_SCRIPTS = (
    "dom.js", "labels.js", "scene.js", "restoration.js", "staging.js", "map.js", "camera.js",
    "gestures.js", "finder.js", "panel.js", "page.js",
)  # fmt: skip
_STYLES = ("page.css", "map.css", "print.css")


def folder_page(folder: Path) -> str:
    """The page of a solve's folder, a comparison's or a staging's. Of several, the latest run's."""
    newest = latest(folder, "compare.csv", "plan.json", _staging.STAGING, INVESTMENT, SECTIONS)
    if newest is None:
        cause = (
            "it holds no plan.json, compare.csv, staging.json, investment.json or contingencies.csv"
        )
        raise InputError(
            f"{folder}: no results: {cause if folder.is_dir() else 'not a folder'}; "
            "name the --out of the command that wrote them"
        )
    if newest.name == "plan.json":
        return _plans_page("solve.html", [read_result(folder)])
    if newest.name == _staging.STAGING:
        return _staging_page(_staging.read_staging(folder))
    if newest.name == INVESTMENT:
        return _investment_page(read_investment(folder))
    if newest.name == SECTIONS:
        return _contingencies_page(read_json(folder / DETAILS, FORMAT), folder)
    methods = read_methods(newest)
    if stagings := [method.staging for method in methods if method.staging]:
        cheapest = min(stagings, key=lambda staging: staging.placement.objective or 0)
        return _staging_page(cheapest, methods)
    return _plans_page("compare.html", [m.result for m in methods if m.result], methods)


def solve_page(plan_json: str, details_json: str) -> str:
    """The page of a solve whose files are not written yet."""
    result = parse_result(json.loads(plan_json), json.loads(details_json), Path())
    return _plans_page("solve.html", [result])


def staging_page(staging_json: str, details_json: str) -> str:
    """The page of a staging whose files are not written yet."""
    staging = _staging.parse_staging(json.loads(staging_json), json.loads(details_json), Path())
    return _staging_page(staging)


def investment_page(investment_json: str, details_json: str) -> str:
    texts = map(json.loads, (investment_json, details_json))
    return _investment_page(parse_investment(next(texts), next(texts), Path()))


def contingencies_page(details_json: str) -> str:
    return _contingencies_page(json.loads(details_json), Path())


def _investment_page(investment: Investment) -> str:
    return _render("investment.html", investment.map_data(), investment=investment)


def _contingencies_page(details: dict[str, Any], folder: Path) -> str:
    found = parse_contingencies(details, folder)
    return _render("contingencies.html", found.map_data(), found=found)


def _plans_page(template: str, results: list[Result], methods: Sequence[Method] = ()) -> str:
    return _render(
        template, map_data(results) if results else None, results=results, methods=methods
    )


def _staging_page(staging: _staging.Staging, methods: Sequence[Method] = ()) -> str:
    searches = {method.row.method: method.staging.details for method in methods if method.staging}
    content = {
        "staging": staging,
        "methods": methods,
        "stagings": {method.row.method: method.staging for method in methods},
        "searches": searches or {"": staging.details},
    }
    return _render("staging.html", staging.map_data(), **content)


def _render(template: str, network: dict[str, Any] | None, **content: object) -> str:
    script = '"use strict";\n' + "\n".join(map(_asset, _SCRIPTS))
    page = _templates().get_template(template)
    html = page.render(
        network=network,
        style="".join(map(_asset, _STYLES)),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        **content,
    )
    return html.encode(errors="replace").decode()  # JSON can hold half a surrogate pair


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader(_PACKAGE, "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        facts=_facts,
        figures=_figures,
        headline=_headline,
        staging_headline=_staging_headline,
        margins=_margins,
        sheet=_sheet,
        timeline=timeline,
        methods_table=methods_table,
        placements_table=placements_table,
        methods_verdict=methods_verdict,
        plan_differences=plan_differences,
        counted=counted,
        clock=words.clock,
        planning_aid=PLANNING_AID,
    )
    environment.filters.update(shown=words.shown, titled=words.titled, css_text=words.css_text)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def _asset(name: str) -> str:
    return (files(_PACKAGE) / "assets" / name).read_text(encoding="utf-8")
