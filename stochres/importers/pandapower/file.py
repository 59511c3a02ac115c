"""Loads a pandapower JSON file as plain data.

`pandapower.from_json` imports and calls whatever the file names, so the tables are decoded here.
"""

import json
from pathlib import Path
from typing import Any

from stochres.base.errors import InputError
from stochres.importers.grid import SourceError
from stochres.importers.source import read_source, require_library

_SETTINGS = ("version", "format_version", "f_hz", "sn_mva", "sn_kva")
_OBJECT_TABLES = ("controller", "characteristic", "protection", "output_writer", "group")
_NOT_NETWORK_DATA = ("name", "converged", "OPF_converged", "std_types")


def saved_net(net: Any, folder: str) -> Path:
    """A net in memory is read from a file too, so that both give the same case."""
    if not type(net).__module__.startswith("pandapower"):
        raise InputError(f"source: expected a file or a pandapower net, not a {type(net).__name__}")
    path = Path(folder, "network.json")
    require_library("pandapower", "pandapower", "pandapower").to_json(net, str(path))
    return path


def load_net(path: Path) -> tuple[Any, list[str]]:
    """The network in the installed pandapower's format, and the entries that were not loaded."""
    entries = _entries(read_source(path))
    pandapower = require_library("pandapower", "pandapower", "pandapower")
    net = pandapower.create_empty_network()
    skipped = []
    if isinstance(parameters := entries.pop("parameters", None), dict):  # version 1
        entries |= parameters.get("parameter", {})
    is_bare = "_class" not in entries["bus"]  # version 1 wrote a table as its columns
    counts_in_kw = "sn_kva" in entries or str(entries.get("version")).startswith(("0.", "1."))
    for key, entry in entries.items():
        if is_bare and isinstance(entry, dict) and key not in _SETTINGS:
            entry = {"_class": "DataFrame", "orient": "columns", "_object": json.dumps(entry)}
        if key.endswith("_std_types") or key == "dtypes":
            continue
        if key.startswith(("_", "res_")) or key in _NOT_NETWORK_DATA:
            continue
        if key in _SETTINGS:
            net[key] = entry.get("_object") if isinstance(entry, dict) else entry
        elif isinstance(entry, dict) and entry.get("_class") == "DataFrame":
            table = _table(key, entry)
            if len(table) and key in _OBJECT_TABLES:
                skipped.append(key)
            # pandapower's own empty table has the right types, but not the columns of version 1.
            elif len(table) or counts_in_kw:
                net[key] = table
        elif entry:
            skipped.append(key)
    if "format_version" not in entries:
        net["format_version"] = net["version"]
    pandapower.convert_format(net)
    return net, skipped


def _entries(text: str) -> dict[str, Any]:
    try:
        entries = json.loads(text)
        if isinstance(entries, dict) and entries.get("_class") == "pandapowerNet":
            entries = entries.get("_object")
        if isinstance(entries, str):
            entries = json.loads(entries)
    except json.JSONDecodeError as error:
        raise SourceError(f"line {error.lineno}: not valid JSON: {error.msg}") from error
    if not isinstance(entries, dict) or not isinstance(entries.get("bus"), dict):
        raise SourceError("not a network saved by pandapower.to_json")
    return entries


def _table(key: str, entry: dict[str, Any]) -> Any:
    import pandas as pd

    try:
        content = json.loads(entry["_object"])
        if entry.get("orient") == "columns":
            table = pd.DataFrame(content)
            table.index = table.index.astype(int) if key not in _OBJECT_TABLES else table.index
        else:
            table = pd.DataFrame(content["data"], content["index"], content["columns"])
        types = entry.get("dtype")
        for column, kind in types.items() if isinstance(types, dict) else ():
            if column in table and str(kind).lower().startswith(("float", "int", "uint")):
                numbers = pd.to_numeric(table[column])
                table[column] = numbers.astype(float) if "float" in kind.lower() else numbers
            elif column in table and kind in ("bool", "boolean"):
                table[column] = table[column].eq(True)
    except (KeyError, TypeError, ValueError) as error:
        raise SourceError(f"table {key}: cannot be decoded: {error}") from error
    return table
