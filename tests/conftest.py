"""Fixtures that several test files share."""

import logging
import signal
import sys
from functools import cache
from typing import NamedTuple

import pytest

from stochres import import_network
from stochres.cli.main import main
from stochres.solve.proven import Bounds
from tests.folders import MANUALS
from tests.networks import NETWORKS


class Run(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def dropped_bounds(monkeypatch):
    """A bound above a checked plan fails any test. One that expects it empties this list."""
    dropped, drop = [], Bounds.drop

    def recording(self, bound, cost):
        dropped.append((bound, cost))
        drop(self, bound, cost)

    monkeypatch.setattr(Bounds, "drop", recording)
    yield dropped
    assert not dropped, "a bound lay above a checked plan"


@pytest.fixture
def any_break_will_do(monkeypatch):
    """The optimum of the model may move load only to save losses, which a solve then undoes."""
    monkeypatch.setattr("stochres.improve.settle.Settling.run", lambda self: None)


@pytest.fixture(scope="session")
def imported_case(tmp_path_factory):
    """The case file of a network in `NETWORKS`, by name. Each is imported once."""

    @cache
    def case_file(name: str):
        folder = tmp_path_factory.mktemp(name)
        return import_network(NETWORKS[name].write(folder), folder / "case").path

    return case_file


@pytest.fixture(params=MANUALS)
def manual(request):
    return MANUALS[request.param]


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs the command line in this process, which saves loading the solvers each time."""

    def run(*arguments: object) -> Run:
        log = logging.getLogger("stochres")
        handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
        level = log.level
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as stop:
            patch.setattr(sys, "argv", ["stochres", *map(str, arguments)])
            patch.setattr(log, "handlers", [])
            patch.setattr(log, "propagate", log.propagate)
            try:
                main()
            finally:
                log.setLevel(level)
                for number, handler in handlers.items():
                    signal.signal(number, handler)
        return Run(stop.value.code, *capsys.readouterr())

    return run
