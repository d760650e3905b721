"""What a column's header means."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from varplan.formats.forecast.units import Unit, parse_unit
from varplan.model.forecast import GEN_P, GEN_Q, LOAD_P, LOAD_Q
from varplan.model.network import Network

LOAD, LOSS_PRICE = "load", "loss_price"
ADDRESSED = (LOAD_P, LOAD_Q, GEN_P, GEN_Q)

# In order of preference, where a file has several.
TIME_WORDS = (
    *("time", "datetime", "date_time", "timestamp", "time_stamp", "start", "start_time", "start_date", "period_start"),
    *("interval_start", "from", "begin", "mtu", "snapshot", "snapshots", "time_interval", "local_time", "utc", "zeit"),
    *("uhrzeit", "zeitstempel", "zeitpunkt", "datum_von", "von", "heure", "heures", "hora", "ora", "时间", "时刻"),
    *("日期时间", "время", "hour", "hours", "hr", "stunde", "小时", "hour_beginning", "period", "interval", "时段"),
    *("hour_ending", "hourending", "he", "interval_ending", "period_ending", "period_end", "end_time", "end"),
)
ENDING_WORDS = TIME_WORDS[TIME_WORDS.index("hour_ending") :]
HOUR_WORDS = ("hour", "hours", "hr", "stunde", "小时", "hour_beginning", "hour_ending", "hourending", "he")
DATE_WORDS = ("date", "datum", "delivery_date", "fecha", "data", "日期", "дата", "day", "tag")
_LOAD_WORDS = re.compile(r"(?<![a-z])(load|demand|consumption|netzlast)(?![a-z])|^last$|负荷")

_BRACKETS = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_UNIT_ENDING = re.compile(r"(.+?)(?: in |[ _/,]+)([^ _,]+)")
_ADDRESS = re.compile(r"(load|gen)[ _]([pq])(?:[ _](\w+))?\s*:\s*(.+)", re.IGNORECASE | re.DOTALL)


def folded(text: str) -> str:
    """The same for every way to type a name."""
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", text).strip().casefold())


def header_word(header: str) -> str:
    """A time column's header, less remarks such as "(CET)"."""
    return folded(re.sub(r"[(\[].*|^#", "", header[:200]).replace("/", " ").replace("-", " ")).strip("_:")


@dataclass(frozen=True)
class Heading:
    name: str
    units: tuple[Unit, ...] = ()  # all that the header states, which may disagree


@dataclass(frozen=True)
class Vocabulary:
    """The names that the study knows, so that a header in another case can be given their spelling."""

    network: Network | None = None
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
        family, active, target = match[1].lower(), match[2].lower() == "p", match[4].strip()
        unit = parse_unit(match[3] or "")
        if match[3] and (unit is None or unit.kind != ("active" if active else "reactive")):
            return None
        names, by_fold = self._targets[family]
        spelled = target if target in names else by_fold.get(folded(target))
        if spelled is None and exact:
            return None
        return Heading(f"{family}_{'p_mw' if active else 'q_mvar'}:{spelled or target}", (unit,) if unit else ())

    @cached_property
    def _plain_names(self) -> dict[str, str]:
        return {folded(name): name for name in (LOAD, LOSS_PRICE, *self.profiles) if not _ADDRESS.fullmatch(name)}

    @cached_property
    def _targets(self) -> dict[str, tuple[set[str], dict[str, str]]]:
        targets: dict[str, set[str]] = {"load": set(), "gen": set()}
        if self.network is not None:
            targets["load"] = {*self.network.bus_index, *(k for d in self.network.loads for k in (d.id, d.name))}
            targets["gen"] = {key for source in self.network.sources for key in (source.id, source.name)}
        result = {}
        for family, names in targets.items():
            by_name = {name: folded(name) for name in names}
            uses = Counter(by_name.values())
            result[family] = names, {key: name for name, key in by_name.items() if uses[key] == 1}
        return result


def is_reserved(name: str) -> bool:
    return name in (LOAD, LOSS_PRICE) or (":" in name and name.partition(":")[0] in ADDRESSED)


def likely_loads(names: Collection[str]) -> list[str]:
    """Headers such as "Day-ahead Total Load Forecast", for a file with no `load`. Forecasts go before measurements."""
    loads = [name for name in names if ":" not in name and _LOAD_WORDS.search(folded(name))]
    ahead = [name for name in loads if re.search("day.?ahead", folded(name))]
    forecasts = [name for name in ahead or loads if re.search("forecast|prognose|预测", folded(name))]
    return forecasts or ahead or loads
