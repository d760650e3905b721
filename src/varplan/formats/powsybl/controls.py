"""What a source holds as saved. pypowsybl 1.17 gave every kind of source the same, new columns for it."""

from math import nan
from typing import NamedTuple

from varplan.formats.powsybl.library import Model, Row, number_or


class Control(NamedTuple):
    holds_voltage: bool
    target_kv: float  # at the regulated bus
    local_kv: float  # what to hold at its own terminal in place of a remote target; NaN if the file does not say
    target_q_mvar: float  # in the element's own sign


def control_of(row: Row) -> Control:
    if "local_target_q" not in row:  # pypowsybl 1.16, and the generator of a boundary line in 1.17
        mode = row.get("regulation_mode", "")
        holds_voltage = row.get("voltage_regulator_on", bool(row.get("regulating")) and mode == "VOLTAGE")
        local_kv = row.get("equivalent_local_target_v", nan)
        return Control(holds_voltage, row.get("target_v", nan), local_kv, number_or(row["target_q"], 0.0))
    mode = row["regulation_mode"] if row["regulating"] else ""
    remote_target, local_kv = row["regulation_value"], row["local_target_v"]
    q_mvar = number_or(row["local_target_q"], 0.0)
    if mode == "REACTIVE_POWER" and "b_min" in row and row["regulated_element_id"] == row["id"]:
        q_mvar = number_or(remote_target, q_mvar)
    return Control(mode.startswith("VOLTAGE"), number_or(remote_target, local_kv), local_kv, q_mvar)


def battery_rows(model: Model) -> list[Row]:
    """Before pypowsybl 1.17 a battery's voltage control was an extension."""
    rows = model.rows("batteries")
    if not rows or "local_target_q" in rows[0]:
        return rows
    controls = model.extension("voltageRegulation")
    return [controls.get(row["id"], {}) | row for row in rows]
