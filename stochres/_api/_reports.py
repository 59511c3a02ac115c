"""Summaries for people."""

from pathlib import Path

from stochres._base.files import write_files
from stochres.case._types import Case
from stochres.report._case_summary import case_summary
from stochres.report.page._page import folder_page


def describe_case(case: Case) -> str:
    """The load cut off, the resources and the base power flow, as text."""
    return case_summary(case)


def write_report(folder: str | Path) -> Path:
    """Write `report.html` from the results of a solve or a comparison, and return its path."""
    path = Path(folder) / "report.html"
    write_files({path: folder_page(Path(folder))})
    return path
