"""What one cell says about time."""

import re
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from varplan.formats.forecast.cells import Cell

DAY = timedelta(days=1)
HOUR = timedelta(hours=1)
FIRST_YEAR, LAST_YEAR = 1905, 2200

_SPREADSHEET_EPOCH = date(1899, 12, 30)
_MONTHS = ("jan", "feb", "mar mär mrz", "apr", "may mai", "jun", "jul", "aug", "sep", "oct okt", "nov", "dec dez")
_MONTH_NUMBER = {name: number for number, names in enumerate(_MONTHS, 1) for name in names.split()}
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_ZONE_HOURS |= {"eet": 2, "eest": 3}

_WEEKDAY = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+|(?:mo|di|mi|do|fr|sa|so)\.?,?\s+")
_YEAR = r"(?P<y>\d{4}|\d\d(?![\d:]))"
_DATES = [
    re.compile(pattern)
    for pattern in (
        r"(?P<y>\d{4}) ?[-/.年] ?(?P<m>\d\d?) ?[-/.月] ?(?P<d>\d\d?)[日.]?",
        r"(?P<y>(?:19|20)\d\d)(?P<m>\d\d)(?P<d>\d\d)",
        rf"(?P<d>\d\d?)(?P<sign>[-/.]) ?(?P<m>\d\d?)(?P=sign) ?{_YEAR}\.?",
        rf"(?P<d>\d\d?)\.?[-/ ]?(?P<m>[a-zä]{{3,9}})\.?[-/ ,]*{_YEAR}",
        rf"(?P<m>[a-z]{{3,9}})\.? (?P<d>\d\d?),? {_YEAR}",
    )
]
_CLOCK = re.compile(
    r"(?P<h>\d\d?)[ab]?(?:[:.h时点]?(?P<m>[0-5]\d)分?(?::?(?P<s>[0-5]\d)(?P<fraction>[.,]\d+)?)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?|h|uhr|时|点)?"
    r"(?: ?(?:dst|a?[ecmp][sdp]t))?"  # names of the local clock that do not tell one offset the world over
    rf" ?\(?(?P<zone>{'|'.join(_ZONE_HOURS)})?(?:(?P<sign>[-+])(?P<zh>\d\d?)(?::?(?P<zm>[0-5]\d))?)?\)?"
)
_NUMBER = re.compile(r"(?:(?:he|h|hr|hour|period|interval|p|t|v|q)[ _]?)?(\d{1,14}(?:[.,]\d+)?(?:e[-+]?\d\d?)?)")
_RANGE_SIGN = re.compile(r" (?:-|to|bis) | ?[–—~至] ?")
_TIGHT_RANGE = re.compile(r"(\d\d?(?::\d\d){0,2})-(\d\d?(?::\d\d){0,2})")


class Stamp(NamedTuple):
    day: date | None = None
    clock: timedelta | None = None  # since midnight, so that 24:00 can be told from 00:00
    offset: timedelta | None = None
    length: timedelta | None = None  # of a "start - end" cell
    number: float | None = None  # a bare number, whose meaning depends on its column
    date_sign: str = ""  # between day and month, where their order is not evident
    fold: int = 0


def parse_stamp(cell: Cell, day_first: bool = True) -> Stamp | None:
    try:
        if isinstance(cell, str):
            return _from_text(" ".join(cell.casefold().split()), day_first) if len(cell) < 100 else None
        return _from_value(cell)
    except (ValueError, OverflowError):  # such as 31 June
        return None


def any_stamp(cell: Cell) -> Stamp | None:
    return parse_stamp(cell) or parse_stamp(cell, day_first=False)


def _from_value(value: Cell) -> Stamp | None:
    if isinstance(value, timedelta):
        return Stamp(clock=_rounded(value)) if timedelta() <= value < 366 * DAY else None
    if isinstance(value, datetime | time):
        clock = timedelta(hours=value.hour, minutes=value.minute, seconds=value.second, microseconds=value.microsecond)
        if isinstance(value, time):
            return Stamp(clock=_rounded(clock))
        if value.year < FIRST_YEAR:  # a spreadsheet's 24:00, or later, shown as a time
            epoch = date(1904, 1, 1) if value.year == 1904 else date(1899, 12, 31)
            return Stamp(clock=_rounded(clock) + max(value.date() - epoch, timedelta()))
        return _dated(value.date(), clock)._replace(offset=value.utcoffset(), fold=value.fold)
    if isinstance(value, date):
        return _dated(value, None)
    return _from_number(float(value))


def _from_number(number: float) -> Stamp | None:
    if 0 <= number < 20_000:
        return Stamp(number=number)
    if 20_000 <= number < 80_000:
        return _dated(_SPREADSHEET_EPOCH + timedelta(days=int(number)), timedelta(days=number % 1))
    if number.is_integer() and re.fullmatch(r"(19|20)\d{6}(\d\d){0,3}", digits := str(int(number))):
        return _point(digits, day_first=True)
    for per_second in (1, 1000):
        if 1e9 <= number / per_second < 4e9:
            days, seconds = divmod(number / per_second, 86_400)
            return _dated(date(1970, 1, 1) + days * DAY, timedelta(seconds=seconds))._replace(offset=timedelta())
    return None


def _from_text(text: str, day_first: bool) -> Stamp | None:
    if number := _NUMBER.fullmatch(text):
        return _from_number(float(number[1].replace(",", ".")))
    tight = _TIGHT_RANGE.fullmatch(text)
    parts = [_point(part, day_first) for part in (tight.groups() if tight else _RANGE_SIGN.split(text, 1))]
    start, end = parts[0], parts[-1]
    if start is None or end is None or len(parts) == 1:
        return end and start
    if start.clock is None:  # "date - time"
        return end._replace(day=start.day, date_sign=start.date_sign) if end.day is None else None
    if end.clock is None:
        return None
    length = end.clock - start.clock
    return start._replace(length=end.day - start.day + length if start.day and end.day else length % DAY)


def _point(text: str, day_first: bool) -> Stamp | None:
    if weekday := _WEEKDAY.match(text):
        text = text[weekday.end() :]
    day, sign = None, ""
    if found := next((match for pattern in _DATES if (match := pattern.match(text))), None):
        month = int(found["m"]) if found["m"].isdecimal() else _MONTH_NUMBER.get(found["m"][:3], 0)
        number, year, sign = int(found["d"]), int(found["y"]), found.groupdict().get("sign", "")
        if sign and not day_first:
            month, number = number, month
        day = date(year + (2000 if len(found["y"]) == 2 else 0), month, number)
        _dated(day, None)
        if sign == "-" and len(found["y"]) == 2:
            sign = "?"  # 26-06-15 may as well start with the year
        if not (text := text[found.end() :].lstrip("t ,:_")):
            return Stamp(day, date_sign=sign)
    if not (match := _CLOCK.fullmatch(text)):
        return None
    hours = int(match["h"])
    if match["half"]:
        if hours > 12:
            return None
        hours = hours % 12 + (12 if match["half"] == "p" else 0)
    seconds = int(match["s"] or 0) + round(float((match["fraction"] or "0").replace(",", ".")))
    clock = timedelta(hours=hours, minutes=int(match["m"] or 0), seconds=seconds)
    offset = _ZONE_HOURS[match["zone"]] * HOUR if match["zone"] else None
    if match["sign"]:
        offset = int(f"{match['sign']}1") * timedelta(hours=int(match["zh"]), minutes=int(match["zm"] or 0))
    return Stamp(day, clock, offset, date_sign=sign) if day is None or clock <= DAY else None


def _dated(day: date, clock: timedelta | None) -> Stamp:
    if not FIRST_YEAR <= day.year <= LAST_YEAR:
        raise ValueError(day)
    if clock is None:
        return Stamp(day)
    days, clock = divmod(_rounded(clock), DAY)
    return Stamp(day + days * DAY, clock)


def _rounded(clock: timedelta) -> timedelta:
    """Spreadsheets keep times as fractions of a day, which are often cut to five decimals."""
    return timedelta(seconds=round(clock.total_seconds()))
