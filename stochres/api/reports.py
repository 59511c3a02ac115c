"""Summaries for people."""

from pathlib import Path

from stochres.base.files import RESULTS, Output, reserve_results, unrecorded
from stochres.case.text import read_bytes
from stochres.case.types import Case
from stochres.case.validate import validate
from stochres.report.case_summary import case_summary
from stochres.report.page.page import folder_page

_IN_EVERY_PAGE = b"default-src 'none'; img-src data:"
_LARGEST = 1_000_000_000


def describe_case(case: Case) -> str:
    """The load cut off, the resources and the base power flow, as text."""
    validate(case)
    return case_summary(case)


def reserve_comparison(folder: Path, *, resume: bool) -> Output:
    """A comparison's own files. Each method's folder is reserved by itself."""
    table = folder / "compare.csv"
    return reserve_results([folder / "report.html", table], (), table, resume=resume)


def write_report(folder: str | Path) -> Path:
    """Write `report.html` from the results of a solve or a comparison, and return its path."""
    path = Path(folder) / "report.html"
    page = folder_page(Path(folder))
    released = [each for each in unrecorded(path) if _IN_EVERY_PAGE in read_bytes(each, _LARGEST)]
    Output(RESULTS, inherit=released).write({path: page})
    return path
