"""Bad input, reported all at once, and the limits of size."""

from collections.abc import Iterable
from dataclasses import dataclass

MAX_BUSES = 200_000
MAX_PERIODS = 3_000  # in one plan; a longer forecast is for `varplan batch`
MAX_BUS_PERIODS = 50_000_000
MAX_FORECAST_ROWS = 250_000
MAX_DEVICES = 10_000
MAX_POSITIONS = 256  # of one device
MAX_FILE_BYTES = 500_000_000  # also once unpacked


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input. Empty parts are left out of the text."""

    file: str
    element: str
    field: str
    message: str

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.element, self.field, self.message) if part)


class InputError(ValueError):
    """The input cannot be used; `faults` lists every reason found."""

    def __init__(self, faults: Fault | Iterable[Fault]) -> None:
        self.faults = (faults,) if isinstance(faults, Fault) else tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


def check_progress(progress: object) -> None:
    if progress is not None and not callable(progress):
        raise wrong_type("progress", "a function to call as the run goes on", progress)


def wrong_type(name: str, wanted: str, given: object, advice: str = "") -> InputError:
    return InputError(Fault("", "", name, f"must be {wanted}, not {type(given).__name__}{advice}"))
