"""Users' names in messages: quoted, listed, and suggested where one is not known."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice

_MOST_COMPARED = 2_000
_MOST_LETTERS = 60
_MOST_LISTED = 8


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name most like `word`; for a whole number, the closest number."""
    word, names = word[:_MOST_LETTERS].strip().casefold(), {name.casefold(): name for name in known}
    stem = word.rstrip("0123456789")
    if word not in names and stem != word:
        numbers = {key: key[len(stem) :] for key in names if key.startswith(stem) and len(key) <= _MOST_LETTERS}
        distance = {key: abs(int(n) - int(word[len(stem) :])) for key, n in numbers.items() if n.isdecimal()}
        if distance:
            return names[min(distance, key=distance.__getitem__)]
    candidates = [key for key in names if len(key) <= 4 * _MOST_LETTERS]
    if len(candidates) > _MOST_COMPARED:
        candidates = list(islice((key for key in candidates if key[:2] == word[:2]), _MOST_COMPARED))
    matches = [word] if word in names else get_close_matches(word, candidates, 1, cutoff)
    return names[matches[0]] if matches else None


def suggestion(word: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """The end of a message, or nothing."""
    match = nearest(word, known, cutoff)
    return "" if match is None else f"; did you mean {quoted(match)}?"


def listed(names: Iterable[str], separator: str = ", ") -> str:
    """The first few, and a count of the rest."""
    unique = list(dict.fromkeys(names))
    more = len(unique) - _MOST_LISTED
    return separator.join(unique[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def figure(value: float, digits: int = 6) -> str:
    import numpy as np  # the command imports this module before it has told BLAS to use one thread

    return np.format_float_positional(value, precision=digits, fractional=False, trim="-")


def quoted(value: object) -> str:
    """A user's text, short and on one line."""
    text = "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in str(value)[: _MOST_LETTERS + 1])
    return f'"{text}"' if len(text) <= _MOST_LETTERS else f'"{text[:_MOST_LETTERS]}..."'


def printable(text: str, stand_in: str = " ") -> str:
    """On one line, and with nothing that a terminal would obey."""
    return "".join(letter if letter.isprintable() else stand_in for letter in text)


def counted(count: int, noun: str) -> str:
    plural = "es" if noun.endswith(("s", "ch")) else "s"
    return f"{count:,} {noun}{plural * (count != 1)}"
