"""A study: the network, the forecast, prices and the devices to schedule. Each field is defined once, here."""

from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, field, make_dataclass
from datetime import datetime, time
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from varplan.model.errors import Fault, InputError
from varplan.model.forecast import Forecast
from varplan.model.network import Network
from varplan.model.views import VIEWS


def _as_text(value: object) -> object:
    return str(value) if hasattr(value, "__index__") and not isinstance(value, bool) else value


def _as_tuple(value: object) -> object:
    return (value,) if isinstance(value, str) else value


def _as_list(value: object) -> object:
    return (value,) if isinstance(value, str | Mapping) or not isinstance(value, Iterable) else value


def _as_branch_ids(value: object) -> object:
    """A whole number is a MATPOWER row."""
    listed = _as_list(value)
    assert isinstance(listed, Iterable)
    return tuple(f"branch:{item}" if _as_text(item) is not item else item for item in listed)


BusId = Annotated[str, BeforeValidator(_as_text)]
BusIds = Annotated[tuple[BusId, ...], BeforeValidator(_as_list)]
Rows = Annotated[tuple[Annotated[int, Field(ge=1)], ...], BeforeValidator(_as_list)]
Elements = Annotated[tuple[str, ...], BeforeValidator(_as_tuple)]
BranchIds = Annotated[tuple[str, ...], BeforeValidator(_as_branch_ids)]


class _TableError(InputError, ValidationError):
    """Programs may catch either. pydantic makes it, and its faults are added afterwards."""

    def __init__(self, *_: object) -> None: ...


class _Refusing(type(BaseModel)):  # type: ignore[misc]
    """A wrong argument in Python gets the same error as a wrong key in a file."""

    def __call__(cls, *values: Any, **keys: Any) -> Any:
        if values:
            example = next(iter(cls.model_fields))
            raise InputError(Fault("", cls.__name__, "", f"takes its values by keyword, like {example}=..."))
        try:
            return super().__call__(**keys)
        except ValidationError as error:
            details: Any = error.errors()
            refusal: Any = _TableError.from_exception_data(error.title, details)
            refusal.faults = tuple(VIEWS["table_faults"](cls, keys, error))
            raise refusal from None


if TYPE_CHECKING:  # which knows only pydantic's own metaclass
    _Checked = BaseModel
else:

    class _Checked(BaseModel, metaclass=_Refusing):
        model_config = ConfigDict(defer_build=True)


class _GivenKeys:
    """Lets `dataclasses.replace` vary a table. Its fields are the keys that were given, so the rest stay absent."""

    def __get__(self, table: BaseModel | None, kind: type[BaseModel]) -> Any:
        keys = [key for key in kind.model_fields if table is None or key in table.model_fields_set]
        return vars(make_dataclass(kind.__name__, keys))["__dataclass_fields__"]


class Table(_Checked):
    """A table of the study file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
    __dataclass_fields__: ClassVar[Any] = _GivenKeys()
    __dataclass_params__: ClassVar[Any] = vars(make_dataclass("Table", (), repr=False))["__dataclass_params__"]


class Limits(Table):
    """Limits for all buses and branches, and the prices that make them soft."""

    vm_min_pu: float | None = Field(default=None, gt=0, description="replaces the lower voltage limit of every bus")
    vm_max_pu: float | None = Field(default=None, gt=0, description="replaces the upper voltage limit of every bus")
    vm_margin_pu: float = Field(default=0.0, ge=0, description="the plan keeps this far inside the voltage limits")
    vm_violation_price: float | None = Field(
        default=None, gt=0, description="makes voltage limits soft: cost per p.u. beyond a limit, per bus and hour"
    )
    max_loading_percent: float = Field(default=100.0, gt=0, description="the share of its rating that a branch may use")
    rating_violation_price: float | None = Field(
        default=None, gt=0, description="makes ratings soft: cost per MVA beyond a rating, per branch and hour"
    )


class VoltageLimit(Table):
    """Limits for some buses, in place of those under [limits] and in the network file."""

    bus: BusIds = Field(default=(), description="a bus, or a list")
    base_kv: float | None = Field(default=None, gt=0, description="every bus of this nominal voltage")
    vm_min_pu: float | None = Field(default=None, gt=0, description="their lower voltage limit")
    vm_max_pu: float | None = Field(default=None, gt=0, description="their upper voltage limit")


class Rating(Table):
    """The rating of some branches, in place of the network file's."""

    branch: Rows = Field(default=(), description="a MATPOWER branch row, from 1, or a list")
    element: Elements = Field(default=(), description="lines or transformers of the network file")
    base_kv: float | None = Field(default=None, gt=0, description="every branch whose higher end has this voltage")
    rating_mva: float | None = Field(default=None, ge=0, description="the apparent power allowed; 0 for no limit")
    max_loading_percent: float | None = Field(default=None, gt=0, description="the share of its rating that it may use")
    emergency_mva: float | None = Field(default=None, ge=0, description="its limit after an outage; 0 for none")


class Security(Table):
    """The outages that a plan must survive, each alone and in any period, and the limits that hold after one."""

    branches: BranchIds = Field(default=(), description='MATPOWER rows from 1, ids of the network file, or "all"')
    min_base_kv: float | None = Field(default=None, gt=0, description="adds every branch of this voltage or more")
    generators: Elements = Field(default=(), description='generators that may be lost, or "all"')
    vm_min_pu: float | None = Field(default=None, gt=0, description="the lower voltage limit after an outage")
    vm_max_pu: float | None = Field(default=None, gt=0, description="the upper voltage limit after an outage")
    rating: Literal["a", "b", "c"] | None = Field(default=None, description="which rating holds after an outage")
    max_loading_percent: float | None = Field(default=None, gt=0, description="the share of it that a branch may use")
    vm_violation_price: float | None = Field(
        default=None, gt=0, description="makes these voltage limits soft: cost per p.u. at the worst bus, an hour"
    )
    rating_violation_price: float | None = Field(
        default=None, gt=0, description="makes these ratings soft: cost per MVA on the worst branch, an hour"
    )


class LoadModel(Table):
    """How loads depend on voltage. What the two shares of P, or of Q, leave is constant power."""

    p_impedance_share: float = Field(default=0.0, ge=0, le=1, description="the share of P that grows with V²")
    p_current_share: float = Field(default=0.0, ge=0, le=1, description="the share of P that grows with V")
    q_impedance_share: float = Field(default=0.0, ge=0, le=1, description="the share of Q that grows with V²")
    q_current_share: float = Field(default=0.0, ge=0, le=1, description="the share of Q that grows with V")


class Load(LoadModel):
    """The model of some loads, in place of [load_model] and the network file's."""

    element: Elements = Field(default=(), description="ids or names of the network's loads")
    bus: BusIds = Field(default=(), description="every load at this bus, or at a list")


class SwitchedDevice(Table):
    name: str = Field(min_length=1, description="the device's name in results")
    element: Elements = Field(default=(), description="the network file's element, or a list that moves as one")
    min_position: int | None = Field(default=None, description="lowest position; 0, or the element's, if absent")
    max_position: int | None = Field(default=None, description="highest position; the element's if absent")
    initial_position: int | None = Field(default=None, description="position before the first period; free if absent")
    final_position: int | None = Field(default=None, description="position required in the last period")
    cost_per_step: float = Field(default=0.0, ge=0, description="cost of moving one step")
    max_steps: int | None = Field(default=None, ge=0, description="limit on all steps moved, the first move included")
    max_steps_per_period: int | None = Field(default=None, ge=0, description="limit on the steps moved at one time")


class TapChanger(SwitchedDevice):
    """A tap changer of the network (`element`), or one that sets a branch's ratio or a bus's voltage."""

    bus: BusId | None = Field(default=None, description="the bus whose voltage it sets")
    branch: int | None = Field(default=None, ge=1, description="the MATPOWER branch row, from 1, whose ratio it sets")
    neutral_pu: float = Field(default=1.0, gt=0, description="voltage or ratio at position 0")
    step_pu: float | None = Field(default=None, description="change of voltage or ratio a step")
    move_parallel: bool = Field(default=True, description="transformers in parallel with `element` move with it")


class Capacitor(SwitchedDevice):
    """A switched shunt of the network (`element`), or a capacitor or reactor bank added at a `bus`."""

    bus: BusId | None = Field(default=None, description="its bus")
    step_mvar: float | None = Field(default=None, description="Mvar injected a step at 1 p.u.; negative for a reactor")
    model: Literal["admittance", "constant_power"] = Field(default="admittance", description="whether Q grows with V²")


class Svg(Table):
    """A static var generator added at a bus."""

    name: str = Field(min_length=1, description="its name in results")
    bus: BusId = Field(description="its bus")
    q_min_mvar: float = Field(description="lowest reactive output")
    q_max_mvar: float = Field(description="highest reactive output")
    price_per_mvarh: float = Field(default=0.0, ge=0, description="cost of reactive energy, given or absorbed")


class Generator(Table):
    """A DG or an infeed added to the network or, with `element`, new limits for generators that it has."""

    name: str | None = Field(default=None, min_length=1, description="its name in results; not with `element`")
    bus: BusId | None = Field(default=None, description="its bus; not with `element`")
    element: Elements = Field(default=(), description="ids of the network's generators that take these limits")
    p_max_mw: float | None = Field(default=None, description="active power available")
    p_min_mw: float | None = Field(default=None, description="if given, P is chosen between it and what is available")
    profile: str | None = Field(default=None, description="forecast column that multiplies `p_max_mw`")
    q_min_mvar: float | None = Field(default=None, description="lowest reactive output")
    q_max_mvar: float | None = Field(default=None, description="highest reactive output")
    s_max_mva: float | None = Field(default=None, gt=0, description="limit on apparent power")
    min_power_factor: float | None = Field(default=None, gt=0, le=1, description="limits Q in proportion to P")
    price_per_mvarh: float = Field(default=0.0, ge=0, description="cost of reactive energy, given or absorbed")
    curtailment_price: float = Field(default=0.0, description="cost per MWh that is available and not delivered")


class Exchange(Table):
    """A band for the summed reactive power of some sources, positive into the planned grid."""

    name: str = Field(min_length=1, description="its name in results")
    generators: Elements = Field(default=(), description="ids or names of sources; the slack generators if absent")
    q_min_mvar: float | None = Field(default=None, description="the band's lower end")
    q_max_mvar: float | None = Field(default=None, description="the band's upper end")
    q_min_column: str | None = Field(default=None, min_length=1, description="forecast column with the lower end")
    q_max_column: str | None = Field(default=None, min_length=1, description="forecast column with the upper end")
    min_power_factor: float | None = Field(
        default=None, gt=0, le=1, description="an end that is not given lies in proportion to the summed P"
    )
    price_per_mvarh: float | None = Field(default=None, ge=0, description="cost of what lies outside; hard if absent")


class Reserve(Table):
    """The least reactive power that a group of sources must keep unused, with the grid intact."""

    name: str = Field(min_length=1, description="its name in results")
    generators: Elements = Field(min_length=1, description="ids or names of sources; one that is stopped has none")
    min_mvar: float | None = Field(default=None, gt=0, description="what they must still be able to give")
    min_absorbing_mvar: float | None = Field(default=None, gt=0, description="what they must still be able to take")


class Window(Table):
    """The periods listed, or else those that overlap `start` to `end`; the whole horizon by default."""

    start: datetime | time | None = Field(default=None, description="a date and time, or a time of every day")
    end: datetime | time | None = Field(default=None, description="likewise; not included")
    periods: tuple[int, ...] | None = Field(default=None, description="period numbers from 0, in place of the times")


class Outage(Window):
    """A device or a branch that is out of service for some periods."""

    device: str | None = Field(
        default=None, description="a tap changer (it stays), bank (off), SVG or generator (zero)"
    )
    branch: int | None = Field(default=None, ge=1, description="a MATPOWER branch row, from 1")
    element: Elements = Field(default=(), description="lines or transformers of the network file")


class Hold(Window):
    """A tap changer or bank that stands still for some periods."""

    device: str = Field(description="a tap changer or bank")
    position: int | None = Field(
        default=None, description="the position that it must have; if absent, it does not move"
    )


def band_columns(exchanges: Iterable[Exchange]) -> set[str]:
    return {name for spec in exchanges for name in (spec.q_min_column, spec.q_max_column) if name}


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Everything that a plan depends on. Use `dataclasses.replace` to vary one.

    `network` is whatever `read_network` takes, such as a pandapower net or a path, and `forecast` whatever
    `read_forecast` takes, such as a DataFrame. Both are copied at once, and yours are never changed. The other
    fields are the keys and tables of a study file.
    """

    network: Network | Any  # always a Network once the study is made
    forecast: Forecast | Any  # likewise
    loss_price: float | None = None  # per MWh; None where the forecast has a `loss_price` column
    active_power: Literal["scheduled", "free"] = "scheduled"
    limits: Limits = field(default_factory=Limits)
    tap_changers: Sequence[TapChanger] = ()
    capacitors: Sequence[Capacitor] = ()
    svgs: Sequence[Svg] = ()
    generators: Sequence[Generator] = ()
    outages: Sequence[Outage] = ()
    holds: Sequence[Hold] = ()
    file: str = ""
    voltage_limits: Sequence[VoltageLimit] = ()
    ratings: Sequence[Rating] = ()
    exchanges: Sequence[Exchange] = ()
    load_price: float = 0.0  # per MWh drawn; the forecast's `load_price` column replaces it
    load_model: LoadModel | None = None  # None leaves each load the network file's
    loads: Sequence[Load] = ()
    security: Security | None = None
    reserves: Sequence[Reserve] = ()

    def __post_init__(self) -> None:
        if not (isinstance(self.network, Network) and isinstance(self.forecast, Forecast)):
            network, forecast = VIEWS["read_parts"](self.network, self.forecast, self.generators, self.exchanges)
            vars(self).update(network=network, forecast=forecast)

    def __repr__(self) -> str:
        lists = {key: getattr(self, key) for _, key in TABLES.values()}
        counts = "".join(f", {len(specs)} {key}" for key, specs in lists.items() if isinstance(specs, Sized) and specs)
        return f"Study({self.network!r}, {len(self.forecast)} periods, loss_price={self.loss_price}{counts})"

    def _repr_html_(self) -> str:
        return VIEWS["study_html"](self)

    @property
    def switched_devices(self) -> tuple[TapChanger | Capacitor, ...]:
        return (*self.tap_changers, *self.capacitors)


# By the name of the study file's table: its class, and the Study's field.
TABLES: dict[str, tuple[type[Table], str]] = {
    "tap_changer": (TapChanger, "tap_changers"),
    "capacitor": (Capacitor, "capacitors"),
    "svg": (Svg, "svgs"),
    "generator": (Generator, "generators"),
    "outage": (Outage, "outages"),
    "hold": (Hold, "holds"),
    "voltage_limit": (VoltageLimit, "voltage_limits"),
    "rating": (Rating, "ratings"),
    "exchange": (Exchange, "exchanges"),
    "reserve": (Reserve, "reserves"),
    "load": (Load, "loads"),
}
