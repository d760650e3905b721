"""What series hold that go by the network's own names, judged by those names and by their size."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from varplan.formats.forecast.headers import AREA_P, ZONE_P, measure_kind, says_load, says_supply, words_of
from varplan.formats.forecast.layout import Series
from varplan.formats.forecast.names import FAMILIES, Family, NetworkNames, folded
from varplan.formats.forecast.options import setting
from varplan.formats.forecast.units import Unit
from varplan.formats.forecast.values import fits_saved_load
from varplan.model.arrays import Floats
from varplan.model.forecast import GEN_ON, GEN_P, GEN_Q, LOAD_P, LOAD_Q
from varplan.model.spelling import listed, quoted

ValuesOf = Callable[[Series], Floats]  # NaN for what is no number

_TOTAL = re.compile(
    r"(.*_)?(total|sum|combined)(_.*)?|(system|all|rto|pjm|nyiso|nyca|ercot|ca_?iso|nem)([_-].*|total)?"
)
_FEWEST_ADDENDS = 4  # with fewer, one zone may well happen to equal the others together
_ABOVE_RATING = 1.1  # a dispatch may pass the saved rating by a little
_BY_FAMILY: dict[Family, str] = {"area": AREA_P, "zone": ZONE_P, "gen": GEN_P, "load": LOAD_P}
_WHAT = {"area": "areas", "zone": "zones", "gen": "generators", "load": "buses or loads"}
_FAMILY_WORDS: dict[Family, set[str]] = {
    "area": {"area"},
    "zone": {"zone"},
    "gen": {"gen", "generator", "unit", "duid", "plant"},
    "load": {"bus", "node"},
}
_WIDER_PLACES = {"region", "regionid", "substation", "station", "location"}
_KIND_WORDS = {
    "on": {"commitment", "commit", "status", "on", "online", "uc"},
    "q": {"q", "qg", "qd", "mvar", "kvar", "reactive"},
    "p": {"p", "pg", "mw", "dispatch", "generation", "output", "power"},
}


@dataclass(eq=False)
class Part:
    """A series, and the column that it is or adds to."""

    name: str
    units: tuple[Unit, ...]
    series: Series

    def peak(self, values_of: ValuesOf) -> float:
        factor = self.units[0].factor if self.units else 1.0
        return float(np.abs(np.nan_to_num(values_of(self.series))).max()) * factor

    @property
    def kind(self) -> str | None:
        """Whether its unit or its long table's header says "p", "q" or "on"."""
        by_unit = next(({"active": "p", "reactive": "q"}.get(unit.kind) for unit in self.units), None)
        return measure_kind(self.series.measure) or by_unit


@dataclass(frozen=True)
class Match:
    family: Family
    pairs: list[tuple[Part, str]]  # with the target in the network
    key: str  # the long table's column of names

    @property
    def is_named_by_key(self) -> bool:
        return bool(words_of(self.key) & _FAMILY_WORDS[self.family])


def evident_total(parts: Sequence[Part], values_of: ValuesOf) -> Part | None:
    """The series that is the sum of the others, or the largest if it is called a total."""
    if len(parts) < 2:
        return None
    values = np.array([np.nan_to_num(values_of(part.series)) for part in parts])
    k = int(np.argmax(values.sum(axis=1)))
    is_sum = np.isclose(2 * values[k], values.sum(axis=0), rtol=0.01).mean() > 0.9
    return parts[k] if _TOTAL.fullmatch(folded(parts[k].name)) or (is_sum and len(parts) > _FEWEST_ADDENDS) else None


def _is_remark(key: str, parts: Sequence[Part], family: Family) -> bool:
    """A column with one value for all series, like a market or a run's id, may equal a name by chance."""
    labels = [part.series.labels[key] for part in parts if part.series.is_main and key in part.series.labels]
    return len(labels) > 1 and len(set(labels)) == 1 and not words_of(key) & (_FAMILY_WORDS[family] | _WIDER_PLACES)


def _all_matches(parts: Sequence[Part], family: Family, names: NetworkNames) -> list[Match]:
    matches = []
    for key in dict.fromkeys(key for part in parts for key in part.series.labels or [""]):
        if _is_remark(key, parts, family):
            continue
        named = ((part, part.series.labels.get(key, "") if key else part.name) for part in parts)
        pairs = [
            (part, target)
            for part, name in named
            if (part.series.is_main or part.kind)
            and name
            and (target := names.bare_target(family, name))
            and (family == "gen" or part.kind != "on")
            and (family in ("gen", "load") or part.kind != "q")
            and (part.series.is_main or part.kind != "p")
        ]
        matches += [Match(family, pairs, key)] if pairs else []
    return matches


def stated_match(parts: Sequence[Part], quantity: str, names: NetworkNames) -> list[tuple[Part, str]]:
    family = next(family for family in FAMILIES if quantity.startswith(family))
    if names.network is None:  # the names are checked when the study is
        return [(p, next(iter(p.series.labels.values()), p.name)) for p in parts if p.series.is_main or p.kind]
    return max((match.pairs for match in _all_matches(parts, family, names)), key=len, default=[])


def prefix_of(part: Part, quantity: str) -> str:
    """A long table may have Q or a status beside P."""
    if part.series.is_main:
        return quantity
    return GEN_ON if part.kind == "on" else GEN_Q if quantity.startswith("gen") else LOAD_Q


def matches_of(parts: Sequence[Part], names: NetworkNames) -> list[Match]:
    """The families that most of the names belong to. Numbers match by chance, so all of those must."""
    count = sum(part.series.is_main and not _TOTAL.fullmatch(folded(part.name)) for part in parts)
    matches = []
    for family in FAMILIES:
        for match in sorted(_all_matches(parts, family, names), key=lambda match: -len(match.pairs))[:1]:
            main = [(part, target) for part, target in match.pairs if part.series.is_main] or match.pairs
            are_numbers = all(part.series.labels.get(match.key, part.name).isdecimal() for part, _ in main)
            has_all_groups = family in ("area", "zone") and {target for _, target in main} == set(names.groups(family))
            if len(main) >= count or (not are_numbers and (has_all_groups or 2 * len(main) >= count)):
                matches.append(match)
    return [match for match in matches if match.is_named_by_key] or matches


def weigh(
    matches: Sequence[Match], names: NetworkNames, values_of: ValuesOf, file_stem: str
) -> tuple[tuple[Match, str] | None, str]:
    """The one reading that fits, with its quantity; or else why there is doubt, if the names mean anything at all."""
    fitting: dict[object, tuple[Match, str]] = {}
    for match in matches:
        if match.family == "gen":
            if quantity := _generator_quantity(match, names, values_of, file_stem):
                fitting[quantity] = match, quantity
        elif quantity := _load_quantity(match, names, values_of, file_stem):
            effect = tuple(tuple(load.id for load in names.loads(match.family, key)) for _, key in match.pairs)
            fitting.setdefault(effect, (match, quantity))  # an area may be a zone too
    if len(fitting) == 1:
        return next(iter(fitting.values())), ""
    if not fitting:
        # Regions 1, 2 and 3 of another grid are no more this one's buses than their size suggests.
        matches = [m for m in matches if m.is_named_by_key or not all(p.name.isdecimal() for p, _ in m.pairs)]
    if not matches:
        return None, ""
    doubted = [match for match, _ in fitting.values()] or matches
    choices = [q for m in doubted for q in ((GEN_P, GEN_Q, GEN_ON) if m.family == "gen" else (_BY_FAMILY[m.family],))]
    found = listed(quoted(part.series.header) for part, _ in doubted[0].pairs)
    what = " and of ".join(_WHAT[match.family] for match in doubted)
    advice = setting("quantity = " + " or ".join(map(quoted, choices)))
    return None, f"{found}: named like the network's {what}, but the values do not tell what they are; {advice}"


def _kind(match: Match, file_stem: str) -> str | None:
    """What the table says that it holds, or else the file's name."""
    kinds = {part.kind for part, _ in match.pairs if part.series.is_main} or {"p"}
    said = [kind for kind, words in _KIND_WORDS.items() if words & words_of(file_stem)]
    return kinds.pop() if len(kinds) == 1 and None not in kinds else next(iter(said), None)


def _load_quantity(match: Match, names: NetworkNames, values_of: ValuesOf, file_stem: str) -> str | None:
    main = [(part, target) for part, target in match.pairs if part.series.is_main]
    measure = match.pairs[0][0].series.measure
    if not says_load(measure) and (says_supply(measure) or (says_supply(file_stem) and not says_load(file_stem))):
        return None
    if _kind(match, file_stem) == "q":
        return LOAD_Q if match.family == "load" else None
    saved_mw = sum(load.p_mw for key in {key for _, key in main} for load in names.loads(match.family, key))
    peak_mw = sum(part.peak(values_of) for part, _ in main)
    are_ratios = match.family != "load" and all(part.units and part.units[0].kind == "ratio" for part, _ in main)
    is_stated = match.family == "load" and match.is_named_by_key and _kind(match, "") == "p"
    return _BY_FAMILY[match.family] if are_ratios or is_stated or fits_saved_load(peak_mw, saved_mw) else None


def _generator_quantity(match: Match, names: NetworkNames, values_of: ValuesOf, file_stem: str) -> str | None:
    main = [(part, names.source(target)) for part, target in match.pairs if part.series.is_main] or [
        (part, names.source(target)) for part, target in match.pairs
    ]
    kind = _kind(match, file_stem)
    if kind and _kind(match, ""):
        return {"p": GEN_P, "q": GEN_Q, "on": GEN_ON}[kind]
    values = np.array([np.nan_to_num(values_of(part.series)) for part, _ in main])
    ratings = np.array([max(abs(source.p_max_mw or 0.0), abs(source.p_mw)) for _, source in main])
    are_large = ratings.max() > 2  # so that 1 is not a likely output in MW
    if np.isin(values, (0, 1)).all() and (kind == "on" or (kind is None and values.any() and are_large)):
        return GEN_ON
    if kind in ("q", "on"):
        return GEN_Q if kind == "q" else None
    may_draw = np.array([(source.p_min_mw or 0.0) < 0 or source.p_mw < 0 for _, source in main])
    within = (np.abs(values).max(axis=1) <= _ABOVE_RATING * ratings) | (ratings == 0)
    within &= may_draw | (values.min(axis=1) >= -0.05 * ratings)
    may_be_shares = np.abs(values).max() <= 1 and (are_large or np.isin(values, (0, 1)).all())
    is_said = kind == "p" and not values.any()
    return GEN_P if is_said or (within.mean() >= 0.9 and not may_be_shares) else None
