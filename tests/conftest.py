"""Fixtures that several test files share."""

import logging
import signal
import sys
from typing import NamedTuple

import pytest

from stochres.cli._main import main


class Run(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs the command line in this process, which saves loading the solvers each time."""

    def run(*arguments: object) -> Run:
        log, on_sigterm = logging.getLogger("stochres"), signal.getsignal(signal.SIGTERM)
        level = log.level
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as stop:
            patch.setattr(sys, "argv", ["stochres", *map(str, arguments)])
            patch.setattr(log, "handlers", [])
            patch.setattr(log, "propagate", log.propagate)
            try:
                main()
            finally:
                log.setLevel(level)
                signal.signal(signal.SIGTERM, on_sigterm)
        return Run(stop.value.code, *capsys.readouterr())

    return run
