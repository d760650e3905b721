"""The area and zone of each voltage level, for forecasts that give their totals."""

from varplan.formats.drafting.draft import Draft
from varplan.formats.powsybl.library import Model, Row


def regions_by_level(model: Model, draft: Draft) -> dict[str, tuple[str, str]]:
    """An area is the file's own, else a CGMES region, else a country. A zone is a subregion or a geographical tag."""
    areas, substations = model.by_id("areas"), model.by_id("substations")
    own: dict[str, Row] = {}
    # Where areas of several types overlap, control areas come first.
    for row in sorted(model.rows("areas_voltage_levels"), key=lambda r: areas[r["id"]]["area_type"] != "ControlArea"):
        own.setdefault(row["voltage_level_id"], areas[row["id"]])
    draft.area_names.update((area["id"].strip(), name) for area in own.values() if (name := _text(area, "name")))
    regions = {}
    for level in model.rows("voltage_levels"):
        substation = substations.get(level["substation_id"], {})
        area = _text(own.get(level["id"], {}), "id") or _text(substation, "CGMES.regionName", "country")
        regions[level["id"]] = area, _text(substation, "geo_tags")
    return regions


def _text(row: Row, *keys: str) -> str:
    return next((value.strip() for key in keys if isinstance(value := row.get(key), str) and value.strip()), "")
