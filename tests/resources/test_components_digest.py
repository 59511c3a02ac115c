"""What makes a checkpoint take the user's components for others."""

import os
import subprocess
import sys

import numpy as np
import pytest

from stochres import Component, load_extensions
from stochres.resources.digest import components_digest

FILES = {
    "rule.py": """
import logging, pathlib, threading
from dataclasses import dataclass
import pandas, pyomo.environ as pyo
import rule_helper
from stochres import Component

HERE = pathlib.Path(__file__)
TABLE, LATER = pandas.read_csv(HERE.with_name("early.csv")), HERE.with_name("later.csv")
log, lock = logging.getLogger("rule"), threading.Lock()

@dataclass
class Rule(Component):
    most: int = 1

    def plan(self, first):
        with lock:
            log.info(pyo.value, {"a", "b", "c"} & {bus for bus in "abc" if bus in {"a", "c"}})
        first.require(rule_helper.limit() <= self.most + TABLE.kw.sum() + int(LATER.read_text()))
""",
    "rule_helper.py": "def limit():\n    return 1\n",
    "early.csv": "bus,kw\na,1\n",
    "later.csv": "1",
}
PRINT = """
import sys
from stochres import load_extensions
from stochres.resources.digest import components_digest
print(components_digest(load_extensions(sys.argv[1:])))
"""


def digest(folder, edited=None):
    folder.mkdir()
    for name, text in FILES.items():
        (folder / name).write_text(text.replace("1", "2") if name == edited else text)
    components = load_extensions([folder / "rule.py"])
    found = components_digest(components)
    del sys.modules["rule_helper"]
    return found


@pytest.mark.parametrize("edited", FILES)
def test_an_edit_of_the_extension_or_of_what_it_uses_counts(edited, tmp_path):
    assert digest(tmp_path / "before") != digest(tmp_path / "after", edited)


def test_another_folder_and_another_process_do_not(tmp_path):
    first, _ = digest(tmp_path / "here"), digest(tmp_path / "there")
    command = [sys.executable, "-c", PRINT, tmp_path / "there" / "rule.py"]
    env = os.environ | {"PYTHONHASHSEED": "7"}
    assert subprocess.check_output(command, env=env, text=True).strip() == first


def test_a_component_made_in_code_counts_with_its_values():
    def made(limit, factor):
        class Rule(Component):
            def plan(self, first):
                first.require(self._limits[0] <= factor)

        rule = Rule()
        rule._limits = np.array([limit])
        return components_digest([rule])

    assert made(1, 1) == made(1, 1)
    assert len({made(1, 1), made(2, 1), made(1, 2)}) == 3
    assert components_digest([]) is None
