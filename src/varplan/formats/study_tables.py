"""From a table of keys to its pydantic class, with faults in a planner's words."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from datetime import date, datetime, time, timedelta
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import ValidationError

from varplan.model.errors import Fault
from varplan.model.spelling import quoted, suggestion
from varplan.model.study import Table

AnyTable = TypeVar("AnyTable", bound=Table)

_EXPECTED = {
    "int": "a whole number",
    "float": "a number",
    "finite": "a finite number",
    "string": "text in quotes",
    "bool": "true or false",
    "tuple": "a list",
    "dict": "a table",
    "mapping": "a table",
    "date": "a date like 2026-06-15",
}
_MOMENT = "a time like 08:00:00, or a date and time like 2026-06-15T08:00:00"


def read_table(
    kind: type[AnyTable], keys: Mapping[str, Any], file: str, element: str, also_known: Collection[str] = ()
) -> tuple[AnyTable, list[Fault]]:
    """With faults, the table holds the keys that are sound, so that those can still be checked against the rest."""
    problems: dict[str, str] = {}
    values = {}
    for key, value in keys.items():
        if key not in kind.model_fields:
            problems[key] = "unknown key" + suggestion(key, [*kind.model_fields, *also_known], cutoff=0.5)
            continue
        try:
            values[key] = _prepared(value, kind.model_fields[key].annotation)
        except ValueError as error:
            problems[key] = str(error)
    try:
        table = kind.model_validate(values)
    except ValidationError as error:
        for detail in error.errors():
            key = str(detail["loc"][0])
            # A required key that is only misspelt has been reported already.
            if detail["type"] != "missing" or not any(text.endswith(f'"{key}"?') for text in problems.values()):
                problems.setdefault(key, _reason(detail))
        table = _sound_part(kind, {key: value for key, value in values.items() if key not in problems})
    return table, [Fault(file, element, quoted(key)[1:-1], reason) for key, reason in problems.items()]


def table_faults(kind: type[Table], keys: Mapping[str, Any], error: ValidationError) -> list[Fault]:
    """Of a table that was made in Python."""
    plain = [Fault("", kind.__name__, str(detail["loc"][0]), _reason(detail)) for detail in error.errors()]
    return read_table(kind, keys, "", kind.__name__)[1] or plain


def _sound_part(kind: type[AnyTable], values: Mapping[str, Any]) -> AnyTable:
    absent: dict[str, Any] = {key: None for key, spec in kind.model_fields.items() if spec.is_required()}
    table = kind.model_construct(**absent)
    for key, value in values.items():
        kind.__pydantic_validator__.validate_assignment(table, key, value)
    return table


def _prepared(value: Any, annotation: Any) -> Any:
    """Refuses what pydantic would bend into shape (true as 1, 8 as a time), and allows what people type."""
    kinds = get_args(annotation) or (annotation,)
    if value is None:
        return None
    if bool not in kinds and _has_boolean(value):
        raise ValueError("cannot be true or false")
    if time in kinds:
        return _moment(value)
    if date in kinds and not isinstance(value, date) and not (isinstance(value, str) and "-" in value[1:]):
        raise ValueError(f"must be {_EXPECTED['date']}, not {_shown(value)}")
    if isinstance(value, str) and any(get_origin(kind) is Literal for kind in (annotation, *kinds)):
        return unicodedata.normalize("NFKC", value).strip().lower()
    return value


def _has_boolean(value: Any) -> bool:
    items = value.values() if isinstance(value, Mapping) else value if isinstance(value, list) else [value]
    return any(isinstance(item, bool) for item in items)


def _moment(value: Any) -> datetime | time:
    if isinstance(value, datetime | time):
        return value
    if isinstance(value, date):
        return datetime.combine(value, time())
    match = isinstance(value, str) and re.fullmatch(r"(\d{4}-\d\d-\d\d)?[T ]?(?:(\d\d?)(:\d\d.*))?", value.strip())
    try:
        if match and (match[1] or match[2]):
            is_24 = match[2] == "24" and not match[3].strip(":0")
            clock = time.fromisoformat(f"{0 if is_24 else int(match[2] or 0):02}{match[3] or ':00'}")
            return datetime.combine(date.fromisoformat(match[1]) + timedelta(days=is_24), clock) if match[1] else clock
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"must be {_MOMENT}, not {_shown(value)}")


def _reason(detail: Any) -> str:
    kind, given = detail["type"], _shown(detail["input"])
    if kind == "missing":
        return "missing"
    if kind == "value_error":
        return str(detail["ctx"]["error"])
    if kind in ("string_too_short", "too_short"):
        return "cannot be empty"
    if expected := _EXPECTED.get(kind.split("_")[0]):
        return f"must be {expected}, not {given}"
    text = detail["msg"].replace("Input should", "must").replace("'", '"')
    text = text.replace("greater than or equal to", "at least").replace("less than or equal to", "at most")
    return f"{text}, not {given}"


def _shown(value: Any) -> str:
    if isinstance(value, Mapping | list):
        return "a list" if isinstance(value, list) else "a table"
    return quoted(value) if isinstance(value, str) else quoted(value)[1:-1]
