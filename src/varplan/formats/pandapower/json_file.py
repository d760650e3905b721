"""pandapower's JSON, read and written as data. The modules and classes that it names are only ever text."""

import json
from typing import Any

from varplan.formats.files import file_error
from varplan.formats.pandapower.tables import Net, Profiles, Table
from varplan.model.errors import Fault, InputError


def parse_json(text: str, file: str) -> Net:
    document = _loads(text, file)
    if isinstance(document, dict) and document.get("_class") == "pandapowerNet":
        document = document.get("_object")
        document = _loads(document, file) if isinstance(document, str) else document
    if not isinstance(document, dict) or not _is_frame(document.get("bus")):
        raise file_error(file, "is not a pandapower net: it has no bus table. Save the net with pandapower.to_json")
    net = Net(file)
    faults: list[Fault] = []
    for key, value in document.items():
        if key.startswith("_"):
            continue
        if key == "profiles" and isinstance(value, dict):
            tables = {name: _table(frame, file, f"{name} profiles", faults) for name, frame in value.items()}
            net.profiles = {name: Profiles.from_table(table) for name, table in tables.items()}
        elif _is_frame(value) and not (value.get("is_multiindex") or value.get("is_multicolumn")):
            if not key.startswith("res_"):
                net.tables[key] = _table(value, file, key, faults)
        else:
            net.entries[key] = value
    if faults:
        raise InputError(faults)
    return net


def _loads(text: str, file: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if text.startswith("gAAAAA"):
            raise file_error(file, "is encrypted; save it again without encryption_key") from None
        raise file_error(file, f"is not valid JSON: {error.msg} (line {error.lineno}, column {error.colno})") from None
    except (ValueError, RecursionError):
        raise file_error(file, "is not a pandapower net: its JSON is nested too deeply or has a huge number") from None


def _is_frame(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") == "DataFrame"


def _table(frame: Any, file: str, name: str, faults: list[Fault]) -> Table:
    try:
        body = json.loads(frame["_object"]) if isinstance(frame["_object"], str) else frame["_object"]
        if frame.get("orient", "split") == "columns":
            index = list(dict.fromkeys(key for cells in body.values() for key in cells))
            table = Table(index, {column: [cells.get(key) for key in index] for column, cells in body.items()})
        else:
            table = Table.from_rows(body["index"], body["columns"], body["data"])
            if len(body["index"]) != len(body["data"]) or len(table.columns) != len(body["columns"]):
                raise ValueError
        table.dtypes = dict(frame.get("dtype") or {})
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        faults.append(Fault(file, name, "", "the table is damaged: it is not as pandapower.to_json writes one"))
        return Table()
    return table


def net_json(net: Net) -> str:
    """What `pandapower.from_json` reads. Profiles are not written."""
    body = net.entries | {name: _frame(table) for name, table in net.tables.items()}
    return json.dumps({"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": body}, indent=2) + "\n"


def _frame(table: Table) -> dict[str, Any]:
    rows = list(zip(*table.columns.values(), strict=True)) or [()] * len(table)
    body = {"columns": list(table.columns), "index": table.index, "data": rows}
    return {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "_object": json.dumps(body, separators=(",", ":"), default=str),
        "orient": "split",
        "dtype": {column: dtype for column, dtype in table.dtypes.items() if column in table.columns},
        "is_multiindex": False,
        "is_multicolumn": False,
    }
