"""Which of the values that a pandapower file sets have no effect on the case."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from stochres.importers.grid import limit_in_kilo

Row = dict[str, Any]

# Labels, drawings, and data for short circuits, the zero sequence or a distributed slack.
_NO_LIMIT = re.compile(
    r"name|std_type|geo|zone|description|subnet|substation|voltLvl|phys_type|origin_.*|vector_group"
    r"|.*_sc_m.._mva|rx(_m..)?|[rx]0x0?_m..|[rxcg]0_.*|vkr?0_.*|mag0_.*|si0_.*|k|current_source"
    r"|lrc_pu|xdss_pu|rdss_ohm|endtemp_degree|slack_weight|in_service|(.*_)?bus"
)
_POWER = r"[pq](_[abc])?_m(w|var)|scaling|type"
_TRANSFORMER = (
    r"sn(_.v)?_mva|vn_.v_kv|vkr?(_.v)?_percent|pfe_kw|i0_percent|shift.*|tap2?_.*|leakage_.*"
    r"|id_characteristic_table"
)
_WARD = r"[pq][sz]_m(w|var)"
# What the reader and pandapower's own model use in every row. A limit is not among them: the
# reader takes it out of its row when it applies it.
_READ = {
    "bus": r"vn_kv|type",
    "line": r"length_km|[rx]_ohm_per_km|c_nf_per_km|g_us_per_km|parallel|type",
    "impedance": r"[rx](ft|tf)_pu|[gb][ft]_pu|sn_mva",
    "trafo": f"{_TRANSFORMER}|parallel",
    "trafo3w": _TRANSFORMER,
    "switch": r"element|et|closed|z_ohm",
    "load": f"{_POWER}|const_.*",
    "asymmetric_load": _POWER,
    "motor": r"pn_mech_mw|loading_percent|cos_phi.*|efficiency.*|vn_kv|scaling",
    "storage": _POWER,
    "ward": _WARD,
    "xward": _WARD,
    "sgen": _POWER,
    "asymmetric_sgen": _POWER,
    "shunt": r"p_mw|q_mvar|vn_kv|(max_)?step|step_dependency_table|id_characteristic_table",
    "gen": f"{_POWER}|vm_pu|slack",
    "ext_grid": r"vm_pu|type",
}


def take(row: Row, column: str, default: float = 0.0) -> float:
    """A limit that the reader applies."""
    value = number(row, column, default)
    row.pop(column, None)
    return value


def number(row: Row, column: str, default: float = 0.0) -> float:
    value = row.get(column)
    return value if isinstance(value, int | float) and math.isfinite(value) else default


def unread(table: str, rows: Mapping[int, Row]) -> Iterator[str]:
    """A column's name for each element in service that still sets it."""
    for row in (row for row in rows.values() if row.get("in_service", True)):
        for column, value in row.items():
            known = _NO_LIMIT.fullmatch(str(column)) or re.fullmatch(_READ[table], str(column))
            if not known and _is_set(str(column), value):
                yield str(column)


def _is_set(column: str, value: object) -> bool:
    if column.startswith(("min_", "max_")):  # a bound of 0 is a bound
        return limit_in_kilo(value) is not None
    return isinstance(value, str | int | float) and value == value and value not in (0, "", "nan")
