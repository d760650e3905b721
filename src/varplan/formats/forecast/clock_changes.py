"""Local times across a change of the clocks."""

from bisect import bisect_right
from collections import Counter
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import cache
from itertools import accumulate, pairwise
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from varplan.formats.forecast.stamps import DAY, HOUR

# Each of these changes at a local hour of its own, so a repeated hour tells the offsets.
_TELLING_ZONES = ("Europe/Berlin", "Europe/London", "Europe/Athens")
# Each of these stands for zones that change at the same local hour, with different offsets.
_OTHER_ZONES = ("America/New_York", "Australia/Sydney", "Pacific/Auckland", "America/Santiago", "Africa/Cairo")


class RepeatedTime(Exception):
    """Two rows have the same time, and no change of the clocks explains it."""

    def __init__(self, first: int, second: int) -> None:
        self.first, self.second = first, second


@cache
def common_zones() -> tuple[ZoneInfo, ...]:
    try:
        return tuple(ZoneInfo(name) for name in (*_TELLING_ZONES, *_OTHER_ZONES))
    except ZoneInfoNotFoundError:
        return ()


def clock_jump(moment: datetime, zone: tzinfo) -> timedelta:
    """Positive if the zone's clocks skip this local time, negative if they pass it twice."""
    before, after = (moment.replace(tzinfo=zone, fold=fold).utcoffset() or timedelta() for fold in (0, 1))
    return after - before


def day_length(day: date, zone: tzinfo) -> timedelta:
    start, end = (datetime.combine(d, time(), zone).astimezone(UTC) for d in (day, day + DAY))
    return end - start


def with_offset(moment: datetime, zone: tzinfo) -> datetime:
    """In the zone's local time, but with a fixed offset: Python subtracts times of one zone by their wall clocks."""
    local = moment.replace(tzinfo=zone) if moment.tzinfo is None else moment.astimezone(zone)
    return local.replace(tzinfo=timezone(local.utcoffset() or timedelta()), fold=0)


def mark_repeats(moments: list[datetime], zones: tuple[tzinfo, ...]) -> tuple[list[datetime], list[tzinfo]]:
    """Gives the second of two equal local times `fold=1`. Also returns the zones that explain every such pair."""
    first_at: dict[datetime, int] = {}
    uses: Counter[datetime] = Counter()
    marked: list[datetime] = []
    fitting = list(zones)
    for k, moment in enumerate(moments):
        uses[moment] += 1
        if first_at.setdefault(moment, k) != k:
            fitting = [zone for zone in fitting if clock_jump(moment, zone) < timedelta()]
            if not fitting or uses[moment] > 2 or moment.tzinfo is not None:
                raise RepeatedTime(first_at[moment], k)
            marked[first_at[moment]] = moments[first_at[moment]].replace(fold=0)
            moment = moment.replace(fold=1)
        marked.append(moment)
    return marked, fitting


def elapsed_without_zone(moments: list[datetime]) -> tuple[list[datetime], list[float], tzinfo | None]:
    """For naive times: the times with folds, the real seconds of each, and the zone if a repeated hour tells it.

    A repeated or skipped hour counts as a change of the clocks only where some common zone has one.
    """
    marked, zones = mark_repeats([moment.replace(fold=0) for moment in moments], common_zones())
    walls = sorted(set(marked))
    back = {moment.date() for moment in marked if moment.fold}
    changes = [(later, -HOUR) for later in _after_skips(walls)]
    last_repeated = {w.date(): w for w in walls if w.date() in back and clock_jump(w, zones[0]) < timedelta()}
    changes = sorted([*changes, *((wall + timedelta(microseconds=1), HOUR) for wall in last_repeated.values())])
    after, shifts = [at for at, _ in changes], list(accumulate((by for _, by in changes), initial=timedelta()))
    seconds = [(m - walls[0] + shifts[bisect_right(after, m)] + m.fold * HOUR).total_seconds() for m in marked]
    if back and str(zones[0]) in _TELLING_ZONES:
        origin = marked[0].replace(tzinfo=zones[0]).timestamp() - seconds[0]
        if all(m.replace(tzinfo=zones[0]).timestamp() - origin == s for m, s in zip(marked, seconds, strict=True)):
            return marked, seconds, zones[0]
    return marked, seconds, None


def _after_skips(walls: list[datetime]) -> list[datetime]:
    """The times that follow a step which is an hour longer than its neighbours, over an hour that clocks skip."""
    steps = [later - earlier for earlier, later in pairwise(walls)]
    after = []
    for k, step in enumerate(steps):
        neighbours = [*steps[max(k - 1, 0) : k], *steps[k + 1 : k + 2]]
        if HOUR < step <= DAY and step - HOUR in neighbours and step not in neighbours:
            hours = [walls[k].replace(minute=0, second=0) + n * HOUR for n in range(1, step // HOUR + 2)]
            between = [hour for hour in hours if hour + HOUR <= walls[k + 1]]
            if any(clock_jump(hour, zone) == HOUR for hour in between for zone in common_zones()):
                after.append(walls[k + 1])
    return after
