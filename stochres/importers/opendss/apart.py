"""Reads an OpenDSS feeder in a process of its own, as some bad circuits crash the engine."""

import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

from stochres.importers.grid import SourceError, SourceNetwork
from stochres.importers.source import require_library
from stochres.powerflow.process import EngineCrashed, EngineProcess


def read_opendss_apart(
    path: Path, operable: Sequence[str] | None = None, balanced: bool = False
) -> SourceNetwork:
    require_library("dss", "dss-python", "opendss")
    with tempfile.TemporaryDirectory() as scratch:
        process = EngineProcess()
        try:
            found: SourceNetwork = process.call(_read, path.absolute(), operable, balanced, scratch)
        except EngineCrashed:
            raise SourceError(
                "OpenDSS crashed on this circuit. "
                "Check that it solves in OpenDSS, and that every element has a bus"
            ) from None
        finally:
            process.end()
    return found


def _read(
    path: Path, operable: Sequence[str] | None, balanced: bool, scratch: str
) -> SourceNetwork:
    from stochres.importers.opendss.reader import read_opendss
    from stochres.importers.opendss.switches import DEVICES

    os.chdir(scratch)  # for whatever the engine writes
    kinds = DEVICES if operable is None else [kind.strip().lower() for kind in operable] or [""]
    return read_opendss(path, kinds, balanced)
