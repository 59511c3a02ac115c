"""The extensive form as the text of an MPS or LP file."""

import re
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from stochres.model.first_stage import FirstStage

FORMATS = {".mps": "*", ".lp": "\\"}  # with the sign that starts a comment
_LONGEST = 90  # characters of a name; CBC's LP reader takes 100


def model_text(first: FirstStage, suffix: str) -> str:
    """The constant of the objective is the cost of a variable fixed at 1, as all readers take."""
    names, taken, model = _names_of_decisions(first), Counter[str](), first.model

    def label(item: Any) -> str:
        name = names.get(id(item)) or item.getname(fully_qualified=True)
        plain = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:_LONGEST]
        taken[plain] += 1
        return plain if taken[plain] == 1 else f"{plain}__{taken[plain]}"

    options = {"labeler": label} | ({"skip_objective_sense": True} if suffix == ".mps" else {})
    with TemporaryDirectory() as folder:
        model.write(str(path := Path(folder) / f"model{suffix}"), io_options=options)
        return f"{FORMATS[suffix]} Exported by stochres\n{path.read_text()}"


def _names_of_decisions(first: FirstStage) -> dict[int, str]:
    """By the user's names. A zone goes by its first bus."""
    model, grid = first.model, first.problem.grid
    zones = dict(reversed(list(zip(grid.zone.tolist(), grid.names, strict=True))))
    families = (
        (model.served, zones),
        (model.live, [line.name for line in grid.lines]),
        (model.master, grid.names),
        (model.closed, grid.positions.names),
    )
    names = {
        id(variable): f"{family.local_name} {own[index]} t{stage}"  # type: ignore[index]
        for family, own in families
        for (index, stage), variable in family.items()
    }
    return names | {
        id(v): f"decision {owner} {key}" for (owner, key), v in (first.chosen | first.sizes).items()
    }
