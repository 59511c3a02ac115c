"""Reads an OpenDSS feeder in a process of its own, as some bad circuits crash the engine."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from stochres.importers.grid import Grid, SourceError
from stochres.importers.source import require_library

DEVICES = ("switch", "recloser", "relay", "fuse")
_RESULT = "result.pickle"


def read_opendss_apart(
    path: Path, operable: Sequence[str] | None = None, balanced: bool = False
) -> Grid:
    kinds = DEVICES if operable is None else [kind.strip().lower() for kind in operable] or [""]
    require_library("dss", "dss-python", "opendss")
    with tempfile.TemporaryDirectory() as scratch:
        child = subprocess.run(
            [sys.executable, "-m", __name__, str(path.absolute()), "yes" * balanced, *kinds],
            cwd=scratch,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=False,
        )
        result = Path(scratch, _RESULT)
        if child.returncode or not result.exists():
            last_words = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise SourceError(
                f"OpenDSS crashed on this circuit ({last_words or f'status {child.returncode}'}). "
                "Check that it solves in OpenDSS, and that every element has a bus"
            )
        outcome: Grid | Exception = pickle.loads(result.read_bytes())
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _main() -> None:
    from stochres.importers.opendss.reader import read_opendss

    outcome: Grid | Exception
    try:
        outcome = read_opendss(Path(sys.argv[1]), sys.argv[3:], balanced=bool(sys.argv[2]))
    except (SourceError, ArithmeticError) as error:
        outcome = error
    Path(_RESULT).write_bytes(pickle.dumps(outcome))


if __name__ == "__main__":
    _main()
