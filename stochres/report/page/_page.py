"""The page: results in, one self-contained HTML text out."""

import base64
import hashlib
import json
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from stochres._base.errors import InputError
from stochres.report.page import _facts, _figures, _sheet
from stochres.report.page._map import map_data
from stochres.report.page._methods import Method, plan_differences, read_methods
from stochres.report.page._result import Result, parse_result, read_result

_PACKAGE = "stochres.report.page"
_SCRIPTS = ("labels.js", "map.js", "camera.js", "page.js")


def folder_page(folder: Path) -> str:
    """The page of a solve's folder or a comparison's. If it holds both, the later run's."""
    try:
        found = [p for p in (folder / "compare.csv", folder / "plan.json") if p.exists()]
        latest = max(found, key=lambda path: path.stat().st_mtime, default=None)
    except OSError as error:
        raise InputError(f"{folder}: cannot read: {error.strerror}") from error
    if latest is None:
        cause = "it holds no plan.json or compare.csv" if folder.is_dir() else "not a folder"
        raise InputError(f"{folder}: no results: {cause}; name the --out of solve or compare")
    if latest.name == "plan.json":
        return _render("solve.html", [read_result(folder)])
    methods = read_methods(latest)
    return _render("compare.html", [m.result for m in methods if m.result], methods)


def solve_page(plan_json: str, details_json: str) -> str:
    """The page of a solve whose files are not written yet."""
    result = parse_result(json.loads(plan_json), json.loads(details_json), Path())
    return _render("solve.html", [result])


def _render(template: str, results: list[Result], methods: Sequence[Method] = ()) -> str:
    script = '"use strict";\n' + "\n".join(map(_asset, _SCRIPTS))
    page = _templates().get_template(template)
    html = page.render(
        results=results,
        methods=methods,
        network=map_data(results) if results else None,
        style=_asset("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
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
        facts=_facts, figures=_figures, sheet=_sheet, plan_differences=plan_differences
    )
    environment.filters["shown"] = _facts.shown
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def _asset(name: str) -> str:
    return (files(_PACKAGE) / "assets" / name).read_text(encoding="utf-8")
