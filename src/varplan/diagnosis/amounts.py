"""Amounts by element and period, and how a few findings come to cover many of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import ceil, floor, log10

Amounts = dict[str, dict[int, float]]  # element -> period -> amount

_MOST_NAMED = 10
_HEADROOM = 1.002  # a change of exactly the least amount would leave one feasible point, which no search can hit


@dataclass(frozen=True)
class Group:
    """Elements that share a finding, worst first. `amount` is the first one's, in `worst_period`."""

    elements: tuple[str, ...]
    periods: tuple[int, ...]
    worst_period: int
    amount: float


def grouped(amounts: Amounts, most: int, neighbours: Iterable[tuple[str, str]] = ()) -> list[Group]:
    """Neighbours share a group. The worst come first, and the last of `most` takes all that remain."""
    order = sorted(amounts, key=lambda element: -max(amounts[element].values()))
    links: dict[str, list[str]] = {element: [] for element in order}
    for one, other in neighbours:
        if one in links and other in links:
            links[one].append(other)
            links[other].append(one)
    place: dict[str, int] = {}
    count = 0
    for first in order:
        if first not in place:
            place[first], reached = min(count, most - 1), [first]
            count += 1
            for element in reached:
                fresh = [other for other in dict.fromkeys(links[element]) if other not in place]
                place.update(dict.fromkeys(fresh, place[first]))
                reached += fresh
    return [_group(amounts, [e for e in order if place[e] == k]) for k in range(min(count, most))]


def _group(amounts: Amounts, elements: Sequence[str]) -> Group:
    periods, worst = {period for element in elements for period in amounts[element]}, amounts[elements[0]]
    return Group(tuple(elements), tuple(sorted(periods)), max(worst, key=worst.__getitem__), max(worst.values()))


def enough(amount: float, finest: float = 0.0) -> float:
    """Rounded up to three digits, or to a multiple of `finest` if that is coarser, with a little to spare."""
    unit = max(10.0 ** (floor(log10(amount)) - 2), finest)
    return round(ceil(amount * _HEADROOM / unit + 0.1) * unit, 12)


def listed(names: Sequence[str]) -> str:
    if len(names) > _MOST_NAMED + 1:
        return f"{', '.join(names[:_MOST_NAMED])} and {len(names) - _MOST_NAMED} more"
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def buses(ids: Sequence[str]) -> str:
    return f"{'bus' if len(ids) == 1 else 'buses'} {listed(ids)}"


def steps(count: float) -> str:
    return f"{count:.0f} step{'s' * int(count != 1)}"
