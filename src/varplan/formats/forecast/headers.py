"""What a column's header means."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from varplan.formats.forecast.names import FAMILIES, Family, NetworkNames, folded
from varplan.formats.forecast.units import Unit, parse_unit
from varplan.model.forecast import GEN_ON
from varplan.model.validation.unused import ELEMENT_PREFIXES, PLAIN_COLUMNS

LOAD, LOSS_PRICE = "load", "loss_price"
PRICES = (LOSS_PRICE, "load_price")
AREA_P, ZONE_P = "area_p_mw", "zone_p_mw"  # the reader spreads these over loads
GROUP_PREFIXES: dict[str, Family] = {AREA_P: "area", ZONE_P: "zone"}
ADDRESSED = (*ELEMENT_PREFIXES, *GROUP_PREFIXES)

# In order of preference, where a file has several.
TIME_WORDS = (
    *("time", "datetime", "date_time", "timestamp", "time_stamp", "start", "start_time", "start_date", "period_start"),
    *("interval_start", "from", "begin", "mtu", "snapshot", "snapshots", "time_interval", "local_time", "utc", "zeit"),
    *("uhrzeit", "zeitstempel", "zeitpunkt", "datum_von", "von", "heure", "heures", "hora", "ora", "时间", "时刻"),
    *("日期时间", "время", "hour", "hours", "hr", "stunde", "小时", "hour_beginning", "period", "interval", "时段"),
    *("settlement_period", "settlementperiod", "trading_period", "interval_datetime"),
    *("hour_ending", "hourending", "he", "interval_ending", "period_ending", "period_end", "end_time", "end"),
)
_ENDING_WORDS = TIME_WORDS[TIME_WORDS.index("hour_ending") :]
HOUR_WORDS = ("hour", "hours", "hr", "stunde", "小时", "hour_beginning", "hour_ending", "hourending", "he")
DATE_WORDS = (
    *("date", "datum", "delivery_date", "fecha", "data", "日期", "дата", "day", "tag"),
    *("settlement_date", "settlementdate", "deliverydate", "operday", "oper_day", "trading_date", "market_day"),
)
# Headers of the columns in which a long table names places, whose rows add up.
PLACE_WORDS = {"zone", "area", "region", "regionid", "name", "bus", "node", "location", "substation", "feeder", "ptid"}
PLACE_WORDS |= {"unit", "gen", "generator", "duid", "plant", "element", "subregion", "load", "country", "state", "id"}
_LOAD_WORDS = re.compile(
    r"(?<![a-z])((total|system)?(loads?|demand)|consumption|netzlast|verbrauch|consommation|demanda|mtlf)(?![a-z])"
    r"|^(last|nd)$|负荷"
)
_SUPPLY_WORDS = {"gen", "generation", "generator", "dispatch", "output", "production", "unit", "duid", "plant", "fuel"}
_SUPPLY_WORDS |= {"pv", "rtpv", "solar", "wind", "hydro", "gas", "coal", "nuclear", "battery", "storage", "dg", "chp"}
_SUPPLY_WORDS |= {"price", "lmp", "lbmp", "cost", "flow", "import", "export", "reserve", "capacity", "loss", "losses"}
_ISSUE_WORDS = {"evaluated", "issue", "issued", "publish", "published", "publication", "created", "generated", "run"}
_ISSUE_WORDS |= {"lastchanged", "updated", "update", "vintage"}
_ENDING = re.compile(r"(.*_)?(ending|end)(_.*)?|.*(endtime|intervalend).*|settlementdate|interval_datetime")

_BRACKETS = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_UNIT_ENDING = re.compile(r"(.+?)(?: in |[ _/,]+)([^ _,]+)")
_ADDRESS = re.compile(
    r"(load[ _][pq]|gen[ _](?:[pq]|on)|(?:area|zone)[ _]p)(?:[ _](\w+))?\s*:\s*(.+)", re.IGNORECASE | re.DOTALL
)


def header_word(header: str) -> str:
    """A time column's header, less remarks such as "(CET)"."""
    return folded(re.sub(r"[(\[].*|^#", "", header[:200]).replace("/", " ").replace("-", " ")).strip("_:")


def words_of(text: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:200]).casefold()))


def marks_end(header: str) -> bool:
    """Whether a time column's header says that it holds the ends of periods. AEMO's do without a word."""
    word = header_word(header)
    is_range = words_of(header) & {"start", "begin", "beginning", "from"}
    return word in _ENDING_WORDS or (not is_range and _ENDING.fullmatch(word) is not None)


def is_issue_time(header: str) -> bool:
    """Of a column that tells when the forecast was made."""
    return bool(words_of(header) & _ISSUE_WORDS)


def says_load(text: str) -> bool:
    return bool(_LOAD_WORDS.search(folded(text)) or words_of(text) & {"load", "demand"})


def says_supply(text: str) -> bool:
    """Of generation, prices and whatever else is no demand."""
    return bool(words_of(text) & _SUPPLY_WORDS)


def measure_kind(header: str) -> str | None:
    """Whether a long table's column of values holds "p", "q" or "on"."""
    words = words_of(header)
    if words & {"min", "max", "pmin", "pmax", "capacity", "price", "cost", "type"}:
        return None
    if words & {"q", "qd", "qg", "mvar", "kvar", "reactive"}:
        return "q"
    if words & {"on", "status", "commitment", "committed", "online"}:
        return "on"
    return "p" if says_load(header) or words & {"p", "pd", "pg", "mw", "kw", "gw", "mwh", "kwh", "dispatch"} else None


@dataclass(frozen=True)
class Heading:
    name: str
    units: tuple[Unit, ...] = ()  # all that the header states, which may disagree


@dataclass(frozen=True)
class Vocabulary:
    """The names that the study knows, so that a header in another case can be given their spelling."""

    names: NetworkNames
    profiles: Collection[str] = ()
    renamed: Mapping[str, str] = field(default_factory=dict)  # by folded header

    def heading(self, header: str) -> Heading:
        """Takes the longest reading that is a known name; the rest of the header may state a unit."""
        readings = [(header, "")]
        if len(header) < 300:
            for pattern in (_BRACKETS, _UNIT_ENDING):
                if (match := pattern.fullmatch(header)) and match[1] and (pattern is _BRACKETS or parse_unit(match[2])):
                    readings.append((match[1], match[2]))
            if match := re.fullmatch(r"(.+?)\s*\[([^\]]*)\] - .*", header):  # ENTSO-E appends the area
                readings.append((match[1], match[2]))
        stated = next(((text, unit) for text, remark in readings if (unit := parse_unit(remark))), None)
        for text, remark in readings:
            name = self.renamed.get(folded(text))
            if known := self._known(text if name is None else name, exact=True):
                unit = parse_unit(remark) if name is None else stated and stated[1]
                implied = known.units if name is None or not unit else ()
                return Heading(known.name, (*implied, *([unit] if unit else [])))
            if name is not None:
                return Heading(name, stated[1:] if stated else ())
        text, units = (stated[0], stated[1:]) if stated else (header, ())
        if unmatched := self._known(text, exact=False):
            return Heading(unmatched.name, (*unmatched.units, *units))
        return Heading(text, units)

    def _known(self, text: str, exact: bool) -> Heading | None:
        if text in self.profiles and not _ADDRESS.fullmatch(text):
            return Heading(text)
        if name := self._plain_names.get(folded(text)):
            return Heading(name)
        if not (match := _ADDRESS.fullmatch(text)):
            return None
        start, target = folded(match[1]), match[3].strip()
        unit = parse_unit(match[2] or "")
        prefix = next(prefix for prefix in ADDRESSED if prefix.startswith(start))
        if match[2] and (
            unit is None or prefix == GEN_ON or unit.kind != ("active" if start[-1] == "p" else "reactive")
        ):
            return None
        spelled = self.names.target(next(family for family in FAMILIES if start.startswith(family)), target)
        if spelled is None and exact:
            return None
        return Heading(f"{prefix}:{spelled or target}", (unit,) if unit else ())

    @cached_property
    def _plain_names(self) -> dict[str, str]:
        return {folded(name): name for name in (*PLAIN_COLUMNS, *self.profiles) if not _ADDRESS.fullmatch(name)}


def is_reserved(name: str) -> bool:
    return name in PLAIN_COLUMNS or (":" in name and name.partition(":")[0] in ADDRESSED)


def likely_loads(names: Collection[str]) -> list[str]:
    """Headers such as "Day-ahead Total Load Forecast", for a file with no `load`. Forecasts go before measurements."""
    loads = [name for name in names if ":" not in name and says_load(name)]
    loads = [name for name in loads if not words_of(name) & {"mvar", "kvar", "num", "type"}]
    ahead = [name for name in loads if re.search("day.?ahead", folded(name))]
    forecasts = [name for name in ahead or loads if re.search("forecast|prognose|预测", folded(name))]
    likely = forecasts or ahead or loads
    return [
        name for name in likely if re.search("^nd$|^national_?demand$|poe50", folded(name))
    ] or likely  # NESO's total; AEMO's median
